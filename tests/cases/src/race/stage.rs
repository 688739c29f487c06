//! Runs an application's calls one statement at a time.

use std::collections::BTreeMap;
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use super::Mode;
use super::client::{CallId, Client, Event};
use super::proxy::Held;
use super::tables::Tables;
use crate::database::Session;
use crate::{Program, Result};

/// The server sends no notice when a session starts to wait for a lock, so it is asked this often.
const POLL: Duration = Duration::from_millis(1);

/// Calls that have all come to no pause and no end in this time count as hung.
const PATIENCE: Duration = Duration::from_secs(120);

const WAITING_FOR_LOCKS: &str = "
    SELECT application_name FROM pg_stat_get_activity(NULL)
    WHERE datid = (SELECT oid FROM pg_database WHERE datname = current_database())
        AND pg_blocking_pids(pid) || pg_safe_snapshot_blocking_pids(pid) <> '{}'";

/// All that can be seen of an execution from outside.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Outcome {
    /// What each call returned, starting with `ok` or `err`.
    pub results: BTreeMap<CallId, String>,
    pub rows: Vec<String>,
}

/// A database, and a client for each call.
pub(super) struct Stage {
    clients: Vec<Client>,
    events: Events,
    /// The calls of the current execution.
    states: BTreeMap<CallId, State>,
    /// The statements of the current execution, in the order in which they were let through.
    sent: Vec<(CallId, String)>,
    tables: Tables,
    session: Session,
}

type Events = Receiver<(CallId, Event)>;

enum State {
    /// The call is working, or waiting for a lock.
    Running,
    Paused(Held),
    Returned(String),
}

impl Stage {
    pub fn new(program: &Program) -> Result<Self> {
        let mut session = Session::create(&program.application)?;
        let tables = Tables::fill(&mut session, &program.application)?;
        let (clients, events) = start_clients(program, &session)?;
        Ok(Self { clients, events, states: BTreeMap::new(), sent: Vec::new(), tables, session })
    }

    pub fn restart_clients(&mut self, program: &Program) -> Result<()> {
        (self.clients, self.events) = start_clients(program, &self.session)?;
        Ok(())
    }

    /// Makes these calls one after another.
    pub fn run_in_turn(&mut self, mode: Mode, order: &[CallId]) -> Result<Outcome> {
        self.reset()?;
        for &call in order {
            self.start(call, &mode.request(call))?;
            self.run_to_end(|_| call)?;
        }
        self.outcome()
    }

    /// Makes all calls at once. Whenever none can go on by itself, `choose` is given the paused
    /// calls, and picks the one that sends its next statement.
    pub fn run_together(
        &mut self,
        mode: Mode,
        choose: impl FnMut(&[CallId]) -> CallId,
    ) -> Result<Outcome> {
        self.reset()?;
        for call in (0..self.clients.len()).map(CallId) {
            self.start(call, &mode.request(call))?;
        }
        self.run_to_end(choose)?;
        self.outcome()
    }

    /// The runner's answer to a request for `Db::verify`.
    pub fn verify(&mut self) -> Result<String> {
        let call = CallId(0);
        self.reset()?;
        self.start(call, "verify")?;
        self.run_to_end(|_| call)?;
        Ok(self.outcome()?.results[&call].clone())
    }

    /// The statements of the last execution.
    pub fn statements(&self) -> Vec<String> {
        self.sent.iter().map(|(_, sql)| sql.clone()).collect()
    }

    /// The statements of the last execution, each on a line with the call that sent it.
    pub fn transcript(&self) -> String {
        self.sent.iter().map(|(call, sql)| format!("  {}: {sql}\n", call.label())).collect()
    }

    fn reset(&mut self) -> Result<()> {
        self.states.clear();
        self.sent.clear();
        self.tables.restore(&mut self.session)
    }

    fn start(&mut self, call: CallId, request: &str) -> Result<()> {
        self.states.insert(call, State::Running);
        self.clients.get_mut(call.0).ok_or("the application has no calls")?.request(request)
    }

    fn run_to_end(&mut self, mut choose: impl FnMut(&[CallId]) -> CallId) -> Result<()> {
        loop {
            self.settle()?;
            let paused = self.calls_where(|state| matches!(state, State::Paused(_)));
            if paused.is_empty() {
                return Ok(());
            }
            let call = choose(&paused);
            if let Some(State::Paused(held)) = self.states.insert(call, State::Running) {
                self.sent.push((call, held.sql.clone()));
            }
        }
    }

    /// Waits until each call has returned, has paused, or waits for a lock while another is paused.
    ///
    /// If all the unfinished calls wait for locks, PostgreSQL or a lock timeout will end one's wait.
    fn settle(&mut self) -> Result<()> {
        let deadline = Instant::now() + PATIENCE;
        loop {
            let running = self.calls_where(|state| matches!(state, State::Running));
            if running.is_empty() {
                return Ok(());
            }
            if let Ok((call, event)) = self.events.recv_timeout(POLL) {
                self.record(call, event)?;
                continue;
            }
            if self.states.values().any(|state| matches!(state, State::Paused(_))) {
                let waiting = self.session.texts(WAITING_FOR_LOCKS)?;
                if running.iter().all(|call| waiting.contains(&call.label())) {
                    return Ok(());
                }
            }
            if Instant::now() > deadline {
                return Err(format!("the calls hang after:\n{}", self.transcript()).into());
            }
        }
    }

    fn record(&mut self, call: CallId, event: Event) -> Result<()> {
        let state = match event {
            Event::Paused(held) => State::Paused(held),
            Event::Returned(result) => State::Returned(result),
            Event::Died => {
                return Err(format!("{} panics after:\n{}", call.label(), self.transcript()).into());
            }
        };
        self.states.insert(call, state);
        Ok(())
    }

    fn calls_where(&self, test: impl Fn(&State) -> bool) -> Vec<CallId> {
        self.states.iter().filter(|(_, state)| test(state)).map(|(call, _)| *call).collect()
    }

    fn outcome(&mut self) -> Result<Outcome> {
        let mut results = BTreeMap::new();
        for (call, state) in &self.states {
            if let State::Returned(result) = state {
                results.insert(*call, result.clone());
            }
        }
        Ok(Outcome { results, rows: self.tables.rows(&mut self.session)? })
    }
}

fn start_clients(program: &Program, session: &Session) -> Result<(Vec<Client>, Events)> {
    let address = session.address()?;
    let (sender, events) = mpsc::channel();
    let mut clients = Vec::new();
    for call in program.calls() {
        clients.push(Client::start(program, call, &address, sender.clone())?);
    }
    Ok((clients, events))
}
