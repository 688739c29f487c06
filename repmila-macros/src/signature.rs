//! Turns the signature that the body sees into the one that callers see.

use proc_macro2::{Ident, Span};
use quote::format_ident;
use syn::visit_mut::{self, VisitMut};
use syn::{Attribute, FnArg, Lifetime, Pat, PatType, ReturnType, Signature, Type, parse_quote};

/// A parameter as the body declared it, and the plain name that it now has in the signature.
pub struct TakenParameter {
    /// Counted from 0, with `self`.
    pub position: usize,
    pub name: Ident,
    pub declared: PatType,
}

impl TakenParameter {
    pub fn cfg_attributes(&self) -> impl Iterator<Item = &Attribute> {
        self.declared.attrs.iter().filter(|attribute| attribute.path().is_ident("cfg"))
    }
}

/// Changes the type of the `&mut Tx` parameter to `impl Source`, so that callers can pass a pool.
///
/// Returns `None` if there is no such parameter.
pub fn take_tx(signature: &mut Signature) -> Option<TakenParameter> {
    let (index, parameter) =
        typed(signature).find(|(_, parameter)| tx_type(&parameter.ty).is_some())?;
    let mut taken = take(index, parameter);
    *parameter.ty = parse_quote!(impl ::repmila_sqlx::Source);
    // The `Tx` is now a local variable, so it cannot have a lifetime that the signature names.
    ElideLifetimes.visit_type_mut(&mut taken.declared.ty);
    Some(taken)
}

/// Gives every parameter but `tx` a plain name, so that it can be copied for each attempt.
pub fn take_others(signature: &mut Signature, tx: &TakenParameter) -> Vec<TakenParameter> {
    let is_tx = |parameter: &PatType| matches!(&*parameter.pat, Pat::Ident(pattern) if pattern.ident == tx.name);
    typed(signature)
        .filter(|(_, parameter)| !is_tx(parameter))
        .map(|(index, parameter)| take(index, parameter))
        .collect()
}

/// The parameters other than `self`, each with its position.
fn typed(signature: &mut Signature) -> impl Iterator<Item = (usize, &mut PatType)> {
    signature.inputs.iter_mut().enumerate().filter_map(|(index, input)| match input {
        FnArg::Typed(parameter) => Some((index, parameter)),
        FnArg::Receiver(_) => None,
    })
}

/// Replaces a parameter's pattern, such as `mut id` or `(from, to)`, with a plain name.
fn take(index: usize, parameter: &mut PatType) -> TakenParameter {
    let name = match &*parameter.pat {
        Pat::Ident(pattern) => pattern.ident.clone(),
        _ => format_ident!("argument_{index}", span = Span::mixed_site()),
    };
    let declared = parameter.clone();
    *parameter.pat = parse_quote!(#name);
    // An attribute such as `#[allow(unused)]` moves to the `let` that binds the pattern in the
    // body.
    parameter.attrs.retain(|attribute| attribute.path().is_ident("cfg"));
    TakenParameter { position: index, name, declared }
}

/// The path of `Tx`, if `ty` is `&mut Tx`.
pub fn tx_type(ty: &Type) -> Option<&syn::Path> {
    let Type::Reference(reference) = bare(ty) else { return None };
    let Type::Path(target) = bare(&reference.elem) else { return None };
    let is_tx = reference.mutability.is_some() && target.path.segments.last()?.ident == "Tx";
    is_tx.then_some(&target.path)
}

/// Strips parentheses, and the invisible group that `macro_rules!` puts around a type.
fn bare(ty: &Type) -> &Type {
    match ty {
        Type::Group(group) => bare(&group.elem),
        Type::Paren(paren) => bare(&paren.elem),
        other => other,
    }
}

/// The return type, with `_` for each `impl Trait`, which Rust does not allow in a `let`.
pub fn output(signature: &Signature) -> Type {
    let ReturnType::Type(_, ty) = &signature.output else { return parse_quote!(()) };
    let mut ty = (**ty).clone();
    InferOpaque.visit_type_mut(&mut ty);
    ty
}

struct InferOpaque;

impl VisitMut for InferOpaque {
    fn visit_type_mut(&mut self, ty: &mut Type) {
        match ty {
            Type::ImplTrait(_) => *ty = parse_quote!(_),
            _ => visit_mut::visit_type_mut(self, ty),
        }
    }
}

struct ElideLifetimes;

impl VisitMut for ElideLifetimes {
    fn visit_lifetime_mut(&mut self, lifetime: &mut Lifetime) {
        *lifetime = Lifetime::new("'_", Span::call_site());
    }
}
