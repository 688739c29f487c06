//! Expands a call of one of the program's `macro_rules!` that stands in a function's body.

use std::collections::HashSet;

use proc_macro2::{Delimiter, Group, TokenTree};
use syn::spanned::Spanned;

use super::expand::{CallSite, expand};
use super::nesting::beyond_limits;
use crate::base::limits;
use crate::rust::syntax::last_segment;
use crate::rust::{ItemPlace, Program};

/// What a macro call in a body stands for.
pub(in crate::rust) struct ExpandedBody {
    pub block: syn::Block,
    /// The identifiers that came from the macro's rule, and not from its call.
    pub own_words: HashSet<String>,
}

impl Program {
    /// It is `None` unless just one macro has the name, in the package of the call at `place`.
    pub(in crate::rust) fn expand_in_body(
        &self,
        place: &ItemPlace,
        call: &syn::Macro,
    ) -> Option<ExpandedBody> {
        let name = last_segment(&call.path);
        let [defined_at] = self.macro_places.get(&name)?.as_slice() else { return None };
        if defined_at.package != place.package {
            return None;
        }
        let span = if defined_at.file == place.file { None } else { Some(call.path.span()) };
        let site = CallSite { crate_name: "crate", span };
        let mut budget = limits::EXPANDED_TOKENS;
        let output = expand(self.macros.get(&name)?, &call.tokens, &site, &mut budget)?;
        if beyond_limits(output.tokens.clone()).is_some() {
            return None;
        }
        let braced = TokenTree::Group(Group::new(Delimiter::Brace, output.tokens));
        Some(ExpandedBody { block: syn::parse2(braced.into()).ok()?, own_words: output.own_words })
    }
}
