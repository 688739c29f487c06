//! Statements, and the bodies of functions.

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
    pub steps: Vec<Instruction>,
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
