//! Decides which methods and associated items a name may mean.

use super::names::{Declarations, ItemForm, OwnerId, TypeForm, TypeId};
use super::tokens::Token;
use super::types::{Fit, Type};
use super::{Certainty, ItemId, Referent};

/// Methods of options, results and text that no future has.
const NOT_OF_FUTURES: [&str; 22] = [
    "as_deref",
    "as_ref",
    "as_str",
    "clone",
    "cloned",
    "context",
    "copied",
    "expect",
    "is_empty",
    "is_err",
    "is_none",
    "is_ok",
    "is_some",
    "is_some_and",
    "map_or",
    "ok",
    "ok_or",
    "ok_or_else",
    "to_string",
    "unwrap",
    "unwrap_or",
    "unwrap_or_default",
];

/// How a name is used.
#[derive(Clone, Copy)]
pub(super) struct Usage {
    /// The number of arguments with the receiver, if it is called.
    pub arguments: Option<usize>,
    /// The name is written after a dot.
    pub is_method: bool,
    pub result: ResultUse,
}

/// What the tokens after a call show of its result.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ResultUse {
    Awaited,
    NoFuture,
    Unclear,
}

impl ResultUse {
    pub fn before(rest: &[Token]) -> Self {
        match rest {
            [dot, word, ..] if dot.is(".") && word.is("await") => Self::Awaited,
            [dot, word, ..] if dot.is(".") && word.is_any(&NOT_OF_FUTURES) => Self::NoFuture,
            [next, ..] if next.is_any(&["?", "==", "!=", "<", ">", "+", "-", "as", "else"]) => {
                Self::NoFuture
            }
            [next, ..] if next.braces().is_some() => Self::NoFuture,
            _ => Self::Unclear,
        }
    }
}

/// How a receiver's type relates to an `impl` block or trait.
enum ImplMatch {
    Fits(Certainty),
    /// Too little is known of the types to tell.
    Open,
    Differs,
}

impl Declarations {
    pub(super) fn members(&self, receiver: &Type, name: &str, usage: Usage) -> Vec<Referent> {
        let Some(named) = self.members.get(name) else { return Vec::new() };
        let usable: Vec<_> = named.iter().copied().filter(|id| self.suits(*id, usage)).collect();
        let direct = self.members_among(&usable, receiver, usage);
        if direct.iter().any(|target| target.certainty == Certainty::Exact) {
            return direct;
        }
        let found = self.members_among(&usable, &self.dereferenced(receiver), usage);
        // A wrapper with no such method may have a derived `Deref`.
        if found.is_empty() && usage.is_method && self.is_wrapper(receiver) {
            return self.members_among(&usable, &self.contents(receiver), usage);
        }
        found
    }

    /// The methods of this name that the receiver's type is known to have, whatever their arguments.
    pub(super) fn methods_of(&self, receiver: &Type, name: &str) -> Vec<Referent> {
        let usage = Usage { arguments: None, is_method: true, result: ResultUse::Unclear };
        let mut targets = self.members(receiver, name, usage);
        targets.retain(|target| target.certainty > Certainty::Guess);
        targets
    }

    fn is_wrapper(&self, ty: &Type) -> bool {
        ty.fit == Fit::Exactly
            && matches!(&self.types[ty.parts[0].0].form, TypeForm::Data(fields) if fields.len() == 1)
    }

    fn members_among(&self, items: &[ItemId], receiver: &Type, usage: Usage) -> Vec<Referent> {
        let mut typed = Vec::new();
        let mut open = Vec::new();
        for &item in items {
            let Some(owner) = self.items[item.0].context.owner else { continue };
            match self.relation(receiver, owner) {
                ImplMatch::Fits(certainty) => typed.push(self.target(item, certainty, usage)),
                ImplMatch::Open
                    if usage.result == ResultUse::Awaited && self.items[item.0].sends =>
                {
                    open.push(Referent { item, certainty: Certainty::Likely });
                }
                ImplMatch::Open => open.push(Referent { item, certainty: Certainty::Guess }),
                // A value of another crate's type may hold any impl of that crate's trait.
                ImplMatch::Differs
                    if self.items[item.0].has_own_pool
                        && receiver.fit != Fit::Exactly
                        && self.is_of_foreign_trait(owner) =>
                {
                    open.push(Referent { item, certainty: Certainty::Guess });
                }
                ImplMatch::Differs => {}
            }
        }
        if typed.iter().any(|target| target.certainty == Certainty::Exact) {
            typed.retain(|target| target.certainty == Certainty::Exact);
        } else if typed.is_empty() || receiver.fit == Fit::Unknown {
            typed.extend(open);
        }
        typed
    }

    /// Makes an item a target. A macro's call is a less certain one, because not every word in it
    /// is the name of a method that it makes.
    fn target(&self, item: ItemId, certainty: Certainty, usage: Usage) -> Referent {
        let is_made = matches!(self.items[item.0].form, ItemForm::MacroCall);
        let certainty = match usage.result {
            _ if !is_made => certainty,
            ResultUse::Awaited => Certainty::Likely,
            ResultUse::NoFuture | ResultUse::Unclear => Certainty::Guess,
        };
        Referent { item, certainty }
    }

    /// Whether the item's signature allows this use.
    pub(super) fn suits(&self, id: ItemId, usage: Usage) -> bool {
        let item = &self.items[id.0];
        match &item.form {
            ItemForm::Function { parameters, arity, is_async } => {
                let has_receiver = parameters.first().is_some_and(|first| first.is_named("self"));
                (has_receiver || !usage.is_method)
                    && usage.arguments.is_none_or(|count| count == *arity)
                    && !(*is_async && usage.result == ResultUse::NoFuture)
            }
            ItemForm::Constant => !usage.is_method,
            ItemForm::MacroCall => {
                !(item.sends && usage.is_method && usage.result == ResultUse::NoFuture)
            }
            ItemForm::Macro | ItemForm::Field => false,
        }
    }

    fn relation(&self, receiver: &Type, owner: OwnerId) -> ImplMatch {
        let (own, implemented) = self.owner(owner);
        let candidates = receiver.candidates();
        let is_candidate = |ty: &Type| ty.parts.first().is_some_and(|id| candidates.contains(id));
        if own.fit == Fit::Exactly && receiver.fit == Fit::Exactly && is_candidate(own) {
            return ImplMatch::Fits(Certainty::Exact);
        }
        let implementers = self.implementers(own);
        let holds_part = |ty: &Type| ty.parts.iter().any(|part| receiver.parts.contains(part));
        let fits = match own.fit {
            // The block is for something like `Vec<Account>`, or for the types that a macro's call
            // names.
            Fit::Collection => holds_part(own),
            _ => is_candidate(own) || implementers.iter().any(|ty| holds_part(ty)),
        };
        let is_for_any = own.is_for_any() || implementers.iter().any(|ty| ty.is_for_any());
        if fits || is_candidate(implemented) {
            ImplMatch::Fits(Certainty::Likely)
        } else if receiver.fit == Fit::Unknown || is_for_any {
            ImplMatch::Open
        } else {
            ImplMatch::Differs
        }
    }

    fn is_of_foreign_trait(&self, owner: OwnerId) -> bool {
        !self.owners[owner.0].implemented.is_empty() && self.owner(owner).1.parts.is_empty()
    }

    /// If `own` is a trait, the types that implement it and so have its provided methods.
    fn implementers(&self, own: &Type) -> Vec<&Type> {
        let is_trait = |id: &&TypeId| matches!(self.types[id.0].form, TypeForm::Trait(_));
        let Some(own) = own.parts.first().filter(is_trait) else { return Vec::new() };
        let all = (0..self.owners.len()).map(|position| self.owner(OwnerId(position)));
        let of_trait = all.filter(|(_, implemented)| implemented.parts.first() == Some(own));
        of_trait.map(|(ty, _)| ty).collect()
    }
}

impl Type {
    /// Whether an `impl` for this type may apply to any receiver. That is so for a bare type
    /// parameter, and for a type of another crate, whose aliases are not known.
    fn is_for_any(&self) -> bool {
        self.parts.is_empty() || self.is_generic && self.fit == Fit::Among
    }
}
