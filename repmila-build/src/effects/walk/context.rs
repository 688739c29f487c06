//! Where a piece of SQL runs: in the application's statement, or in a view, a trigger or a function.

use crate::effects::handlers::Handlers;
use crate::effects::problems::StatementProblem;
use crate::schema::{Epoch, RelationId, Schema};
use crate::sql::Name;

use super::Walked;

/// When an operation happens, relative to the statement that the application sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Stage {
    /// As part of that statement.
    Main,
    /// In a statement of its own, afterwards.
    After,
    /// In a statement of its own, at any time while the application's statement runs.
    During,
    /// At the commit.
    Deferred,
}

/// What a piece of SQL inherits from the SQL that has caused it to run.
#[derive(Clone, Copy)]
pub struct Context<'s> {
    pub names: NameRules<'s>,
    pub stage: Stage,
    /// The SQL is stored in the schema or in a DO block, and may run any number of times.
    pub indirect: bool,
    /// The columns that it reads decide which rows are acted on.
    pub testing: bool,
    /// The exception handlers around it.
    pub handlers: Handlers,
    /// The innermost function around it.
    pub routine: Option<&'s Name>,
    /// How many views, triggers and functions lie around it.
    pub depth: usize,
}

/// How the names in a piece of SQL are resolved.
#[derive(Clone, Copy)]
pub struct NameRules<'s> {
    /// The moment in the migrations whose names the SQL uses. A view keeps working after a rename.
    pub epoch: Epoch,
    pub path: SearchPath<'s>,
    /// A name that is no column is a variable, as in the body of a function.
    pub has_variables: bool,
}

#[derive(Clone, Copy)]
pub enum SearchPath<'s> {
    /// These schemas, and then `public`.
    Known(&'s [String]),
    Unknown,
}

impl Context<'_> {
    /// The context of a statement that the application sends.
    pub fn of_application(schema: &Schema) -> Self {
        let path =
            if schema.path_is_unusual { SearchPath::Unknown } else { SearchPath::Known(&[]) };
        Self {
            names: NameRules { path, ..NameRules::as_of(Epoch::NOW) },
            stage: Stage::Main,
            indirect: false,
            testing: false,
            handlers: Handlers::default(),
            routine: None,
            depth: 0,
        }
    }
}

impl NameRules<'_> {
    /// For a condition or an action that the schema has stored at this moment.
    pub fn as_of(epoch: Epoch) -> Self {
        Self { epoch, path: SearchPath::Unknown, has_variables: false }
    }

    /// For the body of a function or of a DO block.
    pub fn in_body(epoch: Epoch) -> Self {
        Self { has_variables: true, ..Self::as_of(epoch) }
    }

    /// The table or view with this name. It is `None` for PostgreSQL's own catalogs, which no application
    /// writes.
    pub fn relation(&self, schema: &Schema, name: &Name) -> Walked<Option<RelationId>> {
        let path = match self.path {
            SearchPath::Known(path) => path,
            SearchPath::Unknown if schema.is_ambiguous(name, self.epoch) => {
                return Err(StatementProblem::AmbiguousTable(name.clone()).into());
            }
            SearchPath::Unknown => &[],
        };
        match schema.find(name, path, self.epoch) {
            Some(relation) if schema[relation].foreign => {
                Err(StatementProblem::ForeignTable(name.clone()).into())
            }
            Some(relation) => Ok(Some(relation)),
            None if name.name.starts_with("pg_") || name.name == "_sqlx_migrations" => Ok(None),
            None if name.schema.as_deref() == Some("information_schema") => Ok(None),
            None => Err(schema.unknown_table(name)),
        }
    }
}
