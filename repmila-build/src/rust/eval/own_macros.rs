//! Evaluates one of the program's macros that is given the transaction or a query builder, and only wraps its arguments, as a macro for an
//! early return does.

use std::collections::HashSet;

use syn::visit::{self, Visit};

use super::statements::SENDING_METHODS;
use super::{Evaluator, ValueUsage};
use crate::rust::syntax::{last_segment, name};
use crate::rust::tokens::words_in;
use crate::rust::value::RustValue;

/// How many such macros may be inside one another.
const DEEPEST: usize = 8;

impl Evaluator<'_> {
    /// It is `None` if the macro cannot be followed.
    pub(super) fn wrapping_macro(&mut self, call: &syn::Macro) -> Option<RustValue> {
        let macro_name = last_segment(&call.path);
        let is_local = self.program.local_macros.contains(&macro_name);
        let names_builder = !self.named_builders(&words_in(&call.tokens)).is_empty();
        let matters = names_builder || self.names_transaction(call);
        if is_local || self.stack.macros >= DEEPEST || !matters {
            return None;
        }
        let in_rules = words_in(&self.program.rules_used_by(&macro_name));
        let sends =
            |word: &String| word.starts_with("query") || SENDING_METHODS.contains(&word.as_str());
        if in_rules.iter().any(sends) {
            return None;
        }
        let expanded = self.program.expand_in_body(&self.scope.place, call)?;

        // Rust keeps the macro's names apart from those of its caller, and the evaluator cannot.
        let mut declared = Declared(HashSet::new());
        declared.visit_block(&expanded.block);
        let given = words_in(&call.tokens);
        let may_be_confused = |word: &String| match declared.0.contains(word) {
            true => given.contains(word),
            false => self.scope.find(word).is_some(),
        };
        if expanded.own_words.iter().any(may_be_confused) {
            return None;
        }
        self.stack.macros += 1;
        let value = self.block(&expanded.block, ValueUsage::MOVED);
        self.stack.macros -= 1;
        Some(value)
    }
}

/// The variables and labels that some code declares.
struct Declared(HashSet<String>);

impl Visit<'_> for Declared {
    fn visit_pat_ident(&mut self, binding: &syn::PatIdent) {
        // A pattern such as `None` declares nothing.
        self.0
            .extend(Some(name(&binding.ident)).filter(|own| !own.starts_with(char::is_uppercase)));
        visit::visit_pat_ident(self, binding);
    }

    fn visit_label(&mut self, label: &syn::Label) {
        self.0.insert(name(&label.name.ident));
    }
}
