//! The statements that the model can run.

/// Both tables have a primary key and the columns `a`, `b`, `state` and `version`. A child also has the
/// unique column `k`, and `parent`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Table {
    Parent,
    Child,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Column {
    A,
    B,
    K,
    Parent,
    State,
    Version,
}

/// One of a call's two arguments, or a value that it has learnt from an earlier statement.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Argument {
    X,
    Y,
    /// The constant 0.
    Zero,
    FoundId,
    FoundK,
    FoundParent,
    FoundVersion,
    /// The key of the row that the call has appended.
    NewId,
}

impl Argument {
    pub const COUNT: usize = 8;
}

/// How a statement finds existing rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Search {
    ById(Argument),
    ByK(Argument),
    Everything,
}

/// An equality that a row must meet too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Filter {
    State(u32),
    Parent(Argument),
    Version,
}

/// The call rolls back unless the statement's answer is as it expects.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expects {
    Anything,
    Row,
    NoRow,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Strength {
    KeyShare,
    Share,
    NoKeyUpdate,
    Update,
}

/// What a statement does to the rows that it finds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Read(Column),
    Lock(Column, Strength),
    Write(Column),
    Update {
        read: Column,
        written: Column,
    },
    /// Writes the column, and adds one to the version.
    WriteVersion(Column),
    Delete,
    SetK(Argument),
    SetState(u32),
    SetParent(Argument),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OnConflict {
    Fail,
    DoNothing(Expects),
    Update(Column),
}

/// A statement on existing rows.
#[derive(Clone, Copy, Debug)]
pub struct OnRows {
    pub table: Table,
    pub search: Search,
    pub filter: Option<Filter>,
    /// It passes over a row unless this column's value is even.
    pub condition: Option<Column>,
    pub expects: Expects,
    pub action: Action,
    /// The value of its one row that the call keeps for later statements.
    pub learns: Option<Argument>,
}

#[derive(Clone, Copy, Debug)]
pub enum Statement {
    OnRows(OnRows),
    /// `other` gives a child's `k` and its parent.
    Insert {
        table: Table,
        id: Argument,
        other: Argument,
        state: u32,
        on_conflict: OnConflict,
    },
    /// An insert with a random id. A child's `k` is random too, unless it is given. The first such insert of a
    /// call gives [`Argument::NewId`].
    Append {
        table: Table,
        parent: Argument,
        k: Option<Argument>,
        state: u32,
        gives_id: bool,
    },
    AdvisoryLock {
        key: Argument,
        strength: Strength,
    },
}

/// What the foreign key from child to parent does when a parent is deleted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ForeignKey {
    Absent,
    Restrict,
    Cascade,
}

#[derive(Debug)]
pub struct Application {
    pub functions: Vec<Vec<Statement>>,
    pub foreign_key: ForeignKey,
    /// Every ON CONFLICT, cascade and new key has its probe.
    pub is_probed: bool,
    /// Every key that is freed has its probe.
    pub reads_old_keys: bool,
}
