//! Indexes the items of a module: its functions, constants, types, impls and imports.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use syn::visit::Visit;

use super::load::{Folders, ProgramLoader};
use super::resolve::PathTarget;
use super::shape::{FunctionProfile, executor_parameters};
use super::syntax::{
    Mentions, has_macro_attribute, is_conditional, is_test_only, last_segment, may_be_test, name,
    segments,
};
use super::types::RustType;
use super::{
    AliasId, Constant, ConstantId, Field, Function, FunctionId, Impl, ImplId, ImplKind, ItemPlace,
    ModuleId, OwnTypeId, Program, TypeAlias, TypeDefinition,
};

/// What an `impl` or `trait` block says before its opening brace.
pub(super) struct ImplHeader {
    generics: syn::Generics,
    /// `None` for the definition of a trait.
    self_type: Option<syn::Type>,
    trait_path: Option<syn::Path>,
}

/// A function with a body, wherever it is written.
struct FunctionSyntax {
    attributes: Vec<syn::Attribute>,
    signature: syn::Signature,
    block: syn::Block,
}

impl ProgramLoader<'_> {
    pub(super) fn declare(&mut self, place: &ItemPlace, ident: &syn::Ident, target: PathTarget) {
        if matches!(target, PathTarget::Constant(_)) {
            self.program.constant_names.insert(name(ident));
        }
        self.program.modules[place.module.0].names.entry(name(ident)).or_default().push(target);
    }

    pub(super) fn items(&mut self, place: &ItemPlace, items: Vec<syn::Item>, folders: &Folders) {
        for item in items {
            self.item(place, item, folders);
        }
    }

    fn item(&mut self, place: &ItemPlace, item: syn::Item, folders: &Folders) {
        match item {
            syn::Item::Fn(syn::ItemFn { attrs, sig, block, .. }) => {
                let ident = sig.ident.clone();
                let syntax = FunctionSyntax { attributes: attrs, signature: sig, block: *block };
                let function = self.function(place, syntax, folders);
                self.declare(place, &ident, function);
            }
            syn::Item::Mod(item) => self.submodule(&within(place, &item.attrs), item, folders),
            syn::Item::Use(item) => self.import(place.module, &item.tree, Vec::new()),
            syn::Item::Const(syn::ItemConst { attrs, ident, ty, expr, .. }) => {
                let place = within(place, &attrs);
                let inside = self.initializer(&place, &ident, &expr, folders);
                let constant =
                    Constant { place: inside, value: *expr, declared: *ty, varies: false };
                let constant = self.constant(constant);
                self.declare(&place, &ident, constant);
            }
            syn::Item::Static(syn::ItemStatic { attrs, ident, ty, expr, .. }) => {
                let place = within(place, &attrs);
                let inside = self.initializer(&place, &ident, &expr, folders);
                let constant =
                    Constant { place: inside, value: *expr, declared: *ty, varies: true };
                let constant = self.constant(constant);
                self.declare(&place, &ident, constant);
            }
            syn::Item::Impl(item) => self.implementation(place, item, folders),
            syn::Item::Trait(item) => self.trait_definition(place, item, folders),
            syn::Item::Struct(item) => {
                let definition = TypeDefinition {
                    place: within(place, &item.attrs).with_generics(&item.generics),
                    name: name(&item.ident),
                    fields: fields_of(item.fields),
                    variants: Vec::new(),
                    attributes: item.attrs,
                };
                self.type_definition(&item.ident, definition);
            }
            syn::Item::Enum(item) => {
                let variants = item.variants.into_iter();
                let definition = TypeDefinition {
                    place: within(place, &item.attrs).with_generics(&item.generics),
                    name: name(&item.ident),
                    fields: Vec::new(),
                    variants: variants.map(|it| (name(&it.ident), fields_of(it.fields))).collect(),
                    attributes: item.attrs,
                };
                self.type_definition(&item.ident, definition);
            }
            syn::Item::Type(item) => {
                let place = within(place, &item.attrs).with_generics(&item.generics);
                let id = AliasId(self.program.aliases.len());
                self.declare(&place, &item.ident, PathTarget::Alias(id));
                self.program.aliases.push(TypeAlias { place, meaning: *item.ty });
            }
            syn::Item::Macro(syn::ItemMacro { ident: Some(ident), mac, .. }) => {
                self.define_macro(place, &ident, mac.tokens);
            }
            syn::Item::Macro(item) => {
                self.defer_macro(within(place, &item.attrs), item.mac, folders);
            }
            _ => {}
        }
    }

    fn type_definition(&mut self, ident: &syn::Ident, definition: TypeDefinition) {
        let id = OwnTypeId(self.program.types.len());
        self.declare(&definition.place, ident, PathTarget::Type(id));
        self.program.type_names.insert(definition.name.clone());
        self.program.types.push(definition);
    }

    fn constant(&mut self, constant: Constant) -> PathTarget {
        self.program.constants.push(constant);
        PathTarget::Constant(ConstantId(self.program.constants.len() - 1))
    }

    /// Indexes the items inside the value of a constant or a static, and returns the place there.
    /// An impl counts wherever it is written, and macros often wrap theirs in `const _: () = {…}`.
    fn initializer(
        &mut self,
        place: &ItemPlace,
        ident: &syn::Ident,
        value: &syn::Expr,
        folders: &Folders,
    ) -> ItemPlace {
        let mut path = self.program[place.module].path.clone();
        path.push(name(ident));
        let stmts = vec![syn::Stmt::Expr(value.clone(), None)];
        let body = syn::Block { brace_token: Default::default(), stmts };
        ItemPlace { module: self.nested_items(place, &path, &body, folders), ..place.clone() }
    }

    /// Adds a block with no members yet, and returns the place inside it.
    fn open_block(&mut self, outer: &ItemPlace, label: String, header: ImplHeader) -> ItemPlace {
        let id = ImplId(self.program.impls.len());
        let place = ItemPlace { owner: Some(id), ..outer.with_generics(&header.generics) };
        let kind = match (&header.self_type, &header.trait_path) {
            (None, _) => ImplKind::TraitDefinition(label.clone()),
            (Some(_), Some(path)) => ImplKind::OfTrait(last_segment(path)),
            (Some(_), None) => ImplKind::Inherent,
        };
        self.program.impls.push(Impl {
            place: place.clone(),
            kind,
            label,
            self_type: RustType::Unknown,
            members: HashMap::new(),
            declares: HashSet::new(),
            private: HashSet::new(),
            target: None,
            has_macro_attribute: false,
        });
        self.headers.push(header);
        place
    }

    fn implementation(&mut self, outer: &ItemPlace, item: syn::ItemImpl, folders: &Folders) {
        let label = label_of(&item.self_ty);
        let header = ImplHeader {
            generics: item.generics,
            self_type: Some(*item.self_ty),
            trait_path: item.trait_.map(|(path, _)| path),
        };
        let place = self.open_block(&within(outer, &item.attrs), label, header);
        self.impl_members(&place, item.items, folders);
    }

    fn trait_definition(&mut self, outer: &ItemPlace, item: syn::ItemTrait, folders: &Folders) {
        let id = ImplId(self.program.impls.len());
        let header = ImplHeader { generics: item.generics, self_type: None, trait_path: None };
        let place = self.open_block(&within(outer, &item.attrs), name(&item.ident), header);
        self.program.impls[id.0].has_macro_attribute = has_macro_attribute(&item.attrs);
        self.declare(outer, &item.ident, PathTarget::Trait(id));
        self.trait_members(&place, item.items, folders);
    }

    pub(super) fn impl_members(
        &mut self,
        place: &ItemPlace,
        members: Vec<syn::ImplItem>,
        folders: &Folders,
    ) {
        for member in members {
            match member {
                syn::ImplItem::Fn(syn::ImplItemFn { attrs, vis, sig, block, .. }) => {
                    if let Some(owner) = place.owner
                        && is_private(&vis)
                    {
                        self.program.impls[owner.0].private.insert(name(&sig.ident));
                    }
                    self.method(place, attrs, sig, Some(block), folders);
                }
                syn::ImplItem::Const(syn::ImplItemConst { attrs, ident, ty, expr, .. }) => {
                    let constant =
                        Constant { place: place.clone(), value: expr, declared: ty, varies: true };
                    let constant = self.constant(constant);
                    self.member(place, &ident, &attrs, Some(constant));
                }
                syn::ImplItem::Type(member) if member.ident == "Target" => {
                    if let Some(owner) = place.owner {
                        self.program.impls[owner.0].target = Some(member.ty);
                    }
                }
                syn::ImplItem::Macro(member) => {
                    self.defer_macro(within(place, &member.attrs), member.mac, folders);
                }
                _ => {}
            }
        }
    }

    pub(super) fn trait_members(
        &mut self,
        place: &ItemPlace,
        members: Vec<syn::TraitItem>,
        folders: &Folders,
    ) {
        for member in members {
            match member {
                syn::TraitItem::Fn(syn::TraitItemFn { attrs, sig, default, .. }) => {
                    self.method(place, attrs, sig, default, folders);
                }
                syn::TraitItem::Const(syn::TraitItemConst {
                    attrs, ident, ty, default, ..
                }) => {
                    let place = place.clone();
                    let default = default.map(|(_, value)| {
                        let place = place.clone();
                        self.constant(Constant { place, value, declared: ty, varies: true })
                    });
                    self.member(&place, &ident, &attrs, default);
                }
                syn::TraitItem::Macro(member) => {
                    self.defer_macro(within(place, &member.attrs), member.mac, folders);
                }
                _ => {}
            }
        }
    }

    fn method(
        &mut self,
        place: &ItemPlace,
        attributes: Vec<syn::Attribute>,
        signature: syn::Signature,
        block: Option<syn::Block>,
        folders: &Folders,
    ) {
        let ident = signature.ident.clone();
        let function = block.map(|block| {
            let syntax = FunctionSyntax { attributes: attributes.clone(), signature, block };
            self.function(place, syntax, folders)
        });
        self.member(place, &ident, &attributes, function);
    }

    /// Adds a member to the block around `place`. A trait's member need not have a body.
    fn member(
        &mut self,
        place: &ItemPlace,
        ident: &syn::Ident,
        attributes: &[syn::Attribute],
        body: Option<PathTarget>,
    ) {
        let Some(owner) = place.owner else { return };
        let block = &mut self.program.impls[owner.0];
        if !is_conditional(attributes) {
            block.declares.insert(name(ident));
        }
        if !block.members.contains_key(&name(ident)) {
            self.program.impls_by_member.entry(name(ident)).or_default().push(owner);
        }
        block.members.entry(name(ident)).or_default().extend(body);
    }

    fn function(
        &mut self,
        outer: &ItemPlace,
        syntax: FunctionSyntax,
        folders: &Folders,
    ) -> PathTarget {
        let FunctionSyntax { attributes, signature, block } = syntax;
        let mut place = within(outer, &attributes).with_generics(&signature.generics);
        let mut path = self.program[place.module].path.clone();
        let mut executors = executor_parameters(&signature.generics);
        if let Some(owner) = place.owner {
            path.push(self.program[owner].label.clone());
            executors.extend(executor_parameters(&self.headers[owner.0].generics));
        }
        path.push(name(&signature.ident));
        place.module = self.nested_items(&place, &path, &block, folders);
        let mut function = Function {
            executor_parameters: executors,
            mentions: Mentions::of(|mentions| mentions.visit_block(&block)),
            path: path.join("::"),
            annotation: None,
            reaches_database: false,
            shape: FunctionProfile::default(),
            seen_on_pool: Default::default(),
            place,
            signature,
            block,
            attributes,
        };
        function.shape = function.find_shape();
        self.program.functions.push(function);
        PathTarget::Function(FunctionId(self.program.functions.len() - 1))
    }

    /// Indexes the items inside a function's body, and returns the module that the body sees.
    fn nested_items(
        &mut self,
        place: &ItemPlace,
        path: &[String],
        body: &syn::Block,
        folders: &Folders,
    ) -> ModuleId {
        let mut nested = NestedItems::default();
        nested.visit_block(body);
        if nested.0.is_empty() {
            return place.module;
        }
        let outermost = body.stmts.iter().filter(|it| matches!(it, syn::Stmt::Item(_))).count();
        let module = self.module(Some(place.module), path.to_vec());
        self.program.modules[module.0].anonymous = true;
        self.program.modules[module.0].blockwise = outermost < nested.0.len();
        let inside = ItemPlace { module, owner: None, parameters: Rc::default(), ..place.clone() };
        self.items(&inside, nested.0, folders);
        module
    }

    fn import(&mut self, module: ModuleId, tree: &syn::UseTree, mut path: Vec<String>) {
        let (original, alias) = match tree {
            syn::UseTree::Path(step) => {
                path.push(name(&step.ident));
                return self.import(module, &step.tree, path);
            }
            syn::UseTree::Group(group) => {
                for tree in &group.items {
                    self.import(module, tree, path.clone());
                }
                return;
            }
            syn::UseTree::Glob(_) => return self.program.modules[module.0].globs.push(path),
            syn::UseTree::Name(leaf) => (&leaf.ident, None),
            syn::UseTree::Rename(leaf) => (&leaf.ident, Some(name(&leaf.rename))),
        };
        if original != "self" {
            path.push(name(original));
        }
        if let Some(alias) = alias.or_else(|| path.last().cloned()) {
            self.program.modules[module.0].imports.entry(alias).or_default().push(path);
        }
    }
}

impl Program {
    /// Works out which type and which trait each block is for.
    pub(super) fn link_impls(&mut self, headers: Vec<ImplHeader>) {
        for (position, header) in headers.into_iter().enumerate() {
            let place = &self.impls[position].place;
            let self_type = match &header.self_type {
                Some(written) => self.read_type(place, written),
                None => RustType::Parameter("Self".into()),
            };
            // The trait may have been imported under another name.
            let targets = header.trait_path.map(|path| self.resolve(place, &segments(&path)));
            let trait_name = targets.into_iter().flatten().find_map(|target| match target {
                PathTarget::Trait(definition) => Some(self[definition].label.clone()),
                PathTarget::External(mut path) => path.pop(),
                _ => None,
            });
            let block = &mut self.impls[position];
            block.self_type = self_type;
            if let Some(trait_name) = trait_name {
                block.kind = ImplKind::OfTrait(trait_name);
            }
            if let Some(trait_name) = block.trait_name() {
                let blocks = self.impls_by_trait.entry(trait_name.to_owned()).or_default();
                blocks.push(ImplId(position));
            }
        }
    }
}

/// The place inside an item that has these attributes.
pub(super) fn within(place: &ItemPlace, attributes: &[syn::Attribute]) -> ItemPlace {
    let test_only = is_test_only(attributes);
    ItemPlace {
        test_only: place.test_only || test_only,
        for_tests: place.for_tests || test_only || may_be_test(attributes),
        optional: place.optional || test_only || is_conditional(attributes),
        ..place.clone()
    }
}

/// Whether some part of the crate may be unable to see an item.
fn is_private(visibility: &syn::Visibility) -> bool {
    match visibility {
        syn::Visibility::Inherited => true,
        syn::Visibility::Restricted(within) => !within.path.is_ident("crate"),
        syn::Visibility::Public(_) => false,
    }
}

fn fields_of(fields: syn::Fields) -> Vec<Field> {
    let field = |(position, field): (usize, syn::Field)| Field {
        name: field.ident.as_ref().map_or(position.to_string(), name),
        is_private: matches!(field.vis, syn::Visibility::Inherited),
        declared: field.ty,
    };
    fields.into_iter().enumerate().map(field).collect()
}

/// What stands for an impl of this type in the names of functions, and so in the lock file.
fn label_of(self_type: &syn::Type) -> String {
    match self_type {
        syn::Type::Path(path) => last_segment(&path.path),
        syn::Type::Reference(syn::TypeReference { elem, .. })
        | syn::Type::Slice(syn::TypeSlice { elem, .. })
        | syn::Type::Paren(syn::TypeParen { elem, .. }) => label_of(elem),
        syn::Type::TraitObject(object) => match object.bounds.first() {
            Some(syn::TypeParamBound::Trait(bound)) => last_segment(&bound.path),
            _ => "impl".to_owned(),
        },
        _ => "impl".to_owned(),
    }
}

/// The items inside a function's body.
#[derive(Default)]
struct NestedItems(Vec<syn::Item>);

impl Visit<'_> for NestedItems {
    fn visit_item(&mut self, item: &syn::Item) {
        self.0.push(item.clone());
    }
}
