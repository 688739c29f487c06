//! Collects an application's statements and the transactions that they run in.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use repmila_core::Level;

use super::problems::ScanProblem;
use super::{Extent, Gap, Statements};
use crate::base::files::Files;
use crate::base::{Location, Problem};
use crate::derive::{Derived, Models};
use crate::rust::{self, Handle, OpenedId, Program, SendPoint, Site, Trace};
use crate::sql;

/// A transaction of the application, before it has a verdict.
pub(super) struct Gathered {
    pub location: Location,
    pub extent: Extent,
    pub level: Level,
    pub derived: Derived,
    pub gaps: Vec<Gap>,
}

/// Follows every function outside test code. Places in the result are as seen from the folder `base`.
pub(super) fn gather(
    program: &Program,
    files: &mut Files,
    models: &mut Models,
    base: &Path,
) -> (Statements, Vec<Gathered>) {
    let mut texts = Texts::default();
    let mut blocks = Blocks::default();
    let mut loose = LooseStatements::default();
    for id in program.relevant().filter(|id| !program[*id].place.for_tests) {
        let function = &program[id].path;
        let trace = rust::trace(program, files, id);
        texts.add(&trace);
        blocks.add(function, &trace, models);
        loose.add(function, &trace);
    }
    for location in &program.in_macros {
        texts.add_unless_known(location);
    }

    let mut transactions = blocks.transactions;
    transactions.extend(loose.into_transactions(models));
    for transaction in &mut transactions {
        transaction.gaps.extend(statement_gaps(&transaction.derived, models, base));
        if transaction.derived.is_too_large() {
            transaction.gaps.push(Gap::TooLarge);
        }
    }
    (texts.count(models), transactions)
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
    /// The statements and level of each transaction so far. A helper that begins a transaction is met
    /// again in each of its callers, and must be listed only once.
    seen: BTreeSet<(Vec<Site>, Level)>,
}

impl Blocks {
    fn add(&mut self, function: &str, trace: &Trace, models: &mut Models) {
        for (position, opened) in trace.opened.iter().enumerate() {
            let handle = Handle::Opened(OpenedId(position));
            let sends = trace.sends.iter().filter(|send| send.handle == handle);
            let sites: Vec<_> = sends.map(|send| send.site.clone()).collect();
            let is_listed = if sites.is_empty() {
                // A transaction with no known statement matters only if it went where it could not be followed.
                // One that is returned is followed in the function's callers.
                opened.doubt.is_some() && !opened.is_returned
            } else {
                self.seen.insert((sites, opened.level))
            };
            if is_listed {
                self.transactions.push(Gathered {
                    location: opened.location.clone(),
                    extent: Extent::Block,
                    level: opened.level,
                    derived: Derived::new(function.to_owned(), trace, handle, models),
                    gaps: opened
                        .doubt
                        .iter()
                        .map(|doubt| Gap::Untraced { reason: doubt.to_string() })
                        .collect(),
                });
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
    fn add(&mut self, function: &str, trace: &Trace) {
        for send in &trace.sends {
            if send.handle != Handle::Parameter {
                self.executor_known.insert(send.site.location.clone());
            }
            let list = match send.handle {
                Handle::Other => &mut self.on_pool,
                Handle::Parameter => &mut self.on_parameter,
                Handle::Managed | Handle::Opened(_) => continue,
            };
            list.entry(send.site.clone()).or_insert_with(|| (function.to_owned(), send.clone()));
        }
    }

    /// Each statement is a transaction by itself, at PostgreSQL's default level.
    fn into_transactions(self, models: &mut Models) -> Vec<Gathered> {
        let mut alone = |function: String, send: SendPoint, gaps| Gathered {
            location: send.site.location.clone(),
            extent: Extent::Statement,
            level: Level::ReadCommitted,
            derived: Derived::alone(function, send, models),
            gaps,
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
