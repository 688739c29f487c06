//! Statements, and the bodies of functions.

use std::fmt;

use repmila_core::__private::LockStrength;

use super::definition::Definition;
use super::instructions::Instruction;
use super::query::{Name, Query};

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
    /// SET, with no values if it restores the default.
    Set {
        name: String,
        values: Vec<String>,
        lifetime: Lifetime,
    },
    TransactionControl,
    /// LOCK, NOTIFY, SHOW and SET CONSTRAINTS, which neither read nor write rows.
    Inert {
        no_wait: bool,
        lock: Option<TableLock>,
    },
    /// TRUNCATE or REFRESH MATERIALIZED VIEW, whose effect even older snapshots see.
    ReplacesRows {
        verb: Replacement,
        tables: Vec<Name>,
        cascade: bool,
    },
    /// Anything else, by its first words.
    Other(String),
}

/// A LOCK that keeps others from writing to its tables.
#[derive(Clone, Debug)]
pub struct TableLock {
    pub tables: Vec<Name>,
    pub strength: LockStrength,
}

/// How long the change of a setting lasts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lifetime {
    /// As with SET LOCAL.
    Transaction,
    Session,
}

/// The statements that replace all rows of a table. It displays as the statement's first word.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Replacement {
    Truncate,
    Refresh,
}

impl fmt::Display for Replacement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Truncate => "TRUNCATE",
            Self::Refresh => "REFRESH",
        })
    }
}

/// The columns of NEW that a trigger's function may assign.
#[derive(Clone, Debug, Default)]
pub struct RowAssignments {
    pub columns: Vec<String>,
    /// It may assign the row as a whole, and so any column.
    pub whole_row: bool,
}

impl RowAssignments {
    pub fn includes(&self, column: &String) -> bool {
        self.whole_row || self.columns.contains(column)
    }
}

/// The body of a function or DO block.
#[derive(Clone, Debug, Default)]
pub struct Procedure {
    /// Its statements and the expressions that it evaluates, in the order of the text.
    pub statements: Vec<StatementKind>,
    /// The control flow around the statements.
    pub steps: Vec<Instruction>,
    pub assigns: RowAssignments,
    /// The names that it declares or may assign, and perhaps some others.
    pub variables: Vec<String>,
    /// One variable can have two names, or one name can mean two variables.
    pub names_are_shared: bool,
    /// It can return something other than NEW.
    pub returns_other: bool,
    /// It can return something other than OLD.
    pub returns_other_than_old: bool,
    /// It has a loop, or a cursor.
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

impl Procedure {
    /// Whether an argument with this name, such as `id` or `$1`, keeps its value throughout the body.
    pub fn leaves_alone(&self, argument: &str) -> bool {
        !self.names_are_shared && !self.variables.iter().any(|name| name == argument)
    }
}
