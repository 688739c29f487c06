//! The operations of one statement, with the values that the statement alone can tell.

use repmila_core::__private::{Actor, Terms};
use repmila_core::Operation;

/// A value in a statement. Once the arguments are known, it becomes a term of the template.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SqlValue {
    Parameter(Parameter),
    /// A constant, in the one spelling that its value has under the column's type. Different texts are
    /// different values. An integer is in decimal, a boolean is `true` or `false`, and text is bare.
    Constant(String),
    /// Any other literal that always has the same value. Different texts may be one value.
    Literal(String),
    Null,
    NotNull,
    /// A value that the statement finds or works out.
    Local(LocalId),
    /// A random UUID that the statement makes.
    Random(LocalId),
}

/// Names one value throughout one run of a statement. An id that is used only inside one loop of the
/// statement's flow stands for a new value in each pass.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct LocalId(pub usize);

/// A value that is made from one parameter alone.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Parameter {
    /// Its number, as in `$1`.
    pub number: usize,
    /// SQL that gives the value from the statement's arguments, with `$` for the parameter: `$::date`.
    pub spelling: String,
    /// What makes it another value than the parameter's own, such as `lower($)` or a cast that can round.
    /// It is empty if nothing does, provided that the argument is no fraction.
    pub conversion: String,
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
    /// If the statement has any result, this found its row and acted on it.
    pub witnessed: bool,
}

/// One column of a statement's result.
#[derive(Clone, Debug)]
pub struct ResultColumn {
    pub name: Option<String>,
    /// What it holds, if the statement returns at most one row.
    pub value: Option<SqlValue>,
}

impl SqlValue {
    /// The value of a parameter or a literal.
    pub fn of(expr: &crate::sql::Expr) -> Option<Self> {
        super::expr::given_term(expr)
    }
}
