//! Records choices in the trace: code of which one part runs, and what each part shows.

use repmila_core::__private::Flow;

use super::Evaluator;
use crate::rust::builder::Builders;
use crate::rust::scope::RustVariable;
use crate::rust::trace::{JoinId, PathEvent, PathFact, Polarity, Question};
use crate::rust::value::RustValue;

/// One of several branches, after it has been evaluated.
struct Branch {
    flow: Vec<Flow<PathEvent>>,
    value: RustValue,
    variables: Vec<RustVariable>,
    builders: Builders,
}

pub(super) fn falls_through(flow: &[Flow<PathEvent>]) -> bool {
    flow.iter().all(Flow::falls_through)
}

/// The event that says that the value merged at `join` is `value` on this path.
pub(super) fn binding(join: JoinId, value: &RustValue) -> Flow<PathEvent> {
    let mut answers = Vec::new();
    let mut value = value;
    while let RustValue::Tested(tested) = value {
        answers.push((Question::Layer(answers.len()), tested.implied.clone()));
        value = &tested.inner;
    }
    if let RustValue::Enum(known, _) = value {
        for (position, variant) in known.variants.iter().enumerate() {
            answers.push((Question::Variant(position), variant.implied.clone()));
        }
    }
    Flow::Do(PathEvent::Bind { join, answers })
}

impl Evaluator<'_> {
    /// Appends an event to the current path. Two risks in a row say no more than one.
    pub(super) fn emit(&mut self, event: PathEvent) {
        let last = self.trace.flow.last();
        if event != PathEvent::Risk || last != Some(&Flow::Do(PathEvent::Risk)) {
            self.trace.flow.push(Flow::Do(event));
        }
    }

    /// Records that the current path is taken only if these facts hold.
    pub(super) fn assume(&mut self, facts: Vec<PathFact>) {
        if !facts.is_empty() {
            self.emit(PathEvent::Assume(facts));
        }
    }

    /// Runs `evaluate`, and returns the flow that it records instead of appending that to the
    /// trace.
    pub(super) fn capture<T>(
        &mut self,
        evaluate: impl FnOnce(&mut Self) -> T,
    ) -> (Vec<Flow<PathEvent>>, T) {
        let outer = std::mem::take(&mut self.trace.flow);
        let result = evaluate(self);
        (std::mem::replace(&mut self.trace.flow, outer), result)
    }

    /// Records that exactly one of `count` branches runs. `evaluate` gets the number of each in
    /// turn, and the result and the variables are merged from the branches that reach their end.
    pub(super) fn branches(
        &mut self,
        count: usize,
        mut evaluate: impl FnMut(&mut Self, usize) -> RustValue,
    ) -> RustValue {
        let join = JoinId(self.next_id());
        let before = self.scope.variables.clone();
        let builders_before = self.builders.clone();
        let mut branches = Vec::new();
        for position in 0..count {
            let (flow, value) = self.capture(|evaluator| evaluate(evaluator, position));
            let variables = std::mem::replace(&mut self.scope.variables, before.clone());
            let builders = std::mem::replace(&mut self.builders, builders_before.clone());
            branches.push(Branch { flow, value, variables, builders });
        }

        let mut open: Vec<_> = branches.iter_mut().filter(|it| falls_through(&it.flow)).collect();
        let values: Vec<_> = open.iter().map(|branch| branch.value.clone()).collect();
        let can_be_tested = |value| matches!(value, &RustValue::Tested(_) | &RustValue::Enum(..));
        if values.len() > 1 && values.iter().any(can_be_tested) {
            for branch in &mut open {
                branch.flow.push(binding(join, &branch.value));
            }
        }
        for slot in self.scope.slots() {
            let endings = open.iter().map(|branch| &branch.variables[slot.0].value);
            if endings.clone().any(|ending| *ending != before[slot.0].value) {
                let endings: Vec<_> = endings.cloned().collect();
                endings.iter().for_each(|ending| self.gather(ending));
                let merged = self.merged_variable(&endings);
                self.set_variable(slot, merged);
            }
        }
        let builders = open.iter_mut().map(|branch| std::mem::take(&mut branch.builders));
        self.builders = Builders::merge(builders).unwrap_or(builders_before);
        self.emit_choice(branches.into_iter().map(|branch| branch.flow).collect());
        RustValue::merge_bound(&values, join)
    }

    /// Appends a choice among flows. A choice among nothing but risks is recorded as one risk.
    fn emit_choice(&mut self, mut flows: Vec<Vec<Flow<PathEvent>>>) {
        let only_risks = flows.iter().flatten().all(|flow| *flow == Flow::Do(PathEvent::Risk));
        if flows.len() == 1 {
            self.trace.flow.append(&mut flows[0]);
        } else if flows.is_empty() || !only_risks {
            self.trace.flow.push(Flow::Either(flows));
        } else if flows.iter().any(|flow| !flow.is_empty()) {
            self.emit(PathEvent::Risk);
        }
    }

    /// Records a branch for each polarity of `value`, with the facts that the polarity implies.
    pub(super) fn test(
        &mut self,
        value: &RustValue,
        mut evaluate: impl FnMut(&mut Self, Polarity) -> RustValue,
    ) -> RustValue {
        let implied = value.implied();
        self.branches(2, |evaluator, position| {
            let polarity = [Polarity::Positive, Polarity::Negative][position];
            evaluator.assume(implied.when(polarity));
            evaluate(evaluator, polarity)
        })
    }

    /// Records code that may or may not run, and returns the value that the code has if it runs.
    pub(super) fn maybe(&mut self, mut evaluate: impl FnMut(&mut Self) -> RustValue) -> RustValue {
        let mut result = RustValue::Unknown;
        self.branches(2, |evaluator, position| {
            if position == 0 {
                result = evaluate(evaluator);
            }
            RustValue::Unknown
        });
        result
    }

    /// Goes on only where `value` is positive, and returns what its `Ok` or `Some` holds. `fail`
    /// must end the other path, as `?` or `unwrap` does.
    pub(super) fn insist(&mut self, value: &RustValue, fail: impl Fn(&mut Self)) -> RustValue {
        self.test(value, |evaluator, polarity| {
            if polarity == Polarity::Negative {
                fail(evaluator);
            }
            RustValue::Unknown
        });
        value.inner()
    }

    /// Ends the current path without a commit, as a panic does.
    pub(super) fn abort(&mut self) {
        self.trace.flow.push(Flow::ABORT);
    }
}
