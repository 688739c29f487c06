//! Says what one SQL statement does to rows. `docs/modelling.md` gives the rules and their reasons.
//!
//! A *walk* goes through the statement and collects *drafts*, which are operations whose columns are not
//! all known yet. [`query`] walks what reads, [`change`] what writes, and [`database`] what PostgreSQL runs
//! because of either. [`finish`] then turns the drafts into [`Effects`].

mod access;
mod builtins;
mod caveats;
mod change;
mod change_log;
mod counting;
mod database;
mod declared;
mod finish;
mod handlers;
mod index_keys;
mod locks;
mod order;
mod ordered;
mod problems;
mod promotion;
mod query;
mod ranges;
mod returning;
mod statement;
mod terms;
mod unique;
mod values;
mod walk;

use std::collections::BTreeSet;

pub use access::*;
pub use builtins::{is_steady, returns_set};
pub use caveats::{Caveat, CaveatKind};
pub use change::Given;
pub use change_log::{
    ChangeDetails, ChangeLog, Doer, Insertion, LoggedChange, LoggedCte, LoggedOperation, frees_keys,
};
pub use database::{Changed, is_sure_to_check};
use database::{RoutineBody, enter_routine};
use finish::Failures;
pub use handlers::GuardedBlock;
pub use order::{arrange, by_database};
use ordered::{Ordered, ordered};
pub use problems::Unbounded;
pub use promotion::{Pieces, Promotable};
use query::Rows;
use repmila_core::Operation;
pub use returning::Returning;
pub use unique::{Unique, UniqueId, unique_indexes};
use walk::{Context, Stage, Walk};
pub use walk::{DraftId, all_columns};

use crate::base::Problem;
use crate::schema::{RelationId, RoutineId, Schema};
use crate::sql::{self, RepeatedItem, Statement, StatementKind};

/// One statement, with the statements that the database runs for it.
#[derive(Clone, Debug, Default)]
pub struct Part {
    pub main: Vec<Access>,
    /// These run in statements of their own, at any time while the main one runs.
    pub during: Vec<Operation>,
    /// These run in statements of their own, after the main one.
    pub after: Vec<Operation>,
    /// For a statement of a function with an exception handler: what it does, in place of all the
    /// above, if it fails. It may also not run at all.
    pub failure: Option<Vec<Operation>>,
    pub log: ChangeLog,
    /// The operations of triggers and functions once more, where their order and their keys are known.
    ordered: Option<Ordered>,
    /// The statement is one change, and its result has a row exactly if that change writes one. If it writes
    /// none, no trigger runs a statement.
    result_shows_change: bool,
    /// The statement inserts one row unless the read at this position of `main` finds its row.
    unless_found: Option<usize>,
}

impl Part {
    /// All that its triggers and functions do before the commit, if their order and their keys are known.
    pub fn keyed_routine_accesses(&self) -> Option<Vec<&Access>> {
        self.ordered.as_ref().map(Ordered::accesses)
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Traits {
    /// It would fail in a READ ONLY transaction.
    pub writes: bool,
    /// It may take an advisory lock or a table lock, or send a notification.
    pub locks_or_notifies: bool,
    /// It could behave differently outside a transaction block.
    pub needs_transaction: bool,
    /// It has NOWAIT or sets `lock_timeout`.
    pub limits_waiting: bool,
    /// It may take an advisory lock that outlasts the transaction.
    pub takes_session_lock: bool,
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
    pub traits: Traits,
    pub promotable: Option<Promotable>,
    pub returning: Option<Returning>,
    pub text: String,
    /// The items of lists that the text may have any number of times.
    pub repeated: Vec<RepeatedItem>,
    /// The text has several statements, or none.
    pub is_script: bool,
    pub caveats: BTreeSet<Caveat>,
    /// Why it was taken to touch every table.
    pub unbounded: Vec<Unbounded>,
    /// The tables that it reads with SKIP LOCKED.
    pub skips_locked: BTreeSet<String>,
    /// The tables and views that it reaches.
    pub relations: BTreeSet<RelationId>,
    /// The functions of the schema that it reaches.
    pub routines: BTreeSet<RoutineId>,
}

impl Effects {
    pub fn new(schema: &Schema, text: &str) -> Result<Self, Problem> {
        let mut statements = Vec::new();
        for statement in sql::parse(text) {
            statements.push(statement.map_err(|error| error.problem)?);
        }
        let mut effects = Self { text: text.to_owned(), ..Self::default() };
        match statements.as_slice() {
            [only] => {
                effects.add_only_statement(schema, only)?;
                effects.mark_counted_rows(schema, only);
            }
            script => effects.add_script(schema, script)?,
        }
        Ok(effects)
    }

    /// The effects of the same text, where these items may be there any number of times. The run time can change such a
    /// text only at its end.
    pub fn with_lists(&self, repeated: &[RepeatedItem]) -> Self {
        Self { repeated: repeated.to_vec(), promotable: None, ..self.clone() }
    }

    /// Whether the parameter with this number is the same argument whatever the length of the text's lists.
    pub fn has_fixed_place(&self, parameter: usize) -> bool {
        self.repeated.first().is_none_or(|item| parameter <= item.parameters_before(&self.text))
    }

    fn add_only_statement(&mut self, schema: &Schema, only: &Statement) -> Result<(), Problem> {
        if let StatementKind::Query(query) = &only.kind
            && let Some(routine) = handlers::sole_function(schema, query)
        {
            return self.add_statements_of(schema, routine);
        }
        let mut walk = Walk::of_text(schema, &self.text);
        let context = Context::of_application(schema);
        let rows = statement::walk_statement(&mut walk, context, &only.kind)?;
        if let StatementKind::Query(query) = &only.kind {
            self.promotable = Promotable::find(&mut walk, &self.text, only, query, &rows);
            self.returning = Returning::find(&walk, only, query);
        }
        self.add_statement(&mut walk, context, &only.kind, &rows);
        Ok(())
    }

    /// Adds a part for the statement that `walk` has just been through, whose result is `rows`.
    fn add_statement<'s>(
        &mut self,
        walk: &mut Walk<'s>,
        context: Context<'s>,
        statement: &StatementKind,
        rows: &Rows,
    ) {
        finish::settle(walk, rows);
        let ordered = ordered(walk, context, statement);
        self.add(walk, rows, Failures::Mixed).ordered = ordered;
    }

    /// The result of a script does not show which of its statements have found a row.
    fn add_script(&mut self, schema: &Schema, script: &[Statement]) -> Result<(), Problem> {
        let mut walk = Walk::of_text(schema, &self.text);
        let context = Context::of_application(schema);
        for own in script {
            statement::walk_statement(&mut walk, context, &own.kind)?;
            self.add_statement(&mut walk, context, &own.kind, &Rows::default());
        }
        self.is_script = true;
        self.traits.needs_transaction = true;
        Ok(())
    }

    /// Adds a part for each statement of a function that is called once and has no loop.
    fn add_statements_of(&mut self, schema: &Schema, routine: RoutineId) -> Result<(), Problem> {
        let body = &schema[routine].definition.body;
        self.guarded = handlers::guarded_block(body);
        for statement in &body.statements {
            let mut walk = Walk::new(schema);
            let inside =
                enter_routine(&mut walk, Context::of_application(schema), routine, Stage::Main)?;
            RoutineBody::at(inside).walk(&mut walk, body, std::slice::from_ref(statement));
            finish::settle(&mut walk, &Rows::default());
            self.add(&mut walk, &Rows::default(), Failures::Apart);
        }
        Ok(())
    }

    /// Every access that can have terms: those of the statements themselves, and of the triggers and functions
    /// whose keys are known.
    pub fn accesses(&self) -> impl Iterator<Item = &Access> {
        self.parts.iter().flat_map(|part| {
            part.main.iter().chain(part.ordered.iter().flat_map(Ordered::accesses))
        })
    }

    /// Every operation on rows that the text may cause, in no particular order.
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
            .filter(|operation| operation.kind.is_on_rows())
    }
}
