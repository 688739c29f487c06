//! Matches patterns against abstract values.

use syn::visit::Visit;
use syn::{Expr, Pat};

use super::Evaluator;
use super::expr::Operand;
use super::operators::equals;
use crate::rust::paths::{Meaning, StructOrVariant};
use crate::rust::resolve::PathTarget;
use crate::rust::scope::Mutability;
use crate::rust::syntax::{is_frozen, member_name, name};
use crate::rust::tokens::words_in;
use crate::rust::trace::Implied;
use crate::rust::types::RustType;
use crate::rust::value::RustValue;

impl Implied {
    fn is_irrefutable(&self) -> bool {
        *self == Self::always()
    }

    /// The implications of a pattern that matches if both of its parts do. Its failure says something
    /// only if just one of them can fail.
    fn and(self, other: Self) -> Self {
        let no = match (self.is_irrefutable(), other.is_irrefutable()) {
            (_, true) => self.no,
            (true, false) => other.no,
            (false, false) => Vec::new(),
        };
        Self { yes: [self.yes, other.yes].concat(), no }
    }
}

/// Whether a pattern borrows mutably from what it matches.
fn has_ref_mut(pattern: &Pat) -> bool {
    struct RefMutFinder(bool);
    impl Visit<'_> for RefMutFinder {
        fn visit_pat_ident(&mut self, binding: &syn::PatIdent) {
            self.0 |= binding.by_ref.is_some() && binding.mutability.is_some();
            syn::visit::visit_pat_ident(self, binding);
        }
    }
    let mut finder = RefMutFinder(false);
    finder.visit_pat(pattern);
    finder.0
}

impl Evaluator<'_> {
    /// Evaluates the expression that `patterns` will be matched against. A `ref mut` among them can
    /// change it.
    pub(super) fn scrutinee<'a>(
        &mut self,
        expr: &Expr,
        patterns: impl IntoIterator<Item = &'a Pat>,
    ) -> Operand {
        let mut operand = self.operand(expr);
        if patterns.into_iter().any(has_ref_mut) {
            self.change(expr);
            operand.mutability = Mutability::Mutable;
        }
        operand
    }

    /// Declares the pattern's variables, with `mutability` unless they are `mut`. It returns what
    /// follows if the pattern matches, and if it does not.
    pub(super) fn pattern(
        &mut self,
        pattern: &Pat,
        value: &RustValue,
        mutability: Mutability,
    ) -> Implied {
        match pattern {
            Pat::Ident(binding) => self.name_pattern(binding, value, mutability),
            Pat::Path(path) => self.constant_pattern(path.qself.as_ref(), &path.path, value),
            Pat::Wild(_) | Pat::Rest(_) => Implied::always(),
            Pat::Type(typed) => self.typed_pattern(typed, value.clone(), mutability),
            Pat::Paren(syn::PatParen { pat, .. })
            | Pat::Reference(syn::PatReference { pat, .. }) => self.pattern(pat, value, mutability),
            Pat::Lit(literal) => {
                let value = self.as_scalar(value.clone());
                match &literal.lit {
                    syn::Lit::Bool(expected) if expected.value => value.implied(),
                    syn::Lit::Bool(_) => value.not().implied(),
                    syn::Lit::Int(number) => equals(&value, number.base10_parse().ok()).implied(),
                    _ => Implied::default(),
                }
            }
            Pat::TupleStruct(variant) => self.variant_pattern(variant, value, mutability),
            Pat::Tuple(tuple) => self.positional(&tuple.elems, None, value, mutability),
            Pat::Struct(record) => {
                let owner = self.constructor(record.qself.as_ref(), &record.path);
                let mut fields = Implied::always();
                for field in &record.fields {
                    let part = self.own_field(value, &owner, &member_name(&field.member));
                    fields = fields.and(self.pattern(&field.pat, &part, mutability));
                }
                self.variant_test(value, &owner).and(fields)
            }
            // The alternatives of an or-pattern bind the same names, but perhaps to different
            // parts.
            Pat::Or(cases) => self.loosely(cases.cases.first(), value, mutability),
            Pat::Slice(slice) => self.loosely(&slice.elems, value, mutability),
            Pat::Guard(guarded) => self.loosely([&*guarded.pat], value, mutability),
            Pat::Macro(call) => {
                self.shadow(words_in(&call.mac.tokens));
                Implied::default()
            }
            _ => Implied::default(),
        }
    }

    /// Matches `pattern: Type`, in a `let` or among the parameters of a function or a closure.
    pub(super) fn typed_pattern(
        &mut self,
        typed: &syn::PatType,
        value: RustValue,
        mutability: Mutability,
    ) -> Implied {
        let value = self.convert(value, &self.read_type(&typed.ty));
        let mutability = match mutability {
            Mutability::Mutable if is_frozen(&typed.ty) => Mutability::Fixed,
            other => other,
        };
        self.pattern(&typed.pat, &value, mutability)
    }

    /// A bare name is a new variable, unless it is that of a constant or of a unit variant.
    fn name_pattern(
        &mut self,
        binding: &syn::PatIdent,
        value: &RustValue,
        mutability: Mutability,
    ) -> Implied {
        let own = name(&binding.ident);
        let is_bare =
            binding.subpat.is_none() && binding.by_ref.is_none() && binding.mutability.is_none();
        if is_bare && own.starts_with(char::is_uppercase) {
            return self.constant_pattern(None, &binding.ident.clone().into(), value);
        }
        if is_bare && self.names_constant(&own) {
            return Implied::default();
        }
        let own_mutability =
            if binding.mutability.is_some() { Mutability::Mutable } else { mutability };
        self.declare(&own, value.clone(), own_mutability);
        match &binding.subpat {
            Some((_, inner)) => self.pattern(inner, value, mutability),
            None => Implied::always(),
        }
    }

    fn names_constant(&self, name: &str) -> bool {
        if !self.program.constant_names.contains(name) {
            return false;
        }
        let targets = self.program.resolve(&self.scope.place, &[name.to_owned()]);
        targets.iter().any(|target| matches!(target, PathTarget::Constant(_)))
    }

    fn constant_pattern(
        &self,
        qself: Option<&syn::QSelf>,
        path: &syn::Path,
        value: &RustValue,
    ) -> Implied {
        match self.meaning(qself, path) {
            Meaning::Negative => value.not().implied(),
            Meaning::Constructor(owner) => self.variant_test(value, &owner),
            _ => Implied::default(),
        }
    }

    fn variant_pattern(
        &mut self,
        variant: &syn::PatTupleStruct,
        value: &RustValue,
        mutability: Mutability,
    ) -> Implied {
        let qself = variant.qself.as_ref();
        let (outer, payload) = match self.meaning(qself, &variant.path) {
            Meaning::Positive => (value.implied(), value.inner()),
            Meaning::Negative => (value.not().implied(), RustValue::Unknown),
            _ => {
                let owner = self.constructor(qself, &variant.path);
                let fields = self.positional(&variant.elems, Some(&owner), value, mutability);
                return self.variant_test(value, &owner).and(fields);
            }
        };
        let Some(inner) = variant.elems.first() else { return Implied::default() };
        outer.and(self.pattern(inner, &payload, mutability))
    }

    /// Matches patterns whose variables may be bound to any part of the value, and so get no key.
    fn loosely<'a>(
        &mut self,
        patterns: impl IntoIterator<Item = &'a Pat>,
        value: &RustValue,
        mutability: Mutability,
    ) -> Implied {
        let any_part = value.forgotten().with_type(&RustType::Unknown);
        for pattern in patterns {
            self.pattern(pattern, &any_part, mutability);
        }
        Implied::default()
    }

    /// Matches the fields of a tuple or, with an `owner`, of a tuple struct or variant.
    fn positional<'a>(
        &mut self,
        patterns: impl IntoIterator<Item = &'a Pat>,
        owner: Option<&StructOrVariant>,
        value: &RustValue,
        mutability: Mutability,
    ) -> Implied {
        let mut all = Implied::always();
        let mut is_after_rest = false;
        for (position, pattern) in patterns.into_iter().enumerate() {
            is_after_rest |= matches!(pattern, Pat::Rest(_));
            let part = match owner {
                _ if is_after_rest => RustValue::Unknown,
                Some(owner) => self.own_field(value, owner, &position.to_string()),
                None => self.tuple_field(value, &position.to_string()),
            };
            all = all.and(self.pattern(pattern, &part, mutability));
        }
        all
    }
}
