//! The strengths of row locks.

/// PostgreSQL's four row locks, from the weakest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum LockStrength {
    /// `FOR KEY SHARE`, which the check of a foreign key takes.
    KeyShare,
    /// `FOR SHARE`.
    Share,
    /// `FOR NO KEY UPDATE`, which an UPDATE takes.
    NoKeyUpdate,
    /// `FOR UPDATE`, which a DELETE takes.
    Update,
}
