//! What is known of the rows that an access can pick, and of those that it changes.

use crate::Columns;
use crate::template::{ByColumn, LockStrength};

/// The rows that an access can pick: those that hold certain values, whether they are present or not.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Group {
    /// The columns in which every such row has a constant.
    pub constants: ByColumn<String>,
    /// The columns in which every such row has a value that the function had before the statement.
    pub bound: Columns,
    /// For each row that the transaction is sure to insert into the table, the columns in which it has the
    /// group's values.
    pub shared_with_inserts: Vec<Columns>,
}

/// What keeps writers from changing the rows that an access has read, other than a lock on those rows.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Protection {
    /// The locks that its transaction has taken before the statement.
    pub locks: Vec<KeyedLock>,
    /// Its transaction has locked the whole table against writes before the statement.
    pub has_table_lock: bool,
    /// It has done so even before its snapshot.
    pub has_table_lock_before_snapshot: bool,
    /// The version columns of its row that its transaction checks later.
    pub checked_versions: Columns,
}

/// What a write does to one row. An insert has no row before it, and a delete none after it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Change {
    pub before: Option<Image>,
    pub after: Option<Image>,
    /// The columns to which it adds one.
    pub increments: Columns,
}

/// What is known of a row on one side of a write.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Image {
    pub constants: ByColumn<String>,
    /// The columns that hold a random value which the writing call has made.
    pub random: Columns,
    /// The locks that the writing call takes at some time before it commits.
    pub locks: Vec<KeyedLock>,
    /// For a new row, the columns of each group that has the row and that the writing call scans.
    pub scanned_by: Vec<Columns>,
}

/// A lock whose key follows from the values of a row.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct KeyedLock {
    pub target: LockTarget,
    /// Each part of the lock's key, by its name, with where its value comes from.
    pub key: Vec<(String, KeyPart)>,
    pub strength: LockStrength,
}

/// The kind of thing that is locked. The number is the [id](super::Table::id) of a table, or of the
/// formula of an advisory lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum LockTarget {
    Row(usize),
    Advisory(usize),
    /// A group lock of the plan's.
    Group(usize),
    Table(usize),
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum KeyPart {
    Constant(String),
    /// The value of this column in the row that is read or written.
    Column(String),
}

impl Change {
    /// Whether the access writes a row, and `holds` for that row both before and after the write.
    pub fn on_both_sides(&self, holds: impl Fn(&Image) -> bool) -> bool {
        let mut images = self.before.iter().chain(&self.after).peekable();
        images.peek().is_some() && images.all(holds)
    }
}
