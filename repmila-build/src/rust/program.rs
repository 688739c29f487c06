//! The index of all the source that is analysed, and the ids of the items in it.

use std::cell::RefCell;
use std::collections::{HashMap, HashSet};

use super::definitions::{
    Constant, Function, Impl, Module, TypeAlias, TypeDefinition, UnexpandedMacro,
};
use super::dispatch::{Candidates, MemberQuestion};
use super::implicit::ImplicitCalls;
use super::resolve::PathTarget;
use crate::base::Location;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct FunctionId(pub(super) usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct ModuleId(pub(super) usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct ConstantId(pub(super) usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct OwnTypeId(pub(super) usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct AliasId(pub(super) usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct ImplId(pub(super) usize);

/// A module, and a path that is written in it.
type PathInModule = (ModuleId, Vec<String>);

/// The source of all crates that are analysed together.
#[derive(Default)]
pub struct Program {
    pub(super) functions: Vec<Function>,
    pub(super) modules: Vec<Module>,
    pub(super) constants: Vec<Constant>,
    pub(super) types: Vec<TypeDefinition>,
    pub(super) aliases: Vec<TypeAlias>,
    pub(super) impls: Vec<Impl>,
    /// The functions that may send a statement, by their names.
    pub(super) relevant_by_name: HashMap<String, Vec<FunctionId>>,
    /// The names of all structs and enums.
    pub(super) type_names: HashSet<String>,
    /// The names of all constants outside impl blocks.
    pub(super) constant_names: HashSet<String>,
    /// The blocks that hold a function or constant, by the name of that member.
    pub(super) impls_by_member: HashMap<String, Vec<ImplId>>,
    /// The definition and the impls of each trait, by the name of the trait.
    pub(super) impls_by_trait: HashMap<String, Vec<ImplId>>,
    /// The program's own `Deref` and `Clone` impls, which can turn one value into another where the
    /// source seems to keep it.
    pub(super) implicit: ImplicitCalls,
    /// The rules of each `macro_rules!`, by name.
    pub(super) macros: HashMap<String, proc_macro2::TokenStream>,
    /// Where each `macro_rules!` of a name is defined.
    pub(super) macro_places: HashMap<String, Vec<super::ItemPlace>>,
    /// The names of the macros that are defined inside functions. Only these can use a function's
    /// variables without being given them.
    pub(super) local_macros: HashSet<String>,
    /// The macro calls that stand in the place of items and could not be expanded.
    pub(super) unexpanded: Vec<UnexpandedMacro>,
    /// The places where the rules of a `macro_rules!` make a query.
    pub in_macros: Vec<Location>,
    /// The root of each library, by the name that other crates use.
    pub(super) libraries: HashMap<String, ModuleId>,
    /// The real name of each crate outside the program that a manifest renames, by its new name.
    pub(super) renamed_crates: HashMap<String, String>,
    /// A cache of the modules and enums that each glob imports from.
    pub(super) globs: RefCell<HashMap<PathInModule, Vec<PathTarget>>>,
    /// A cache of what each path names in each module. It is `None` while macros may still add items.
    pub(super) resolved: RefCell<Option<HashMap<PathInModule, Vec<PathTarget>>>>,
    /// A cache of the members that each name may mean, which is `None` until the program is loaded.
    pub(super) found_members: RefCell<Option<HashMap<MemberQuestion, Candidates>>>,
    /// The statics whose initialisers have been evaluated, and have shown no text and no query.
    pub(super) opaque_statics: RefCell<HashSet<ConstantId>>,
}

macro_rules! index_by_id {
    ($($id:ty => $list:ident: $item:ty,)*) => {$(
        impl std::ops::Index<$id> for Program {
            type Output = $item;

            fn index(&self, id: $id) -> &$item {
                &self.$list[id.0]
            }
        }
    )*};
}

index_by_id! {
    FunctionId => functions: Function,
    ModuleId => modules: Module,
    ConstantId => constants: Constant,
    OwnTypeId => types: TypeDefinition,
    AliasId => aliases: TypeAlias,
    ImplId => impls: Impl,
}

impl Program {
    /// The functions that are annotated, or may send a statement.
    pub fn relevant(&self) -> impl Iterator<Item = FunctionId> {
        (0..self.functions.len()).map(FunctionId).filter(|id| self[*id].reaches_database)
    }

    /// The functions with the attribute.
    pub fn annotated(&self) -> impl Iterator<Item = FunctionId> {
        self.relevant().filter(|id| self[*id].is_annotated())
    }

    /// The functions and methods of a name that may send a statement.
    pub(super) fn functions_named(&self, name: &str) -> impl Iterator<Item = FunctionId> {
        self.relevant_by_name.get(name).into_iter().flatten().copied()
    }

    /// The trait that a function implements, or is a default of.
    pub(super) fn trait_of(&self, function: FunctionId) -> Option<&str> {
        self[self[function].place.owner?].trait_name()
    }
}
