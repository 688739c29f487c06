//! Statements, including those that define the schema.

use super::query::{Expr, Name, Query};
use super::steps::Step;

#[derive(Clone, Debug)]
pub struct Statement {
    /// Where it starts and where its last token before any semicolon ends, in bytes.
    pub start: usize,
    pub end: usize,
    pub kind: StatementKind,
}

#[derive(Clone, Debug)]
pub enum StatementKind {
    Query(Box<Query>),
    Define(Vec<Definition>),
    Block(Procedure),
    Set {
        name: String,
        values: Vec<String>,
        local: bool,
    },
    TransactionControl,
    /// LOCK, NOTIFY, SHOW and SET CONSTRAINTS, which neither read nor write rows.
    Inert {
        no_wait: bool,
    },
    /// TRUNCATE or REFRESH MATERIALIZED VIEW, whose effect even older snapshots see.
    ReplacesRows {
        verb: &'static str,
        tables: Vec<Name>,
        cascade: bool,
    },
    /// Anything else, by its first words.
    Other(String),
}

/// The body of a function or DO block.
#[derive(Clone, Debug, Default)]
pub struct Procedure {
    /// Its statements and the expressions that it evaluates, in the order of the text.
    pub statements: Vec<StatementKind>,
    /// The control flow around the statements.
    pub steps: Vec<Step>,
    /// The columns of NEW that it assigns; `*` is all of them.
    pub sets: Vec<String>,
    /// It can return something other than NEW.
    pub returns_other: bool,
    /// It can return something other than OLD.
    pub returns_other_than_old: bool,
    /// It has a loop, or opens a cursor.
    pub loops: bool,
    /// It has an EXCEPTION clause.
    pub catches: bool,
    /// The conditions of each handler that need not end by raising an error, in lower case: names
    /// such as `others` and `unique_violation`, and codes such as `23505` and `42p07`.
    pub swallowed: Vec<String>,
    /// Why part of it cannot be read.
    pub unreadable: Option<String>,
    /// It builds a statement at run time and runs it with EXECUTE.
    pub executes: bool,
}

#[derive(Clone, Debug)]
pub enum Definition {
    CreateTable {
        name: Name,
        if_not_exists: bool,
        foreign: bool,
        materialized: bool,
        like_query: Option<Query>,
        changes: Vec<Alteration>,
    },
    CreateView {
        name: Name,
        columns: Vec<String>,
        query: Query,
    },
    Alter {
        name: Name,
        if_exists: bool,
        changes: Vec<Alteration>,
    },
    DropRelation(Name),
    DropIndex {
        name: Name,
        if_exists: bool,
    },
    RenameIndex {
        name: Name,
        to: String,
    },
    CreateRoutine(Box<RoutineDefinition>),
    DropRoutine {
        name: Name,
        if_exists: bool,
        arguments: Option<Vec<String>>,
    },
    AlterRoutine {
        name: Name,
        to: Name,
        volatile: bool,
    },
    /// An operator, cast or domain, through which any statement may call these functions.
    Ambient(Vec<Name>),
    /// Sets the search path that connections start with.
    DefaultSearchPath,
    DropSchema(String),
    RenameSchema {
        name: String,
        to: String,
    },
}

#[derive(Clone, Debug, Default)]
pub struct RoutineDefinition {
    pub name: Name,
    pub arguments: Vec<String>,
    pub volatile: bool,
    pub aggregate: bool,
    /// Its body is SQL-standard, so its names were resolved when it was created.
    pub bound: bool,
    pub source: String,
    pub body: Procedure,
}

#[derive(Clone, Debug)]
pub enum Alteration {
    AddColumn {
        name: String,
        type_text: Option<String>,
        if_not_exists: bool,
        then: Vec<Alteration>,
    },
    DropColumn(String),
    RenameColumn {
        name: String,
        to: String,
    },
    SetType {
        column: String,
        type_text: String,
    },
    SetValue {
        column: String,
        value: ColumnValue,
    },
    AddConstraint {
        name: Option<String>,
        constraint: Constraint,
    },
    DropConstraint {
        name: String,
        if_exists: bool,
    },
    RenameConstraint {
        name: String,
        to: String,
    },
    MakeDeferrable(String),
    Rename(Name),
    Like {
        table: Name,
        everything: bool,
    },
    /// Columns that come from a composite type, which are not tracked.
    OfType,
    Inherit(Name),
    Disinherit(Name),
    Attach(Name),
    Detach(Name),
    PartitionBy(Vec<Expr>),
    Add(Attachment, String, Box<Attached>),
    Drop(Attachment, String),
    RenameAttached(Attachment, String, String),
}

/// Where a column's value comes from when a statement gives none.
#[derive(Clone, Debug)]
pub enum ColumnValue {
    Null,
    Sequence,
    Default(Expr),
    Generated(Expr),
}

#[derive(Clone, Debug)]
pub enum Constraint {
    Index(IndexDefinition),
    /// `UNIQUE USING INDEX`.
    Adopt {
        index: String,
        primary: bool,
        deferrable: bool,
    },
    Check(Expr),
    ForeignKey {
        columns: Vec<String>,
        target: Name,
        target_columns: Vec<String>,
        rules: KeyRules,
    },
}

#[derive(Clone, Debug, Default)]
pub struct IndexDefinition {
    pub items: Vec<Expr>,
    pub included: Vec<String>,
    pub filter: Option<Expr>,
    pub kind: IndexKind,
    pub deferrable: bool,
    /// A collation, operator class or range overlap of its own decides what is equal.
    pub unusual: bool,
    pub nulls_equal: bool,
    pub if_not_exists: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum IndexKind {
    #[default]
    Plain,
    UniqueIndex,
    Unique,
    Primary,
    Exclusion,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct KeyRules {
    pub on_delete: KeyAction,
    pub on_update: KeyAction,
    pub deferrable: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum KeyAction {
    #[default]
    NoAction,
    Restrict,
    Cascade,
    SetNull,
    SetDefault,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Attachment {
    Trigger,
    Policy,
    Rule,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Event {
    Insert,
    Update,
    Delete,
}

/// A trigger, policy or rule.
#[derive(Clone, Debug, Default)]
pub struct Attached {
    pub events: Vec<Event>,
    /// `UPDATE OF`.
    pub columns: Vec<String>,
    /// WHEN, USING and WITH CHECK.
    pub conditions: Vec<Expr>,
    pub function: Option<Name>,
    pub arguments: Vec<String>,
    pub before: bool,
    pub each_row: bool,
    pub deferrable: bool,
    /// The names of its transition tables.
    pub transitions: Vec<String>,
}
