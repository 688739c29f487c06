//! What a walk over one statement collects, for the statement and for all that the database does on its
//! behalf.

mod context;
mod drafts;
mod values;

use std::collections::{BTreeSet, HashMap};

pub(super) use context::{Context, NameRules, SearchPath, Stage};
pub use drafts::DraftId;
pub(super) use drafts::{Draft, DraftRange, Drafts, Link, RowCount};
use repmila_core::{Columns, Kind};
pub(super) use values::{LocalValues, Variables};

use super::handlers::Handlers;
use super::problems::StatementProblem;
use super::{Access, Caveat, CaveatKind, LoggedChange, Traits, Unbounded};
use crate::base::{Problem, limits};
use crate::schema::{RelationId, RoutineId, Schema};
use crate::sql::{self, Event, Query};

pub(super) type Walked<T> = Result<T, Problem>;

pub(super) struct Walk<'s> {
    pub schema: &'s Schema,
    pub drafts: Drafts,
    pub notes: Notes,
    pub visited: Visited,
    pub locals: LocalValues,
    /// It is `Some` if the walk is of one run of a function, whose statements then stand in the place of the
    /// application's.
    pub variables: Option<Variables>,
    /// A value that only the database knows may be a `char(n)`.
    pub may_meet_padded_text: bool,
}

/// What the walk has found besides operations. [`Effects`](super::Effects) describes most of the fields.
#[derive(Default)]
pub(super) struct Notes {
    pub traits: Traits,
    /// How many INSERTs, UPDATEs, DELETEs and MERGEs the walk has met.
    pub change_count: usize,
    /// Those of them that the statement itself has. One through a view may have no draft of its own.
    pub own_changes: Vec<Option<DraftId>>,
    /// How many calls of the schema's functions the statement makes outside any routine, as in a default.
    pub own_calls: usize,
    /// The statement reads a table or a view outside any routine.
    pub has_own_source: bool,
    /// The statement is a SELECT that goes through all the rows which its WHERE clause picks.
    pub scans_to_the_end: bool,
    /// The advisory locks and table locks that the statement is sure to take.
    pub locks: Vec<Access>,
    /// The subqueries that are sure to be evaluated, by their addresses, each with the one read that it makes.
    pub sure_subqueries: Vec<(*const Query, Option<DraftId>)>,
    /// A rule replaces the statement, so its result shows nothing about its rows.
    pub is_rewritten: bool,
    pub changes: Vec<LoggedChange>,
    pub caveats: BTreeSet<Caveat>,
    pub relations: BTreeSet<RelationId>,
    pub routines: BTreeSet<RoutineId>,
    pub unbounded: Vec<Unbounded>,
    pub skips_locked: BTreeSet<String>,
}

impl Notes {
    /// The draft of the statement's own change, if it has exactly one.
    pub fn sole_change(&self) -> Option<DraftId> {
        match self.own_changes.as_slice() {
            [only] if !self.is_rewritten => *only,
            _ => None,
        }
    }
}

/// The parts of the schema that have been walked. Triggers, cascades and policies can run in circles.
#[derive(Default)]
pub(super) struct Visited {
    /// The bodies of functions. That of a trigger has the draft which stands for its NEW and OLD.
    pub routines: HashMap<(RoutineId, Stage, Option<RelationId>, Handlers), Option<DraftId>>,
    /// The actions of foreign keys, by the child table and the key's name.
    pub key_actions: HashMap<(RelationId, String, Event, Stage, Handlers), DraftId>,
    /// The tables whose policies are being walked now.
    pub policies: Vec<RelationId>,
    /// Every view that has been walked, in order.
    pub views: Vec<RelationId>,
    /// How many routines are being walked now.
    pub open_routines: usize,
}

/// The most that some SQL can do to rows.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Power {
    Reads,
    Writes,
}

impl<'s> Walk<'s> {
    pub fn new(schema: &'s Schema) -> Self {
        Self {
            schema,
            drafts: Drafts::default(),
            notes: Notes::default(),
            visited: Visited::default(),
            locals: LocalValues::default(),
            variables: None,
            may_meet_padded_text: schema.may_have_padded_text,
        }
    }

    /// A walk of the statements in a text that the application sends.
    pub fn of_text(schema: &'s Schema, text: &str) -> Self {
        let mut walk = Self::new(schema);
        walk.may_meet_padded_text |= sql::may_name_padded_text(text);
        walk
    }

    /// Starts an operation on any rows of a table.
    pub fn draft(&mut self, context: Context<'_>, relation: RelationId, kind: Kind) -> DraftId {
        self.notes.relations.extend(self.schema.family(relation));
        self.drafts.add(Draft::new(relation, self.schema.template_name(relation), kind, context))
    }

    /// The context of some SQL that is stored in the schema, and that runs because of the SQL at `from`.
    pub fn enter(
        &self,
        from: Context<'s>,
        names: NameRules<'s>,
        stage: Stage,
    ) -> Walked<Context<'s>> {
        if from.depth > limits::CALL_DEPTH || self.drafts.count() > limits::CHAIN {
            return Err(StatementProblem::ReachesTooMuch.into());
        }
        Ok(Context {
            names,
            stage: from.stage.max(stage),
            indirect: true,
            depth: from.depth + 1,
            ..from
        })
    }

    pub fn caveat(&mut self, context: Context<'_>, kind: CaveatKind) {
        self.notes.caveats.insert(Caveat { kind, function: context.routine.cloned() });
    }

    /// Notes NOWAIT, or a lock timeout of the application's own.
    pub fn limit_waiting(&mut self, context: Context<'_>) {
        self.notes.traits.limits_waiting = true;
        if context.handlers.busy {
            self.caveat(context, CaveatKind::CatchesBusy);
        }
    }

    /// Adds operations on every column of every table, for SQL that cannot be read.
    pub fn assume_the_worst(&mut self, context: Context<'_>, reason: Unbounded, power: Power) {
        if self.notes.unbounded.contains(&reason) {
            return;
        }
        self.notes.unbounded.push(reason);
        self.notes.traits.writes |= power == Power::Writes;
        let kinds: &[Kind] = match power {
            Power::Reads => &[Kind::Read],
            Power::Writes => &[Kind::Read, Kind::Update, Kind::Delete, Kind::Insert],
        };
        let schema = self.schema;
        let context = Context { stage: context.stage.max(Stage::During), ..context };
        // A partition is covered by the first table of its family.
        let tables =
            schema.ids().filter(|id| schema[*id].view.is_none() && schema.family(*id)[0] == *id);
        for table in tables {
            for kind in kinds {
                let id = self.draft(context, table, *kind);
                let draft = &mut self.drafts[id];
                draft.tests_all = true;
                draft.operation.reads = all_columns(schema, table);
                draft.operation.writes = draft.operation.reads.clone();
            }
        }
    }
}

/// The columns of a table, and of the tables that share rows with it.
pub fn all_columns(schema: &Schema, relation: RelationId) -> Columns {
    let family = schema.family(relation);
    let columns = family.iter().flat_map(|member| schema[*member].live_columns());
    columns.map(|(name, _)| name.clone()).collect()
}
