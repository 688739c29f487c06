//! Terms: what is known of the values in the rows of an operation.

use std::collections::BTreeMap;

/// Names one value throughout its template. A name that appears only inside a loop stands for a new
/// value in each pass.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ValueName(pub String);

/// What a column is known to hold.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Term {
    /// A constant, in the one spelling that its value has. So two different texts are two different values.
    Constant(String),
    /// A value that the function had before it sent the statement.
    Bound(ValueName),
    /// A value that the statement itself finds or works out.
    Computed(ValueName),
    /// A random value that this call has made, and that no other call can know before this one commits.
    Random(ValueName),
    /// The value that the column had before the write, plus one.
    Incremented,
}

impl Term {
    /// The name of its value, if it has one.
    pub fn name(&self) -> Option<&ValueName> {
        match self {
            Self::Bound(name) | Self::Computed(name) | Self::Random(name) => Some(name),
            Self::Constant(_) | Self::Incremented => None,
        }
    }
}

/// A value for each of some columns.
pub type ByColumn<T> = BTreeMap<String, T>;

/// What is known of the values in the rows of one operation. `T` is a [`Term`] in a template. The
/// build step has a type of its own for the values of one statement.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Terms<T = Term> {
    /// The whole of the unique key that names the row. It is empty if no key does. For an index on an
    /// expression or with a predicate, that expression or predicate stands in the place of a column.
    pub key: ByColumn<T>,
    /// The other values that a row must hold for the operation to pick it.
    pub filter: ByColumn<T>,
    /// The values, other than those of `key`, that every row holds which the operation has written.
    pub sets: ByColumn<T>,
    /// The values that the statement's answer has of the operation's one row. None of them is NULL.
    pub returns: ByColumn<T>,
    /// The unique keys other than `key` that the operation's one new row takes, each spelled as a search
    /// by that key spells it.
    pub other_keys: Vec<ByColumn<T>>,
}

impl<T> Default for Terms<T> {
    fn default() -> Self {
        Self {
            key: ByColumn::new(),
            filter: ByColumn::new(),
            sets: ByColumn::new(),
            returns: ByColumn::new(),
            other_keys: Vec::new(),
        }
    }
}

impl<T> Terms<T> {
    /// The same columns, with `convert` applied to each value.
    pub fn map<U>(&self, mut convert: impl FnMut(&str, &T) -> U) -> Terms<U> {
        let mut each = |values: &ByColumn<T>| -> ByColumn<U> {
            values.iter().map(|(column, value)| (column.clone(), convert(column, value))).collect()
        };
        Terms {
            key: each(&self.key),
            filter: each(&self.filter),
            sets: each(&self.sets),
            returns: each(&self.returns),
            other_keys: self.other_keys.iter().map(each).collect(),
        }
    }

    /// Every column with its value, in the order of the fields.
    pub fn all(&self) -> impl Iterator<Item = (&String, &T)> {
        let Self { key, filter, sets, returns, other_keys } = self;
        [key, filter, sets, returns].into_iter().chain(other_keys).flatten()
    }

    /// Every column with its value, in the order of the fields.
    pub fn all_mut(&mut self) -> impl Iterator<Item = (&String, &mut T)> {
        let Self { key, filter, sets, returns, other_keys } = self;
        [key, filter, sets, returns].into_iter().chain(other_keys).flatten()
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
        self.returns.retain(|column, term| other.returns.get(column) == Some(term));
        self.other_keys.retain(|key| other.other_keys.contains(key));
    }
}
