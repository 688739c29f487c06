//! The operations of one statement, with the values that the statement alone can tell.

use repmila_core::__private::{Actor, Terms};
use repmila_core::Operation;

/// A value in a statement. Once the arguments are known, it becomes a term of the template.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SqlValue {
    Parameter(Parameter),
    /// A literal, as the SQL has it. Two different texts may be one value.
    Literal(String),
    /// A value that the statement finds or works out.
    Local(LocalId),
    /// A random UUID that the statement makes.
    Random(LocalId),
    /// The value that the column had before the write, plus one.
    Incremented,
    /// The value in one column of the statement's answer.
    Output(OutputColumn),
}

/// One column of a statement's answer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OutputColumn {
    /// Counted from 0.
    pub position: usize,
    /// It is `None` if another column of the answer has the same name.
    pub name: Option<String>,
    /// The [spelling](Parameter::spelling) of a parameter that passes this value on unchanged.
    pub spelling: String,
}

/// Names one value throughout one run of a statement.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct LocalId(pub usize);

/// A value that is made from one parameter alone.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Parameter {
    /// Its number, as in `$1`.
    pub number: usize,
    /// The SQL around the parameter, with `$` for the parameter itself. In an [`Access`] it ends with the type
    /// that the value is taken as, such as `$::integer` or `lower($)::text`. One text is two values as a `uuid`
    /// and as `text`, since two different texts can be one UUID.
    pub spelling: String,
    pub conversion: Conversion,
    /// It is cast to or from a type whose conversions depend on the session's settings, such as a timestamp.
    pub(super) depends_on_settings: bool,
}

/// What the SQL does to a parameter before it uses it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Conversion {
    /// Nothing, so it is bound with a type that fits where it is used.
    None,
    /// It casts it to the type of its column, or to one that holds the same values.
    Lossless,
    Other,
}

/// One operation of a statement.
#[derive(Clone, Debug, PartialEq)]
pub struct Access {
    /// It has no row variable and no terms yet.
    pub operation: Operation,
    pub terms: Terms<SqlValue>,
    /// The key of `terms` names one row, so the operation gets a row variable.
    pub names_row: bool,
    pub actor: Actor,
    /// If the statement has any result, this operation has found its row and acted on it.
    pub shown_by_result: bool,
    /// If the statement has no result, this operation has returned, changed and inserted no row.
    pub(super) missed_without_result: bool,
    /// It happens only if the statement's one change writes a row.
    pub(super) needs_written_row: bool,
    /// It is an ON CONFLICT DO NOTHING that inserts its row unless a search by the key of `terms` would find one.
    pub conflicts_only_on_key: bool,
    /// A plan can promote this read.
    pub promotable: bool,
    /// It is the one INSERT, UPDATE, DELETE or MERGE of its statement.
    pub is_sole_change: bool,
}

impl Access {
    /// An operation of which nothing more is known.
    pub(super) fn new(operation: Operation, actor: Actor) -> Self {
        Self {
            operation,
            terms: Terms::default(),
            names_row: false,
            actor,
            shown_by_result: false,
            missed_without_result: false,
            needs_written_row: false,
            conflicts_only_on_key: false,
            promotable: false,
            is_sole_change: false,
        }
    }
}

impl SqlValue {
    pub(super) fn null() -> Self {
        Self::Literal("NULL".to_owned())
    }

    pub fn is_null(&self) -> bool {
        matches!(self, Self::Literal(text) if text.eq_ignore_ascii_case("null"))
    }
}
