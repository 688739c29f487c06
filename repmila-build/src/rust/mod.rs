//! Reads Rust source, and works out which statements each function can send.

mod attribute;
pub mod census;
mod eval;
mod load;
mod reach;
mod resolve;
mod settle;
mod shape;
mod syntax;
mod trace;
mod value;

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, HashSet};
use std::path::PathBuf;
use std::rc::Rc;

pub use attribute::Options;
pub use eval::trace;
pub use settle::{Sent, settle};
pub use trace::{Handle, Key, Send, Site, Trace};

use crate::diagnostic::Location;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct FunctionId(usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct ModuleId(usize);

/// A module, and the path of one of its `use …::*`.
type Glob = (ModuleId, Vec<String>);

/// The source of all crates that are analysed together.
#[derive(Default)]
pub struct Program {
    functions: Vec<Function>,
    modules: Vec<Module>,
    constants: Vec<Constant>,
    /// Methods and associated functions, by name.
    methods: HashMap<String, Vec<FunctionId>>,
    /// Associated constants, by name.
    associated: HashMap<String, Vec<usize>>,
    /// The types of each struct's fields.
    fields: HashMap<(String, String), Option<Rc<str>>>,
    /// The body of each `macro_rules!`, by name.
    macros: HashMap<String, proc_macro2::TokenStream>,
    /// The root of each library, by the name that other crates use.
    libraries: HashMap<String, ModuleId>,
    traits: HashSet<String>,
    /// Type aliases, and names given by `use … as`.
    aliases: HashSet<String>,
    /// The macros defined inside functions, which can reach their variables.
    local_macros: HashSet<String>,
    /// Where a `macro_rules!` makes a query.
    pub in_macros: Vec<Location>,
    /// The names of all types that the program defines.
    types: HashSet<String>,
    globs: RefCell<HashMap<Glob, Vec<ModuleId>>>,
}

/// Where an item is written.
#[derive(Clone)]
pub struct Place {
    module: ModuleId,
    /// A position in the list of packages.
    pub package: usize,
    pub folder: Rc<PathBuf>,
    pub file: Rc<PathBuf>,
    pub test_only: bool,
    /// It is compiled for tests, and perhaps under some feature too.
    pub for_tests: bool,
    /// A `cfg` or a separate target may keep it from being compiled.
    pub optional: bool,
    owner: Option<Rc<str>>,
}

impl Place {
    pub fn locate(&self, span: proc_macro2::Span) -> Location {
        Location {
            file: (*self.file).clone(),
            line: span.start().line,
            column: span.start().column,
        }
    }
}

pub struct Function {
    pub place: Place,
    /// Its path from the crate's root.
    pub path: String,
    pub signature: syn::Signature,
    pub block: syn::Block,
    attributes: Vec<syn::Attribute>,
    /// The trait that it implements or belongs to.
    of_trait: Option<String>,
    /// Type parameters in scope, each with whether it is bound as an executor.
    generics: Vec<(String, bool)>,
    /// Every identifier in its body.
    mentions: HashSet<String>,
    /// The position in `attributes` of `#[transaction]`.
    annotation: Option<usize>,
    reaches_database: bool,
    shape: shape::Shape,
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

struct Constant {
    place: Place,
    value: syn::Expr,
    /// A `static` may have interior mutability, and an associated constant may differ by type.
    varies: bool,
    type_name: Option<Rc<str>>,
}

#[derive(Default)]
struct Module {
    parent: Option<ModuleId>,
    /// It holds the items inside a function, and sees those around the function.
    anonymous: bool,
    /// Some of those are in inner blocks, and so hide nothing in the rest of the function.
    blockwise: bool,
    path: Vec<String>,
    names: HashMap<String, Vec<resolve::Target>>,
    imports: HashMap<String, Vec<Vec<String>>>,
    globs: Vec<Vec<String>>,
}

impl std::ops::Index<FunctionId> for Program {
    type Output = Function;

    fn index(&self, id: FunctionId) -> &Function {
        &self.functions[id.0]
    }
}

impl Program {
    /// The functions that are annotated, or may send a statement.
    pub fn relevant(&self) -> impl Iterator<Item = FunctionId> {
        (0..self.functions.len()).map(FunctionId).filter(|id| self[*id].reaches_database)
    }
}
