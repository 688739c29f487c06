//! Turns the signature that the body sees into the one that callers see.

use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, format_ident};
use syn::punctuated::Punctuated;
use syn::visit_mut::{self, VisitMut};
use syn::{
    Attribute, FnArg, GenericParam, Lifetime, Meta, MetaList, Pat, PatIdent, PatType, ReturnType,
    Signature, Token, Type, WherePredicate, parse_quote,
};

/// The `&mut Tx` parameter as the body declared it.
pub struct TxParameter {
    position: usize,
    /// The plain name that it has in the callers' signature.
    pub name: Ident,
    pub declared: PatType,
}

/// A variable that one of the other parameters binds.
pub struct Variable {
    /// The position of its parameter, counted from 0, with `self`.
    pub position: usize,
    pub name: Ident,
    pub mutability: Option<Token![mut]>,
    /// Those of its parameter.
    pub attributes: Vec<Attribute>,
}

impl Variable {
    pub fn cfg_attributes(&self) -> impl Iterator<Item = &Attribute> {
        self.attributes.iter().filter(|attribute| attribute.path().is_ident("cfg"))
    }
}

pub fn tx_parameter(signature: &Signature) -> Option<TxParameter> {
    let (position, parameter) =
        typed(signature).find(|(_, parameter)| tx_type(&parameter.ty).is_some())?;
    let name = match &*parameter.pat {
        Pat::Ident(pattern) => pattern.ident.clone(),
        _ => format_ident!("argument_{position}", span = Span::mixed_site()),
    };
    let mut declared = parameter.clone();
    // The `Tx` becomes a local variable, so it cannot have a lifetime that the signature names.
    ElideLifetimes.visit_type_mut(&mut declared.ty);
    Some(TxParameter { position, name, declared })
}

/// The variables of every parameter but `tx`.
pub fn variables(signature: &Signature, tx: &TxParameter) -> Vec<Variable> {
    let mut variables = Vec::new();
    for (position, parameter) in typed(signature).filter(|(own, _)| *own != tx.position) {
        let mut add = |binding: &mut PatIdent| {
            variables.push(Variable {
                position,
                name: binding.ident.clone(),
                mutability: binding.mutability.filter(|_| binding.by_ref.is_none()),
                attributes: parameter.attrs.clone(),
            });
        };
        EachBinding(&mut add).visit_pat_mut(&mut parameter.pat.clone());
    }
    variables
}

/// Leaves it to each attempt's copies of the arguments to be mutable, and to have the attributes for lints.
pub fn freeze_arguments(signature: &mut Signature) {
    for input in &mut signature.inputs {
        let FnArg::Typed(parameter) = input else { continue };
        parameter.attrs.retain(|attribute| attribute.path().is_ident("cfg"));
        let mut freeze = |binding: &mut PatIdent| {
            binding.mutability = binding.mutability.filter(|_| binding.by_ref.is_some());
        };
        EachBinding(&mut freeze).visit_pat_mut(&mut parameter.pat);
    }
}

/// Changes the type of the `&mut Tx` parameter to `impl Source`.
pub fn let_callers_pass_a_pool(signature: &mut Signature, tx: &TxParameter) {
    let is_boxed = signature.generics.lifetimes().any(|own| own.lifetime.ident == "async_trait");
    let Some(FnArg::Typed(parameter)) = signature.inputs.get_mut(tx.position) else { return };
    let name = &tx.name;
    parameter.attrs.retain(|attribute| attribute.path().is_ident("cfg"));
    *parameter.pat = parse_quote!(#name);
    *parameter.ty = match is_boxed {
        true => parse_quote!(impl ::repmila_sqlx::Source + 'async_trait),
        false => parse_quote!(impl ::repmila_sqlx::Source),
    };
}

/// Takes the `&mut Tx` parameter out, with the lifetimes that `async_trait` has made for it.
pub fn remove_tx(signature: &mut Signature, tx: &TxParameter) {
    let mut kept: Vec<_> = std::mem::take(&mut signature.inputs).into_iter().collect();
    let mut lifetimes = Lifetimes(Vec::new());
    lifetimes.visit_fn_arg_mut(&mut kept.remove(tx.position));
    signature.inputs = kept.into_iter().collect();

    let is_made_for_tx = |lifetime: &Lifetime| {
        lifetimes.0.contains(lifetime) && lifetime.ident.to_string().starts_with("life")
    };
    let generics = &mut signature.generics;
    let parameters = std::mem::take(&mut generics.params).into_iter();
    generics.params = parameters
        .filter(|own| !matches!(own, GenericParam::Lifetime(own) if is_made_for_tx(&own.lifetime)))
        .collect();
    if let Some(clause) = &mut generics.where_clause {
        let predicates = std::mem::take(&mut clause.predicates).into_iter();
        clause.predicates = predicates
            .filter(|own| !matches!(own, WherePredicate::Lifetime(own) if is_made_for_tx(&own.lifetime)))
            .collect();
    }
}

/// Takes a name out of the `skip(…)` of each `#[instrument]`, which refuses one that is no parameter.
pub fn leave_out_of_skip_lists(attributes: &mut [Attribute], name: &Ident) {
    for attribute in attributes {
        let is_instrument =
            attribute.path().segments.last().is_some_and(|own| own.ident == "instrument");
        let Meta::List(list) = &mut attribute.meta else { continue };
        let options = list.parse_args_with(Punctuated::<Meta, Token![,]>::parse_terminated);
        let (true, Ok(mut options)) = (is_instrument, options) else { continue };
        for option in &mut options {
            if let Meta::List(skip) = option
                && skip.path.is_ident("skip")
            {
                skip.tokens = names_without(skip, name);
            }
        }
        list.tokens = options.into_token_stream();
    }
}

fn names_without(list: &MetaList, name: &Ident) -> TokenStream {
    let parser = Punctuated::<syn::Path, Token![,]>::parse_terminated;
    let Ok(names) = list.parse_args_with(parser) else { return list.tokens.clone() };
    let others: Punctuated<_, Token![,]> =
        names.into_iter().filter(|own| !own.is_ident(name)).collect();
    others.into_token_stream()
}

/// The parameters other than `self`, each with its position.
fn typed(signature: &Signature) -> impl Iterator<Item = (usize, &PatType)> {
    signature.inputs.iter().enumerate().filter_map(|(index, input)| match input {
        FnArg::Typed(parameter) => Some((index, parameter)),
        FnArg::Receiver(_) => None,
    })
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

struct Lifetimes(Vec<Lifetime>);

impl VisitMut for Lifetimes {
    fn visit_lifetime_mut(&mut self, lifetime: &mut Lifetime) {
        self.0.push(lifetime.clone());
    }
}

/// Calls a function on each name that a pattern binds.
struct EachBinding<'a>(&'a mut dyn FnMut(&mut PatIdent));

impl VisitMut for EachBinding<'_> {
    fn visit_pat_ident_mut(&mut self, binding: &mut PatIdent) {
        self.0(binding);
        visit_mut::visit_pat_ident_mut(self, binding);
    }
}
