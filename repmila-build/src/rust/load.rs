//! Follows the modules of each crate through its files.

use std::path::{Path, PathBuf};
use std::rc::Rc;

use proc_macro2::TokenStream;

use super::item_macros::ItemMacros;
use super::items::{ImplHeader, within};
use super::nesting::beyond_limits;
use super::resolve::PathTarget;
use super::syntax::name;
use super::{ItemPlace, Module, ModuleId, Program};
use crate::base::files::{Encoding, Files};
use crate::base::{Diagnostic, Problem, limits, normal};
use crate::package::{Package, PackageId, TargetKind};

pub(super) struct ProgramLoader<'a> {
    pub program: Program,
    /// The first lines of the impl blocks, which can be understood only once all items are known.
    pub headers: Vec<ImplHeader>,
    pub packages: &'a [Package],
    files: &'a mut Files,
    errors: Vec<Diagnostic>,
    /// The files being read, outermost first.
    open: Vec<PathBuf>,
    pub macros: ItemMacros,
}

/// The folders in which a module's children are looked for, without and with `#[path]`.
#[derive(Clone)]
pub(super) struct Folders {
    children: PathBuf,
    explicit: PathBuf,
}

impl Folders {
    /// The folders of a module that is written inside a file.
    pub fn inline(folder: PathBuf) -> Self {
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
    /// The program, and the files of it that could not be read.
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
        // The globs were asked about while macros were still adding items.
        program.globs.get_mut().clear();
        program.link_impls(loader.headers);
        program.find_implicit_calls();
        program.find_annotations();
        program.find_database_users();
        (program, loader.errors)
    }
}

impl ProgramLoader<'_> {
    fn package(&mut self, position: usize) {
        let package = &self.packages[position];
        let targets = package.targets(self.files);
        for (kind, file) in &targets {
            let module = self.module(None, Vec::new());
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

    pub(super) fn module(&mut self, parent: Option<ModuleId>, path: Vec<String>) -> ModuleId {
        self.program.modules.push(Module { parent, path, ..Module::default() });
        ModuleId(self.program.modules.len() - 1)
    }

    /// Rustc reports its own errors in test code, which must not stop the real build.
    fn report(&mut self, place: &ItemPlace, error: Diagnostic) {
        if !place.test_only {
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
        self.items(&within(&place, &file.attrs), file.items, &Folders { children, explicit });
        self.open.pop();
    }

    fn parse(&mut self, place: &ItemPlace) -> Result<syn::File, Diagnostic> {
        let mut text = self.files.read(&place.file, Encoding::Strict)?;
        if text.starts_with("#!") && !text.starts_with("#![") {
            text.insert_str(0, "//");
        }
        let broken = |message: String, span| {
            Problem::uncoded(format!("this is not valid Rust: {message}"), "correct the syntax")
                .at(place.locate(span))
        };
        let tokens: TokenStream = text.parse().map_err(|error: proc_macro2::LexError| {
            broken("unbalanced or unknown token".to_owned(), error.span())
        })?;
        if let Some(span) = beyond_limits(tokens.clone()) {
            let message = format!(
                "this nests over {} deep or chains over {} tokens",
                limits::NESTING,
                limits::CHAIN
            );
            return Err(Problem::uncoded(message, "split it into several statements or functions")
                .at(place.locate(span)));
        }
        syn::parse2(tokens).map_err(|error| broken(error.to_string(), error.span()))
    }

    pub(super) fn submodule(&mut self, outer: &ItemPlace, item: syn::ItemMod, folders: &Folders) {
        let own = name(&item.ident);
        let mut path = self.program[outer.module].path.clone();
        path.push(own.clone());
        let place = ItemPlace { module: self.module(Some(outer.module), path), ..outer.clone() };
        self.declare(outer, &item.ident, PathTarget::Module(place.module));
        let explicit = path_attribute(&item.attrs).map(|path| folders.explicit.join(path));
        if let Some((_, items)) = item.content {
            let folder = explicit.unwrap_or_else(|| folders.children.join(&own));
            return self.items(&place, items, &Folders::inline(folder));
        }
        if self.open.len() > limits::CALL_DEPTH {
            let message = format!("the files of modules nest over {} deep", limits::CALL_DEPTH);
            let problem = Problem::uncoded(message, "move this module nearer to the crate's root");
            return self.report(&place, problem.at(place.locate(item.ident.span())));
        }
        let candidates = match explicit {
            Some(file) => vec![(file, ChildFolder::Beside)],
            None => vec![
                (folders.children.join(format!("{own}.rs")), ChildFolder::InFolder),
                (folders.children.join(&own).join("mod.rs"), ChildFolder::Beside),
            ],
        };
        // If there is no such file, rustc says so, or a `cfg` makes it moot.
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
