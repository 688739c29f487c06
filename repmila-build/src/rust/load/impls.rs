//! Indexes `impl` blocks and the definitions of traits, with their members.

use std::collections::{HashMap, HashSet};

use super::items::FunctionSyntax;
use super::{Folders, ProgramLoader};
use crate::rust::resolve::PathTarget;
use crate::rust::syntax::{has_macro_attribute, is_conditional, last_segment, name, segments};
use crate::rust::types::RustType;
use crate::rust::{Constant, Impl, ImplId, ImplKind, ItemPlace, Program};

/// What an `impl` or `trait` block says before its opening brace.
pub(super) struct ImplHeader {
    pub generics: syn::Generics,
    /// The type after `for` or `impl`. The definition of a trait has none.
    self_type: Option<syn::Type>,
    trait_path: Option<syn::Path>,
}

impl ProgramLoader<'_> {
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

    pub(super) fn implementation(
        &mut self,
        outer: &ItemPlace,
        item: syn::ItemImpl,
        folders: &Folders,
    ) {
        let label = label_of(&item.self_ty);
        let header = ImplHeader {
            generics: item.generics,
            self_type: Some(*item.self_ty),
            trait_path: item.trait_.map(|(path, _)| path),
        };
        let place = self.open_block(&outer.within(&item.attrs), label, header);
        self.impl_members(&place, item.items, folders);
    }

    pub(super) fn trait_definition(
        &mut self,
        outer: &ItemPlace,
        item: syn::ItemTrait,
        folders: &Folders,
    ) {
        let id = ImplId(self.program.impls.len());
        let header = ImplHeader { generics: item.generics, self_type: None, trait_path: None };
        let place = self.open_block(&outer.within(&item.attrs), name(&item.ident), header);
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
                    self.defer_macro(place.within(&member.attrs), member.mac, folders);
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
                    let default = default.map(|(_, value)| {
                        let place = place.clone();
                        self.constant(Constant { place, value, declared: ty, varies: true })
                    });
                    self.member(place, &ident, &attrs, default);
                }
                syn::TraitItem::Macro(member) => {
                    self.defer_macro(place.within(&member.attrs), member.mac, folders);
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

/// Whether some part of the crate may be unable to see an item.
fn is_private(visibility: &syn::Visibility) -> bool {
    match visibility {
        syn::Visibility::Inherited => true,
        syn::Visibility::Restricted(within) => !within.path.is_ident("crate"),
        syn::Visibility::Public(_) => false,
    }
}

/// The name that stands for an impl of this type in the paths of its functions. The lock file
/// stores those paths, so the name must not change.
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
