//! Indexes the items that the program's `macro_rules!` make, and notes the macro calls whose items
//! cannot be seen.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use proc_macro2::TokenStream;
use syn::parse::{Parse, ParseStream, Parser};
use syn::spanned::Spanned;

use super::expand::{CallSite, expand};
use super::nesting::beyond_limits;
use super::{Folders, ProgramLoader};
use crate::base::limits;
use crate::rust::definitions::ModuleKind;
use crate::rust::place::Expansion;
use crate::rust::syntax::{last_segment, name, segments, statement_macros};
use crate::rust::tokens::{queries_in, words_in};
use crate::rust::{ImplKind, ItemPlace, UnexpandedMacro};

pub(super) struct ItemMacros {
    /// Each `macro_rules!` with its place, by name.
    definitions: HashMap<String, Vec<(ItemPlace, TokenStream)>>,
    /// The macro calls that stand in the place of items, and are still to be expanded.
    pending: Vec<PendingMacro>,
    /// How many more tokens macros may produce.
    token_budget: usize,
}

impl Default for ItemMacros {
    fn default() -> Self {
        Self {
            definitions: HashMap::new(),
            pending: Vec::new(),
            token_budget: limits::EXPANDED_TOKENS,
        }
    }
}

struct PendingMacro {
    place: ItemPlace,
    call: syn::Macro,
    folders: Folders,
}

impl ProgramLoader<'_> {
    /// Expands the macro calls that make items. It must run after all files have been read, since
    /// any of them may define a macro.
    pub(super) fn expand_item_macros(&mut self) {
        self.expand_pending_macros();
        self.defer_macros_in_bodies();
        self.expand_pending_macros();
    }

    pub(super) fn define_macro(
        &mut self,
        place: &ItemPlace,
        ident: &syn::Ident,
        rules: TokenStream,
    ) {
        if !place.for_tests {
            let queries = queries_in(rules.clone());
            self.program.in_macros.extend(queries.into_iter().map(|span| place.locate(span)));
        }
        if self.program[place.module].kind != ModuleKind::Named {
            self.program.local_macros.insert(name(ident));
        }
        self.program.macros.entry(name(ident)).or_default().extend(rules.clone());
        self.program.macro_places.entry(name(ident)).or_default().push(place.clone());
        self.macros.definitions.entry(name(ident)).or_default().push((place.clone(), rules));
    }

    /// A macro may be defined in a file that is read later, so its calls wait until the end.
    pub(super) fn defer_macro(&mut self, place: ItemPlace, call: syn::Macro, folders: &Folders) {
        self.macros.pending.push(PendingMacro { place, call, folders: folders.clone() });
    }

    /// Queues the macro calls inside functions whose rules may make items.
    fn defer_macros_in_bodies(&mut self) {
        let makes_items = |name: &&String| {
            let words = words_in(&self.program.rules_used_by(name));
            ["const", "fn", "impl", "static"].iter().any(|keyword| words.contains(*keyword))
        };
        let makers: HashSet<_> = self.program.macros.keys().filter(makes_items).cloned().collect();
        for position in 0..self.program.functions.len() {
            let function = &self.program.functions[position];
            if function.mentions.is_disjoint(&makers) {
                continue;
            }
            let mut calls = statement_macros(&function.block);
            calls.retain(|call| makers.contains(&last_segment(&call.path)));
            let outer = function.place.clone();
            let path = self.program[outer.module].path.clone();
            let module = self.module(ModuleKind::InnerBlocks, Some(outer.module), path);
            self.program.functions[position].place.module = module;
            let folders = Folders::inline(outer.file.with_extension(""));
            let inside = outer.for_nested_items(module);
            for call in calls {
                self.defer_macro(inside.clone(), call, &folders);
            }
        }
    }

    fn expand_pending_macros(&mut self) {
        while !self.macros.pending.is_empty() {
            for pending in std::mem::take(&mut self.macros.pending) {
                if !self.expand_macro(&pending) {
                    self.note_unexpanded(pending);
                }
            }
        }
    }

    /// Indexes the items that a macro call makes, and tells whether that was possible. If several
    /// macros have the name, the items of each are indexed.
    fn expand_macro(&mut self, pending: &PendingMacro) -> bool {
        let PendingMacro { place, call, folders } = pending;
        let depth = place.expansion.as_ref().map_or(1, |outer| outer.depth + 1);
        let is_past_limits = depth > limits::CALL_DEPTH || self.macros.token_budget == 0;
        if is_past_limits || !self.program.is_own_macro(place, &segments(&call.path)) {
            return false;
        }
        let definitions = self.macros.definitions.get(&last_segment(&call.path)).cloned();
        let mut expanded = false;
        for (defined_at, rules) in definitions.into_iter().flatten() {
            let in_same_package = defined_at.package == place.package;
            let library = &self.packages[defined_at.package.0].library;
            let site = CallSite {
                crate_name: if in_same_package { "crate" } else { library },
                span: if defined_at.file == place.file { None } else { Some(call.path.span()) },
            };
            let Some(output) = expand(&rules, &call.tokens, &site, &mut self.macros.token_budget)
            else {
                continue;
            };
            let mut shared_names: HashSet<_> = &words_in(&call.tokens) & &output.own_words;
            if let Some(outer) = &place.expansion {
                shared_names.extend(outer.shared_names.iter().cloned());
            }
            let expansion = Some(Rc::new(Expansion { depth, shared_names }));
            let place = ItemPlace { expansion, ..place.clone() };
            expanded |= self.index_expansion(&place, output.tokens, folders).is_some();
        }
        expanded
    }

    /// Indexes the output of a macro. It gives `None` if the output is too deep or is not a list of
    /// items.
    fn index_expansion(
        &mut self,
        place: &ItemPlace,
        tokens: TokenStream,
        folders: &Folders,
    ) -> Option<()> {
        if beyond_limits(tokens.clone()).is_some() {
            return None;
        }
        match place.owner.map(|owner| &self.program[owner].kind) {
            None => self.items(place, parse_all(tokens)?, folders),
            Some(ImplKind::TraitDefinition(_)) => {
                self.trait_members(place, parse_all(tokens)?, folders);
            }
            Some(_) => self.impl_members(place, parse_all(tokens)?, folders),
        }
        Some(())
    }

    fn note_unexpanded(&mut self, PendingMacro { place, call, .. }: PendingMacro) {
        let mut words = words_in(&call.tokens);
        words.extend(words_in(&self.program.rules_used_by(&last_segment(&call.path))));
        let location = place.locate(call.path.span());
        self.program.unexpanded.push(UnexpandedMacro { place, location, words });
    }
}

fn parse_all<T: Parse>(tokens: TokenStream) -> Option<Vec<T>> {
    let parser = |input: ParseStream<'_>| {
        let mut all = Vec::new();
        while !input.is_empty() {
            all.push(input.parse()?);
        }
        Ok(all)
    };
    parser.parse2(tokens).ok()
}
