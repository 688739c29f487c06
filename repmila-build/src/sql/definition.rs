//! The statements that define the schema.

use super::alteration::Alteration;
use super::phrase::TypeName;
use super::query::{Name, Query};
use super::statement::Procedure;

#[derive(Clone, Debug)]
pub enum Definition {
    CreateTable(Box<TableDefinition>),
    CreateView(Box<ViewDefinition>),
    CreateRoutine {
        routine: Box<RoutineDefinition>,
        replace: bool,
    },
    CreateEntity {
        name: Name,
        if_not_exists: bool,
        entity: EntityDefinition,
    },
    /// ALTER TABLE, and the statements that put an index, trigger, policy or rule on a table.
    Alter {
        name: Name,
        if_exists: bool,
        reach: Reach,
        changes: Vec<Alteration>,
    },
    Drop {
        object: ObjectName,
        if_exists: bool,
        dependents: Dependents,
    },
    Rename {
        object: ObjectName,
        if_exists: bool,
        to: NewName,
    },
    SetVolatility {
        routine: ObjectName,
        volatile: bool,
    },
    /// ALTER FUNCTION … STRICT.
    MakeStrict(ObjectName),
    /// Says that this sequence, or an identity column of this table, starts again when it runs out.
    Cycles(Name),
    /// OWNED BY, with the table and the column.
    OwnSequence {
        name: Name,
        owner: Option<(Name, String)>,
    },
    /// Renames a value of an enum.
    RenameValue {
        name: Name,
        value: String,
        to: String,
    },
    /// An operator, cast or domain, through which any statement may call these functions.
    Ambient(Vec<Name>),
    /// Sets the search path that connections start with.
    DefaultSearchPath,
}

#[derive(Clone, Debug)]
pub struct ObjectName {
    pub class: Class,
    pub name: Name,
}

/// The kind of object that a statement names.
#[derive(Clone, Debug)]
pub enum Class {
    /// A table, view or sequence. ALTER TABLE may also name an index.
    Relation,
    Index,
    Type,
    Collation,
    Extension,
    Schema,
    /// With the types of its arguments, if they are listed.
    Routine(Option<Vec<TypeName>>),
}

#[derive(Clone, Debug)]
pub enum NewName {
    /// RENAME TO.
    Name(String),
    /// SET SCHEMA.
    Schema(String),
}

/// What a DROP does about the objects that depend on the dropped one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dependents {
    Restrict,
    Cascade,
}

/// Whether an alteration extends to the tables that inherit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reach {
    Only,
    Descendants,
}

#[derive(Clone, Debug)]
pub struct TableDefinition {
    pub name: Name,
    pub if_not_exists: bool,
    pub temporary: bool,
    pub foreign: bool,
    pub materialized: bool,
    /// The query of CREATE TABLE AS, or of a materialized view.
    pub query: Option<NamedQuery>,
    pub changes: Vec<Alteration>,
}

#[derive(Clone, Debug)]
pub struct ViewDefinition {
    pub name: Name,
    pub replace: bool,
    pub temporary: bool,
    pub query: NamedQuery,
}

/// The query that gives a relation its columns.
#[derive(Clone, Debug)]
pub struct NamedQuery {
    /// Names for the first columns, in place of the query's own.
    pub columns: Vec<String>,
    pub query: Query,
    /// The types that it casts to.
    pub types: Vec<TypeName>,
}

/// An object that has no rows and no code, and that tables may depend on.
#[derive(Clone, Debug)]
pub enum EntityDefinition {
    Enum,
    Domain {
        base: TypeName,
        collation: Option<Name>,
    },
    /// A composite, range or base type.
    OtherType,
    Collation {
        deterministic: bool,
    },
    CollationFrom(Name),
    Sequence,
    Extension,
    Schema,
}

#[derive(Clone, Debug, Default)]
pub struct RoutineDefinition {
    pub name: Name,
    pub arguments: Vec<TypeName>,
    /// The names of the arguments before the first that is OUT or VARIADIC.
    pub argument_names: Vec<Option<String>>,
    /// It may not run if an argument is NULL.
    pub strict: bool,
    /// Every type that it names outside a quoted body.
    pub types: Vec<TypeName>,
    pub volatile: bool,
    pub aggregate: bool,
    /// RETURNS SETOF or RETURNS TABLE.
    pub returns_set: bool,
    /// Its body is SQL-standard, so its names were resolved when it was created.
    pub bound: bool,
    pub search_path: Option<Vec<String>>,
    pub source: String,
    pub body: Procedure,
}
