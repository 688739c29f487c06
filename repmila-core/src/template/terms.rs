//! Terms: what is known of the values in the rows of an operation.

use std::collections::BTreeMap;

/// Names one value throughout its template. A name that appears only inside a loop stands for a new
/// value in each pass.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ValueName(pub String);

/// What a column is known to hold.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Term {
    /// A constant of the statement, as text. Two different texts may be one value.
    Constant(String),
    /// A value that the function had before it sent the statement.
    Bound(ValueName),
    /// A value that the statement itself finds or works out.
    Computed(ValueName),
}

/// A value for each of some columns.
pub type ByColumn<T> = BTreeMap<String, T>;

/// What is known of the values in the rows of one operation. `T` is a [`Term`] in a template. The
/// build step has a type of its own for the values of one statement.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Terms<T = Term> {
    /// The whole of the unique key that names the row. It is empty if no key does.
    pub key: ByColumn<T>,
    /// The other values that a row must hold for the operation to pick it.
    pub filter: ByColumn<T>,
    /// The values, other than those of `key`, that the operation stores.
    pub sets: ByColumn<T>,
}

impl<T> Default for Terms<T> {
    fn default() -> Self {
        Self { key: ByColumn::new(), filter: ByColumn::new(), sets: ByColumn::new() }
    }
}

impl<T> Terms<T> {
    /// The same columns, with `convert` applied to each value.
    pub fn map<U>(&self, mut convert: impl FnMut(&str, &T) -> U) -> Terms<U> {
        let mut each = |values: &ByColumn<T>| -> ByColumn<U> {
            values.iter().map(|(column, value)| (column.clone(), convert(column, value))).collect()
        };
        Terms { key: each(&self.key), filter: each(&self.filter), sets: each(&self.sets) }
    }
}

impl<T: PartialEq> Terms<T> {
    /// Forgets whatever `other` does not say too.
    pub fn keep_common(&mut self, other: &Self) {
        // Part of a key names no row.
        if self.key != other.key {
            self.key.clear();
        }
        self.filter.retain(|column, term| other.filter.get(column) == Some(term));
        self.sets.retain(|column, term| other.sets.get(column) == Some(term));
    }
}
