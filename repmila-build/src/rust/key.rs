//! The identity of a Rust value, by which two statements are known to get the same argument.

use std::rc::Rc;

use repmila_core::__private::SendId;

use super::ConstantId;

/// Names a value without knowing it. Two values with equal keys are sure to be equal, and two with
/// different keys may or may not be.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ValueKey {
    root: KeyRoot,
    /// The names of the fields and conversions that lead from the root to the value, in order.
    steps: Rc<[Rc<str>]>,
}

/// The value that a key starts from.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum KeyRoot {
    /// An integer literal, by its decimal digits and any minus sign.
    Integer(Rc<str>),
    /// A constant string.
    Text(Rc<str>),
    Bool(bool),
    /// A `const` whose value is none of those.
    Constant(ConstantId),
    /// A value that is known only at run time, by a number that no other value in the trace has.
    Unknown(usize),
    /// The same, for a random UUID that the body has made.
    Random(usize),
    /// The value in one column of the first row that a send has returned.
    Returned(SendId, ReturnedColumn),
}

/// A value that is the same in every run, as the database gets it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum RustConstant {
    Integer(i64),
    Text(Rc<str>),
    Bool(bool),
}

/// How the Rust code names a column of an answer.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum ReturnedColumn {
    /// Counted from 0.
    Position(usize),
    Name(Rc<str>),
    /// A field of the record that `query!` or `query_as!` makes. After this name, the column's own
    /// may have an override for sqlx, as `id!` and `id: UserId` have.
    Field(Rc<str>),
}

impl ReturnedColumn {
    /// Whether this is the column at `position`, which the server calls `name`.
    pub fn is(&self, position: usize, name: Option<&str>) -> bool {
        match self {
            Self::Position(own) => *own == position,
            Self::Name(own) => name == Some(own),
            Self::Field(own) => {
                let field = name.and_then(|name| name.split(['!', '?', ':']).next());
                field.map(str::trim) == Some(own)
            }
        }
    }
}

impl ValueKey {
    /// The step from an `Option` or a `Result` to what it holds.
    pub(super) const PAYLOAD: &str = "?";

    pub(super) fn new(root: KeyRoot) -> Self {
        Self { root, steps: Rc::default() }
    }

    /// The root, if the key stands for that very value and not for something made of it.
    fn whole(&self) -> Option<&KeyRoot> {
        if self.steps.is_empty() { Some(&self.root) } else { None }
    }

    /// The value itself, if it is a literal or a `const` that stands for one.
    pub fn constant(&self) -> Option<RustConstant> {
        match self.whole()? {
            KeyRoot::Integer(digits) => digits.parse().ok().map(RustConstant::Integer),
            KeyRoot::Text(text) => Some(RustConstant::Text(text.clone())),
            KeyRoot::Bool(truth) => Some(RustConstant::Bool(*truth)),
            _ => None,
        }
    }

    /// Whether the value is a UUID of version 4 or 7 that this run of the body has made.
    pub fn is_random(&self) -> bool {
        matches!(self.whole(), Some(KeyRoot::Random(_)))
    }

    /// The earlier send and the column that the value was decoded from.
    pub fn returned(&self) -> Option<(SendId, &ReturnedColumn)> {
        match self.whole()? {
            KeyRoot::Returned(send, column) => Some((*send, column)),
            _ => None,
        }
    }

    /// Whether the value is the same in every run of the function.
    pub(super) fn is_same_in_every_run(&self) -> bool {
        !matches!(self.root, KeyRoot::Unknown(_) | KeyRoot::Random(_) | KeyRoot::Returned(..))
    }

    /// The value itself, if it is an integer literal that is not negative.
    pub(super) fn number(&self) -> Option<u64> {
        match self.whole()? {
            KeyRoot::Integer(digits) => digits.parse().ok(),
            _ => None,
        }
    }

    /// The key of the value that this one is a part of, or was converted from.
    pub fn root_key(&self) -> Self {
        Self::new(self.root.clone())
    }

    /// The last field with a name on the way from the root.
    pub fn last_field(&self) -> Option<Rc<str>> {
        let is_name = |step: &&Rc<str>| {
            step.starts_with(char::is_alphabetic)
                && step.chars().all(|own| own.is_alphanumeric() || own == '_')
        };
        self.steps.iter().rev().find(is_name).cloned()
    }

    /// The key of what the field or conversion that is named `step` makes of this value.
    pub(super) fn then(&self, step: &str) -> Self {
        let steps = self.steps.iter().cloned().chain([step.into()]).collect();
        Self { root: self.root.clone(), steps }
    }

    /// The key of the `Option` that this value was taken out of, or else its own. The database gets
    /// the same value for both.
    pub(super) fn before_unwrapping(&self) -> Self {
        let mut steps = &*self.steps;
        while let [earlier @ .., last] = steps
            && &**last == Self::PAYLOAD
        {
            steps = earlier;
        }
        Self { root: self.root.clone(), steps: steps.into() }
    }
}
