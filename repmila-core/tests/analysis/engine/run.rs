//! Runs some calls in a random interleaving, and then in every serial order.

use fastrand::Rng;
use repmila_core::Level;

use super::program::{Application, Argument, Table};
use super::statement::{Execution, Stop};
use super::store::{CallId, Store, Time, Values};
use super::tracking::{Tracked, Watched, has_dangerous_structure};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// The calls deadlock, or SERIALIZABLE aborts one.
    NotAllowed,
    Serializable,
    Anomaly,
}

#[derive(Clone, Debug)]
struct Call {
    function: usize,
    level: Level,
    arguments: [u32; Argument::COUNT],
    statements_done: usize,
    /// That of the statement in progress, or above READ COMMITTED that of the whole call.
    snapshot: Option<Time>,
    has_ended: bool,
    answers: Vec<Vec<u32>>,
    tracked: Vec<Tracked>,
}

#[derive(Clone)]
struct Run<'a> {
    application: &'a Application,
    store: Store,
    calls: Vec<Call>,
    time: Time,
}

/// Two to four calls of the application's functions at `levels`, on a few rows.
pub fn random_run(rng: &mut Rng, application: &Application, levels: &[Level]) -> Verdict {
    let start = Run::random(rng, application, levels);
    let mut run = start.clone();
    let mut current = 0;
    let mut steps_without_progress = 0;
    while run.calls.iter().any(|call| !call.has_ended) {
        // Long stretches of one call are what most anomalies need.
        if steps_without_progress > 0 || rng.u8(..4) == 0 {
            current = rng.usize(..run.calls.len());
        }
        steps_without_progress = if run.step(current) { 0 } else { steps_without_progress + 1 };
        if steps_without_progress > 40 {
            return Verdict::NotAllowed;
        }
    }
    let committed: Vec<_> =
        (0..run.calls.len()).filter(|call| run.store.commits[*call].is_some()).collect();
    if run.is_aborted_by_serializable() {
        Verdict::NotAllowed
    } else if start.has_serial_order(&committed, &run) {
        Verdict::Serializable
    } else {
        Verdict::Anomaly
    }
}

impl<'a> Run<'a> {
    fn random(rng: &mut Rng, application: &'a Application, levels: &[Level]) -> Self {
        let count = rng.usize(2..=4);
        let mut store =
            Store { rows: Vec::new(), advisory_locks: Vec::new(), commits: vec![None; count] };
        let parents: Vec<u32> = (0..2).filter(|_| rng.u8(..5) > 0).collect();
        for id in &parents {
            let columns = [rng.u32(..2), rng.u32(..2), 0, 0, rng.u32(..3), 0];
            store.insert(Table::Parent, None, Values { id: *id, columns });
        }
        let shift = rng.u32(..3);
        for id in 0..2 {
            if let Some(parent) = rng.choice(&parents)
                && rng.u8(..4) > 0
            {
                let columns =
                    [rng.u32(..2), rng.u32(..2), (id + shift) % 3, *parent, rng.u32(..3), 0];
                store.insert(Table::Child, None, Values { id, columns });
            }
        }
        let call = |_| {
            let function = rng.usize(..levels.len());
            let mut arguments = [0; Argument::COUNT];
            arguments[Argument::X as usize] = rng.u32(..2);
            arguments[Argument::Y as usize] = rng.u32(..2);
            Call {
                function,
                level: levels[function],
                arguments,
                statements_done: 0,
                snapshot: None,
                has_ended: false,
                answers: Vec::new(),
                tracked: Vec::new(),
            }
        };
        Self { application, store, calls: (0..count).map(call).collect(), time: 0 }
    }

    /// Takes a snapshot, finishes a statement, or commits. Returns `false` if the call has ended or waits.
    fn step(&mut self, id: CallId) -> bool {
        self.time += 1;
        let call = &mut self.calls[id];
        if call.has_ended {
            return false;
        }
        let Some(statement) = self.application.functions[call.function].get(call.statements_done)
        else {
            self.store.commit(id, self.time);
            call.has_ended = true;
            return true;
        };
        let Some(snapshot) = call.snapshot else {
            call.snapshot = Some(self.time);
            return true;
        };
        let mut execution = Execution {
            application: self.application,
            store: self.store.clone(),
            call: id,
            level: call.level,
            arguments: call.arguments,
            snapshot,
            stamp: u32::try_from(10 + 5 * id + call.statements_done).unwrap(),
            answer: Vec::new(),
            tracked: Vec::new(),
        };
        match execution.run(*statement) {
            Err(Stop::Waits) => return false,
            Err(Stop::Fails) => {
                self.store.roll_back(id);
                call.has_ended = true;
            }
            Ok(()) => {
                self.store = execution.store;
                call.arguments = execution.arguments;
                call.answers.push(execution.answer);
                call.tracked.extend(execution.tracked);
                call.statements_done += 1;
                if call.level == Level::ReadCommitted {
                    call.snapshot = None;
                }
            }
        }
        true
    }

    fn is_aborted_by_serializable(&self) -> bool {
        let mut watched = Vec::new();
        for (id, call) in self.calls.iter().enumerate() {
            if let (Level::Serializable, Some(snapshot), Some(commit)) =
                (call.level, call.snapshot, self.store.commits[id])
            {
                watched.push(Watched { call: id, snapshot, commit, reads: &call.tracked });
            }
        }
        has_dangerous_structure(&self.store, &watched)
    }

    /// Whether running `pending` one after another, in some order, ends as `observed` did.
    fn has_serial_order(&self, pending: &[CallId], observed: &Self) -> bool {
        if pending.is_empty() {
            return self.store.contents() == observed.store.contents();
        }
        pending.iter().any(|&next| {
            let mut serial = self.clone();
            while serial.step(next) {}
            let rest: Vec<_> = pending.iter().copied().filter(|call| *call != next).collect();
            serial.store.commits[next].is_some()
                && serial.calls[next].answers == observed.calls[next].answers
                && serial.has_serial_order(&rest, observed)
        })
    }
}
