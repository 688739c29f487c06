//! The values that terms stand for in one run of a template.

use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;

use crate::template::{ByColumn, Term, ValueName};

/// One value of one run. Two that are equal here are the same value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Value<'w> {
    pub term: &'w Term,
    /// Which pass of a loop the value belongs to. It is 0 for a value of the whole run.
    pub pass: usize,
}

/// The value of each of some columns.
pub(crate) type Values<'w> = BTreeMap<&'w str, Value<'w>>;

/// For each name that appears only inside a loop, the pass of that loop which a line is in.
#[derive(Clone, Default)]
pub(crate) struct Passes<'w>(Rc<HashMap<&'w ValueName, usize>>);

impl<'w> Passes<'w> {
    /// The same, inside one more loop, whose own names are `names`. No other pass has the number `pass`.
    pub fn inside(&self, names: impl Iterator<Item = &'w ValueName>, pass: usize) -> Self {
        let mut passes = HashMap::clone(&self.0);
        passes.extend(names.map(|name| (name, pass)));
        Self(Rc::new(passes))
    }

    pub fn value(&self, term: &'w Term) -> Value<'w> {
        let pass = term.name().and_then(|name| self.0.get(name));
        Value { term, pass: pass.copied().unwrap_or(0) }
    }

    pub fn values(&self, terms: &'w ByColumn<Term>) -> Values<'w> {
        terms.iter().map(|(column, term)| (column.as_str(), self.value(term))).collect()
    }
}
