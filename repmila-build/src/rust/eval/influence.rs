//! Tracks which answers decide what a later statement writes, and whether it is sent. Only the scan asks for this.
//!
//! A value that gets a new key takes the sources of all that went into its expression. A branch makes the statements
//! in it depend on the sources of its condition, and also those after it if it can leave early.

use std::collections::HashMap;

use repmila_core::__private::{SendId, leaves};
use syn::{Expr, Pat};

use super::helpers::Call;
use super::{Evaluator, Purpose};
use crate::rust::key::ValueKey;
use crate::rust::syntax::{last_segment, name};
use crate::rust::trace::{AnswerPart, PathEvent, PathFact, Sources};
use crate::rust::value::RustValue;

const ERROR_ADAPTERS: [&str; 6] =
    ["context", "map_err", "ok_or", "ok_or_else", "with_context", "wrap_err"];
const STARTS_OF_CONVERSIONS: [&str; 13] = [
    "as_", "clone", "decode", "encode", "first", "from", "get", "into", "next", "parse", "pop",
    "to_", "try_",
];

#[derive(Default)]
pub(super) struct Influence {
    origins: HashMap<ValueKey, KeyOrigin>,
    /// The sources of what the innermost expression has evaluated so far.
    pub gathered: Sources,
    pub deciding: Deciding,
}

/// The sources of the conditions that decide whether the current code runs.
#[derive(Clone, Default)]
pub(super) struct Deciding {
    /// The conditions of the branches that the code is in.
    around: Sources,
    /// The conditions under which earlier code of this function has left.
    earlier: Sources,
    /// Those of them under which it has failed, which the caller then mostly does too.
    failing: Sources,
}

/// Where the value at the root of a key comes from.
enum KeyOrigin {
    Row(SendId),
    MadeFrom(Sources),
}

/// How much of a row a test looks at.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Look {
    /// Only whether the statement has succeeded.
    Success,
    Existence,
    Content,
}

impl Look {
    pub fn of_expression(expr: &Expr) -> Self {
        match expr {
            Expr::Let(test) => Self::of_pattern(&test.pat),
            Expr::MethodCall(call) => match name(&call.method).as_str() {
                "is_ok" | "is_err" => Self::Success,
                "is_some" | "is_none" | "is_empty" => Self::Existence,
                _ => Self::Content,
            },
            _ => Self::Content,
        }
    }

    pub fn of_pattern(pattern: &Pat) -> Self {
        let deepest = |patterns: &mut dyn Iterator<Item = &Pat>| {
            patterns.map(Self::of_pattern).max().unwrap_or(Self::Success)
        };
        match pattern {
            Pat::Ident(binding) if binding.ident == "None" => Self::Existence,
            Pat::Ident(_) | Pat::Wild(_) | Pat::Rest(_) => Self::Success,
            Pat::Tuple(tuple) => deepest(&mut tuple.elems.iter()),
            Pat::TupleStruct(variant) => match last_segment(&variant.path).as_str() {
                "Err" => Self::Success,
                "Ok" => deepest(&mut variant.elems.iter()),
                "Some" => deepest(&mut variant.elems.iter()).max(Self::Existence),
                _ => Self::Content,
            },
            _ => Self::Content,
        }
    }

    /// What is left of the sources of a value that is looked at in this way.
    fn narrow(self, sources: Sources) -> Sources {
        // An `Option` that does not show whether the statement has found a row is a column that may be null.
        let shows_row = |send| sources.contains(&(send, AnswerPart::Existence));
        let is_kept = |(send, part): &&(SendId, AnswerPart)| match (self, part) {
            (Self::Success, AnswerPart::Whole) => false,
            (Self::Existence, AnswerPart::Whole) => !shows_row(*send),
            _ => true,
        };
        sources.iter().filter(is_kept).cloned().collect()
    }
}

/// Whether an expression, inside any methods that only change its error, is a call that does more than convert a value.
fn is_call_of_guard(expr: &Expr) -> bool {
    let callee = match expr {
        Expr::MethodCall(call) if ERROR_ADAPTERS.contains(&name(&call.method).as_str()) => {
            return is_call_of_guard(&call.receiver);
        }
        Expr::MethodCall(call) => name(&call.method),
        Expr::Call(syn::ExprCall { func, .. }) => match &**func {
            Expr::Path(path) => last_segment(&path.path),
            _ => return false,
        },
        _ => return false,
    };
    !STARTS_OF_CONVERSIONS.iter().any(|start| callee.starts_with(start))
}

impl Influence {
    pub fn note_new_key(&mut self, key: &ValueKey) {
        if !self.gathered.is_empty() {
            self.origins.insert(key.clone(), KeyOrigin::MadeFrom(self.gathered.clone()));
        }
    }

    pub fn note_row(&mut self, key: &ValueKey, send: SendId) {
        self.origins.insert(key.clone(), KeyOrigin::Row(send));
    }

    pub fn sources_of_key(&self, key: &ValueKey) -> Sources {
        let sources = match self.origins.get(&key.root_key()) {
            Some(KeyOrigin::Row(send)) => Sources::from([(*send, AnswerPart::Whole)]),
            Some(KeyOrigin::MadeFrom(sources)) => sources.clone(),
            None => return Sources::new(),
        };
        // Rows are mostly turned into structs whose fields have the names of the columns.
        let Some(field) = key.last_field() else { return sources };
        let narrowed = |(send, part)| match part {
            AnswerPart::Whole => (send, AnswerPart::Field(field.clone())),
            part => (send, part),
        };
        sources.into_iter().map(narrowed).collect()
    }

    pub fn sources_of(&self, value: &RustValue) -> Sources {
        let mut sources = Sources::new();
        for part in value.parts() {
            match (part, part.key()) {
                (RustValue::Rows(send) | RustValue::Count(send), _) => {
                    sources.insert((*send, AnswerPart::Whole));
                }
                (_, Some(key)) => sources.extend(self.sources_of_key(&key)),
                _ => {}
            }
        }
        for fact in value.implied().yes.iter().chain(&value.implied().no) {
            if let PathFact::Found(send) | PathFact::Missed(send) = fact {
                sources.insert((*send, AnswerPart::Existence));
            }
        }
        sources
    }

    /// What decides whether a statement here is sent.
    pub fn conditions(&self) -> Sources {
        &self.deciding.around | &self.deciding.earlier
    }

    /// Takes note that the current path leaves early, as a failure or not.
    pub fn note_exit(&mut self, fails: bool) {
        let Deciding { around, earlier, failing } = &mut self.deciding;
        earlier.extend(around.iter().cloned());
        if fails {
            failing.extend(around.iter().cloned());
        }
    }

    /// Ends a helper, before which the conditions were `outer`.
    pub fn end_helper(&mut self, outer: Deciding) {
        let Deciding { earlier, failing, .. } = std::mem::replace(&mut self.deciding, outer);
        let known = self.conditions();
        self.gathered.extend(earlier.difference(&known).cloned());
        self.deciding.earlier.extend(failing.iter().cloned());
        self.deciding.failing.extend(failing);
    }
}

impl Evaluator<'_> {
    /// Evaluates one expression, which looks at its operands in this way, and gives its value their sources.
    pub(super) fn with_sources(
        &mut self,
        look: Look,
        evaluate: impl FnOnce(&mut Self) -> RustValue,
    ) -> RustValue {
        if self.purpose != Purpose::Scan {
            return evaluate(self);
        }
        let outer = std::mem::take(&mut self.influence.gathered);
        let mut value = evaluate(self);
        self.influence.gathered = look.narrow(std::mem::take(&mut self.influence.gathered));
        if look != Look::Content && value.is_data() {
            // Its key was made before the sources were narrowed.
            value = value.forgotten();
        }
        if !self.influence.gathered.is_empty() {
            value = self.with_keys(value);
        }
        self.influence.gathered = outer;
        self.gather(&value);
        value
    }

    /// Counts a value as part of the current expression.
    pub(super) fn gather(&mut self, value: &RustValue) {
        if self.purpose == Purpose::Scan && !self.trace.sends.is_empty() {
            let sources = self.influence.sources_of(value);
            self.influence.gathered.extend(sources);
        }
    }

    /// What an awaited call returns mostly comes from elsewhere, such as another service, and is not made from its arguments. A
    /// call that takes a closure or a future may be a cache or a timer around it.
    pub(super) fn forget_sources_if_remote(&mut self, call: &Call) {
        let wraps_code = self.stack.combinators > 0
            || call.passes(|value| {
                matches!(value, RustValue::Closure(_))
                    || !value.is_data() && !value.is_constant_text()
            });
        if call.usage.awaited && !wraps_code {
            self.influence.gathered.clear();
        }
    }

    /// A key for an argument that has none, if it must carry sources to its statement.
    pub(super) fn key_for_sources(&mut self, argument: &RustValue) -> Option<ValueKey> {
        if self.purpose != Purpose::Scan {
            return None;
        }
        let sources = self.influence.sources_of(argument);
        if sources.is_empty() {
            return None;
        }
        let key = self.new_key();
        self.influence.origins.insert(key.clone(), KeyOrigin::MadeFrom(sources));
        Some(key)
    }

    /// A helper that is given the result of `execute` is there to look at its count.
    pub(super) fn note_tested_results(&mut self, call: &Call) {
        for value in call.values() {
            for part in value.parts() {
                if let RustValue::Rows(send) | RustValue::Count(send) = part {
                    self.trace.sends[send.0].is_tested = true;
                }
            }
        }
    }

    /// Marks each send whose having a row decides a branch, or the result of a function.
    pub(super) fn mark_tested_sends(&mut self) {
        let mut facts = Vec::new();
        for event in leaves(&self.trace.flow) {
            match event {
                PathEvent::Assume(assumed) => facts.extend(assumed),
                PathEvent::Bind { answers, .. } => {
                    facts.extend(
                        answers
                            .iter()
                            .flat_map(|(_, implied)| implied.yes.iter().chain(&implied.no)),
                    );
                }
                _ => {}
            }
        }
        for fact in facts {
            if let PathFact::Found(send) | PathFact::Missed(send) = fact {
                self.trace.sends[send.0].is_tested = true;
            }
        }
    }

    /// In `check(balance, cost)?`, what the call is given decides whether the function goes on.
    pub(super) fn note_guard(&mut self, operand: &Expr, result: &RustValue) {
        if self.purpose == Purpose::Scan && is_call_of_guard(operand) {
            let sources = self.influence.sources_of(result);
            self.influence.deciding.earlier.extend(sources.iter().cloned());
            self.influence.deciding.failing.extend(sources);
        }
    }

    /// After `place = value`, a field has the sources of that value, and none of the struct around it.
    pub(super) fn note_assigned_field(&mut self, place: &Expr, sources: Sources) {
        if self.purpose == Purpose::Scan
            && matches!(place, Expr::Field(_))
            && let Some(key) = self.peek(place).and_then(|field| field.key())
            && key == key.root_key()
        {
            self.influence.origins.insert(key, KeyOrigin::MadeFrom(sources));
        }
    }

    /// A method that is not followed, and that only reads some fields of its receiver, depends on just those.
    pub(super) fn gather_only_used_fields(&mut self, call: &Call) {
        let ([id], [receiver, ..]) =
            (call.candidates.functions.as_slice(), call.arguments.as_slice())
        else {
            return;
        };
        let Some(fields) = &self.program[*id].profile.fields_used else { return };
        for (send, part) in self.influence.sources_of(&receiver.value) {
            if part == AnswerPart::Whole && self.influence.gathered.remove(&(send, part)) {
                let used =
                    fields.iter().map(|field| (send, AnswerPart::Field(field.as_str().into())));
                self.influence.gathered.extend(used);
            }
        }
    }

    /// Evaluates the branches of a test of `tested`, which looks at that value in this way.
    pub(super) fn decided_by<T>(
        &mut self,
        tested: &RustValue,
        look: Look,
        evaluate: impl FnOnce(&mut Self) -> T,
    ) -> T {
        if self.purpose != Purpose::Scan {
            return evaluate(self);
        }
        let outer = self.influence.deciding.around.clone();
        let sources = look.narrow(self.influence.sources_of(tested));
        self.influence.deciding.around.extend(sources);
        let result = evaluate(self);
        self.influence.deciding.around = outer;
        result
    }

    fn with_keys(&mut self, value: RustValue) -> RustValue {
        match &value {
            RustValue::Tested(tested) if !value.is_surely_negative() => {
                let inner = self.with_keys(tested.inner.clone());
                value.with_tested(|tested| tested.inner = inner)
            }
            _ => self.stored(value),
        }
    }
}
