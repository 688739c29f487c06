//! The changes that the scan suggests, in words.

use std::collections::BTreeSet;
use std::fmt::{self, Display, Formatter};

use repmila_core::{Columns, Level};

/// How many other functions a suggestion names.
const MOST_NAMED: usize = 3;

/// A change to the application that ends a race. Each place is a `file:line`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Suggestion {
    /// The function with this path gets the attribute, and the build does the rest.
    OneFunction(String),
    /// The UPDATE at this place works the columns out from their latest values, so that no read is needed.
    AtomicUpdate {
        columns: Columns,
        place: String,
    },
    UniqueIndex {
        table: String,
        columns: Columns,
    },
    RowLock {
        place: String,
    },
    /// The SELECT at this place takes jobs from a queue.
    Claim {
        place: String,
    },
    /// The reader and the writers of its rows first lock one thing for each value of the columns.
    GroupLock {
        table: String,
        columns: Columns,
        /// The table that a foreign key on just those columns leads to. Its row is the thing to lock.
        parent: Option<String>,
        /// The other functions that write such rows.
        others: BTreeSet<String>,
    },
    Raise(Level),
}

fn listed(columns: &Columns) -> String {
    columns.iter().map(String::as_str).collect::<Vec<_>>().join(", ")
}

impl Display for Suggestion {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::OneFunction(name) => write!(f, "make `{name}` one `#[transaction]` function"),
            Self::AtomicUpdate { columns, place } => {
                write!(f, "compute and test `{}` inside the UPDATE at {place}", listed(columns))
            }
            Self::UniqueIndex { table, columns } => write!(f, "add a unique index on `{table} ({})`", listed(columns)),
            Self::RowLock { place } => write!(f, "add FOR NO KEY UPDATE to the SELECT at {place}"),
            Self::Claim { place } => write!(f, "add FOR UPDATE SKIP LOCKED to the SELECT at {place}"),
            Self::GroupLock { table, columns, parent, others } => {
                match parent {
                    Some(parent) => write!(f, "lock the row of `{parent}` FOR NO KEY UPDATE")?,
                    None if columns.is_empty() => f.write_str("take `pg_advisory_xact_lock` on a constant")?,
                    None => write!(f, "take `pg_advisory_xact_lock` on a hash of `{table} ({})`", listed(columns))?,
                }
                f.write_str(" in the first statement of the transaction")?;
                write_others(f, others)
            }
            Self::Raise(Level::Serializable) => {
                f.write_str("run it at SERIALIZABLE with retries, and so too the transactions that it races with")
            }
            Self::Raise(level) => write!(f, "run it at {level} with retries"),
        }
    }
}

fn write_others(f: &mut Formatter<'_>, others: &BTreeSet<String>) -> fmt::Result {
    if others.is_empty() {
        return Ok(());
    }
    let named: Vec<_> = others.iter().take(MOST_NAMED).map(|name| format!("`{name}`")).collect();
    write!(f, ", and likewise in {}", named.join(", "))?;
    if others.len() > MOST_NAMED {
        write!(f, " and {} more", others.len() - MOST_NAMED)?;
    }
    Ok(())
}
