//! Says what one SQL statement does to rows. `docs/modelling.md` gives the rules and their reasons.

mod access;
mod builtins;
mod caveats;
mod change;
mod change_log;
mod consequences;
mod declared;
mod expr;
mod finish;
mod from;
mod handlers;
mod insert;
mod keys;
mod order;
mod promotion;
mod routines;
mod scope;
mod select;
mod triggers;
mod unique;
mod view;
mod walker;

use std::collections::BTreeSet;

pub use access::{Access, LocalId, Parameter, ResultColumn, SqlValue};
pub use builtins::{is_steady, returns_set};
pub use caveats::{Caveat, CaveatKind};
pub use change_log::{
    ChangeDetails, ChangeLog, Doer, Insertion, LoggedChange, LoggedOperation, frees_keys,
};
pub use consequences::Changed;
use finish::Failures;
pub use handlers::GuardedBlock;
pub use insert::Given;
pub use order::{arrange, by_database};
pub use promotion::Promotable;
use repmila_core::{Kind, Operation};
pub use unique::{Taken, Unique, UniqueId, unique_indexes};
pub use walker::all_columns;
use walker::{Context, Stage, Walker};

use crate::base::Problem;
use crate::schema::{Epoch, RelationId, RoutineId, Schema};
use crate::sql::{self, QueryBody, Statement, StatementKind};

/// One statement, with the statements that the database runs for it.
#[derive(Clone, Debug, Default)]
pub struct Part {
    pub main: Vec<Access>,
    pub during: Vec<Operation>,
    pub after: Vec<Operation>,
    /// For a statement of a function with an exception handler: what it does, in place of all the
    /// above, if it fails. It may also not run at all.
    pub failure: Option<Vec<Operation>>,
    pub log: ChangeLog,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Traits {
    /// It would fail in a READ ONLY transaction.
    pub writes: bool,
    /// It could behave differently outside a transaction block.
    pub needs_transaction: bool,
    /// It has NOWAIT or sets `lock_timeout`.
    pub limits_waiting: bool,
    /// It may take an advisory lock that outlasts the transaction.
    pub takes_session_lock: bool,
    /// How many INSERTs, UPDATEs, DELETEs and MERGEs it has.
    changes: usize,
    /// A rule replaces it, so its result shows nothing.
    rewritten: bool,
    /// If it reports no row, it has changed and locked nothing.
    pub reports_changes: bool,
}

/// All that is known about one SQL text.
#[derive(Clone, Debug, Default)]
pub struct Effects {
    pub parts: Vec<Part>,
    /// Where the parts are the statements of one function, its block with an EXCEPTION clause.
    pub guarded: Option<GuardedBlock>,
    /// What runs at the commit because of it.
    pub deferred: Vec<Operation>,
    /// The columns of its result, in order, as far as they are known.
    pub results: Vec<ResultColumn>,
    pub traits: Traits,
    pub promotable: Option<Promotable>,
    pub text: String,
    /// The text has several statements, or none.
    pub is_script: bool,
    pub caveats: BTreeSet<Caveat>,
    /// Why it was taken to touch every table.
    pub unbounded: Vec<String>,
    /// The tables that it reads with SKIP LOCKED.
    pub skips_locked: BTreeSet<String>,
    pub relations: BTreeSet<RelationId>,
    pub routines: BTreeSet<RoutineId>,
}

impl Effects {
    pub fn new(schema: &Schema, text: &str) -> Result<Self, Problem> {
        let (statements, mut model) = (sql::parse(text), Self::default());
        let alone = statements.len() == 1;
        let mut locals = 0;
        for statement in statements {
            let statement = statement.map_err(|error| error.problem)?;
            if let StatementKind::Query(query) = &statement.kind
                && alone
                && let Some(routine) = handlers::sole_function(schema, query)
            {
                model.add_statements_of(schema, routine)?;
                continue;
            }
            let mut walker = Walker::new(schema);
            walker.locals = locals;
            let witnesses = walker.statement(&statement, text, &mut model)?;
            locals = walker.locals;
            model.add(walker, if alone { &witnesses } else { &[] }, Failures::Mixed);
        }
        model.text = text.to_owned();
        if !alone {
            model.promotable = None;
            model.is_script = true;
            model.traits.needs_transaction = true;
        }
        Ok(model)
    }

    /// Adds a part for each statement of a function that is called once and has no loop.
    fn add_statements_of(&mut self, schema: &Schema, routine: RoutineId) -> Result<(), Problem> {
        let body = &schema[routine].definition.body;
        self.guarded = handlers::guarded_block(body);
        for statement in &body.statements {
            let mut walker = Walker::new(schema);
            walker.in_routine(routine, Stage::Main, |walker| {
                walker.procedure(body, std::slice::from_ref(statement), true)
            })?;
            self.add(walker, &[], Failures::Apart);
        }
        Ok(())
    }

    pub fn operations(&self) -> impl Iterator<Item = &Operation> {
        let parts = self.parts.iter();
        parts
            .flat_map(|part| {
                part.main
                    .iter()
                    .map(|access| &access.operation)
                    .chain(&part.during)
                    .chain(&part.after)
                    .chain(part.failure.iter().flatten())
            })
            .chain(&self.deferred)
    }
}

impl Walker<'_> {
    fn statement(
        &mut self,
        statement: &Statement,
        text: &str,
        model: &mut Effects,
    ) -> Result<Vec<usize>, Problem> {
        let outside = "run it outside the transaction function";
        match &statement.kind {
            StatementKind::Query(query) => {
                let witnesses = self.query(query, true)?.witnesses;
                // A lock, also that of an upsert which passes over its row, is not reported.
                let locks = self.drafts.iter().any(|draft| {
                    !draft.scratch
                        && (draft.operation.kind == Kind::Lock
                            || draft.operation.kind == Kind::Upsert && draft.filtered)
                });
                self.traits.reports_changes = matches!(query.body, QueryBody::Change(_))
                    && self.traits.changes == 1
                    && !locks;
                let needed = self.traits.needs_transaction;
                self.schema.ambient.iter().try_for_each(|name| self.call(name, &[]))?;
                self.traits.needs_transaction = needed;
                model.promotable = self.promotable(query, &text[..statement.end], &witnesses);
                return Ok(witnesses);
            }
            StatementKind::Block(procedure) => {
                let context = Context {
                    epoch: Epoch::NOW,
                    variables: true,
                    indirect: true,
                    ..Context::default()
                };
                self.within(context, Stage::During, |walker| {
                    walker.procedure(procedure, &procedure.statements, true)
                })?;
            }
            StatementKind::Set { name, local, .. } => self.setting(name, *local)?,
            StatementKind::Inert { no_wait } => {
                (self.traits.limits_waiting, self.traits.writes) = (*no_wait, true)
            }
            StatementKind::TransactionControl => {
                return Err(Problem::uncoded(
                    "transaction control inside a transaction function",
                    "remove it: the attribute begins and commits, and returning `Err` rolls back",
                ));
            }
            StatementKind::Define(_) => {
                return Err(Problem::uncoded(
                    "this statement changes the schema",
                    "move it to a migration",
                ));
            }
            StatementKind::ReplacesRows { verb, .. } => {
                return Err(Problem::uncoded(
                    format!("the analysis has no rule for {verb}"),
                    outside,
                ));
            }
            StatementKind::Other(verb) => {
                return Err(Problem::uncoded(
                    format!("the analysis has no rule for {verb}"),
                    outside,
                ));
            }
        }
        self.traits.needs_transaction = true;
        Ok(Vec::new())
    }
}
