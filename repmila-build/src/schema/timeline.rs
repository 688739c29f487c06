//! Names over time. PostgreSQL binds views and policies to objects, so one that was written before
//! a rename must be read with the names of its day.

/// A moment in the history of the schema, counted in the definitions applied until then.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Epoch(pub usize);

impl Epoch {
    pub const NOW: Self = Self(usize::MAX);
}

/// The names that an object has had, each with the epoch from which it held.
#[derive(Clone, Debug)]
pub struct Timeline<T>(Vec<(Epoch, Option<T>)>);

impl<T> Timeline<T> {
    pub fn new(epoch: Epoch, name: T) -> Self {
        Self(vec![(epoch, Some(name))])
    }

    /// Renames the object from `epoch` on, or drops it if `name` is `None`.
    pub fn set(&mut self, epoch: Epoch, name: Option<T>) {
        self.0.push((epoch, name));
    }

    pub fn at(&self, epoch: Epoch) -> Option<&T> {
        self.0.iter().rfind(|(since, _)| *since <= epoch)?.1.as_ref()
    }

    /// Every name that the object has had.
    pub fn all(&self) -> impl Iterator<Item = &T> {
        self.0.iter().filter_map(|(_, name)| name.as_ref())
    }

    pub fn now(&self) -> Option<&T> {
        self.at(Epoch::NOW)
    }
}
