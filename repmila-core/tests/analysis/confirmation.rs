//! The counterexample that is shown is one that gets through, or says what it assumes.

use repmila_core::Level::{ReadCommitted, RepeatableRead, Serializable};
use repmila_core::{Assumption, Confirmation, Counterexample, Kind, Level, Tracking, Workload};

fn shown(notation: &str, levels: &[Level]) -> Counterexample {
    Workload::parse(notation).unwrap().check(levels).expect("the levels are too low")
}

/// What the paper's model shows. It contends by column, and so finds cycles that PostgreSQL stops.
fn shown_by_the_paper(notation: &str, levels: &[Level]) -> Counterexample {
    let workload = Workload::parse(notation).unwrap().with_tracking(Tracking::Paper);
    workload.check(levels).expect("the levels are too low")
}

fn assumption(found: &Counterexample) -> Option<Assumption> {
    match found.confirmation {
        Confirmation::Unconfirmed { assumption, .. } => Some(assumption),
        _ => None,
    }
}

/// The steps in the form `1R1 2U1 2C`: the transaction, then the operation and its row, or `C` for a commit.
fn steps(found: &Counterexample) -> String {
    let steps = found.steps.iter().map(|step| match &step.event {
        Some(event) => {
            let letter = &event.operation.to_string()[..1];
            format!("{}{letter}{}", step.transaction + 1, event.row)
        }
        None => format!("{}C", step.transaction + 1),
    });
    steps.collect::<Vec<_>>().join(" ")
}

#[test]
fn a_lost_update_is_confirmed() {
    let found = shown("Withdraw: R[X: t{a}] W[X: t{a}]", &[ReadCommitted]);
    assert_eq!(steps(&found), "1R1 2R1 2W1 2C 1W1 1C");
    assert_eq!(found.confirmation, Confirmation::Confirmed);
}

#[test]
fn a_write_of_another_column_of_a_held_row_is_not_confirmed() {
    let notation = "First: U[X: t{}{b}] R[X: t{a}] R[X: t{a}]  Second: W[X: t{a}]";
    let found = shown_by_the_paper(notation, &[ReadCommitted; 2]);
    assert_eq!(
        found.confirmation,
        Confirmation::Unconfirmed { assumption: Assumption::NoWait, step: Some(2) }
    );
}

#[test]
fn a_write_of_a_row_that_has_changed_since_the_snapshot_is_not_confirmed() {
    let notation = "First: R[X: t{a}] W[X: t{b}]  Second: R[X: t{b}] W[X: t{a}]";
    let found = shown_by_the_paper(notation, &[RepeatableRead; 2]);
    assert_eq!(assumption(&found), Some(Assumption::NoSerializationFailure));
}

#[test]
fn the_search_goes_past_a_schedule_that_would_wait() {
    let notation = "First: U[X: t{}{b}] R[X: t{a}] R[X: t{a}] R[Y: u{a}] R[Y: u{a}]
                    Second: W[X: t{a}]  Third: W[Y: u{a}]";
    let found = shown_by_the_paper(notation, &[ReadCommitted; 3]);
    assert_eq!(found.confirmation, Confirmation::Confirmed);
    assert_eq!(found.transactions[1].name, "Third");
}

#[test]
fn the_search_goes_on_to_a_longer_cycle() {
    let notation = "First: R[X: t{a}] W[X: t{b}] R[Y: u{a}] W[Z: v{a}]
                    Second: R[X: t{b}] W[X: t{a}]
                    Third: W[Y: u{a}]
                    Fourth: R[Y: u{a}] R[Z: v{a}]";
    let workload = Workload::parse(notation).unwrap().with_tracking(Tracking::Paper);
    let levels = [RepeatableRead; 4];
    assert_eq!(workload.find_cycle(&levels).unwrap().transactions.len(), 2);
    let found = workload.check(&levels).unwrap();
    assert_eq!((found.transactions.len(), found.confirmation), (3, Confirmation::Confirmed));
}

#[test]
fn the_last_transaction_can_finish_after_the_first() {
    // `Second` has to read X before `First` commits, and cannot lock it until then.
    let notation = "First: W[X: t{b}] R[Y: u{a}]  Second: W[Y: u{a}] R[X: t{b}] L[X: t{c}]";
    let found = shown(notation, &[ReadCommitted; 2]);
    assert_eq!(found.confirmation, Confirmation::Confirmed);
    assert_eq!(steps(&found), "1W1 1R1 2W1 2R1 1C 2L1 2C");
}

#[test]
fn above_read_committed_a_snapshot_is_taken_before_the_wait_for_an_advisory_lock() {
    let notation = "Join: V[*: team at {key = $team}] R[*: member{team} with {team = $team}]
                          A[*: member sets {team = $team}]";
    let found = shown(notation, &[RepeatableRead]);
    assert_eq!(found.confirmation, Confirmation::Confirmed);
    let locks = found.steps.iter().filter_map(|step| {
        let event = step.event.as_ref().filter(|own| own.operation.kind == Kind::AdvisoryLock)?;
        Some((step.transaction, event.row))
    });
    assert_eq!(locks.collect::<Vec<_>>(), [(1, 1), (0, 1), (0, 1)]);
}

#[test]
fn one_name_is_one_value_throughout_a_call() {
    let notation = "Move: R[X: t{a} at {id = $id}] W[Y: u{a} at {id = $id}]
                    Back: R[Y: u{a} at {id = $id}] W[X: t{a} at {id = $id}]";
    let found = shown(notation, &[RepeatableRead; 2]);
    let events = found.steps.iter().filter_map(|step| step.event.as_ref());
    let keys: Vec<_> = events.map(|event| &event.searches_for["id"]).collect();
    assert!(keys.len() == 4 && keys.iter().all(|key| *key == keys[0]), "{keys:?}");
}

#[test]
fn a_statement_with_a_whole_key_is_never_on_two_rows() {
    for level in [ReadCommitted, RepeatableRead] {
        let notation =
            "Touch: U[*: t{a}{b} where {a} at {id = $id}]  Swap: U[X: t{}{a}] U[Y: t{b}{a}]";
        let Some(found) = Workload::parse(notation).unwrap().check(&[level; 2]) else { continue };
        for transaction in 0..found.transactions.len() {
            let own = found.steps.iter().filter(|step| step.transaction == transaction);
            let keyed = own.filter_map(|step| step.event.as_ref());
            let mut rows: Vec<_> = keyed
                .filter(|event| event.operation.variable().is_none())
                .map(|own| own.row)
                .collect();
            rows.dedup();
            assert!(rows.len() <= 1, "{}", steps(&found));
        }
    }
}

#[test]
fn a_condition_that_a_write_has_to_turn_is_an_assumption() {
    let notation = "Sweep: U[*: t{a}{b} where {a}] R[Y: u{a}]  Flip: W[X: t{a}] W[Y: u{a}]";
    let found = shown(notation, &[ReadCommitted; 2]);
    assert_eq!(assumption(&found), Some(Assumption::ConditionHolds));
}

#[test]
fn an_equality_that_a_write_turns_is_confirmed() {
    let notation = "Sweep: U[*: t{a}{b} where {a} with {a = due}] R[Y: u{a}]
                    Flip: W[X: t{a} sets {a = due}] W[Y: u{a}]";
    assert_eq!(shown(notation, &[ReadCommitted; 2]).confirmation, Confirmation::Confirmed);
}

#[test]
fn a_writer_that_hides_a_cycle_from_serializable_is_confirmed() {
    let notation = "Skew: R[X: t{a}] W[Y: t{a}]  Touch: W[X: t{b}]";
    let found = shown(notation, &[Serializable, ReadCommitted]);
    assert!(found.bystander.is_some());
    assert_eq!(found.confirmation, Confirmation::Confirmed);
}

#[test]
fn a_row_whose_key_a_read_has_returned_is_the_row_of_that_read() {
    let notation = "Rename: R[X: t{a, id} by {name} at {name = $name} returns {id = @id}]
                            W[Y: t{a} at {id = $id}]";
    let found = shown(notation, &[ReadCommitted]);
    assert_eq!(steps(&found), "1R1 2R1 2W1 2C 1W1 1C");
}
