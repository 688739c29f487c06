//! Group locks, as marks on the operations that they go with.

use std::fmt;

use super::Columns;

/// One way to divide a table into groups. It displays as `table(column, …)`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Grouping {
    /// The table, as templates name it.
    pub table: String,
    /// The columns on which the rows of one group agree. With none, the whole table is one group.
    pub columns: Columns,
}

impl fmt::Display for Grouping {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let columns: Vec<_> = self.columns.iter().map(String::as_str).collect();
        write!(f, "{}({})", self.table, columns.join(", "))
    }
}

/// A transaction-level advisory lock that a plan takes for one operation.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct GroupLock {
    /// Which groups it is on.
    pub grouping: Grouping,
    /// What it is taken for.
    pub role: GroupRole,
    /// How it is held.
    pub hold: Hold,
}

/// What a group lock is taken for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum GroupRole {
    /// The one group that the operation searches is locked before its statement.
    Read,
    /// Each group that a written row is in, before the write or after it, is locked before the commit.
    Write,
}

/// How a group lock is held.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Hold {
    /// Together with all others that share it.
    Shared,
    /// By one transaction at a time.
    Alone,
    /// In its place, the whole table is locked against writes before the transaction takes any snapshot.
    Table,
}

impl Hold {
    /// Whether two transactions cannot hold the lock of one group in these ways at once.
    pub(crate) fn conflicts_with(self, other: Self) -> bool {
        self != Self::Shared || other != Self::Shared
    }
}

/// The group locks whose SQL can be written for an operation.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Lockable {
    /// A lock for its search can go by any of these columns. It is `None` if the search can have no lock at all.
    pub read_by: Option<Columns>,
    /// The same for its write.
    pub write_by: Option<Columns>,
}

impl Lockable {
    /// Whether a lock that goes by `columns` can be written for this role.
    pub fn allows(&self, role: GroupRole, columns: &Columns) -> bool {
        let known = match role {
            GroupRole::Read => &self.read_by,
            GroupRole::Write => &self.write_by,
        };
        known.as_ref().is_some_and(|known| columns.is_subset(known))
    }

    /// Forgets each lock that `other` does not allow too.
    pub(super) fn keep_common(&mut self, other: &Self) {
        let common = |a: &Option<Columns>, b: &Option<Columns>| Some(a.as_ref()? & b.as_ref()?);
        self.read_by = common(&self.read_by, &other.read_by);
        self.write_by = common(&self.write_by, &other.write_by);
    }
}
