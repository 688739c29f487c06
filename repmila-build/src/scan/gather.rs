//! Collects an application's statements and the transactions that they run in.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use repmila_core::Level;

use super::checks::Checks;
use super::problems::ScanProblem;
use super::{Extent, Gap, Statements, guards, spans};
use crate::base::files::Files;
use crate::base::{Location, Problem, relative};
use crate::derive::{Derived, Models};
use crate::rust::{
    self, FunctionId, Handle, ItemPlace, OpenedId, Program, Purpose, SendPoint, Site, Tasks, Trace,
    Turn,
};
use crate::sql;

const WORDS_OF_TEST_CODE: [&str; 6] =
    ["fakes", "fixtures", "mocks", "testing", "tests", "testutils"];

/// A transaction of the application, before it has a verdict.
pub(super) struct Gathered {
    pub location: Location,
    pub extent: Extent,
    pub level: Level,
    pub derived: Derived,
    pub checks: Checks,
    pub gaps: Vec<Gap>,
    /// It is a transaction function. The build answers for the races that start in it.
    pub is_planned: bool,
    /// What keeps its calls in one process from overlapping, if anything does.
    pub turn: Option<Turn>,
    /// It is in a server, where nothing seems to call its function.
    pub is_unused: bool,
}

impl Gathered {
    fn new(
        location: Location,
        extent: Extent,
        level: Level,
        derived: Derived,
        gaps: Vec<Gap>,
    ) -> Self {
        let checks = Checks::within(&derived);
        Self {
            location,
            extent,
            level,
            derived,
            checks,
            gaps,
            is_planned: false,
            turn: None,
            is_unused: false,
        }
    }

    /// The place in its function where it first goes to the database.
    fn start(&self) -> &Location {
        match (self.extent, self.derived.own_sends().next()) {
            (Extent::Span, Some((first, _))) => &self.derived[first].entry,
            _ => &self.location,
        }
    }
}

/// A function with all that it does.
pub(super) struct Traced {
    pub id: FunctionId,
    pub name: String,
    pub location: Location,
    pub trace: Trace,
}

/// Follows every function outside test code. Places in the result are as seen from the folder `base`.
pub(super) fn gather(
    program: &Program,
    files: &mut Files,
    models: &mut Models,
    base: &Path,
) -> (Statements, Vec<Gathered>) {
    let mut texts = Texts::default();
    let mut planned = Vec::new();
    let mut plain = Vec::new();
    for id in program.senders().filter(|id| !is_for_tests(&program[*id].place, base)) {
        let function = &program[id];
        let trace = rust::trace(program, files, id, Purpose::Scan);
        texts.add(&trace);
        let traced =
            Traced { id, name: function.path.clone(), location: function.location(), trace };
        if function.is_annotated() {
            planned.push(transaction_function(traced, models));
        } else if !traced.trace.sends.is_empty() || !traced.trace.opened.is_empty() {
            plain.push(traced);
        }
    }
    for location in &program.in_macros {
        texts.add_unless_known(location);
    }

    // What a helper does is met again in each of its callers. It is listed under the first function that has it.
    plain.sort_by_key(|traced| traced.trace.sends.len());
    let mut blocks = Blocks::default();
    let mut loose = LooseStatements::default();
    for Traced { name, trace, .. } in &plain {
        blocks.add(name, trace, models);
        loose.add(name, trace.sends.iter().filter(|send| !send.is_callees));
    }
    for Traced { name, trace, .. } in &plain {
        loose.add(name, trace.sends.iter().filter(|send| send.is_callees));
    }
    let mut transactions = blocks.transactions;
    let tasks = Tasks::new(program);
    for traced in plain.iter().filter(|traced| !tasks.is_called(traced.id)) {
        transactions.extend(loose.take_as_block(traced, models));
    }
    transactions.extend(loose.into_transactions(models));
    transactions.extend(spans::spans(&plain, models));
    transactions.extend(planned);
    for transaction in &mut transactions {
        transaction.is_unused = tasks.is_unused_at(transaction.start());
        transaction.turn = tasks.turn_at(transaction.start());
        guards::trust_do_nothing(&mut transaction.derived, models);
        transaction.gaps.extend(statement_gaps(&transaction.derived, models, base));
        if transaction.derived.is_too_large() {
            transaction.gaps.push(Gap::TooLarge);
        }
    }
    (texts.count(models), transactions)
}

/// Whether code is compiled for tests, or lies below `base` in a file or a folder whose name says that it supports them.
fn is_for_tests(place: &ItemPlace, base: &Path) -> bool {
    let path = relative(&place.file, base);
    place.for_tests
        || path.split(['/', '_', '-', '.']).any(|word| WORDS_OF_TEST_CODE.contains(&word))
}

fn transaction_function(
    Traced { name, location, trace, .. }: Traced,
    models: &mut Models,
) -> Gathered {
    let derived = Derived::new(name, &trace, Handle::Managed, models);
    // Its real level makes no difference to a race that starts in plain code at a lower one.
    let gathered = Gathered::new(location, Extent::Block, Level::Serializable, derived, Vec::new());
    Gathered { is_planned: true, ..gathered }
}

/// The texts that each query in the source is made with. A query in a helper can have one for each caller.
#[derive(Default)]
struct Texts(BTreeMap<Location, BTreeSet<Site>>);

impl Texts {
    fn add(&mut self, trace: &Trace) {
        for site in &trace.sites {
            self.0.entry(site.location.clone()).or_default().insert(site.clone());
        }
    }

    /// Counts a query whose text is unknown, unless some function has given it one.
    fn add_unless_known(&mut self, location: &Location) {
        let unknown = Site::unread(location.clone());
        self.0.entry(location.clone()).or_insert_with(|| BTreeSet::from([unknown]));
    }

    fn count(self, models: &mut Models) -> Statements {
        let mut statements = Statements { total: self.0.len(), literal: 0, unread: Vec::new() };
        for (location, mut sites) in self.0 {
            // A helper that takes its SQL as an argument has no text when it is followed by itself. That does
            // not count against the helper if its callers give it constants.
            if sites.len() > 1 {
                sites.retain(|site| site.sql.is_some());
            }
            if sites.iter().all(|site| site.sql.is_some()) {
                statements.literal += 1;
            }
            if let Some(problem) = sites.iter().find_map(|site| obstacle(site, models)) {
                statements.unread.push(problem.at(location));
            }
        }
        statements
    }
}

/// The transactions that the application begins itself.
#[derive(Default)]
struct Blocks {
    transactions: Vec<Gathered>,
    /// The call of `begin`, the statements and the level of each transaction so far.
    seen: BTreeSet<(Location, Vec<Site>, Level)>,
}

impl Blocks {
    fn add(&mut self, function: &str, trace: &Trace, models: &mut Models) {
        for (position, opened) in trace.opened.iter().enumerate() {
            if opened.is_callees {
                continue;
            }
            let handle = Handle::Opened(OpenedId(position));
            let sends = trace.sends.iter().filter(|send| send.handle == handle);
            let sites: Vec<_> = sends.map(|send| send.site.clone()).collect();
            // A transaction with no known statement matters only if it went where it could not be followed.
            // One that is returned is followed in the function's callers.
            let matters = !opened.is_returned && (!sites.is_empty() || opened.doubt.is_some());
            if matters && self.seen.insert((opened.begun_at.clone(), sites, opened.level)) {
                let derived = Derived::new(function.to_owned(), trace, handle, models);
                let doubts = opened.doubt.iter();
                let gaps =
                    doubts.map(|doubt| Gap::Untraced { reason: doubt.to_string() }).collect();
                let location = opened.location.clone();
                self.transactions.push(Gathered::new(
                    location,
                    Extent::Block,
                    opened.level,
                    derived,
                    gaps,
                ));
            }
        }
    }
}

/// The statements that are sent outside any known transaction block, each with its function's path.
#[derive(Default)]
struct LooseStatements {
    on_pool: BTreeMap<Site, (String, SendPoint)>,
    /// The statements that a function sends on an executor that it is given.
    on_parameter: BTreeMap<Site, (String, SendPoint)>,
    /// The places of all statements whose executor some function has shown to be a pool or a transaction.
    executor_known: BTreeSet<Location>,
}

impl LooseStatements {
    fn add<'t>(&mut self, function: &str, sends: impl Iterator<Item = &'t SendPoint>) {
        for send in sends {
            if send.handle != Handle::Parameter {
                self.executor_known.insert(send.site.location.clone());
            }
            let list = match send.handle {
                Handle::Other => &mut self.on_pool,
                Handle::Parameter => &mut self.on_parameter,
                Handle::Managed | Handle::Opened(_) | Handle::Savepoint(_) => continue,
            };
            list.entry(send.site.clone()).or_insert_with(|| (function.to_owned(), send.clone()));
        }
    }

    /// The statements that a function with no caller sends on its parameter, as one block. A framework or another crate gives
    /// it that executor. If the function commits it, that is a transaction which the function has to itself.
    fn take_as_block(&mut self, function: &Traced, models: &mut Models) -> Option<Gathered> {
        let sends = function.trace.sends.iter().filter(|send| send.handle == Handle::Parameter);
        let sites: BTreeSet<_> = sends.map(|send| &send.site).collect();
        if sites.len() < 2 {
            return None;
        }
        self.executor_known.extend(sites.iter().map(|site| site.location.clone()));
        let name = || function.name.clone();
        let mut derived = Derived::new(name(), &function.trace, Handle::Parameter, models);
        if let Some(first_write) = derived.send_ids().find(|send| derived.changes_rows(*send)) {
            let mut trace = function.trace.clone();
            trace.drop_exits_before(first_write);
            derived = Derived::new(name(), &trace, Handle::Parameter, models);
        }
        let gaps = if function.trace.commits_parameter { Vec::new() } else { vec![Gap::NoCaller] };
        Some(Gathered::new(
            function.location.clone(),
            Extent::Block,
            Level::ReadCommitted,
            derived,
            gaps,
        ))
    }

    /// Each statement is a transaction by itself, at PostgreSQL's default level.
    fn into_transactions(self, models: &mut Models) -> Vec<Gathered> {
        let mut alone = |function: String, send: SendPoint, gaps| {
            let location = send.site.location.clone();
            let derived = Derived::alone(function, send, models);
            Gathered::new(location, Extent::Statement, Level::ReadCommitted, derived, gaps)
        };
        let mut transactions = Vec::new();
        for (function, send) in self.on_pool.into_values() {
            transactions.push(alone(function, send, Vec::new()));
        }
        for (function, send) in self.on_parameter.into_values() {
            if !self.executor_known.contains(&send.site.location) {
                transactions.push(alone(function, send, vec![Gap::NoCaller]));
            }
        }
        transactions
    }
}

/// A gap for each statement of a transaction that could not be analysed.
fn statement_gaps(derived: &Derived, models: &mut Models, base: &Path) -> Vec<Gap> {
    let sites: BTreeSet<_> = derived.own_sends().map(|(send, _)| &derived[send].site).collect();
    let mut gaps = Vec::new();
    for site in sites {
        if let Some(problem) = obstacle(site, models) {
            gaps.push(Gap::Statement { place: site.location.shown(base), problem });
        }
    }
    gaps
}

/// Why the tables and columns of a statement cannot be resolved without assuming the worst.
fn obstacle(site: &Site, models: &mut Models) -> Option<Problem> {
    let Some(text) = &site.sql else { return Some(ScanProblem::UnknownText.into()) };
    match models.of(text) {
        // The build refuses statements such as SET TRANSACTION, but they hide no conflict.
        Err(_) if sql::touches_no_table(text) => None,
        Err(problem) => Some(problem),
        Ok(effects) => Some(ScanProblem::Unbounded(effects.unbounded.first()?.clone()).into()),
    }
}
