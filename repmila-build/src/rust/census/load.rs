//! Follows the modules of each crate, and enters their items among the declarations.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use super::items::{self, ItemSyntax, Keyword, Typed, ends_statement, generics, may_send};
use super::names::{
    Declarations, Declared, DeclaredType, ItemForm, Meaning, NameContext, NameScope, Owner,
    OwnerId, ScopeId, TypeForm, TypeId,
};
use super::problems::CensusProblem;
use super::tokens::{self, Token, TokenKind, Tokens, TooDeep, after, find, find_in_type, split};
use super::{ItemId, Stretch};
use crate::base::files::{Encoding, Files};
use crate::base::{Diagnostic, normal};
use crate::package::{Package, TargetKind};

struct CensusLoader<'f> {
    index: Declarations,
    files: &'f mut Files,
    /// The files being read, since a module can name its own file.
    open: HashSet<PathBuf>,
    /// The fields of all structs. Which of them hold closures can be told only once all type
    /// aliases are known.
    fields: Vec<(TypeId, Declared)>,
    errors: Vec<Diagnostic>,
}

/// The scope, the file and the folders in which the tokens being read stand.
#[derive(Clone)]
struct FilePlace {
    context: NameContext,
    file: Rc<PathBuf>,
    package: Rc<PathBuf>,
    /// The folder of the modules that have no `#[path]`.
    children: Rc<PathBuf>,
    /// The folder that a `#[path]` starts from.
    explicit: Rc<PathBuf>,
}

/// What the tokens that are not items belong to.
#[derive(Clone, Copy, PartialEq)]
enum Enclosure {
    /// They belong to no item, so each run of them counts as a call of a macro.
    AmongItems,
    /// They are inside a function, a constant or a call of a macro.
    InItem,
}

pub(super) fn load(
    packages: &[Package],
    files: &mut Files,
) -> Result<Declarations, Vec<Diagnostic>> {
    let mut loader = CensusLoader {
        index: Declarations::default(),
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
            let scope = loader.scope(NameScope::default());
            if kind == TargetKind::Library {
                let name = package.library.as_str().into();
                loader.index.crates.insert(name, Meaning::Module(scope));
            }
            let folder = Rc::new(folder_of(&file));
            let place = FilePlace {
                context: NameContext { scope, owner: None, generics: Rc::default() },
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
        let foreign = Meaning::Foreign(vec![name.replace('-', "_").into()]);
        index.crates.insert(alias.into(), definition.unwrap_or(foreign));
    }
    index.declare_what_macros_make();
    for (owner, field) in loader.fields {
        if index.written(&field.output, &field.context).is_code {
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

impl CensusLoader<'_> {
    fn scope(&mut self, scope: NameScope) -> ScopeId {
        self.index.scopes.push(scope);
        ScopeId(self.index.scopes.len() - 1)
    }

    fn file(&mut self, place: &FilePlace) {
        // A missing file is either an error that rustc reports, or is left out by a `cfg`.
        if !self.files.exists(&place.file) || !self.open.insert((*place.file).clone()) {
            return;
        }
        match read_tokens(&place.file, self.files) {
            Ok(tokens) => self.items(&tokens, place, Enclosure::AmongItems),
            Err(error) if self.errors.contains(&error) => {}
            Err(error) => self.errors.push(error),
        }
        self.open.remove(&*place.file);
    }

    /// Declares the items among these tokens, at any depth.
    fn items(&mut self, mut tokens: &[Token], place: &FilePlace, enclosure: Enclosure) {
        while !tokens.is_empty() {
            if let Some(written) = items::item(tokens) {
                self.item(&written, place);
                tokens = &tokens[written.length..];
                continue;
            }
            let end = tokens.iter().position(ends_statement).map_or(tokens.len(), |end| end + 1);
            let (statement, rest) = tokens.split_at(end);
            tokens = rest;
            if enclosure == Enclosure::AmongItems && statement.len() > 1 {
                self.macro_call(statement, place);
            }
            for (at, token) in statement.iter().enumerate() {
                let Some(inner) = token.group() else { continue };
                match (&statement[..at], &**inner) {
                    ([.., name, _], [Token { kind: TokenKind::Text(path), .. }])
                        if name.is("include") =>
                    {
                        let file = normal(&folder_of(&place.file).join(&**path));
                        self.file(&FilePlace { file: Rc::new(file), ..place.clone() });
                    }
                    _ => self.items(inner, place, Enclosure::InItem),
                }
            }
        }
    }

    fn item(&mut self, written: &ItemSyntax<'_>, place: &FilePlace) {
        let name = written.header.first().and_then(Token::word);
        match (written.keyword, name) {
            (Keyword::Use, _) => {
                let scope = &mut self.index.scopes[place.context.scope.0];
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
                    ..declared(
                        name,
                        ItemForm::Constant,
                        &written.header[0],
                        after(rest, value),
                        place,
                    )
                };
                self.add(constant);
                self.items(after(rest, value), &self.inside(place), Enclosure::InItem);
            }
            (Keyword::MacroRules, Some(name)) => {
                let rules = written.body.cloned().unwrap_or_default();
                let id = ItemId(self.index.items.len());
                let rules = declared(name, ItemForm::Macro, &written.header[0], &rules, place);
                self.index.items.push(rules);
                self.index.macros.entry(name.clone()).or_default().push(id);
            }
            (Keyword::Struct | Keyword::Enum | Keyword::Type | Keyword::Trait, Some(name)) => {
                self.declare_type(name, written, place)
            }
        }
    }

    /// The place of the items that are nested in another, which are not members of its owner.
    fn inside(&self, place: &FilePlace) -> FilePlace {
        let context =
            NameContext { scope: place.context.scope, owner: None, generics: Rc::default() };
        FilePlace { context, ..place.clone() }
    }

    /// Adds an item, under its owner if it has one and otherwise under its scope.
    fn add(&mut self, item: Declared) {
        let id = ItemId(self.index.items.len());
        self.index.name(item.name.clone(), id, &item.context);
        self.index.items.push(item);
    }

    fn macro_call(&mut self, statement: &[Token], place: &FilePlace) {
        let bang = find(statement, &["!"]);
        let name = statement[..bang].iter().rev().find_map(Token::word).cloned();
        let name = name.unwrap_or_default();
        self.index.items.push(declared(
            &name,
            ItemForm::MacroCall,
            &statement[0],
            statement,
            place,
        ));
    }

    fn function(&mut self, name: &Rc<str>, written: &ItemSyntax<'_>, place: &FilePlace) {
        let (own_generics, signature) = generics(after(written.header, 0));
        let list = signature.first().and_then(Token::parentheses).cloned().unwrap_or_default();
        let parameters: Vec<_> = split(&list).into_iter().map(Typed::new).collect();
        let has_own_pool =
            written.qualifiers.iter().any(|own| matches!(own.kind, TokenKind::OwnPool));
        let arity = parameters.len().saturating_sub(has_own_pool.into());
        let is_async = written.qualifiers.iter().any(|qualifier| qualifier.is("async"));
        let body = written.body.cloned().unwrap_or_default();
        let form = ItemForm::Function { parameters, arity, is_async };
        let mut function = declared(name, form, &written.header[0], &body, place);
        function.output = after(signature, 1).into();
        function.sends |= is_async;
        function.has_own_pool = has_own_pool;
        let id = ItemId(self.index.items.len());
        self.add(function);

        let parent = Some(place.context.scope);
        let scope = self.scope(NameScope { parent, is_body: true, ..NameScope::default() });
        let context = &mut self.index.items[id.0].context;
        context.scope = scope;
        context.generics = [&*place.context.generics, &own_generics].concat().into();
        let mut inside = self.inside(place);
        inside.context.scope = scope;
        self.items(&body, &inside, Enclosure::InItem);
    }

    fn declare_type(&mut self, name: &Rc<str>, written: &ItemSyntax<'_>, place: &FilePlace) {
        let (generics, rest) = generics(after(written.header, 0));
        let form = match written.keyword {
            Keyword::Type => TypeForm::Alias(after(rest, find_in_type(rest, &["="])).into()),
            Keyword::Trait => TypeForm::Trait(after(rest, 0).into()),
            _ => TypeForm::Data(items::fields(written)),
        };
        if let Some(owner) = place.context.owner {
            if let TypeForm::Alias(ty) = form {
                self.index.associated.entry(name.clone()).or_default().push((owner, ty));
            }
            return;
        }
        let context = NameContext { generics: generics.into(), ..place.context.clone() };
        if let (Keyword::Struct, TypeForm::Data(fields)) = (written.keyword, &form) {
            let id = TypeId(self.index.types.len());
            for (name, ty) in fields {
                let field = declared(name, ItemForm::Field, &written.header[0], &[], place);
                let field = Declared { output: ty.clone(), context: context.clone(), ..field };
                self.fields.push((id, field));
            }
        }
        self.index.add_type(name.clone(), DeclaredType { context: context.clone(), form });
        if written.keyword != Keyword::Trait {
            return;
        }
        self.members(context, &written.header[..1], &[], written, place);
    }

    fn implementation(&mut self, written: &ItemSyntax<'_>, place: &FilePlace) {
        let (generics, rest) = generics(written.header);
        let context =
            NameContext { scope: place.context.scope, owner: None, generics: generics.into() };
        match rest.split_at(find_in_type(rest, &["for"])) {
            (implemented, [_, self_type @ ..]) => {
                self.members(context, self_type, implemented, written, place);
            }
            (self_type, []) => self.members(context, self_type, &[], written, place),
        }
    }

    fn members(
        &mut self,
        context: NameContext,
        self_type: &[Token],
        implemented: &[Token],
        written: &ItemSyntax<'_>,
        place: &FilePlace,
    ) {
        let owner = self.index.add_owner(context.clone(), self_type.into(), implemented.into());
        let place =
            FilePlace { context: NameContext { owner: Some(owner), ..context }, ..place.clone() };
        self.items(&written.body.cloned().unwrap_or_default(), &place, Enclosure::AmongItems);
    }

    fn module(&mut self, name: &Rc<str>, written: &ItemSyntax<'_>, outer: &FilePlace) {
        let parent = outer.context.scope;
        let scope = self.scope(NameScope { parent: Some(parent), ..NameScope::default() });
        let names = &mut self.index.scopes[parent.0].names;
        names.entry(name.clone()).or_default().push(Meaning::Module(scope));
        let mut place = self.inside(outer);
        place.context.scope = scope;

        let explicit = written.qualifiers.iter().filter_map(|qualifier| match &qualifier.kind {
            TokenKind::ModulePath(path) => Some(outer.explicit.join(&**path)),
            _ => None,
        });
        let mut paths: Vec<_> = explicit.collect();
        let folder = outer.children.join(&**name);
        if let Some(body) = written.body {
            place.children = Rc::new(paths.pop().unwrap_or(folder));
            place.explicit = place.children.clone();
            self.items(body, &place, Enclosure::AmongItems);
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

fn declared(
    name: &Rc<str>,
    form: ItemForm,
    at: &Token,
    body: &[Token],
    place: &FilePlace,
) -> Declared {
    Declared {
        name: name.clone(),
        form,
        file: place.file.clone(),
        folder: place.package.clone(),
        span: at.span,
        context: place.context.clone(),
        output: Tokens::default(),
        body: body.into(),
        has_own_pool: false,
        sends: may_send(body),
    }
}

impl Declarations {
    /// Makes an item known by a name, as a member if the context has an owner.
    pub(super) fn name(&mut self, name: Rc<str>, id: ItemId, context: &NameContext) {
        if context.owner.is_some() {
            self.members.entry(name).or_default().push(id);
        } else {
            self.scopes[context.scope.0].names.entry(name).or_default().push(Meaning::Item(id));
        }
    }

    pub(super) fn add_type(&mut self, name: Rc<str>, declared: DeclaredType) {
        let names = &mut self.scopes[declared.context.scope.0].names;
        names.entry(name).or_default().push(Meaning::Type(TypeId(self.types.len())));
        self.types.push(declared);
    }

    pub(super) fn add_owner(
        &mut self,
        context: NameContext,
        self_type: Tokens,
        implemented: Tokens,
    ) -> OwnerId {
        let resolved = Default::default();
        self.owners.push(Owner { context, self_type, implemented, resolved });
        OwnerId(self.owners.len() - 1)
    }
}
