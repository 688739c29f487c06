//! Indexes the items of a module: its functions, constants, types, impls and imports.

use syn::visit::Visit;

use super::{Folders, ProgramLoader};
use crate::rust::definitions::{ModuleKind, TypeAlias};
use crate::rust::profile::{FunctionProfile, executor_parameters};
use crate::rust::resolve::PathTarget;
use crate::rust::syntax::{Mentions, name};
use crate::rust::{
    AliasId, Constant, ConstantId, Field, Function, FunctionId, ItemPlace, ModuleId, OwnTypeId,
    TypeDefinition,
};

/// A function with a body, wherever it is written.
pub(super) struct FunctionSyntax {
    pub attributes: Vec<syn::Attribute>,
    pub signature: syn::Signature,
    pub block: syn::Block,
}

impl ProgramLoader<'_> {
    /// Makes `ident` name `target` in the module at `place`.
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
            syn::Item::Mod(item) => self.submodule(&place.within(&item.attrs), item, folders),
            syn::Item::Use(item) => self.import(place.module, &item.tree, Vec::new()),
            syn::Item::Const(syn::ItemConst { attrs, ident, ty, expr, .. }) => {
                let place = place.within(&attrs);
                let constant = Constant { place, value: *expr, declared: *ty, varies: false };
                self.free_constant(&ident, constant, folders);
            }
            syn::Item::Static(syn::ItemStatic { attrs, ident, ty, expr, .. }) => {
                let place = place.within(&attrs);
                let constant = Constant { place, value: *expr, declared: *ty, varies: true };
                self.free_constant(&ident, constant, folders);
            }
            syn::Item::Impl(item) => self.implementation(place, item, folders),
            syn::Item::Trait(item) => self.trait_definition(place, item, folders),
            syn::Item::Struct(item) => {
                let definition = TypeDefinition {
                    place: place.within(&item.attrs).with_generics(&item.generics),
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
                    place: place.within(&item.attrs).with_generics(&item.generics),
                    name: name(&item.ident),
                    fields: Vec::new(),
                    variants: variants.map(|it| (name(&it.ident), fields_of(it.fields))).collect(),
                    attributes: item.attrs,
                };
                self.type_definition(&item.ident, definition);
            }
            syn::Item::Type(item) => {
                let place = place.within(&item.attrs).with_generics(&item.generics);
                let id = AliasId(self.program.aliases.len());
                self.declare(&place, &item.ident, PathTarget::Alias(id));
                self.program.aliases.push(TypeAlias { place, meaning: *item.ty });
            }
            syn::Item::Macro(syn::ItemMacro { ident: Some(ident), mac, .. }) => {
                self.define_macro(place, &ident, mac.tokens);
            }
            syn::Item::Macro(item) => {
                self.defer_macro(place.within(&item.attrs), item.mac, folders);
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

    pub(super) fn constant(&mut self, constant: Constant) -> PathTarget {
        self.program.constants.push(constant);
        PathTarget::Constant(ConstantId(self.program.constants.len() - 1))
    }

    /// Indexes a `const` or `static` of a module, and the items inside its value. An impl counts
    /// wherever it is written, and macros often wrap theirs in `const _: () = {…}`.
    fn free_constant(&mut self, ident: &syn::Ident, mut constant: Constant, folders: &Folders) {
        let outer = constant.place.clone();
        let mut path = self.program[outer.module].path.clone();
        path.push(name(ident));
        let stmts = vec![syn::Stmt::Expr(constant.value.clone(), None)];
        let body = syn::Block { brace_token: Default::default(), stmts };
        constant.place.module = self.nested_items(&outer, &path, &body, folders);
        let target = self.constant(constant);
        self.declare(&outer, ident, target);
    }

    pub(super) fn function(
        &mut self,
        outer: &ItemPlace,
        syntax: FunctionSyntax,
        folders: &Folders,
    ) -> PathTarget {
        let FunctionSyntax { attributes, signature, block } = syntax;
        let mut place = outer.within(&attributes).with_generics(&signature.generics);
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
            profile: FunctionProfile::default(),
            seen_on_pool: Default::default(),
            sent_nothing_at: None.into(),
            place,
            signature,
            block,
            attributes,
        };
        function.profile = function.find_profile();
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
        let kind =
            if outermost < nested.0.len() { ModuleKind::InnerBlocks } else { ModuleKind::Body };
        let module = self.module(kind, Some(place.module), path.to_vec());
        self.items(&place.for_nested_items(module), nested.0, folders);
        module
    }

    /// Records the names that one `use` brings into a module. `path` is what stands before `tree`.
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

fn fields_of(fields: syn::Fields) -> Vec<Field> {
    let field = |(position, field): (usize, syn::Field)| Field {
        name: field.ident.as_ref().map_or(position.to_string(), name),
        is_private: matches!(field.vis, syn::Visibility::Inherited),
        declared: field.ty,
        attributes: field.attrs,
    };
    fields.into_iter().enumerate().map(field).collect()
}

/// The items inside a function's body.
#[derive(Default)]
struct NestedItems(Vec<syn::Item>);

impl Visit<'_> for NestedItems {
    fn visit_item(&mut self, item: &syn::Item) {
        self.0.push(item.clone());
    }
}
