//! Why a statement cannot be rewritten.

use std::fmt;

/// Why a read cannot be promoted. It displays as a clause, which the plan's diagnostic ends with.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum NoPromotion {
    /// The statement does more than read one row of one table by its key.
    NotKeyedRead,
    /// The read is in a subquery or goes through a view, where only a lock can take its place.
    Indirect,
    /// An UPDATE would run this trigger or rule, which the read does not.
    Fires(String),
    /// An UPDATE would have to set this column, whose value only the database may give.
    Generated(String),
    /// An UPDATE needs a column to set, and the read has none that the table lists.
    NoColumn,
    /// The pieces of the statement make no valid SQL in their new places.
    Malformed,
}

impl fmt::Display for NoPromotion {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotKeyedRead => f.write_str("it is not a plain keyed read"),
            Self::Indirect => f.write_str("it is in a subquery or reads a view"),
            Self::Fires(name) => write!(f, "an UPDATE would fire `{name}`"),
            Self::Generated(column) => write!(f, "`{column}` is generated"),
            Self::NoColumn => f.write_str("it reads no column that could be written back"),
            Self::Malformed => f.write_str("the rewritten statement does not parse"),
        }
    }
}
