//! Finds the items that a path can name, through modules and imports. Where there is doubt, as
//! between two items of one name under different `cfg`s, it finds all of them.

use std::collections::{HashMap, HashSet};

use super::definitions::ModuleKind;
use super::{AliasId, ConstantId, FunctionId, ImplId, ItemPlace, ModuleId, OwnTypeId, Program};

/// An item that a path names.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum PathTarget {
    Module(ModuleId),
    Function(FunctionId),
    Constant(ConstantId),
    Type(OwnTypeId),
    Variant(OwnTypeId, String),
    Alias(AliasId),
    Trait(ImplId),
    /// Something outside the program, by as much of its path as is known.
    External(Vec<String>),
}

impl PathTarget {
    /// The item's name, if the item may belong to the crate `krate`. A bare name of unknown origin
    /// may, since a glob or `#[macro_use]` can have brought it in.
    pub fn item_of(&self, krate: &str) -> Option<&str> {
        match self {
            Self::External(path) if path.len() == 1 || path.iter().any(|part| part == krate) => {
                path.last().map(String::as_str)
            }
            _ => None,
        }
    }
}

/// What each import that one search has come to names, by its module and name. Imports can form circles, so one that is
/// still being resolved names nothing. Globs lead to one import on many ways, and it is resolved only once.
type MetImports = HashMap<(ModuleId, String), Vec<PathTarget>>;

impl Program {
    /// What `path` names at `place`. The members of types and traits are not found this way.
    pub(super) fn resolve(&self, place: &ItemPlace, path: &[String]) -> Vec<PathTarget> {
        let key = (place.module, path.to_vec());
        let known = self.resolved.borrow().as_ref().and_then(|cache| cache.get(&key).cloned());
        let mut found = known.unwrap_or_else(|| {
            let found = self.follow(place.module, path, &mut MetImports::new());
            if let Some(cache) = self.resolved.borrow_mut().as_mut() {
                cache.insert(key, found.clone());
            }
            found
        });
        found.retain(|target| self.is_compiled_with(target, place));
        found
    }

    /// Whether `target` exists when the code at `user` is compiled. Test code exists only for other
    /// test code.
    pub(super) fn is_compiled_with(&self, target: &PathTarget, user: &ItemPlace) -> bool {
        let defined_at = match target {
            PathTarget::Function(id) => &self[*id].place,
            PathTarget::Constant(id) => &self[*id].place,
            PathTarget::Type(id) => &self[*id].place,
            PathTarget::Alias(id) => &self[*id].place,
            _ => return true,
        };
        user.test_only || !defined_at.test_only
    }

    /// The module itself, and then each module around it.
    fn enclosing(&self, module: ModuleId) -> impl Iterator<Item = ModuleId> {
        std::iter::successors(Some(module), |module| self[*module].parent)
    }

    /// Whether code at `user` can see what is private to the module of `owner`.
    pub(super) fn sees_private_items(&self, user: &ItemPlace, owner: &ItemPlace) -> bool {
        let owner = self.named_module(owner.module);
        self.enclosing(user.module).any(|module| module == owner)
    }

    /// What `self` means in a path: the nearest module that is not the inside of a function.
    fn named_module(&self, module: ModuleId) -> ModuleId {
        self.enclosing(module)
            .find(|module| self[*module].kind == ModuleKind::Named)
            .unwrap_or(module)
    }

    /// What `path` names in a module.
    fn follow(&self, module: ModuleId, path: &[String], met: &mut MetImports) -> Vec<PathTarget> {
        let Some((first, rest)) = path.split_first() else { return Vec::new() };
        let mut targets = match first.as_str() {
            "crate" => self.enclosing(module).last().map(PathTarget::Module).into_iter().collect(),
            "self" => vec![PathTarget::Module(self.named_module(module))],
            "super" => self.inside(&PathTarget::Module(self.named_module(module)), first, met),
            _ => self.lookup(module, first, met, &mut HashSet::new()),
        };
        if !rest.is_empty() {
            // A function does not hide a crate or module of the same name.
            targets.retain(|target| {
                !matches!(target, PathTarget::Function(_) | PathTarget::Constant(_))
            });
        }
        if targets.is_empty() {
            targets.push(match self.libraries.get(first) {
                Some(root) => PathTarget::Module(*root),
                None => PathTarget::External(vec![
                    self.renamed_crates.get(first).unwrap_or(first).clone(),
                ]),
            });
        }
        for part in rest {
            targets = targets.iter().flat_map(|outer| self.inside(outer, part, met)).collect();
        }
        without_repeats(targets)
    }

    /// What `outer::name` names.
    fn inside(&self, outer: &PathTarget, name: &str, met: &mut MetImports) -> Vec<PathTarget> {
        match outer {
            PathTarget::Module(module) if name == "super" => {
                let parent = self[*module].parent.map(|parent| self.named_module(parent));
                parent.map(PathTarget::Module).into_iter().collect()
            }
            PathTarget::Module(module) => self.lookup(*module, name, met, &mut HashSet::new()),
            PathTarget::Type(id) if self[*id].variant(name).is_some() => {
                vec![PathTarget::Variant(*id, name.to_owned())]
            }
            PathTarget::External(path) => {
                vec![PathTarget::External([path.as_slice(), &[name.to_owned()]].concat())]
            }
            _ => Vec::new(),
        }
    }

    /// What `name` means in a module. `searched` has the modules that globs have led to so far.
    fn lookup(
        &self,
        id: ModuleId,
        name: &str,
        met: &mut MetImports,
        searched: &mut HashSet<ModuleId>,
    ) -> Vec<PathTarget> {
        if !searched.insert(id) {
            return Vec::new();
        }
        let module = &self[id];
        let mut found = module.names.get(name).cloned().unwrap_or_default();
        if let Some(paths) = module.imports.get(name) {
            let import = (id, name.to_owned());
            if let Some(known) = met.get(&import) {
                found.extend(known.iter().cloned());
                if known.is_empty() {
                    return found;
                }
            } else {
                met.insert(import.clone(), Vec::new());
                let targets: Vec<_> =
                    paths.iter().flat_map(|path| self.follow(id, path, met)).collect();
                found.extend(targets.iter().cloned());
                met.insert(import, targets);
            }
        }
        if found.is_empty() {
            for source in module.globs.iter().flat_map(|glob| self.glob_sources(id, glob)) {
                found.extend(match source {
                    PathTarget::Module(source) => self.lookup(source, name, met, searched),
                    other => self.inside(&other, name, met),
                });
            }
        }
        let sees_outside = match module.kind {
            ModuleKind::Named => false,
            ModuleKind::Body => found.is_empty(),
            ModuleKind::InnerBlocks => true,
        };
        if sees_outside && let Some(parent) = module.parent {
            found.extend(self.lookup(parent, name, met, searched));
        }
        without_repeats(found)
    }

    /// The modules and enums that a glob imports from. The answer is cached, since it is needed for
    /// every name that a module does not define.
    fn glob_sources(&self, module: ModuleId, glob: &[String]) -> Vec<PathTarget> {
        let key = (module, glob.to_vec());
        if let Some(known) = self.globs.borrow().get(&key) {
            return known.clone();
        }
        // While the glob's own path is being resolved, the glob counts as importing nothing.
        self.globs.borrow_mut().insert(key.clone(), Vec::new());
        let mut sources = self.follow(module, glob, &mut MetImports::new());
        sources.retain(|source| matches!(source, PathTarget::Module(_) | PathTarget::Type(_)));
        self.globs.borrow_mut().insert(key, sources.clone());
        sources
    }
}

fn without_repeats(targets: Vec<PathTarget>) -> Vec<PathTarget> {
    let mut distinct = Vec::new();
    for target in targets {
        if !distinct.contains(&target) {
            distinct.push(target);
        }
    }
    distinct
}
