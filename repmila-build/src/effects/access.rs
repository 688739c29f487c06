//! The operations of one statement, with the values that the statement alone can tell.

use repmila_core::__private::{Actor, Terms};
use repmila_core::Operation;

use crate::sql::Expr;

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
}

/// Names one value throughout one run of a statement.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct LocalId(pub usize);

/// A value that is made from one parameter alone.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Parameter {
    /// Its number, as in `$1`.
    pub number: usize,
    /// The SQL around the parameter, with `$` for the parameter itself: `$::date`. A cast is part of the
    /// value, since it can round or cut.
    pub spelling: String,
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
}

impl SqlValue {
    /// The value of a parameter or a literal.
    pub fn of(expr: &Expr) -> Option<Self> {
        match expr {
            Expr::Parameter(number) => {
                Some(Self::Parameter(Parameter { number: *number, spelling: "$".to_owned() }))
            }
            Expr::Constant(text) => Some(Self::Literal(text.clone())),
            Expr::Cast(inner, to) => match Self::of(inner)? {
                Self::Parameter(Parameter { number, spelling }) => {
                    Some(Self::Parameter(Parameter {
                        number,
                        spelling: format!("{spelling}::{to}"),
                    }))
                }
                // `'now'::timestamptz` and its like differ from one statement to the next.
                _ => None,
            },
            _ => None,
        }
    }
}
