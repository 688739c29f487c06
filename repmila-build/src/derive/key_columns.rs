//! What a template assumes about the values of parameters, for the guard to check at run time.

use std::collections::{BTreeSet, HashSet};

use repmila_core::__private::{SendId, leaves};
use repmila_core::Kind;

use super::identity::Numbering;
use super::{Derived, Ignore};
use crate::effects::{Access, SqlValue};
use crate::rust::{RustConstant, Sent, ValueKey};

/// What one parameter is taken to hold.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Assumed {
    /// The same value as every other parameter and column with this number.
    Shared(usize),
    Constant(RustConstant),
    /// A UUID of version 4 or 7.
    Random,
}

/// A value that several parameters may hold.
#[derive(PartialEq, Eq, Hash)]
enum SharedValue {
    Rust(ValueKey),
    Output { send: SendId, position: usize },
}

/// Which of a function's values a level can rest on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Compared {
    /// Those in keys, and those that pick the rows of a write or a lock.
    Keys,
    /// Those in any term, since a group lock can go by any of them.
    AllTerms,
}

/// The assumptions about the values of one function.
pub struct Assumptions<'d> {
    derived: &'d Derived,
    ignore: &'d Ignore,
    /// The values that are part of some unique key or lock key, or that pick the rows of a write or a
    /// lock. A rule can rest on the equality of two parameters only if their value is among these, or
    /// came from an answer.
    in_keys: HashSet<&'d ValueKey>,
    /// The columns of answers that a later parameter is taken to hold.
    outputs: BTreeSet<(SendId, usize)>,
    numbers: Numbering<SharedValue>,
}

impl<'d> Assumptions<'d> {
    pub fn new(derived: &'d Derived, ignore: &'d Ignore, compared: Compared) -> Self {
        let mut in_keys = HashSet::new();
        let mut outputs = BTreeSet::new();
        for sent in leaves(&derived.flow) {
            for Access { operation, terms, .. } in accesses(derived, ignore, sent) {
                let argument = |value| derived[sent.send].argument(parameter_in(value)?);
                let keys = terms.other_keys.iter().chain([&terms.key]);
                in_keys.extend(keys.flat_map(|key| key.values()).filter_map(argument));
                if operation.kind != Kind::Read {
                    in_keys.extend(terms.filter.values().filter_map(argument));
                }
                let all = || terms.all().filter_map(|(_, value)| argument(value));
                if compared == Compared::AllTerms {
                    in_keys.extend(all());
                }
                outputs.extend(all().filter_map(|key| returned_output(derived, key)));
            }
        }
        Self { derived, ignore, in_keys, outputs, numbers: Numbering::new() }
    }

    /// The number of each parameter of a send that something is assumed of, with what is assumed.
    pub fn of_parameters(&mut self, sent: &Sent) -> Vec<(usize, Assumed)> {
        let derived = self.derived;
        let mut parameters = BTreeSet::new();
        for access in accesses(derived, self.ignore, sent) {
            parameters.extend(access.terms.all().filter_map(|(_, value)| parameter_in(value)));
        }
        let mut assumed = Vec::new();
        for parameter in parameters {
            let Some(key) = derived[sent.send].argument(parameter) else { continue };
            if let Some(constant) = key.constant() {
                assumed.push((parameter, Assumed::Constant(constant)));
                continue;
            }
            if key.is_random() {
                assumed.push((parameter, Assumed::Random));
            }
            let is_compared =
                self.in_keys.contains(key) || key.returned().is_some() || key.is_random();
            let shared = match returned_output(derived, key) {
                Some((send, position)) => SharedValue::Output { send, position },
                None if is_compared => SharedValue::Rust(key.clone()),
                None => continue,
            };
            assumed.push((parameter, Assumed::Shared(self.numbers.of(shared))));
        }
        assumed
    }

    /// The position of each column of a send's answer that a later parameter is taken to hold, with
    /// the number which that parameter shares with it.
    pub fn of_answer(&mut self, send: SendId) -> Vec<(usize, usize)> {
        let mut columns = Vec::new();
        for &(_, position) in self.outputs.range((send, 0)..=(send, usize::MAX)) {
            columns.push((position, self.numbers.of(SharedValue::Output { send, position })));
        }
        columns
    }
}

/// The send whose answer a Rust value was decoded from, and the position of its column. It is `None`
/// unless that column is a term of the earlier statement, since the guard compares no other.
pub fn returned_output(derived: &Derived, key: &ValueKey) -> Option<(SendId, usize)> {
    let (send, column) = key.returned()?;
    let effects = &derived[derived.statement_at(send)?].effects;
    let accesses = effects.parts.iter().flat_map(|part| &part.main);
    accesses.flat_map(|access| access.terms.all()).find_map(|(_, value)| match value {
        SqlValue::Output(output) if column.is(output.position, output.name.as_deref()) => {
            Some((send, output.position))
        }
        _ => None,
    })
}

/// The accesses that the template has for a send.
fn accesses(derived: &Derived, ignore: &Ignore, sent: &Sent) -> Vec<Access> {
    let Some(statement) = derived.statement_at(sent.send) else { return Vec::new() };
    let flow = derived[statement].effects.flow(sent.answer());
    let all = leaves(&flow).into_iter().flatten();
    all.filter(|access| !ignore.has_table(&access.operation.table)).cloned().collect()
}

fn parameter_in(value: &SqlValue) -> Option<usize> {
    if let SqlValue::Parameter(parameter) = value { Some(parameter.number) } else { None }
}
