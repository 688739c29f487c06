//! What a crate declares, and which declarations a path can mean.

use std::cell::{OnceCell, RefCell};
use std::collections::{HashMap, HashSet};
use std::path::PathBuf;
use std::rc::Rc;

use proc_macro2::Span;

use super::ItemId;
use super::items::Typed;
use super::tokens::Tokens;
use super::types::Type;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct ScopeId(pub usize);

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct TypeId(pub usize);

#[derive(Clone, Copy)]
pub(super) struct OwnerId(pub usize);

#[derive(Default)]
pub(super) struct Declarations {
    pub scopes: Vec<NameScope>,
    pub items: Vec<Declared>,
    pub types: Vec<DeclaredType>,
    pub owners: Vec<Owner>,

    /// What `impl` blocks give for associated types, by name.
    pub associated: HashMap<Rc<str>, Vec<(OwnerId, Tokens)>>,
    /// Methods and associated items, by name.
    pub members: HashMap<Rc<str>, Vec<ItemId>>,
    pub code_fields: HashMap<(TypeId, Rc<str>), ItemId>,
    pub macros: HashMap<Rc<str>, Vec<ItemId>>,
    /// What a name means at the start of a path, if nothing in scope has it.
    pub crates: HashMap<Rc<str>, Meaning>,
    looked_up: RefCell<HashMap<NameLookup, Vec<Meaning>>>,
}

/// A module, or the body of a function.
#[derive(Default)]
pub(super) struct NameScope {
    pub parent: Option<ScopeId>,
    /// The scope is a function's body, so it sees the names of the scope around it.
    pub is_body: bool,
    pub names: HashMap<Rc<str>, Vec<Meaning>>,
    pub imports: HashMap<Rc<str>, Vec<Vec<Rc<str>>>>,
    pub globs: Vec<Vec<Rc<str>>>,
}

#[derive(Clone, PartialEq)]
pub(super) enum Meaning {
    Module(ScopeId),
    Item(ItemId),
    Type(TypeId),
    /// Something of another crate, by as much of its path as is known.
    Foreign(Vec<Rc<str>>),
}

/// What the names in a type or a body are resolved against.
#[derive(Clone)]
pub(super) struct NameContext {
    pub scope: ScopeId,
    pub owner: Option<OwnerId>,
    pub generics: Rc<[Typed]>,
}

pub(super) struct Declared {
    pub name: Rc<str>,
    pub form: ItemForm,
    pub file: Rc<PathBuf>,
    /// The folder of the item's package.
    pub folder: Rc<PathBuf>,
    pub span: Span,
    pub context: NameContext,
    /// The type of a function's result, or of a constant or field.
    pub output: Tokens,
    pub body: Tokens,
    pub sends: bool,
    /// It is a transaction function with `on`.
    pub has_own_pool: bool,
}

pub(super) enum ItemForm {
    /// A function. Its `self` counts among the parameters.
    Function {
        parameters: Vec<Typed>,
        /// How many arguments a call of it has, with the receiver.
        arity: usize,
        is_async: bool,
    },
    Constant,
    Macro,
    /// A call of a macro among items. It stands for all that the macro may define.
    MacroCall,
    /// A struct's field that holds code. It stands for all that any struct expression puts in it.
    Field,
}

pub(super) struct DeclaredType {
    pub context: NameContext,
    pub form: TypeForm,
}

pub(super) enum TypeForm {
    /// A struct or enum, with the name and type of each field.
    Data(Vec<(Rc<str>, Tokens)>),
    Alias(Tokens),
    /// A trait, with its supertraits.
    Trait(Tokens),
}

/// An `impl` block, or the body of a trait.
pub(super) struct Owner {
    pub context: NameContext,
    pub self_type: Tokens,
    pub implemented: Tokens,

    /// `self_type` and `implemented`, once they have been resolved.
    pub resolved: OnceCell<(Type, Type)>,
}

/// The names that are being looked up, since imports and globs can form cycles.
type Open = HashSet<NameLookup>;

/// A name, and the scope in which it is looked up.
type NameLookup = (ScopeId, Rc<str>);

impl Declarations {
    pub fn resolve(&self, scope: ScopeId, path: &[Rc<str>]) -> Vec<Meaning> {
        self.follow(scope, path, &mut Open::new())
    }

    fn follow(&self, scope: ScopeId, path: &[Rc<str>], open: &mut Open) -> Vec<Meaning> {
        let Some((first, rest)) = path.split_first() else { return Vec::new() };
        let mut found = match &**first {
            "crate" => {
                let scopes = std::iter::successors(Some(scope), |id| self.scopes[id.0].parent);
                scopes.last().map(Meaning::Module).into_iter().collect()
            }
            "self" => vec![Meaning::Module(self.module_of(scope))],
            _ => self.visible(scope, first, open),
        };
        // A function does not hide a crate of the same name.
        if !rest.is_empty() {
            found.retain(|definition| self.has_members(definition));
        }
        if found.is_empty() {
            let foreign = Meaning::Foreign(vec![first.clone()]);
            found.push(self.crates.get(first).cloned().unwrap_or(foreign));
        }
        for segment in rest {
            let mut next = Vec::new();
            for definition in found {
                match definition {
                    Meaning::Module(module) => next.extend(self.member(module, segment, open)),
                    Meaning::Foreign(mut path) => {
                        path.push(segment.clone());
                        next.push(Meaning::Foreign(path));
                    }
                    // A macro's call stands for everything in a module that the macro makes.
                    Meaning::Item(_) if self.has_members(&definition) => next.push(definition),
                    Meaning::Item(_) | Meaning::Type(_) => {}
                }
            }
            found = next;
        }
        found
    }

    fn has_members(&self, definition: &Meaning) -> bool {
        match definition {
            Meaning::Item(id) => matches!(self.items[id.0].form, ItemForm::MacroCall),
            _ => true,
        }
    }

    fn module_of(&self, mut scope: ScopeId) -> ScopeId {
        while let NameScope { is_body: true, parent: Some(parent), .. } = self.scopes[scope.0] {
            scope = parent;
        }
        scope
    }

    /// What a name means in a scope, or failing that in the scopes that a body stands in.
    fn visible(&self, scope: ScopeId, name: &Rc<str>, open: &mut Open) -> Vec<Meaning> {
        let own = &self.scopes[scope.0];
        let mut found = self.member(scope, name, open);
        if own.is_body
            && found.is_empty()
            && let Some(parent) = own.parent
        {
            found = self.visible(parent, name, open);
        }
        found
    }

    fn member(&self, id: ScopeId, name: &Rc<str>, open: &mut Open) -> Vec<Meaning> {
        if &**name == "super" {
            let parent = self.scopes[self.module_of(id).0].parent;
            return parent.map(|id| Meaning::Module(self.module_of(id))).into_iter().collect();
        }
        let scope = &self.scopes[id.0];
        let mut found = scope.names.get(name).cloned().unwrap_or_default();
        let imports = scope.imports.get(name);
        if imports.is_none() && (scope.globs.is_empty() || !found.is_empty()) {
            return found;
        }
        let key = (id, name.clone());
        if let Some(known) = self.looked_up.borrow().get(&key) {
            return known.clone();
        }
        // An answer that was cut short by a cycle holds only for the lookup that it is part of.
        let is_outermost = open.is_empty();
        if !open.insert(key.clone()) {
            return found;
        }
        for path in imports.into_iter().flatten() {
            found.extend(self.follow(id, path, open));
        }
        if found.is_empty() {
            for glob in &scope.globs {
                for module in self.modules_of_glob(id, glob) {
                    found.extend(self.member(module, name, open));
                }
            }
        }
        found.dedup();
        if is_outermost {
            open.clear();
            self.looked_up.borrow_mut().insert(key, found.clone());
        }
        found
    }

    /// The modules that a glob import names. Every lookup in the scope needs them, so they are
    /// remembered. While they are being resolved the glob imports nothing, which ends any cycle.
    fn modules_of_glob(&self, scope: ScopeId, glob: &[Rc<str>]) -> Vec<ScopeId> {
        let key = (scope, format!("{}::*", glob.join("::")).into());
        if !self.looked_up.borrow().contains_key(&key) {
            self.looked_up.borrow_mut().insert(key.clone(), Vec::new());
            // With a lookup open, the incomplete answers that are found meanwhile are not
            // remembered.
            let found = self.follow(scope, glob, &mut Open::from([key.clone()]));
            self.looked_up.borrow_mut().insert(key.clone(), found);
        }
        let as_module = |definition: &Meaning| match definition {
            Meaning::Module(module) => Some(*module),
            _ => None,
        };
        self.looked_up.borrow()[&key].iter().filter_map(as_module).collect()
    }
}
