//! What a function's Rust shows about the answer to one of its statements.

/// What is sure about the answer to a statement, on every path from the statement to a commit.
///
/// `SELECT EXISTS (…)` and `SELECT count(*)` are said to have a row if the query that they count has one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    /// The statement has returned or affected a row.
    HasRow,
    /// The statement has succeeded, and has returned or affected no row.
    NoRow,
    /// The statement may or may not have found a row.
    Unknown,
}
