//! Builds a [`Program`]: follows the modules of each crate through its files, and indexes their
//! items.

mod body_macros;
mod expand;
mod impls;
mod item_macros;
mod items;
mod nesting;
mod reach;

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use proc_macro2::TokenStream;

use self::impls::ImplHeader;
use self::item_macros::ItemMacros;
use self::nesting::beyond_limits;
use crate::base::files::{Encoding, Files};
use crate::base::{Diagnostic, limits, normal};
use crate::package::{Package, PackageId, TargetKind};
use crate::rust::definitions::{Module, ModuleKind};
use crate::rust::problems::SourceProblem;
use crate::rust::resolve::PathTarget;
use crate::rust::syntax::name;
use crate::rust::{ItemPlace, ModuleId, Program};

/// A program that is being read.
struct ProgramLoader<'a> {
    program: Program,
    /// The header of each impl block, in the order of their ids. The names in a header can be
    /// resolved only once all items are known.
    headers: Vec<ImplHeader>,
    packages: &'a [Package],
    files: &'a mut Files,
    errors: Vec<Diagnostic>,
    /// The files being read, outermost first.
    open: Vec<PathBuf>,
    macros: ItemMacros,
}

/// The folders in which the files of a module's children are looked for.
#[derive(Clone)]
struct Folders {
    /// The folder for a plain `mod name;`.
    children: PathBuf,
    /// The folder that a `#[path]` starts from.
    explicit: PathBuf,
}

impl Folders {
    /// The folders of a module that is written inside a file.
    fn inline(folder: PathBuf) -> Self {
        Self { children: folder.clone(), explicit: folder }
    }
}

/// Where the files of a module's children lie.
#[derive(Clone, Copy)]
enum ChildFolder {
    /// Beside the module's own file, as for `lib.rs` and `mod.rs`.
    Beside,
    /// In the folder that has the name of the module's file.
    InFolder,
}

impl Program {
    /// Reads the program, and gives an error for each file of it that cannot be read.
    pub fn load(packages: &[Package], files: &mut Files) -> (Self, Vec<Diagnostic>) {
        let mut loader = ProgramLoader {
            program: Self::default(),
            headers: Vec::new(),
            packages,
            files,
            errors: Vec::new(),
            open: Vec::new(),
            macros: ItemMacros::default(),
        };
        for position in 0..packages.len() {
            loader.package(position);
        }
        loader.note_renamed_crates();
        loader.expand_item_macros();

        let mut program = loader.program;
        // The cache of globs was filled while macros were still adding items, so it may lack some.
        program.globs.get_mut().clear();
        *program.resolved.get_mut() = Some(HashMap::new());
        program.link_impls(loader.headers);
        program.find_implicit_calls();
        program.find_annotations();
        program.find_database_users();
        *program.found_members.get_mut() = Some(HashMap::new());
        (program, loader.errors)
    }
}

impl ProgramLoader<'_> {
    fn package(&mut self, position: usize) {
        let package = &self.packages[position];
        let targets = package.targets(self.files);
        for (kind, file) in &targets {
            let module = self.module(ModuleKind::Named, None, Vec::new());
            let place = ItemPlace {
                module,
                package: PackageId(position),
                folder: Rc::new(package.folder.clone()),
                file: Rc::new(file.clone()),
                test_only: *kind == TargetKind::Development,
                for_tests: *kind == TargetKind::Development,
                optional: *file != targets[0].1,
                owner: None,
                parameters: Rc::default(),
                bounds: Rc::default(),
                expansion: None,
            };
            if *kind == TargetKind::Library {
                self.program.libraries.insert(package.library.clone(), module);
            }
            self.file(place, file, ChildFolder::Beside);
        }
    }

    fn note_renamed_crates(&mut self) {
        for (alias, name) in self.packages.iter().flat_map(Package::renames) {
            let package = self.packages.iter().find(|package| package.name == name);
            let root = package.and_then(|package| self.program.libraries.get(&package.library));
            if let Some(&root) = root {
                self.program.libraries.insert(alias, root);
            } else {
                self.program.renamed_crates.insert(alias, name.replace('-', "_"));
            }
        }
    }

    fn module(
        &mut self,
        kind: ModuleKind,
        parent: Option<ModuleId>,
        path: Vec<String>,
    ) -> ModuleId {
        self.program.modules.push(Module { kind, parent, path, ..Module::default() });
        ModuleId(self.program.modules.len() - 1)
    }

    /// Records an error, unless it is in test code. The compiler reports those when it builds the
    /// tests, and they must not stop any other build.
    fn report(&mut self, place: &ItemPlace, error: Diagnostic) {
        // A file is read once for each target that has it as a module.
        if !place.test_only && !self.errors.contains(&error) {
            self.errors.push(error);
        }
    }

    fn file(&mut self, place: ItemPlace, path: &Path, children: ChildFolder) {
        let path = normal(path);
        if self.open.contains(&path) {
            // Rustc reports circular modules.
            return;
        }
        let place = ItemPlace { file: Rc::new(path.clone()), expansion: None, ..place };
        let file = match self.parse(&place) {
            Ok(file) => file,
            Err(error) => return self.report(&place, error),
        };
        let explicit = path.parent().unwrap_or(&path).to_owned();
        let children = match children {
            ChildFolder::Beside => explicit.clone(),
            ChildFolder::InFolder => path.with_extension(""),
        };
        self.open.push(path);
        self.items(&place.within(&file.attrs), file.items, &Folders { children, explicit });
        self.open.pop();
    }

    fn parse(&mut self, place: &ItemPlace) -> Result<syn::File, Diagnostic> {
        let mut text = self.files.read(&place.file, Encoding::Strict)?;
        if text.starts_with("#!") && !text.starts_with("#![") {
            // The first line is a shebang, which the tokenizer does not know.
            text.insert_str(0, "//");
        }
        let error_at = |problem: SourceProblem, span| Diagnostic::new(problem, place.locate(span));
        let tokens = text.parse::<TokenStream>();
        let tokens = tokens.map_err(|error| error_at(SourceProblem::BadToken, error.span()))?;
        if let Some(span) = beyond_limits(tokens.clone()) {
            return Err(error_at(SourceProblem::NestsTooDeep, span));
        }
        syn::parse2(tokens).map_err(|error| {
            let span = error.span();
            error_at(SourceProblem::Syntax(error), span)
        })
    }

    fn submodule(&mut self, outer: &ItemPlace, item: syn::ItemMod, folders: &Folders) {
        let own = name(&item.ident);
        let mut path = self.program[outer.module].path.clone();
        path.push(own.clone());
        let module = self.module(ModuleKind::Named, Some(outer.module), path);
        let place = ItemPlace { module, ..outer.clone() };
        self.declare(outer, &item.ident, PathTarget::Module(place.module));
        let explicit = path_attribute(&item.attrs).map(|path| folders.explicit.join(path));
        if let Some((_, items)) = item.content {
            let folder = explicit.unwrap_or_else(|| folders.children.join(&own));
            return self.items(&place, items, &Folders::inline(folder));
        }
        if self.open.len() > limits::CALL_DEPTH {
            let location = place.locate(item.ident.span());
            return self
                .report(&place, Diagnostic::new(SourceProblem::ModulesNestTooDeep, location));
        }
        let candidates = match explicit {
            Some(file) => vec![(file, ChildFolder::Beside)],
            None => vec![
                (folders.children.join(format!("{own}.rs")), ChildFolder::InFolder),
                (folders.children.join(&own).join("mod.rs"), ChildFolder::Beside),
            ],
        };
        // A missing file is no error here: either the compiler reports it, or a `cfg` leaves the
        // module out.
        let found = candidates.into_iter().find(|(file, _)| self.files.exists(file));
        if let Some((file, children)) = found {
            self.file(place, &file, children);
        }
    }
}

/// The text of `#[path = "…"]`.
fn path_attribute(attributes: &[syn::Attribute]) -> Option<String> {
    let attribute = attributes.iter().find(|attribute| attribute.path().is_ident("path"))?;
    match &attribute.meta.require_name_value().ok()?.value {
        syn::Expr::Lit(syn::ExprLit { lit: syn::Lit::Str(path), .. }) => Some(path.value()),
        _ => None,
    }
}
