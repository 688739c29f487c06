//! The orders in which the statements of a cycle are tried.

use super::cycle::{Action, Cycle, Extent};
use crate::template::Actor;
use crate::{Kind, Level};

/// One moment of a schedule. Actions and calls are given by their positions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Move {
    /// The action's statement takes its snapshot, and has yet to get the action's lock.
    Start(usize),
    Act(usize),
    Commit(usize),
}

/// What the first call does before and after its pause.
struct Pause {
    before: Vec<Move>,
    /// The beginning of a statement that goes on after the pause.
    begun: Vec<Move>,
    after: Vec<Move>,
}

/// The orders to try, the easiest to follow first.
pub(super) fn orders(cycle: &Cycle<'_>) -> Vec<Vec<Move>> {
    let on_cycle = cycle.calls.len() - usize::from(cycle.bystander.is_some());
    // A bystander must replace the version of the stale row before the second call writes it.
    let others: Vec<_> = (on_cycle..cycle.calls.len()).chain(1..on_cycle).collect();
    let mut orders = Vec::new();
    for pause in pauses(cycle) {
        orders.push(order(cycle, &pause, &others, None));
        if cycle.extent == Extent::Whole {
            // The last call may have to leave its writes until the first call has committed.
            let last = &cycle.actions[cycle.edges[on_cycle - 1][0]];
            if actions_of(cycle, last.call).any(|own| cycle.actions[own].statement > last.statement)
            {
                orders.push(order(cycle, &pause, &others, Some(last.statement)));
            }
        }
    }
    orders
}

fn actions_of(cycle: &Cycle<'_>, call: usize) -> impl Iterator<Item = usize> {
    (0..cycle.actions.len()).filter(move |action| cycle.actions[*action].call == call)
}

/// The `others` run one after another during the pause. The last of them stops after the statement
/// `last_stops_after`, if that is given, and goes on once the first call has committed.
fn order(
    cycle: &Cycle<'_>,
    pause: &Pause,
    others: &[usize],
    last_stops_after: Option<usize>,
) -> Vec<Move> {
    let mut moves = pause.before.clone();
    let mut put_off = Vec::new();
    for (position, &call) in others.iter().enumerate() {
        let stop = last_stops_after.filter(|_| position + 1 == others.len());
        for action in actions_of(cycle, call) {
            let is_late = stop.is_some_and(|stop| cycle.actions[action].statement > stop);
            if is_late { &mut put_off } else { &mut moves }.push(Move::Act(action));
        }
        // A statement is held up by a lock that another call already has, so it begins just before that
        // call's commit.
        if position == 0 {
            moves.extend(&pause.begun);
        }
        if stop.is_some() { &mut put_off } else { &mut moves }.push(Move::Commit(call));
    }
    moves.extend(&pause.after);
    moves.push(Move::Commit(0));
    moves.extend(put_off);
    moves
}

fn pauses(cycle: &Cycle<'_>) -> Vec<Pause> {
    let stale = cycle.stale();
    let statement = cycle.actions[stale].statement;
    let mut pauses = vec![after_statement(cycle, statement)];
    let end = end_of_triggers(cycle, statement);
    if end > statement {
        pauses.insert(0, after_statement(cycle, end));
    }
    if cycle.calls[0].level == Level::ReadCommitted {
        pauses.extend(within_statement(cycle, statement, Some(stale)));
        return pauses;
    }
    // The first statement takes the snapshot for all, so the pause can come before the stale read. LOCK TABLE
    // takes no snapshot.
    let mut own = actions_of(cycle, 0).map(|action| &cycle.actions[action]);
    if let Some(first) = own.find(|action| action.operation.kind != Kind::TableLock) {
        if first.statement < statement {
            pauses.push(after_statement(cycle, first.statement));
        }
        pauses.extend(within_statement(cycle, first.statement, None));
    }
    pauses
}

/// The last of the statements that the database runs for a statement of the first call. A person at a terminal
/// cannot pause before that.
fn end_of_triggers(cycle: &Cycle<'_>, statement: usize) -> usize {
    let own = actions_of(cycle, 0).map(|action| &cycle.actions[action]);
    let is_by_database = |action: &&Action<'_>| {
        action.operation.origin.is_some_and(|origin| origin.actor == Actor::Database)
    };
    let later = own.filter(|action| action.statement > statement);
    later.take_while(is_by_database).last().map_or(statement, |action| action.statement)
}

fn after_statement(cycle: &Cycle<'_>, statement: usize) -> Pause {
    let mut pause = Pause { before: Vec::new(), begun: Vec::new(), after: Vec::new() };
    for action in actions_of(cycle, 0) {
        let is_early = cycle.actions[action].statement <= statement;
        if is_early { &mut pause.before } else { &mut pause.after }.push(Move::Act(action));
    }
    pause
}

/// A pause after a statement has taken its snapshot and before it has locked anything. The action `early` goes
/// by that snapshot, as plain reads do. It is `None` if the statement takes no lock.
fn within_statement(cycle: &Cycle<'_>, statement: usize, early: Option<usize>) -> Option<Pause> {
    let mut pause = Pause { before: Vec::new(), begun: Vec::new(), after: Vec::new() };
    let mut first_late = None;
    for position in actions_of(cycle, 0) {
        let action = &cycle.actions[position];
        let is_plain_read = action.operation.kind == Kind::Read && !action.operation.cascade;
        if action.statement < statement {
            pause.before.push(Move::Act(position));
        } else if action.statement > statement {
            pause.after.push(Move::Act(position));
        } else if is_plain_read || early == Some(position) {
            pause.begun.push(Move::Act(position));
        } else {
            first_late.get_or_insert(position);
            pause.after.push(Move::Act(position));
        }
    }
    let first_late = first_late?;
    if pause.begun.is_empty() {
        pause.begun.push(Move::Start(first_late));
    }
    Some(pause)
}
