//! The strengths of locks, and which of them make one another wait.

/// PostgreSQL's four row locks, from the weakest. A lock with a name uses two of them: `Share` if
/// it is shared, and `Update` if it is exclusive.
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
    pub fn conflicts_with(self, other: Self) -> bool {
        match self.max(other) {
            Self::Update => true,
            Self::NoKeyUpdate => self.min(other) != Self::KeyShare,
            Self::Share | Self::KeyShare => false,
        }
    }
}
