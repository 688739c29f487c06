//! PostgreSQL's isolation levels.

use std::fmt;

use serde::Serialize;

/// One of PostgreSQL's isolation levels, ordered from the lowest to the highest.
///
/// It prints in PostgreSQL's words and serializes as `RC`, `SI` or `SSI`.
///
/// ```
/// use repmila_sqlx::Level;
///
/// assert!(Level::ReadCommitted < Level::Serializable);
/// assert_eq!(Level::RepeatableRead.to_string(), "REPEATABLE READ");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[non_exhaustive]
pub enum Level {
    /// Each statement has its own snapshot.
    #[serde(rename = "RC")]
    ReadCommitted,
    /// The whole transaction reads from one snapshot. This is also called snapshot isolation.
    #[serde(rename = "SI")]
    RepeatableRead,
    /// As REPEATABLE READ, and the server also aborts a transaction whose reads could fit no serial
    /// order.
    #[serde(rename = "SSI")]
    Serializable,
}

impl fmt::Display for Level {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::ReadCommitted => "READ COMMITTED",
            Self::RepeatableRead => "REPEATABLE READ",
            Self::Serializable => "SERIALIZABLE",
        })
    }
}
