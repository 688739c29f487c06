//! Writes the code that replaces an annotated function.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{
    Error, Generics, ItemFn, PatType, PathArguments, TraitItemFn, parse_quote, parse_quote_spanned,
};

use crate::index::PlanFile;
use crate::problems::MacroProblem;
use crate::reborrow::reborrow;
use crate::signature::{self, TakenParameter};

/// Wraps a function's body in the loop that begins a transaction, runs the body, and then commits
/// or tries again.
pub fn function(mut function: ItemFn, plan_file: &PlanFile) -> TokenStream {
    let Some(tx) = signature::take_tx(&mut function.sig) else {
        let error = MacroProblem::NoTxParameter.at(function.sig.ident.span());
        return quote!(#error #function);
    };
    reborrow(&mut function.block, &tx.name);
    let others = signature::take_others(&mut function.sig, &tx);
    let copies = others.iter().map(copy);
    let bindings = others.iter().map(bind);
    let source = &tx.name;
    let PatType { attrs: attributes, pat: pattern, ty, .. } = &tx.declared;
    let body = &function.block;
    let output = signature::output(&function.sig);
    let plan = format!("/repmila/plans/{}", plan_file.name);
    let keys = others.iter().filter(|other| plan_file.key_arguments.contains(&other.position));
    let shown_keys = keys.map(show_key);

    function.block = parse_quote_spanned!(Span::mixed_site()=> {
        let plan = {
            use ::repmila_sqlx::__private::*;
            #[allow(clippy::unreadable_literal)]
            static PLAN: Plan = ::core::include!(::core::concat!(::core::env!("OUT_DIR"), #plan));
            &PLAN
        };
        let mut source = #source;
        let mut call = ::repmila_sqlx::__private::Call::new(plan, &mut source);
        #(#shown_keys)*
        loop {
            let result = {
                let (mut transaction, watch) = call.begin().await?;
                let transaction = &mut transaction;
                #(#copies)*
                let body = async move {
                    // This `return` never runs. It tells the compiler the type of the async block
                    // before the compiler meets a `?` or a coercion in the body.
                    if let ::core::option::Option::Some(never) = ::core::option::Option::None::<#output> {
                        return never;
                    }
                    #(#attributes)*
                    let #pattern: #ty = transaction;
                    #(#bindings)*
                    #[allow(unused_braces, clippy::diverging_sub_expression)]
                    let result: #output = #body;
                    #[allow(unreachable_code)]
                    result
                };
                watch.run(::core::pin::pin!(body)).await
            };
            if let ::core::option::Option::Some(result) = call.finish(result).await {
                return result;
            }
        }
    });
    function.into_token_stream()
}

/// Shows the call an argument that is the key of a row.
fn show_key(parameter: &TakenParameter) -> TokenStream {
    let TakenParameter { position, name, .. } = parameter;
    let conditions = parameter.cfg_attributes();
    quote_spanned!(Span::mixed_site()=> #(#conditions)* {
        #[allow(unused_imports)]
        use ::repmila_sqlx::__private::{Argument, Encodable as _, Opaque as _};
        #[allow(clippy::needless_borrow)]
        (&Argument { position: #position, value: &#name }).show_to(&mut call);
    })
}

/// Clones an argument for one attempt, so that the original is still there for a retry.
fn copy(parameter: &TakenParameter) -> TokenStream {
    let name = &parameter.name;
    let conditions = parameter.cfg_attributes();
    // If the type is not `Clone`, the compiler's error is to point at the type.
    let span = Span::call_site().located_at(parameter.declared.ty.span());
    let again = quote_spanned!(span=> ::repmila_sqlx::__private::again(&#name));
    quote!(#(#conditions)* let #name = #again;)
}

/// Binds an attempt's copy of an argument to the pattern that the author wrote for it.
fn bind(parameter: &TakenParameter) -> TokenStream {
    let name = &parameter.name;
    let PatType { attrs: attributes, pat: pattern, .. } = &parameter.declared;
    quote!(#(#attributes)* let #pattern = #name;)
}

/// A trait's method without a body needs only the signature that its implementations will have.
pub fn declaration(mut method: TraitItemFn, options: &TokenStream) -> TokenStream {
    let mut errors = TokenStream::new();
    if !options.is_empty() {
        let error = Error::new_spanned(options, MacroProblem::OptionsOnDeclaration);
        errors.extend(error.into_compile_error());
    }
    let tx = signature::take_tx(&mut method.sig);
    match tx.as_ref().and_then(|tx| signature::tx_type(&tx.declared.ty)) {
        Some(tx_type) => mention(tx_type.clone(), &mut method.sig.generics),
        None => errors.extend(MacroProblem::NoTxParameter.at(method.sig.ident.span())),
    }
    quote!(#errors #method)
}

/// Adds a bound that always holds, `Tx<'static>: Sized`. The new signature has no other mention of
/// `Tx`, so the compiler would report the author's import of it as unused.
fn mention(mut tx_type: syn::Path, generics: &mut Generics) {
    if let Some(name) = tx_type.segments.last_mut() {
        name.arguments = PathArguments::AngleBracketed(parse_quote!(<'static>));
    }
    generics.make_where_clause().predicates.push(parse_quote!(#tx_type: ::core::marker::Sized));
}
