//! The facts that pass from a function's Rust to its SQL.

/// What a function is sure of about the answer to a statement, on its way to a commit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Answer {
    /// Whether the statement has returned or affected a row.
    pub has_row: Option<bool>,
    /// Whether the first column of its first row is true, or a number other than zero.
    pub is_true: Option<bool>,
}

/// The types of Rust literal whose values the analysis can compare with SQL's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum LiteralType {
    Text,
    Integer,
    Boolean,
}
