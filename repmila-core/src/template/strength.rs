//! The strengths of row locks.

/// PostgreSQL's four row locks, from the weakest. An advisory lock or a table lock is `Share` if it is
/// shared, and `Update` if it is not.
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

impl LockStrength {
    /// Whether two transactions cannot hold these locks on one thing at once.
    pub(crate) fn conflicts_with(self, other: Self) -> bool {
        match (self.min(other), self.max(other)) {
            (_, Self::Update) => true,
            (Self::KeyShare, _) | (Self::Share, Self::Share) => false,
            _ => true,
        }
    }
}
