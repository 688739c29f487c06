//! Terms: what is known of the values in the rows of an operation.

use std::collections::BTreeMap;

use super::Columns;

/// Names one value throughout its template. A name that appears only inside a loop stands for a new
/// value in each pass.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ValueName(pub String);

/// What a column is known to hold.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Term {
    /// A constant, in the one spelling that its value has. Different texts are different values.
    Constant(String),
    /// NULL.
    Null,
    /// Any value but NULL.
    NotNull,
    /// A value that the function had before it sent the statement.
    Bound(ValueName),
    /// A value that the statement itself finds or works out.
    Computed(ValueName),
    /// A random value that this call has made, and that no other call knows before this one commits.
    Random(ValueName),
}

impl Term {
    /// The name of its value, if it has one.
    pub fn name(&self) -> Option<&ValueName> {
        match self {
            Self::Bound(name) | Self::Computed(name) | Self::Random(name) => Some(name),
            Self::Constant(_) | Self::Null | Self::NotNull => None,
        }
    }

    /// Whether the two are sure to be one value.
    pub fn is_same_value(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Constant(own), Self::Constant(other)) => own == other,
            _ => self.name().is_some() && self.name() == other.name(),
        }
    }
}

/// A value for each of some columns.
///
/// An expression of a unique index counts as a column, under its text. So does the predicate of a
/// partial index, with the constant `true`.
pub type ByColumn<T> = BTreeMap<String, T>;

/// What is known of the values in the rows of one operation. `T` is a [`Term`] in a template. The
/// build step has a type of its own for the values of one statement.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Terms<T = Term> {
    /// The whole of the unique key that names the row, or the arguments of a lock with a name.
    ///
    /// An operation on any rows has a key only if all rows that it looks for would clash, under an
    /// exclusion constraint, with a new row that has these values.
    pub key: ByColumn<T>,
    /// What else a row must hold to have any effect on the operation.
    pub filter: ByColumn<T>,
    /// The values that it stores. A row that it inserts has its key here too.
    pub sets: ByColumn<T>,
    /// The values that it hands on from its one row, after any change that it makes. None is NULL.
    pub returns: ByColumn<T>,
    /// The columns above in which a row that matches may hold another spelling of the value, as with
    /// `citext` or with a cast from text. A lock on the value then says nothing about that row.
    pub loose: Columns,
    /// The integer columns to which it adds a positive constant.
    pub increments: Columns,
}

impl<T> Default for Terms<T> {
    fn default() -> Self {
        Self {
            key: ByColumn::new(),
            filter: ByColumn::new(),
            sets: ByColumn::new(),
            returns: ByColumn::new(),
            loose: Columns::new(),
            increments: Columns::new(),
        }
    }
}

impl<T> Terms<T> {
    /// Each column with its value: those of the key, the filter, what is stored and what is returned.
    pub fn all(&self) -> impl Iterator<Item = (&String, &T)> {
        self.key.iter().chain(&self.filter).chain(&self.sets).chain(&self.returns)
    }

    /// The values that a row must hold to have any effect on the operation.
    pub fn required(&self) -> impl Iterator<Item = (&String, &T)> {
        self.key.iter().chain(&self.filter)
    }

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
            loose: self.loose.clone(),
            increments: self.increments.clone(),
        }
    }
}
