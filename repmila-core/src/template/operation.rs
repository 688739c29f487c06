//! Operations: what one statement does to one row, or to any rows of one table.

use super::{Columns, ForeignKeyId, GroupLock, LockStrength, Lockable, OperationId, Origin, Terms};

/// What an operation does to its row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Kind {
    /// `R`: a plain read.
    Read,
    /// `L`: a read that keeps writers off the row until the commit.
    Lock,
    /// `W`: a write that reads nothing.
    Write,
    /// `U`: a read and a write, atomically.
    Update,
    /// `D`: removes the row, or takes its key away.
    Delete,
    /// `I`: creates the row, and fails if its key is taken.
    Insert,
    /// `A`: creates a row whose keys were never used before.
    Append,
    /// `P`: creates the row, or updates it if it exists.
    Upsert,
    /// `N`: creates the row, or does nothing if it exists.
    InsertIfAbsent,
    /// `K`: a foreign-key check, which keeps the row from being removed until the commit.
    KeyCheck,
    /// `M`: goes with a write to unique columns other than the primary key. It frees the old value
    /// and takes a new one.
    MoveKey,
    /// `V`: takes an advisory lock until the commit. In place of a table it has the formula of the lock's key.
    AdvisoryLock,
    /// `T`: locks a whole table against writes until the commit.
    TableLock,
}

impl Kind {
    /// Whether it can change, create or remove its row.
    pub fn changes(self) -> bool {
        self.is_on_rows() && !matches!(self, Self::Read | Self::Lock | Self::KeyCheck)
    }

    /// Whether it does anything to rows. An advisory lock and a table lock do not.
    #[doc(hidden)]
    pub fn is_on_rows(self) -> bool {
        !matches!(self, Self::AdvisoryLock | Self::TableLock)
    }

    /// The lock that it takes where its statement does not choose one.
    pub(crate) fn usual_strength(self) -> Option<LockStrength> {
        match self {
            Self::Read | Self::MoveKey => None,
            Self::KeyCheck => Some(LockStrength::KeyShare),
            Self::Lock | Self::Write | Self::Update | Self::Upsert => {
                Some(LockStrength::NoKeyUpdate)
            }
            Self::Delete | Self::Insert | Self::Append | Self::InsertIfAbsent => {
                Some(LockStrength::Update)
            }
            Self::AdvisoryLock | Self::TableLock => Some(LockStrength::Update),
        }
    }

    /// Whether its one list of columns in the notation is of those that it writes.
    pub(crate) fn only_writes(self) -> bool {
        matches!(self, Self::Write | Self::MoveKey)
    }

    /// Whether it can create its row.
    pub fn creates(self) -> bool {
        matches!(self, Self::Insert | Self::Append | Self::Upsert | Self::InsertIfAbsent)
    }

    /// Whether it can create its row under a key that another row has had.
    #[doc(hidden)]
    pub fn reuses_key(self) -> bool {
        self.creates() && self != Self::Append
    }
}

/// Which row an operation is on.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Row {
    /// The one row that this variable names throughout its template. A variable that appears only
    /// inside a loop names a row of its own in each pass.
    Variable(String),
    /// Any number of rows, present or not.
    Any,
}

/// What the statement's answer has shown of an operation, on every path from it to a commit. That an
/// operation by key has found its row is said by [`Operation::may_miss`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shown {
    /// It has returned, changed and inserted no row.
    Missed,
    /// It has inserted exactly one row.
    Inserted,
}

/// What an operation does to unique keys that SERIALIZABLE may not notice, and the probes for it.
///
/// A key can be free only because a concurrent transaction has removed its row, which the snapshot
/// of the transaction that takes the key still has. SERIALIZABLE notices that only if the remover
/// had searched by that key.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct KeyTracking {
    /// It may free a key that it did not search by. This follows from the schema, so the notation
    /// leaves it out.
    pub frees_unread_key: bool,
    /// It may take a key, other than the one that its ON CONFLICT names. This too follows from the
    /// schema.
    pub takes_key: bool,
    /// A locking read of the keys that it takes goes before it.
    pub new_key_probed: bool,
    /// A read of the keys that it frees goes before it.
    pub old_key_probed: bool,
}

/// One access to a table. It displays in the template notation.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Operation {
    /// What it does.
    pub kind: Kind,
    /// The row that it does it to.
    pub row: Row,
    /// The row's table.
    pub table: String,
    /// The columns that it reads. It always reads whether the row exists.
    pub reads: Columns,
    /// The columns that it writes in an existing row.
    pub writes: Columns,
    /// The unique key that names the row, where that is not the primary key.
    pub by: Columns,
    /// It may find no row.
    pub may_miss: bool,
    /// It may pass over an existing row, after reading these columns.
    pub condition: Option<Columns>,
    /// A foreign key does it, and so sees the latest rows at every level.
    pub cascade: bool,
    /// A locking read of the same rows goes before it, so that SERIALIZABLE tracks it.
    pub probed: bool,
    /// Its statement fails and is rolled back, and a handler in a function catches the error. So it
    /// only looks, and a check of a constraint looks at the latest rows.
    #[doc(hidden)]
    pub caught: bool,
    /// No probe makes SERIALIZABLE see what it does, and the plan goes on regardless.
    #[doc(hidden)]
    pub accepted: bool,
    /// What it does to unique keys, and the probes for that.
    #[doc(hidden)]
    pub keys: KeyTracking,
    /// The group locks that the plan takes for it, in order.
    #[doc(hidden)]
    pub group_locks: Vec<GroupLock>,
    /// The group locks that it could have. This follows from its SQL, so the notation leaves it out.
    #[doc(hidden)]
    pub lockable: Lockable,
    /// What is known of the values in its rows.
    #[doc(hidden)]
    pub terms: Terms,
    /// The strength of its lock, where the statement chooses that. See [`Operation::strength`].
    #[doc(hidden)]
    pub chosen_strength: Option<LockStrength>,
    /// It is a removal that only stands for the change of a row's key, and so fires nothing that a DELETE would.
    #[doc(hidden)]
    pub rekeyed: bool,
    /// A trigger or a function does it, and the template is sure of its row or of its lock. That holds only
    /// for as long as the trigger or function stays the same.
    #[doc(hidden)]
    pub indirect: bool,
    /// What its statement's answer has shown.
    #[doc(hidden)]
    pub shown: Option<Shown>,
    /// It reads, updates or deletes every row that it sees with the values of its terms' `filter`.
    #[doc(hidden)]
    pub on_every_row: bool,
    /// The template that it is put into sets this.
    pub(crate) id: OperationId,
    /// For a cascade, which of its table's foreign keys it belongs to, if that is known. This follows
    /// from the schema, so the notation leaves it out.
    #[doc(hidden)]
    pub foreign_key: Option<ForeignKeyId>,
    /// `None` if it was read from notation.
    #[doc(hidden)]
    pub origin: Option<Origin>,
}

impl Operation {
    #[doc(hidden)]
    pub fn new(kind: Kind, row: Row, table: String) -> Self {
        Self {
            kind,
            row,
            table,
            reads: Columns::new(),
            writes: Columns::new(),
            by: Columns::new(),
            may_miss: false,
            condition: None,
            cascade: false,
            probed: false,
            caught: false,
            accepted: false,
            keys: KeyTracking::default(),
            group_locks: Vec::new(),
            lockable: Lockable::default(),
            terms: Terms::default(),
            chosen_strength: None,
            rekeyed: false,
            indirect: false,
            shown: None,
            on_every_row: false,
            id: OperationId::default(),
            foreign_key: None,
            origin: None,
        }
    }

    /// Its id within its template.
    #[doc(hidden)]
    pub fn id(&self) -> OperationId {
        self.id
    }

    /// The lock that it holds on the rows that it acts on, until the commit.
    #[doc(hidden)]
    pub fn strength(&self) -> Option<LockStrength> {
        self.chosen_strength.or(self.kind.usual_strength())
    }

    /// The same operation without its terms, its choice of a lock's strength, and the marks that format 1
    /// of the lock file lacks.
    ///
    /// Outlines are what format 1 of the lock file holds, and what messages show.
    #[doc(hidden)]
    pub fn outline(&self) -> Self {
        Self {
            terms: Terms::default(),
            chosen_strength: None,
            rekeyed: false,
            indirect: false,
            shown: None,
            on_every_row: false,
            ..self.clone()
        }
    }

    /// Whether SERIALIZABLE can miss what it sees, unless it is probed.
    #[doc(hidden)]
    pub fn can_be_probed(&self) -> bool {
        self.cascade || matches!(self.kind, Kind::Upsert | Kind::InsertIfAbsent)
    }

    /// Removes the marks that a plan has added: its probes, its group locks and what it has accepted. Every mark that a remedy
    /// can set must be cleared here, or a declared template could claim a remedy that is never sent.
    #[doc(hidden)]
    pub fn forget_plan(&mut self) {
        self.probed = false;
        self.accepted = false;
        self.keys.new_key_probed = false;
        self.keys.old_key_probed = false;
        self.group_locks.clear();
    }

    /// The name of its row, if it has one.
    pub fn variable(&self) -> Option<&str> {
        match &self.row {
            Row::Variable(name) => Some(name),
            Row::Any => None,
        }
    }

    /// Makes it stand for `other` too, which has the same outline. It keeps the facts that hold for both,
    /// and whatever either may do to a unique key.
    #[doc(hidden)]
    pub fn merge(&mut self, other: &Self) {
        self.on_every_row &= other.on_every_row && self.terms.filter == other.terms.filter;
        self.shown = self.shown.filter(|shown| other.shown == Some(*shown));
        self.terms.keep_common(&other.terms);
        self.lockable.keep_common(&other.lockable);
        self.rekeyed &= other.rekeyed;
        self.indirect |= other.indirect;
        self.keys.frees_unread_key |= other.keys.frees_unread_key;
        self.keys.takes_key |= other.keys.takes_key;
        if other.strength() < self.strength() {
            self.chosen_strength = other.chosen_strength;
        }
    }

    /// Whether one operation can stand for both. A remedy that changes a statement's SQL has to know the
    /// statement, so the operations that can get such a remedy must come from the same one.
    pub(crate) fn can_merge_with(&self, other: &Self) -> bool {
        let statement = |operation: &Self| {
            let origin = operation.origin?;
            if origin.promotable || operation.can_be_probed() {
                Some(origin.statement)
            } else {
                None
            }
        };
        // Every field is named, so that a new one does not compile until it is compared or left out on purpose.
        let Self {
            kind,
            row,
            table,
            reads,
            writes,
            by,
            may_miss,
            condition,
            cascade,
            probed,
            caught,
            accepted,
            keys,
            group_locks,
            lockable: _,
            terms: _,
            chosen_strength: _,
            rekeyed: _,
            indirect: _,
            shown: _,
            on_every_row: _,
            id: _,
            foreign_key: _,
            origin: _,
        } = self;
        let KeyTracking { new_key_probed, old_key_probed, frees_unread_key: _, takes_key: _ } =
            *keys;
        (*kind, row, table) == (other.kind, &other.row, &other.table)
            && (reads, writes, by) == (&other.reads, &other.writes, &other.by)
            && (*may_miss, condition) == (other.may_miss, &other.condition)
            && (*cascade, *probed) == (other.cascade, other.probed)
            && (*caught, *accepted) == (other.caught, other.accepted)
            && (new_key_probed, old_key_probed)
                == (other.keys.new_key_probed, other.keys.old_key_probed)
            && *group_locks == other.group_locks
            && statement(self) == statement(other)
    }
}

/// Operations are equal when they print the same, and no remedy could tell them apart.
impl PartialEq for Operation {
    fn eq(&self, other: &Self) -> bool {
        self.can_merge_with(other)
            && self.terms == other.terms
            && self.strength() == other.strength()
            && (self.rekeyed, self.shown) == (other.rekeyed, other.shown)
            && (self.indirect, self.on_every_row) == (other.indirect, other.on_every_row)
    }
}

impl Eq for Operation {}
