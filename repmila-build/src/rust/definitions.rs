//! The items that a [`Program`](super::Program) is made of.

use std::cell::Cell;
use std::collections::{HashMap, HashSet};

use super::place::ItemPlace;
use super::profile::FunctionProfile;
use super::program::ModuleId;
use super::resolve::PathTarget;
use super::types::RustType;
use crate::base::Location;

/// A function or a method that has a body.
pub struct Function {
    pub place: ItemPlace,
    /// The function's path from the root of its crate.
    pub path: String,
    pub signature: syn::Signature,
    pub block: syn::Block,
    pub(super) attributes: Vec<syn::Attribute>,
    /// The type parameters in scope that are bound as executors.
    pub(super) executor_parameters: Vec<String>,
    /// Every identifier in the function's body.
    pub(super) mentions: HashSet<String>,
    /// The function's `#[transaction]`, if it has one.
    pub(super) annotation: Option<syn::Attribute>,
    /// Going by names alone, the function may send a statement or call a function that does.
    pub(super) reaches_database: bool,
    pub(super) profile: FunctionProfile,
    /// The function has already been followed as a helper that runs on a pool, which is needed only
    /// once.
    pub(super) seen_on_pool: Cell<bool>,
    /// The least depth of calls at which the scan has followed it and found no statement.
    pub(super) sent_nothing_at: Cell<Option<usize>>,
}

impl Function {
    pub fn location(&self) -> Location {
        self.place.locate(self.signature.ident.span())
    }

    /// Whether a place is in the function's signature or body.
    pub(super) fn contains(&self, location: &Location) -> bool {
        let lines = self.signature.ident.span().start().line
            ..=self.block.brace_token.span.close().end().line;
        *self.place.file == location.file && lines.contains(&location.line)
    }

    pub fn is_annotated(&self) -> bool {
        self.annotation.is_some()
    }
}

/// A `const` or a `static`.
pub(super) struct Constant {
    pub place: ItemPlace,
    pub value: syn::Expr,
    pub declared: syn::Type,
    /// Two uses may give different values. A `static` may have interior mutability, and an
    /// associated constant may differ from type to type.
    pub varies: bool,
}

/// A struct or an enum.
pub(super) struct TypeDefinition {
    pub place: ItemPlace,
    pub name: String,
    /// The fields of a struct.
    pub fields: Vec<Field>,
    /// The variants of an enum, each with its fields.
    pub variants: Vec<(String, Vec<Field>)>,
    pub attributes: Vec<syn::Attribute>,
}

impl TypeDefinition {
    pub(super) fn field(&self, name: &str) -> Option<&Field> {
        self.fields.iter().find(|field| field.name == name)
    }

    /// The fields of the variant with this name.
    pub(super) fn variant(&self, name: &str) -> Option<&[Field]> {
        let (_, fields) = self.variants.iter().find(|(variant, _)| variant == name)?;
        Some(fields)
    }

    /// The fields of the struct, or of every variant of the enum.
    pub(super) fn all_fields(&self) -> impl Iterator<Item = &Field> {
        self.fields.iter().chain(self.variants.iter().flat_map(|(_, fields)| fields))
    }
}

pub(super) struct Field {
    /// The field's name, or its position in a tuple struct.
    pub name: String,
    pub declared: syn::Type,
    /// The field has no `pub` of any kind.
    pub is_private: bool,
    pub attributes: Vec<syn::Attribute>,
}

/// A `type` item.
pub(super) struct TypeAlias {
    pub place: ItemPlace,
    pub meaning: syn::Type,
}

/// An `impl` block, or the definition of a trait, whose members are the trait's defaults.
pub(super) struct Impl {
    pub place: ItemPlace,
    pub kind: ImplKind,
    /// The name of the block's type or trait, as it appears in the paths of the block's functions.
    pub label: String,
    pub self_type: RustType,
    /// The block's functions and constants that have a body, by name.
    pub members: HashMap<String, Vec<PathTarget>>,
    /// The names of the members that the block has under every `cfg`, with or without a body.
    pub declares: HashSet<String>,
    /// The names of the members that some part of the crate may be unable to call.
    pub private: HashSet<String>,
    /// The block's `type Target`, as an impl of `Deref` has.
    pub target: Option<syn::Type>,
    /// The block defines a trait and has an attribute macro, which may write further impls of that
    /// trait.
    pub has_macro_attribute: bool,
}

/// Whether a block is `impl Type`, `impl Trait for Type` or `trait Trait`. The last two hold the
/// trait's name.
#[derive(Clone, PartialEq, Eq)]
pub(super) enum ImplKind {
    Inherent,
    OfTrait(String),
    TraitDefinition(String),
}

impl Impl {
    pub(super) fn trait_name(&self) -> Option<&str> {
        match &self.kind {
            ImplKind::Inherent => None,
            ImplKind::OfTrait(name) | ImplKind::TraitDefinition(name) => Some(name),
        }
    }
}

/// A namespace: a module, or the items that are written inside one function.
#[derive(Default)]
pub(super) struct Module {
    pub parent: Option<ModuleId>,
    pub kind: ModuleKind,
    pub path: Vec<String>,
    /// The items that the module defines. A name has several if they are under different `cfg`s.
    pub names: HashMap<String, Vec<PathTarget>>,
    /// The paths that the module imports with `use`, by the name that each gets.
    pub imports: HashMap<String, Vec<Vec<String>>>,
    /// The path before each `::*` that the module imports.
    pub globs: Vec<Vec<String>>,
}

/// What a [`Module`] holds, which decides whether it sees the names of its parent.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum ModuleKind {
    /// A crate's root or a `mod`, which sees only what it defines or imports.
    #[default]
    Named,
    /// The items inside a function, all in its outermost block. They hide the items of the same
    /// name around the function.
    Body,
    /// The items inside a function, of which some may be in inner blocks. Their blocks are not
    /// recorded, so a name may mean either one of them or an item around the function.
    InnerBlocks,
}

/// A macro call that may make items which the analysis cannot see.
pub(super) struct UnexpandedMacro {
    pub place: ItemPlace,
    pub location: Location,
    /// The identifiers in the call, and in the macro's rules if the program has them.
    pub words: HashSet<String>,
}
