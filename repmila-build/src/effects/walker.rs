//! The state of a walk over one statement and all that the database does on its behalf.

use std::collections::{BTreeSet, HashMap, HashSet};

use repmila_core::__private::ByColumn;
use repmila_core::{Columns, Kind, Operation, Row};

use super::caveats::Caveat;
use super::handlers::Handlers;
use super::scope::{Item, Rows};
use super::{ChangeDetails, LoggedChange};
use super::{LocalId, SqlValue, Traits};
use crate::base::{Problem, limits};
use crate::schema::{Epoch, RelationId, RoutineId, Schema};
use crate::sql::{Change, Event, Name, Query};

pub(super) type Walked<T> = Result<T, Problem>;

/// When an access happens, relative to the statement that the application sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) enum Stage {
    /// As part of it.
    Main,
    /// In a statement of its own, afterwards.
    After,
    /// In a statement of its own, at any time while it runs.
    During,
    /// At the commit.
    Deferred,
}

/// An operation whose columns are still being collected.
#[derive(Clone, Debug)]
pub(super) struct Draft {
    pub relation: RelationId,
    pub operation: Operation,
    pub stage: Stage,
    pub key: Option<ByColumn<SqlValue>>,
    /// The columns that decide whether it acts on a row.
    pub tested: Columns,
    /// Something besides the key decides that.
    pub filtered: bool,
    /// Every column that it reads may decide that.
    pub tests_all: bool,
    /// Other relations have a say in that, through a join or a subquery.
    pub joined: bool,
    /// The plan may never evaluate it.
    pub lazy: bool,
    /// A function, trigger or policy does it, any number of times.
    pub indirect: bool,
    pub in_routine: bool,
    /// The exception handlers around it.
    pub handlers: Handlers,
    /// It only collects columns for other drafts, or was merged into one.
    pub scratch: bool,
}

/// How names resolve in the piece of SQL being walked.
#[derive(Clone, Default)]
pub(super) struct Context {
    pub epoch: Epoch,
    pub path: Vec<String>,
    /// Whether `path`, then `public`, is sure to be the search path.
    pub knows_path: bool,
    /// In a function's body, an unknown name is a variable.
    pub variables: bool,
    pub indirect: bool,
    pub scopes: Vec<Vec<Item>>,
    pub ctes: Vec<(String, Rows)>,
}

pub(super) struct Walker<'s> {
    pub schema: &'s Schema,
    pub context: Context,
    pub stage: Stage,
    pub drafts: Vec<Draft>,
    pub traits: Traits,
    /// Whether columns being read now decide which rows are acted on.
    pub testing: bool,
    /// The outermost scope that an expression has referred to.
    pub reach: usize,
    /// Pairs in which the first draft reads whatever the second does.
    pub shares_reads: Vec<(usize, usize)>,
    /// Bodies already walked, each with the draft that stands for its NEW and OLD.
    pub walked_routines: HashMap<(RoutineId, Stage, Option<RelationId>, Handlers), Option<usize>>,
    pub walked_actions: HashSet<(RelationId, String, Event, Stage, Handlers)>,
    /// The tables whose policies are being walked.
    pub policing: Vec<RelationId>,
    pub handlers: Handlers,
    /// The innermost function being walked.
    pub routine: Option<Name>,
    /// The views that were walked, in order.
    pub views: Vec<RelationId>,
    pub changes: Vec<LoggedChange>,
    pub caveats: BTreeSet<Caveat>,
    pub relations: BTreeSet<RelationId>,
    pub routines: BTreeSet<RoutineId>,
    pub unbounded: Vec<String>,
    pub skips_locked: BTreeSet<String>,
    depth: usize,
    pub locals: usize,
}

impl<'s> Walker<'s> {
    pub fn new(schema: &'s Schema) -> Self {
        Self {
            schema,
            context: Context {
                epoch: Epoch::NOW,
                knows_path: !schema.path_is_unusual,
                ..Context::default()
            },
            stage: Stage::Main,
            drafts: Vec::new(),
            traits: Traits::default(),
            testing: false,
            reach: 0,
            shares_reads: Vec::new(),
            walked_routines: HashMap::new(),
            walked_actions: HashSet::new(),
            policing: Vec::new(),
            handlers: Handlers::default(),
            routine: None,
            views: Vec::new(),
            changes: Vec::new(),
            caveats: BTreeSet::new(),
            relations: BTreeSet::new(),
            routines: BTreeSet::new(),
            unbounded: Vec::new(),
            skips_locked: BTreeSet::new(),
            depth: 0,
            locals: 0,
        }
    }

    pub fn draft(&mut self, relation: RelationId, kind: Kind) -> usize {
        self.relations.extend(self.schema.family(relation));
        self.drafts.push(Draft {
            relation,
            operation: Operation::new(kind, Row::Any, self.schema.template_name(relation)),
            stage: self.stage,
            key: None,
            tested: Columns::new(),
            filtered: false,
            tests_all: false,
            joined: false,
            lazy: false,
            indirect: self.context.indirect,
            in_routine: self.stage != Stage::Main,
            handlers: self.handlers,
            scratch: false,
        });
        self.drafts.len() - 1
    }

    /// Adds a copy of a draft, with another kind.
    pub fn sibling(&mut self, draft: usize, kind: Kind) -> usize {
        let mut copy = self.drafts[draft].clone();
        copy.operation.kind = kind;
        self.drafts.push(copy);
        self.drafts.len() - 1
    }

    pub fn all_columns(&self, relation: RelationId) -> Columns {
        all_columns(self.schema, relation)
    }

    pub fn log_change(
        &mut self,
        query: &Query,
        change: &Change,
        caused: std::ops::Range<usize>,
        details: ChangeDetails,
    ) {
        if !self.context.indirect {
            self.changes.push(LoggedChange {
                relation: self.drafts[caused.start].relation,
                change: change.clone(),
                with_text: query.with_text.clone(),
                own_ctes: query.with.iter().map(|cte| cte.name.clone()).collect(),
                visible_ctes: self.context.ctes.iter().map(|(name, _)| name.clone()).collect(),
                caused,
                details,
            });
        }
    }

    /// A value that is the same throughout the statement, and otherwise unknown.
    pub fn local(&mut self) -> SqlValue {
        self.locals += 1;
        SqlValue::Local(LocalId(self.locals))
    }

    pub fn testing<T>(&mut self, testing: bool, walk: impl FnOnce(&mut Self) -> T) -> T {
        let before = std::mem::replace(&mut self.testing, testing);
        let result = walk(self);
        self.testing = before;
        result
    }

    /// Walks SQL that is stored in the schema, and so cannot see the statement's own names.
    pub fn within<T>(
        &mut self,
        mut context: Context,
        stage: Stage,
        walk: impl FnOnce(&mut Self) -> Walked<T>,
    ) -> Walked<T> {
        if self.depth > limits::CALL_DEPTH || self.drafts.len() > limits::CHAIN {
            let message = format!(
                "this reaches views, triggers or functions over {} deep, or too many",
                limits::CALL_DEPTH
            );
            return Err(Problem::uncoded(message, "simplify them"));
        }
        context.indirect |= self.context.indirect;
        let saved = (std::mem::replace(&mut self.context, context), self.stage, self.reach);
        (self.stage, self.depth) = (self.stage.max(stage), self.depth + 1);
        let result = walk(self);
        (self.context, self.stage, self.reach) = saved;
        self.depth -= 1;
        result
    }
}

/// The columns of a table, and of the tables that share rows with it.
pub fn all_columns(schema: &Schema, relation: RelationId) -> Columns {
    let family = schema.family(relation);
    let columns = family.iter().flat_map(|member| schema[*member].live_columns());
    columns.map(|(name, _)| name.clone()).collect()
}
