//! The text form of templates.

mod cursor;
mod lexer;
mod operation_parser;
mod parser;
mod printer;

use std::{error, fmt};

use crate::Kind;
use crate::template::{GroupRole, Hold, LockStrength};

pub(crate) use parser::parse_templates;

/// The letter of each kind of operation.
const LETTERS: [(&str, Kind); 13] = [
    ("R", Kind::Read),
    ("L", Kind::Lock),
    ("W", Kind::Write),
    ("U", Kind::Update),
    ("D", Kind::Delete),
    ("I", Kind::Insert),
    ("A", Kind::Append),
    ("P", Kind::Upsert),
    ("N", Kind::InsertIfAbsent),
    ("K", Kind::KeyCheck),
    ("M", Kind::MoveKey),
    ("V", Kind::AdvisoryLock),
    ("T", Kind::TableLock),
];

/// The word that follows `for`, for each strength of a lock.
const STRENGTHS: [(&str, LockStrength); 4] = [
    ("key_share", LockStrength::KeyShare),
    ("share", LockStrength::Share),
    ("no_key_update", LockStrength::NoKeyUpdate),
    ("update", LockStrength::Update),
];

const GROUP_ROLES: [(&str, GroupRole); 2] =
    [("read_under", GroupRole::Read), ("write_under", GroupRole::Write)];

const HOLDS: [(&str, Hold); 3] =
    [("shared", Hold::Shared), ("alone", Hold::Alone), ("table", Hold::Table)];

/// Whether the notation of this kind has a list of the columns that it reads.
fn lists_reads(kind: Kind) -> bool {
    let only_creates = matches!(kind, Kind::Insert | Kind::Append | Kind::InsertIfAbsent);
    kind.is_on_rows() && !kind.only_writes() && !only_creates
}

/// Whether the notation of this kind has a list of the columns that it writes.
fn lists_writes(kind: Kind) -> bool {
    kind.only_writes() || matches!(kind, Kind::Update | Kind::Upsert)
}

/// A mistake in template notation. It displays without its position.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NotationError {
    /// The position in the text, in bytes.
    pub offset: usize,
    /// What is wrong, and what to write instead.
    pub message: String,
}

impl NotationError {
    fn new(offset: usize, message: impl Into<String>) -> Self {
        Self { offset, message: message.into() }
    }
}

impl fmt::Display for NotationError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl error::Error for NotationError {}
