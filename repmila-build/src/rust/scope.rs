//! The variables that a piece of code can name.

use std::ops::{Index, IndexMut};
use std::rc::Rc;

use super::ItemPlace;
use super::types::RustType;
use super::value::RustValue;

/// What the names in some code mean.
#[derive(Clone)]
pub(super) struct RustScope {
    pub place: ItemPlace,
    /// In a default method of a trait, the type that the method is running for.
    pub self_type: RustType,
    /// The variables in the order of their declarations, including those that are shadowed.
    pub variables: Vec<RustVariable>,
}

impl RustScope {
    /// The scope at the start of an item, before any variable is declared.
    pub fn at(place: &ItemPlace) -> Self {
        Self { place: place.clone(), self_type: RustType::Unknown, variables: Vec::new() }
    }

    /// The variable that a name means, which is the last one declared with that name.
    pub fn find(&self, name: &str) -> Option<Slot> {
        self.variables.iter().rposition(|variable| &*variable.name == name).map(Slot)
    }

    /// The slot of each variable that is declared so far.
    pub fn slots(&self) -> impl Iterator<Item = Slot> + use<> {
        (0..self.variables.len()).map(Slot)
    }
}

/// The position of a variable in a scope. Another variable can take it once the block has ended.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Slot(pub usize);

impl Index<Slot> for RustScope {
    type Output = RustVariable;

    fn index(&self, slot: Slot) -> &RustVariable {
        &self.variables[slot.0]
    }
}

impl IndexMut<Slot> for RustScope {
    fn index_mut(&mut self, slot: Slot) -> &mut RustVariable {
        &mut self.variables[slot.0]
    }
}

/// Names one declaration of a variable. Unlike a [`Slot`], it is never used again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct VariableId(pub usize);

#[derive(Clone)]
pub(super) struct RustVariable {
    pub id: VariableId,
    pub name: Rc<str>,
    pub value: RustValue,
    pub mutability: Mutability,
}

/// How the value of a variable can change.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mutability {
    /// The variable keeps its first value.
    Fixed,
    /// The variable is declared without a value and holds no `&mut`, so only an assignment changes
    /// it.
    AssignedLate,
    /// The variable is declared `mut`, or may hold a `&mut`.
    Mutable,
}
