//! Reads Rust source, and works out which statements each function can send.
//!
//! The work has three stages:
//!
//! 1. [`Program::load`] follows the modules of each crate and indexes their items.
//! 2. [`trace`] follows one function through its helpers. It has no compiler to ask, so `resolve`
//!    says what a path names, `types` what a declared type is, and `dispatch` what a call can run.
//! 3. [`settle`] reduces that trace to the statements on the paths that can commit.

mod attribute;
pub mod census;
mod dispatch;
mod eval;
mod expand;
mod implicit;
mod item_macros;
mod items;
mod load;
mod nesting;
mod paths;
mod reach;
mod read_type;
mod resolve;
mod settle;
mod shape;
mod syntax;
mod tokens;
mod trace;
mod types;
mod value;

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, HashSet};
use std::path::PathBuf;
use std::rc::Rc;

pub use attribute::Options;
pub use eval::trace;
use resolve::PathTarget;
pub use settle::{Sent, settle};
pub use trace::{Handle, OpenedId, SendPoint, Site, Trace, ValueKey};
use types::RustType;

use crate::base::Location;
use crate::package::PackageId;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct FunctionId(usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct ModuleId(usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct ConstantId(usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct OwnTypeId(usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct AliasId(usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct ImplId(usize);

/// A module, and the path of one of its `use …::*`.
type Glob = (ModuleId, Vec<String>);

/// The source of all crates that are analysed together.
#[derive(Default)]
pub struct Program {
    functions: Vec<Function>,
    modules: Vec<Module>,
    constants: Vec<Constant>,
    types: Vec<TypeDefinition>,
    aliases: Vec<TypeAlias>,
    impls: Vec<Impl>,
    /// The names of all structs and enums.
    type_names: HashSet<String>,
    /// The names of all constants outside impl blocks.
    constant_names: HashSet<String>,
    /// The blocks that hold a function or constant, by the name of that member.
    impls_by_member: HashMap<String, Vec<ImplId>>,
    /// The definition and the impls of each trait, by the name of the trait.
    impls_by_trait: HashMap<String, Vec<ImplId>>,
    /// The program's own `Deref` and `Clone` impls, which can change a value without a trace.
    implicit: implicit::ImplicitCalls,
    /// The rules of each `macro_rules!`, by name.
    macros: HashMap<String, proc_macro2::TokenStream>,
    /// The macros defined inside functions, which can reach their variables.
    local_macros: HashSet<String>,
    unexpanded: Vec<UnexpandedMacro>,
    /// Where a `macro_rules!` makes a query.
    pub in_macros: Vec<Location>,
    /// The root of each library, by the name that other crates use.
    libraries: HashMap<String, ModuleId>,
    /// The real name of each other crate that a manifest gives a name of its own.
    renamed_crates: HashMap<String, String>,
    /// What each glob imports from, as far as it has been asked.
    globs: RefCell<HashMap<Glob, Vec<PathTarget>>>,
}

/// Where an item is written, and so what the names in it mean.
#[derive(Clone)]
pub struct ItemPlace {
    module: ModuleId,
    /// A position in the list of packages.
    pub package: PackageId,
    pub folder: Rc<PathBuf>,
    pub file: Rc<PathBuf>,
    pub test_only: bool,
    /// It is compiled for tests, and perhaps under some feature too.
    pub for_tests: bool,
    /// A `cfg` or a separate target may keep it from being compiled.
    pub optional: bool,
    /// The `impl` or `trait` block around it.
    owner: Option<ImplId>,
    /// The names of the type and const parameters in scope.
    parameters: Rc<[String]>,
    /// The macro call that made it.
    expansion: Option<Rc<Expansion>>,
}

impl ItemPlace {
    pub fn locate(&self, span: proc_macro2::Span) -> Location {
        Location {
            file: (*self.file).clone(),
            line: span.start().line,
            column: span.start().column,
        }
    }

    /// The same place, with the parameters of `generics` in scope as well.
    fn with_generics(&self, generics: &syn::Generics) -> Self {
        let types = generics.type_params().map(|parameter| syntax::name(&parameter.ident));
        let constants = generics.const_params().map(|parameter| syntax::name(&parameter.ident));
        let parameters = self.parameters.iter().cloned().chain(types).chain(constants).collect();
        Self { parameters, ..self.clone() }
    }
}

/// A call of one of the program's `macro_rules!` that made items.
struct Expansion {
    /// How many macro calls led to this one, including itself.
    depth: usize,
    /// The names that both the macro and its caller wrote. Rust keeps their variables apart, and
    /// the evaluator cannot, so it does not trust a variable with such a name.
    shared_names: HashSet<String>,
}

/// A macro call that may make items which the analysis cannot see.
struct UnexpandedMacro {
    place: ItemPlace,
    location: Location,
    /// The identifiers in the call, and in the macro's rules if the program has them.
    words: HashSet<String>,
}

pub struct Function {
    pub place: ItemPlace,
    /// Its path from the crate's root.
    pub path: String,
    pub signature: syn::Signature,
    pub block: syn::Block,
    attributes: Vec<syn::Attribute>,
    /// The type parameters in scope that are bound as executors.
    executor_parameters: Vec<String>,
    /// Every identifier in its body.
    mentions: HashSet<String>,
    /// The position in `attributes` of `#[transaction]`.
    annotation: Option<usize>,
    reaches_database: bool,
    shape: shape::FunctionProfile,
    /// It has been followed once with a pool for its executor.
    seen_on_pool: Cell<bool>,
}

impl Function {
    pub fn location(&self) -> Location {
        self.place.locate(self.signature.ident.span())
    }

    pub fn is_annotated(&self) -> bool {
        self.annotation.is_some()
    }
}

/// A `const` or a `static`.
struct Constant {
    place: ItemPlace,
    value: syn::Expr,
    declared: syn::Type,
    /// A `static` may have interior mutability, and an associated constant may differ by type.
    varies: bool,
}

/// A struct or an enum.
struct TypeDefinition {
    place: ItemPlace,
    name: String,
    /// The fields of a struct.
    fields: Vec<Field>,
    /// The variants of an enum, each with its fields.
    variants: Vec<(String, Vec<Field>)>,
    attributes: Vec<syn::Attribute>,
}

struct Field {
    /// Its name, or its position in a tuple struct.
    name: String,
    declared: syn::Type,
    is_private: bool,
}

/// A `type` item.
struct TypeAlias {
    place: ItemPlace,
    meaning: syn::Type,
}

/// An `impl` block, or the definition of a trait, whose members are the trait's defaults.
struct Impl {
    place: ItemPlace,
    kind: ImplKind,
    /// What stands for the block in the paths of its functions.
    label: String,
    self_type: RustType,
    /// Its functions and constants that have a body, by name.
    members: HashMap<String, Vec<PathTarget>>,
    /// The names of the members that it has under every `cfg`, with or without a body.
    declares: HashSet<String>,
    /// The names of the members that are for its own module or for one around it, not the crate.
    private: HashSet<String>,
    /// Its `type Target`, if it has one.
    target: Option<syn::Type>,
    /// It has an attribute macro, which may write further impls of the trait.
    has_macro_attribute: bool,
}

#[derive(Clone, PartialEq, Eq)]
enum ImplKind {
    Inherent,
    OfTrait(String),
    TraitDefinition(String),
}

impl Impl {
    fn trait_name(&self) -> Option<&str> {
        match &self.kind {
            ImplKind::Inherent => None,
            ImplKind::OfTrait(name) | ImplKind::TraitDefinition(name) => Some(name),
        }
    }
}

#[derive(Default)]
struct Module {
    parent: Option<ModuleId>,
    /// It holds the items inside a function, and sees those around the function.
    anonymous: bool,
    /// Some of those are in inner blocks, and so hide nothing in the rest of the function.
    blockwise: bool,
    path: Vec<String>,
    names: HashMap<String, Vec<PathTarget>>,
    imports: HashMap<String, Vec<Vec<String>>>,
    globs: Vec<Vec<String>>,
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

    /// The trait that a function implements, or is a default of.
    fn trait_of(&self, function: FunctionId) -> Option<&str> {
        self[self[function].place.owner?].trait_name()
    }
}
