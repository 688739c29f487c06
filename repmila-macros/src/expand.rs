//! Writes the code that replaces an annotated function.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{
    Block, Error, Generics, PatType, PathArguments, Signature, TraitItemFn, parse_quote,
    parse_quote_spanned,
};

use crate::annotated::Annotated;
use crate::index::PlanFile;
use crate::options::Options;
use crate::problems::MacroProblem;
use crate::signature::{self, TxParameter, Variable};
use crate::tokens;

/// Wraps a function's body in the loop that begins a transaction, runs the body, and then commits
/// or tries again.
pub fn function(mut function: Annotated, options: &Options, plan_file: &PlanFile) -> TokenStream {
    let place = function.name().span();
    let declared = function.declared.clone();
    if !options.runs_once {
        signature::freeze_arguments(&mut function.item_mut().sig);
    }
    let rewritten = function.rewritten(options, |tx, body| {
        Expansion { declared: &declared, options, plan_file, tx, body }.block()
    });
    rewritten.unwrap_or_else(|function| {
        let error = MacroProblem::NoTxParameter.at(place);
        quote!(#error #function)
    })
}

/// The expression for the pool, `Db` or transaction that a call runs on, after the statements that it needs.
pub fn source(options: &Options, tx: &TxParameter) -> (TokenStream, TokenStream) {
    let Some(on) = &options.on else { return (TokenStream::new(), tx.name.to_token_stream()) };
    // If the expression gives neither, the compiler's error is to point at it.
    let pool = quote_spanned!(Span::call_site().located_at(on.span())=> (#on).pool_or_db());
    let statements = quote_spanned!(Span::mixed_site()=> let on = {
        #[allow(unused_imports)]
        use ::repmila_sqlx::__private::On as _;
        #pool
    };);
    (statements, quote_spanned!(Span::mixed_site()=> &on))
}

struct Expansion<'a> {
    declared: &'a Signature,
    options: &'a Options,
    plan_file: &'a PlanFile,
    tx: &'a TxParameter,
    body: &'a Block,
}

impl Expansion<'_> {
    fn block(&self) -> Block {
        let variables = signature::variables(self.declared, self.tx);
        let is_key =
            |variable: &&Variable| self.plan_file.key_arguments.contains(&variable.position);
        let shown_keys = variables.iter().filter(is_key).map(show_key);
        let plan = format!("/repmila/plans/{}", self.plan_file.name);
        let (preparation, source) = source(self.options, self.tx);
        let own_pool = self
            .options
            .on
            .as_ref()
            .map(|_| quote_spanned!(Span::mixed_site()=> call.note_own_pool();));
        let attempts = if self.options.runs_once {
            let attempt = self.attempt(&[]);
            quote_spanned!(Span::mixed_site()=>
                call.forbid_retries();
                #attempt
                ::core::result::Result::Err(::core::convert::From::from(call.not_retried()))
            )
        } else {
            let copied: Vec<_> = variables.iter().filter(|own| !self.is_only_for_on(own)).collect();
            let attempt = self.attempt(&copied);
            quote_spanned!(Span::mixed_site()=> loop { #attempt })
        };
        parse_quote_spanned!(Span::mixed_site()=> {
            let plan = {
                use ::repmila_sqlx::__private::*;
                #[allow(clippy::unreadable_literal)]
                static PLAN: Plan = ::core::include!(::core::concat!(::core::env!("OUT_DIR"), #plan));
                &PLAN
            };
            #preparation
            let mut source = #source;
            let mut call = ::repmila_sqlx::__private::Call::new(plan, &mut source);
            #own_pool
            #(#shown_keys)*
            #attempts
        })
    }

    fn is_only_for_on(&self, Variable { name, .. }: &Variable) -> bool {
        tokens::may_use(self.options.on.to_token_stream(), name)
            && !tokens::may_use(self.body.to_token_stream(), name)
    }

    /// The statements that run the body once, and return unless it is to run again.
    fn attempt(&self, copied: &[&Variable]) -> TokenStream {
        let copies = copied.iter().copied().map(copy);
        let bindings = copied.iter().copied().map(bind);
        let PatType { attrs: attributes, pat: pattern, ty, .. } = &self.tx.declared;
        let body = self.body;
        let output = signature::output(self.declared);
        quote_spanned!(Span::mixed_site()=>
            // An error that is not `Send` stays inside this block, which awaits nothing once it has one.
            let closing = {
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
                let result = watch.run(::core::pin::pin!(body)).await;
                #[allow(unused_imports)]
                use ::repmila_sqlx::__private::{Ending, ErrorIsSend as _, ErrorIsNotSend as _};
                #[allow(clippy::needless_borrow)]
                match (&Ending::of(&result)).close(&mut call, result) {
                    ::core::ops::ControlFlow::Break(result) => return result,
                    ::core::ops::ControlFlow::Continue(closing) => closing,
                }
            };
            if let ::core::option::Option::Some(result) = closing.finish(&mut call).await {
                return result;
            }
        )
    }
}

/// Shows the call an argument that is the key of a row.
fn show_key(variable: &Variable) -> TokenStream {
    let Variable { position, name, .. } = variable;
    let conditions = variable.cfg_attributes();
    quote_spanned!(Span::mixed_site()=> #(#conditions)* {
        #[allow(unused_imports)]
        use ::repmila_sqlx::__private::{Argument, Encodable as _, Opaque as _};
        #[allow(clippy::needless_borrow)]
        (&Argument { position: #position, value: &#name }).show_to(&mut call);
    })
}

/// Clones an argument for one attempt, so that the original is still there for a retry. One that is not `Clone` is
/// borrowed.
fn copy(variable: &Variable) -> TokenStream {
    let name = &variable.name;
    let conditions = variable.cfg_attributes();
    quote_spanned!(Span::mixed_site()=> #(#conditions)* let #name = {
        #[allow(unused_imports)]
        use ::repmila_sqlx::__private::{Borrowed as _, Cloned as _, Reused};
        #[allow(clippy::needless_borrow)]
        (&Reused(&#name)).again()
    };)
}

/// Declares an attempt's copy of an argument as the author has declared the argument.
fn bind(Variable { name, mutability, attributes, .. }: &Variable) -> TokenStream {
    quote!(#(#attributes)* let #mutability #name = #name;)
}

/// A trait's method without a body needs only the signature that its implementations will have.
pub fn declaration(mut method: TraitItemFn, options: &TokenStream) -> TokenStream {
    let mut errors = TokenStream::new();
    if !options.is_empty() {
        let error = Error::new_spanned(options, MacroProblem::OptionsOnDeclaration);
        errors.extend(error.into_compile_error());
    }
    match signature::tx_parameter(&method.sig) {
        Some(tx) => {
            signature::let_callers_pass_a_pool(&mut method.sig, &tx);
            mention(signature::tx_type(&tx.declared.ty).cloned(), &mut method.sig.generics);
        }
        None => errors.extend(MacroProblem::NoTxParameter.at(method.sig.ident.span())),
    }
    quote!(#errors #method)
}

/// Adds a bound that always holds, `Tx<'static>: Sized`. The new signature has no other mention of
/// `Tx`, so the compiler would report the author's import of it as unused.
fn mention(tx_type: Option<syn::Path>, generics: &mut Generics) {
    let Some(mut tx_type) = tx_type else { return };
    if let Some(name) = tx_type.segments.last_mut() {
        name.arguments = PathArguments::AngleBracketed(parse_quote!(<'static>));
    }
    generics.make_where_clause().predicates.push(parse_quote!(#tx_type: ::core::marker::Sized));
}
