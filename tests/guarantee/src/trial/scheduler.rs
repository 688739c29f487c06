//! Releases one statement at a time, and waits until the server has done all that it can.

use std::cell::Cell;
use std::time::Duration;

use futures_util::future::join_all;
use repmila_sqlx::__private::{Call as Managed, Plan};
use repmila_sqlx::{Db, Tx};
use sqlx::{PgConnection, query_scalar};
use tokio::sync::Notify;
use tokio::time::timeout;

use super::{Execution, Run, Scenario, Schedule, Stage, next_turn};
use crate::Result;
use crate::application::{Answer, Application, Call, Datum, Fetch, Wire, exchange, interpret};

/// How often to ask whether a busy backend is blocked. No outcome depends on it.
const POLL: Duration = Duration::from_millis(1);

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Busy,
    Ready,
    Over,
}

struct Gate<'a> {
    state: Cell<State>,
    backend: i32,
    turns: Cell<usize>,
    opened: Notify,
    changed: &'a Notify,
}

impl Gate<'_> {
    fn enter(&self, state: State) {
        self.state.set(state);
        self.changed.notify_one();
    }

    async fn wait_for_turn(&self) {
        self.enter(State::Ready);
        self.opened.notified().await;
        self.turns.set(self.turns.get() + 1);
    }
}

struct Gated<'a, 'c> {
    tx: &'a mut Tx<'c>,
    gate: &'a Gate<'a>,
    answers: &'a mut Vec<Answer>,
}

impl Wire for Gated<'_, '_> {
    async fn send(&mut self, sql: &str, binds: &[Datum], fetch: Fetch) -> sqlx::Result<Answer> {
        self.gate.wait_for_turn().await;
        let answer = exchange(&mut *self.tx, sql, binds, fetch).await?;
        self.answers.push(answer.clone());
        Ok(answer)
    }
}

/// Makes one call through the real retry loop. Every attempt waits for its turns.
async fn act(
    mut db: &Db,
    plan: &'static Plan,
    application: &Application,
    call: &Call,
    gate: &Gate<'_>,
) -> Run {
    let mut answers = Vec::new();
    let mut turns_before_attempts = Vec::new();
    let body = async |tx: &mut Tx<'_>| {
        answers.clear();
        turns_before_attempts.push(gate.turns.get());
        let value =
            interpret(application, call, &mut Gated { tx, gate, answers: &mut answers }).await?;
        gate.wait_for_turn().await;
        Ok(value)
    };
    let result = Managed::new(plan, &mut db).run(body).await;
    if result.is_err() {
        // The pool may be the one to roll back, and the locks last until it has.
        drop(db.pool().acquire().await);
    }
    gate.enter(State::Over);
    let first_turns = turns_before_attempts.get(1).copied().unwrap_or(gate.turns.get());
    Run { answers, result, attempts: turns_before_attempts.len(), first_turns }
}

/// Returns once every call is ready, over or blocked, and says whether any is blocked.
async fn settle(gates: &[Gate<'_>], director: &mut PgConnection) -> sqlx::Result<bool> {
    let those = |state| gates.iter().filter(move |gate| gate.state.get() == state);
    loop {
        let busy: Vec<_> = those(State::Busy).map(|gate| gate.backend).collect();
        if busy.is_empty() {
            return Ok(false);
        }
        // With no call ready, those that are blocked are in a deadlock, which the server ends.
        if timeout(POLL, gates[0].changed.notified()).await.is_ok()
            || those(State::Ready).count() == 0
        {
            continue;
        }
        let blocked = "SELECT bool_and(pg_blocking_pids(pid) <> '{}') FROM unnest($1) pid";
        if query_scalar(blocked).bind(&busy).fetch_one(&mut *director).await?
            && those(State::Busy).count() == busy.len()
        {
            return Ok(true);
        }
    }
}

/// The fields of an [`Execution`] that the director notes.
#[derive(Default)]
struct Log {
    turns: Schedule,
    ready: Vec<Vec<usize>>,
    waits: usize,
}

async fn direct(
    gates: &[Gate<'_>],
    schedule: &[usize],
    director: &mut PgConnection,
) -> sqlx::Result<Log> {
    let mut wanted = schedule.iter().copied();
    let mut log = Log::default();
    loop {
        log.waits += usize::from(settle(gates, director).await?);
        let is_ready = |call: &usize| gates[*call].state.get() == State::Ready;
        let ready: Vec<_> = (0..gates.len()).filter(is_ready).collect();
        let Some(call) = next_turn(&mut wanted, &ready) else { return Ok(log) };
        log.turns.push(call);
        log.ready.push(ready);
        gates[call].state.set(State::Busy);
        gates[call].opened.notify_one();
    }
}

impl Stage {
    /// Runs the scenario through the real run time, with one plan for each function.
    pub async fn interleave(
        &mut self,
        application: &Application,
        plans: &[&'static Plan],
        scenario: &Scenario,
        schedule: &[usize],
    ) -> Result<Execution> {
        self.fill(application, scenario).await?;
        let (changed, seats) = (&Notify::new(), &self.seats[..scenario.calls.len()]);
        let gate = |backend| Gate {
            state: State::Busy.into(),
            backend,
            turns: 0.into(),
            opened: Notify::new(),
            changed,
        };
        let gates: Vec<_> = seats.iter().map(|seat| gate(seat.backend)).collect();
        let actors = scenario.calls.iter().zip(seats).zip(&gates).map(|((call, seat), gate)| {
            act(&seat.db, plans[call.function], application, call, gate)
        });
        let (runs, Log { turns, ready, waits }) = tokio::try_join!(
            async { Ok(join_all(actors).await) },
            direct(&gates, schedule, &mut self.director)
        )?;
        Ok(Execution { runs, turns, ready, waits, tables: self.tables(application).await? })
    }
}
