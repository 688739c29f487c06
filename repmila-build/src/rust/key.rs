//! The identity of a Rust value, by which two statements are known to get the same argument.

use std::rc::Rc;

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
    /// An integer literal, by its decimal digits.
    Integer(Rc<str>),
    /// A constant string.
    Text(Rc<str>),
    /// A `const` whose value is neither of those.
    Constant(ConstantId),
    /// A value that is known only at run time, by a number that no other value in the trace has.
    Unknown(usize),
}

impl ValueKey {
    pub(super) fn new(root: KeyRoot) -> Self {
        Self { root, steps: Rc::default() }
    }

    /// Whether the value is the same in every run of the function.
    pub(super) fn is_constant(&self) -> bool {
        !matches!(self.root, KeyRoot::Unknown(_))
    }

    /// The value itself, if it is an integer literal.
    pub(super) fn number(&self) -> Option<u64> {
        match &self.root {
            KeyRoot::Integer(digits) if self.steps.is_empty() => digits.parse().ok(),
            _ => None,
        }
    }

    /// The key of what the field or conversion that is named `step` makes of this value.
    pub(super) fn then(&self, step: &str) -> Self {
        let steps = self.steps.iter().cloned().chain([step.into()]).collect();
        Self { root: self.root.clone(), steps }
    }
}
