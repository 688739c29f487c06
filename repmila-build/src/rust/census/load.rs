//! Follows the modules of each crate, and enters their items in the index.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::items::{self, Keyword, Typed, Written, ends_statement, generics, may_send};
use super::names::{
    Declared, DeclaredType, Definition, Form, Index, Owner, OwnerId, Scope, ScopeId, Setting,
    TypeForm, TypeId,
};
use super::problems::CensusProblem;
use super::tokens::{self, Kind, Token, Tokens, TooDeep, after, find, find_in_type, split};
use super::{ItemId, Stretch};
use crate::base::files::{Encoding, Files};
use crate::base::{Diagnostic, normal};
use crate::package::{Package, TargetKind};

struct Loader<'f> {
    index: Index,
    files: &'f mut Files,
    /// The files being read, since a module can name its own file.
    open: HashSet<PathBuf>,
    /// The fields of all structs. Which of them hold code shows once all aliases are known.
    fields: Vec<(TypeId, Declared)>,
    errors: Vec<Diagnostic>,
}

/// Where the tokens being read stand.
#[derive(Clone)]
struct Place {
    setting: Setting,
    file: Rc<PathBuf>,
    package: Rc<PathBuf>,
    /// The folder of the modules that have no `#[path]`.
    children: Rc<PathBuf>,
    /// The folder that a `#[path]` starts from.
    explicit: Rc<PathBuf>,
}

/// What the tokens that are not items belong to.
#[derive(Clone, Copy, PartialEq)]
enum Position {
    /// Nothing, so each run of them becomes an item.
    AmongItems,
    /// A function, a constant or a call of a macro.
    InItem,
}

pub(super) fn load(packages: &[Package], files: &mut Files) -> Result<Index, Vec<Diagnostic>> {
    let mut loader = Loader {
        index: Index::default(),
        files,
        open: HashSet::new(),
        fields: Vec::new(),
        errors: Vec::new(),
    };
    for package in packages {
        for (kind, file) in package.targets(loader.files) {
            if kind == TargetKind::Development {
                continue;
            }
            let scope = loader.scope(Scope::default());
            if kind == TargetKind::Library {
                let name = package.library.as_str().into();
                loader.index.crates.insert(name, Definition::Module(scope));
            }
            let folder = Rc::new(folder_of(&file));
            let place = Place {
                setting: Setting { scope, owner: None, generics: Rc::default() },
                file: Rc::new(normal(&file)),
                package: Rc::new(package.folder.clone()),
                children: folder.clone(),
                explicit: folder,
            };
            loader.file(&place);
        }
    }
    if !loader.errors.is_empty() {
        return Err(loader.errors);
    }
    let mut index = loader.index;
    for (alias, name) in packages.iter().flat_map(Package::renames) {
        let own = packages.iter().find(|package| package.name == name);
        let definition = own.and_then(|own| index.crates.get(own.library.as_str())).cloned();
        let foreign = Definition::Foreign(vec![name.replace('-', "_").into()]);
        index.crates.insert(alias.into(), definition.unwrap_or(foreign));
    }
    index.declare_what_macros_make();
    for (owner, field) in loader.fields {
        if index.written(&field.output, &field.setting).is_code {
            index.code_fields.insert((owner, field.name.clone()), ItemId(index.items.len()));
            index.items.push(Declared { sends: true, ..field });
        }
    }
    Ok(index)
}

fn folder_of(file: &Path) -> PathBuf {
    file.parent().unwrap_or(file).to_owned()
}

fn read_tokens(file: &Rc<PathBuf>, files: &mut Files) -> Result<Tokens, Diagnostic> {
    let mut text = files.read(file, Encoding::Strict)?;
    // A shebang line is not made of Rust's tokens, so it is turned into a comment.
    if text.starts_with("#!") && !text.starts_with("#![") {
        text.insert_str(0, "//");
    }
    let error = |problem, span| Diagnostic::new(problem, Stretch::new(file, span, span).start());
    let stream = text
        .parse()
        .map_err(|lexed: proc_macro2::LexError| error(CensusProblem::NotRust, lexed.span()))?;
    tokens::read(stream, 0).map_err(|TooDeep(span)| error(CensusProblem::TooDeep, span))
}

impl Loader<'_> {
    fn scope(&mut self, scope: Scope) -> ScopeId {
        self.index.scopes.push(scope);
        ScopeId(self.index.scopes.len() - 1)
    }

    fn file(&mut self, place: &Place) {
        // A missing file is either an error that rustc reports, or is left out by a `cfg`.
        if !self.files.exists(&place.file) || !self.open.insert((*place.file).clone()) {
            return;
        }
        match read_tokens(&place.file, self.files) {
            Ok(tokens) => self.items(&tokens, place, Position::AmongItems),
            Err(error) if self.errors.contains(&error) => {}
            Err(error) => self.errors.push(error),
        }
        self.open.remove(&*place.file);
    }

    /// Declares the items among these tokens, at any depth.
    fn items(&mut self, mut tokens: &[Token], place: &Place, position: Position) {
        while !tokens.is_empty() {
            if let Some(written) = items::item(tokens) {
                self.item(&written, place);
                tokens = &tokens[written.length..];
                continue;
            }
            let end = tokens.iter().position(ends_statement).map_or(tokens.len(), |end| end + 1);
            let (statement, rest) = tokens.split_at(end);
            tokens = rest;
            if position == Position::AmongItems && statement.len() > 1 {
                self.macro_call(statement, place);
            }
            for (at, token) in statement.iter().enumerate() {
                let Some(inner) = token.group() else { continue };
                match (&statement[..at], &**inner) {
                    ([.., name, _], [Token { kind: Kind::Text(path), .. }])
                        if name.is("include") =>
                    {
                        let file = normal(&folder_of(&place.file).join(&**path));
                        self.file(&Place { file: Rc::new(file), ..place.clone() });
                    }
                    _ => self.items(inner, place, Position::InItem),
                }
            }
        }
    }

    fn item(&mut self, written: &Written<'_>, place: &Place) {
        let name = written.header.first().and_then(Token::word);
        match (written.keyword, name) {
            (Keyword::Use, _) => {
                let scope = &mut self.index.scopes[place.setting.scope.0];
                for items::Import { path, name } in items::imports(written.header, &[]) {
                    match name {
                        Some(name) => scope.imports.entry(name).or_default().push(path),
                        None => scope.globs.push(path),
                    }
                }
            }
            (Keyword::Impl, _) => self.implementation(written, place),
            (_, None) => {}
            (Keyword::Mod, Some(name)) => self.module(name, written, place),
            (Keyword::Fn, Some(name)) => self.function(name, written, place),
            (Keyword::Const, Some(name)) => {
                // The lexer has no `>=`, so the first `=` outside angle brackets starts the value.
                let rest = after(written.header, 1);
                let value = find_in_type(rest, &["="]);
                let constant = Declared {
                    output: rest[..value].into(),
                    ..declared(name, Form::Constant, &written.header[0], after(rest, value), place)
                };
                self.add(constant);
                self.items(after(rest, value), &self.inside(place), Position::InItem);
            }
            (Keyword::MacroRules, Some(name)) => {
                let rules = written.body.cloned().unwrap_or_default();
                let id = ItemId(self.index.items.len());
                let rules = declared(name, Form::Macro, &written.header[0], &rules, place);
                self.index.items.push(rules);
                self.index.macros.entry(name.clone()).or_default().push(id);
            }
            (Keyword::Struct | Keyword::Enum | Keyword::Type | Keyword::Trait, Some(name)) => {
                self.declare_type(name, written, place)
            }
        }
    }

    /// The place of the items that are nested in another, which are not members of its owner.
    fn inside(&self, place: &Place) -> Place {
        let setting = Setting { scope: place.setting.scope, owner: None, generics: Rc::default() };
        Place { setting, ..place.clone() }
    }

    /// Adds an item, under its owner if it has one and otherwise under its scope.
    fn add(&mut self, item: Declared) {
        let id = ItemId(self.index.items.len());
        self.index.name(item.name.clone(), id, &item.setting);
        self.index.items.push(item);
    }

    fn macro_call(&mut self, statement: &[Token], place: &Place) {
        let bang = find(statement, &["!"]);
        let name = statement[..bang].iter().rev().find_map(Token::word).cloned();
        let name = name.unwrap_or_default();
        self.index.items.push(declared(&name, Form::MacroCall, &statement[0], statement, place));
    }

    fn function(&mut self, name: &Rc<str>, written: &Written<'_>, place: &Place) {
        let (own_generics, signature) = generics(after(written.header, 0));
        let list = signature.first().and_then(Token::parentheses).cloned().unwrap_or_default();
        let parameters = split(&list).into_iter().map(Typed::new).collect();
        let is_async = written.qualifiers.iter().any(|qualifier| qualifier.is("async"));
        let body = written.body.cloned().unwrap_or_default();
        let form = Form::Function { parameters, is_async };
        let mut function = declared(name, form, &written.header[0], &body, place);
        function.output = after(signature, 1).into();
        function.sends |= is_async;
        let id = ItemId(self.index.items.len());
        self.add(function);

        let parent = Some(place.setting.scope);
        let scope = self.scope(Scope { parent, is_body: true, ..Scope::default() });
        let setting = &mut self.index.items[id.0].setting;
        setting.scope = scope;
        setting.generics = [&*place.setting.generics, &own_generics].concat().into();
        let mut inside = self.inside(place);
        inside.setting.scope = scope;
        self.items(&body, &inside, Position::InItem);
    }

    fn declare_type(&mut self, name: &Rc<str>, written: &Written<'_>, place: &Place) {
        let (generics, rest) = generics(after(written.header, 0));
        let form = match written.keyword {
            Keyword::Type => TypeForm::Alias(after(rest, find_in_type(rest, &["="])).into()),
            Keyword::Trait => TypeForm::Trait(after(rest, 0).into()),
            _ => TypeForm::Data(items::fields(written)),
        };
        if let Some(owner) = place.setting.owner {
            if let TypeForm::Alias(ty) = form {
                self.index.associated.entry(name.clone()).or_default().push((owner, ty));
            }
            return;
        }
        let setting = Setting { generics: generics.into(), ..place.setting.clone() };
        if let (Keyword::Struct, TypeForm::Data(fields)) = (written.keyword, &form) {
            let id = TypeId(self.index.types.len());
            for (name, ty) in fields {
                let field = declared(name, Form::Field, &written.header[0], &[], place);
                let field = Declared { output: ty.clone(), setting: setting.clone(), ..field };
                self.fields.push((id, field));
            }
        }
        self.index.add_type(name.clone(), DeclaredType { setting: setting.clone(), form });
        if written.keyword != Keyword::Trait {
            return;
        }
        self.members(setting, &written.header[..1], &[], written, place);
    }

    fn implementation(&mut self, written: &Written<'_>, place: &Place) {
        let (generics, rest) = generics(written.header);
        let setting =
            Setting { scope: place.setting.scope, owner: None, generics: generics.into() };
        match rest.split_at(find_in_type(rest, &["for"])) {
            (implemented, [_, self_type @ ..]) => {
                self.members(setting, self_type, implemented, written, place);
            }
            (self_type, []) => self.members(setting, self_type, &[], written, place),
        }
    }

    fn members(
        &mut self,
        setting: Setting,
        self_type: &[Token],
        implemented: &[Token],
        written: &Written<'_>,
        place: &Place,
    ) {
        let owner = self.index.add_owner(setting.clone(), self_type.into(), implemented.into());
        let place = Place { setting: Setting { owner: Some(owner), ..setting }, ..place.clone() };
        self.items(&written.body.cloned().unwrap_or_default(), &place, Position::AmongItems);
    }

    fn module(&mut self, name: &Rc<str>, written: &Written<'_>, outer: &Place) {
        let parent = outer.setting.scope;
        let scope = self.scope(Scope { parent: Some(parent), ..Scope::default() });
        let names = &mut self.index.scopes[parent.0].names;
        names.entry(name.clone()).or_default().push(Definition::Module(scope));
        let mut place = self.inside(outer);
        place.setting.scope = scope;

        let explicit = written.qualifiers.iter().filter_map(|qualifier| match &qualifier.kind {
            Kind::ModulePath(path) => Some(outer.explicit.join(&**path)),
            _ => None,
        });
        let mut paths: Vec<_> = explicit.collect();
        let folder = outer.children.join(&**name);
        if let Some(body) = written.body {
            place.children = Rc::new(paths.pop().unwrap_or(folder));
            place.explicit = place.children.clone();
            self.items(body, &place, Position::AmongItems);
            return;
        }
        let flat = folder.with_extension("rs");
        if paths.is_empty() {
            paths.push(if self.files.exists(&flat) { flat.clone() } else { folder.join("mod.rs") });
        }
        for path in paths {
            place.explicit = Rc::new(folder_of(&path));
            place.children =
                if path == flat { Rc::new(folder.clone()) } else { place.explicit.clone() };
            place.file = Rc::new(normal(&path));
            self.file(&place);
        }
    }
}

fn declared(name: &Rc<str>, form: Form, at: &Token, body: &[Token], place: &Place) -> Declared {
    Declared {
        name: name.clone(),
        form,
        file: place.file.clone(),
        folder: place.package.clone(),
        span: at.span,
        setting: place.setting.clone(),
        output: Tokens::default(),
        body: body.into(),
        sends: may_send(body),
    }
}

impl Index {
    /// Makes an item known by a name, as a member if the setting has an owner.
    pub(super) fn name(&mut self, name: Rc<str>, id: ItemId, setting: &Setting) {
        if setting.owner.is_some() {
            self.members.entry(name).or_default().push(id);
        } else {
            self.scopes[setting.scope.0].names.entry(name).or_default().push(Definition::Item(id));
        }
    }

    pub(super) fn add_type(&mut self, name: Rc<str>, declared: DeclaredType) {
        let names = &mut self.scopes[declared.setting.scope.0].names;
        names.entry(name).or_default().push(Definition::Type(TypeId(self.types.len())));
        self.types.push(declared);
    }

    pub(super) fn add_owner(
        &mut self,
        setting: Setting,
        self_type: Tokens,
        implemented: Tokens,
    ) -> OwnerId {
        let resolved = Default::default();
        self.owners.push(Owner { setting, self_type, implemented, resolved });
        OwnerId(self.owners.len() - 1)
    }
}
