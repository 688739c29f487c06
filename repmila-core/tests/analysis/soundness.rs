//! The search against the independent schedule checker, on seeded random workloads.

use std::collections::HashMap;

use fastrand::Rng;
use repmila_core::{Counterexample, Level, Tracking, Workload};

use crate::schedule::{Blocking, Entry, Verdict, judge};

const LEVELS: [Level; 3] = [Level::ReadCommitted, Level::RepeatableRead, Level::Serializable];

fn workload(rng: &mut Rng, kinds: &str) -> Workload {
    let mut text = String::new();
    for template in 0..rng.usize(1..=4) {
        text += &format!("T{template}:");
        for _ in 0..rng.usize(1..=4) {
            let (kind, table) =
                (rng.choice(kinds.chars().collect::<Vec<_>>()).unwrap(), rng.usize(0..2));
            let row = rng.choice(["X", "X", "Y"]).unwrap();
            let mut list = || rng.choice(["{a}", "{b}", "{c}", "{a, b}"]).unwrap();
            let columns = if kind == 'U' { [list(), list()].concat() } else { list().to_owned() };
            text += &format!(" {kind}[{row}{table}: t{table}{columns}]");
        }
        text += "\n";
    }
    Workload::parse(&text).unwrap()
}

fn random_levels(rng: &mut Rng, workload: &Workload) -> Vec<Level> {
    workload.templates().iter().map(|_| rng.choice(LEVELS).unwrap()).collect()
}

fn random_schedule(rng: &mut Rng, workload: &Workload, levels: &[Level]) -> Verdict {
    let templates: Vec<_> = (0..rng.usize(2..=4)).map(|_| rng.usize(..levels.len())).collect();
    let mut pending: Vec<Vec<Entry<'_>>> = Vec::new();
    for (transaction, template) in templates.iter().enumerate() {
        let mut rows = HashMap::new();
        let mut entries: Vec<_> = (workload.templates()[*template].operations())
            .map(|op| {
                (
                    transaction,
                    Some((op, *rows.entry(op.variable()).or_insert_with(|| rng.usize(0..2)))),
                )
            })
            .collect();
        entries.push((transaction, None));
        entries.reverse();
        pending.push(entries);
    }
    let (mut schedule, mut current) = (Vec::new(), 0);
    while !pending.is_empty() {
        if current >= pending.len() || rng.u8(0..3) == 0 {
            current = rng.usize(..pending.len());
        }
        schedule.extend(pending[current].pop());
        pending.retain(|entries| !entries.is_empty());
    }
    let levels: Vec<_> = templates.iter().map(|template| levels[*template]).collect();
    judge(&schedule, &levels, Blocking::ByRow)
}

fn schedule_of(found: &Counterexample) -> (Vec<Entry<'_>>, Vec<Level>) {
    let entries = found.steps.iter().map(|step| {
        (step.transaction, step.event.as_ref().map(|event| (&event.operation, event.row)))
    });
    (entries.collect(), found.transactions.iter().map(|transaction| transaction.level).collect())
}

#[test]
fn the_checker_confirms_every_counterexample() {
    let mut confirmed = 0;
    for seed in 0..4000 {
        let mut rng = Rng::with_seed(seed);
        let workload = workload(&mut rng, "RRWU").with_tracking(Tracking::Paper);
        let levels = random_levels(&mut rng, &workload);
        let Some(found) = workload.find_cycle(&levels) else { continue };
        let (schedule, used) = schedule_of(&found);
        assert_eq!(
            judge(&schedule, &used, Blocking::ByColumn),
            Verdict::Cycle,
            "{levels:?}\n{workload}"
        );
        confirmed += 1;
    }
    assert!(confirmed > 1000, "only {confirmed} counterexamples");
}

#[test]
fn no_schedule_at_the_lowest_levels_has_a_cycle() {
    let mut cycles_at_read_committed = 0;
    for seed in 0..500 {
        let mut rng = Rng::with_seed(seed);
        let workload = workload(&mut rng, "RRWUL");
        let levels = workload.lowest().unwrap();
        for _ in 0..200 {
            assert_ne!(
                random_schedule(&mut rng, &workload, &levels),
                Verdict::Cycle,
                "{levels:?}\n{workload}"
            );
        }
        let lowest = vec![Level::ReadCommitted; levels.len()];
        let control =
            (0..20).any(|_| random_schedule(&mut rng, &workload, &lowest) == Verdict::Cycle);
        cycles_at_read_committed += usize::from(control);
    }
    assert!(cycles_at_read_committed > 50, "the control found only {cycles_at_read_committed}");
}

#[test]
fn the_lowest_levels_are_robust_and_none_can_come_down() {
    for seed in 0..2000 {
        let workload = workload(&mut Rng::with_seed(seed), "RRWUL");
        let levels = workload.lowest().unwrap();
        assert!(workload.check(&levels).is_none(), "{levels:?}\n{workload}");
        for template in 0..levels.len() {
            let Some(lower) = levels[template].lower() else { continue };
            let mut lowered = levels.clone();
            lowered[template] = lower;
            assert!(workload.find_cycle(&lowered).is_some(), "{lowered:?}\n{workload}");
        }
    }
}

#[test]
fn a_weaker_writer_of_the_row_must_not_hide_a_cycle() {
    for column in ["a", "b"] {
        let workload =
            Workload::parse(&format!("Skew: R[X: t{{b}}] W[Y: t{{b}}] Other: W[X: t{{{column}}}]"))
                .unwrap();
        let levels = [Level::Serializable, Level::ReadCommitted];
        let found = workload.check(&levels).unwrap();
        let (schedule, used) = schedule_of(&found);
        assert_eq!(judge(&schedule, &used, Blocking::ByRow), Verdict::Cycle);
        assert_eq!(workload.lowest().unwrap(), [Level::Serializable; 2]);
        assert_eq!(workload.with_tracking(Tracking::Paper).check(&levels).is_none(), column == "a");
    }
}
