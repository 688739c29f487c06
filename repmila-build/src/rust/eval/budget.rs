//! Bounds the work and the stack that following one function can take.

use super::Evaluator;
use crate::base::limits;
use crate::rust::problems::SizeLimit;
use crate::rust::value::RustValue;

/// How much of the limits the evaluator has used.
#[derive(Default)]
pub(super) struct Budget {
    /// How many expressions have been evaluated.
    steps: usize,
    /// How many expressions are being evaluated, each inside the one before.
    nesting: usize,
    /// The first limit that was passed. Nothing is evaluated after that.
    pub exceeded: Option<SizeLimit>,
}

impl Budget {
    pub fn steps(&self) -> usize {
        self.steps
    }

    /// Whether there is room for work that only adds precision.
    pub fn has_plenty_left(&self) -> bool {
        self.steps < limits::STEPS / 4 && self.nesting < limits::CHAIN / 2
    }
}

impl Evaluator<'_> {
    /// Runs one step of the evaluation, unless a limit has been passed.
    pub(super) fn within_limits(
        &mut self,
        evaluate: impl FnOnce(&mut Self) -> RustValue,
    ) -> RustValue {
        self.budget.steps += 1;
        if self.budget.steps > limits::STEPS {
            self.budget.exceeded.get_or_insert(SizeLimit::Steps);
        }
        if self.budget.nesting >= limits::CHAIN {
            self.budget.exceeded.get_or_insert(SizeLimit::Nesting);
        }
        if self.budget.exceeded.is_some() {
            return RustValue::Unknown;
        }
        self.budget.nesting += 1;
        let value = evaluate(self);
        self.budget.nesting -= 1;
        if value.alternatives().len() > limits::CHOICES && value.matters() {
            self.budget.exceeded.get_or_insert(SizeLimit::Choices);
        }
        value
    }
}
