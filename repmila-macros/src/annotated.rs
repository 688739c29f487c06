//! A function as the attribute gets it, and as its author wrote it.
//!
//! The two differ if `#[async_trait]` or `#[tracing::instrument]` has come first. Each keeps the author's body as a
//! block inside its own code, so the attribute replaces that block and leaves the rest.

use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote_spanned};
use syn::visit_mut::{self, VisitMut};
use syn::{Block, Ident, ItemFn, Signature, parse_quote};

use crate::options::Options;
use crate::reborrow::reborrow;
use crate::signature::{self, TxParameter};
use crate::tokens;

/// A name that only `async_trait` writes, and one that only `instrument` does.
const MARKS_OF_WRAPPERS: [&str; 2] = ["async_trait", "__tracing_attr_span"];

pub struct Annotated {
    item: ItemFn,
    /// The signature as the author wrote it.
    pub declared: Signature,
    /// The spelling of the author's body, if another attribute has wrapped it.
    wrapped_body: Option<Vec<String>>,
}

impl Annotated {
    pub fn as_written(item: ItemFn) -> Self {
        Self { declared: item.sig.clone(), item, wrapped_body: None }
    }

    /// It is `None` unless `item` is `original` inside the code of one of the known attributes.
    pub fn wrapping(item: &ItemFn, original: ItemFn) -> Option<Self> {
        let words = tokens::spelling(item.to_token_stream());
        if !words.iter().any(|word| MARKS_OF_WRAPPERS.contains(&word.as_str())) {
            return None;
        }
        let body = body_spelling(&original.block);
        let mut is_found = false;
        let mut finder =
            BodyFinder { spelling: &body, with_body: Some(|_: &mut Block| is_found = true) };
        finder.visit_block_mut(&mut item.block.clone());
        let mut declared = original.sig;
        NameAsIn(item.to_token_stream()).visit_signature_mut(&mut declared);
        is_found.then(|| Self { item: item.clone(), declared, wrapped_body: Some(body) })
    }

    pub fn name(&self) -> &Ident {
        &self.item.sig.ident
    }

    pub fn item_mut(&mut self) -> &mut ItemFn {
        &mut self.item
    }

    /// Gives the function the signature that its callers see, and the body that `new_body` makes of the author's.
    /// Without a `Tx` parameter it returns the function as it is.
    pub fn rewritten(
        mut self,
        options: &Options,
        new_body: impl FnOnce(&TxParameter, &Block) -> Block,
    ) -> Result<TokenStream, TokenStream> {
        let Some(tx) = signature::tx_parameter(&self.declared) else {
            return Err(self.item.into_token_stream());
        };
        let replace = |body: &mut Block| {
            reborrow(body, &tx.name);
            *body = new_body(&tx, body);
        };
        match &self.wrapped_body {
            None => replace(&mut self.item.block),
            Some(spelling) => {
                BodyFinder { spelling, with_body: Some(replace) }
                    .visit_block_mut(&mut self.item.block);
                // The wrapper's copies of the arguments are no longer the ones that the body changes.
                self.item.attrs.push(parse_quote!(#[allow(unused_mut)]));
            }
        }
        if options.on.is_some() {
            self.remove_tx(&tx);
        } else {
            signature::let_callers_pass_a_pool(&mut self.item.sig, &tx);
        }
        Ok(self.item.into_token_stream())
    }

    fn remove_tx(&mut self, tx: &TxParameter) {
        signature::remove_tx(&mut self.item.sig, tx);
        signature::leave_out_of_skip_lists(&mut self.item.attrs, &tx.name);
        if self.wrapped_body.is_some() {
            // An `instrument` that has come first may have recorded the parameter.
            let name = &tx.name;
            let placeholder =
                quote_spanned!(Span::mixed_site()=> #[allow(unused_variables)] let #name = (););
            self.item.block.stmts.insert(0, parse_quote!(#placeholder));
        }
    }
}

/// `async_trait` writes `__self` for `self`.
fn body_spelling(block: &Block) -> Vec<String> {
    let words = tokens::spelling(block.to_token_stream()).into_iter();
    words.map(|word| if word == "__self" { "self".to_owned() } else { word }).collect()
}

/// Calls `with_body` on the first block that has this spelling.
struct BodyFinder<'a, F> {
    spelling: &'a [String],
    with_body: Option<F>,
}

impl<F: FnOnce(&mut Block)> VisitMut for BodyFinder<'_, F> {
    fn visit_block_mut(&mut self, block: &mut Block) {
        if body_spelling(block) != self.spelling {
            return visit_mut::visit_block_mut(self, block);
        }
        if let Some(with_body) = self.with_body.take() {
            with_body(block);
        }
    }
}

/// Gives each name the span that it first has among these tokens. A name that was parsed from text has no place of its own.
struct NameAsIn(TokenStream);

impl VisitMut for NameAsIn {
    fn visit_ident_mut(&mut self, name: &mut Ident) {
        if let Some(first) = tokens::first_name(self.0.clone(), name) {
            *name = first;
        }
    }
}
