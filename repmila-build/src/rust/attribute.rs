//! Finds `#[transaction]`, reads its options and checks the function's signature.

use std::collections::HashSet;

use proc_macro2::Span;
use repmila_core::Level;
use syn::punctuated::Punctuated;
use syn::spanned::Spanned;

use super::problems::{OptionProblem, SignatureProblem};
use super::syntax::{last_segment, segments};
use super::{Function, Program};
use crate::base::{Diagnostic, Location, Problem};

/// What is written inside `#[transaction(…)]`.
#[derive(Default)]
pub struct Options {
    /// The level that the function is pinned to.
    pub level: Option<Level>,
    pub consistency: Consistency,
    /// The text of the declared template, and the place of that text.
    pub template: Option<(String, Location)>,
}

/// What a function is promised about the data that it sees.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Consistency {
    /// Its calls have a place in the serial order.
    #[default]
    Serializable,
    /// It only reads, sees one snapshot, and is left out of the serial order.
    Snapshot,
}

impl Consistency {
    /// The level at which a transaction has one snapshot, and which a standby allows.
    pub const SNAPSHOT_LEVEL: Level = Level::RepeatableRead;

    /// How the attribute, the lock file and JSON spell it.
    pub fn option(self) -> &'static str {
        match self {
            Self::Serializable => "serializable",
            Self::Snapshot => "snapshot",
        }
    }

    pub fn from_option(text: &str) -> Option<Self> {
        [Self::Serializable, Self::Snapshot].into_iter().find(|own| own.option() == text)
    }
}

impl Program {
    /// Marks the functions that have `#[transaction]`, under whatever name it was imported.
    pub(super) fn find_annotations(&mut self) {
        for position in 0..self.functions.len() {
            let function = &self.functions[position];
            if function.place.expansion.is_some() {
                // The attribute finds its plan by the function's source text, and a function that a
                // macro has made has none.
                continue;
            }
            let annotation = function.attributes.iter().find(|attribute| {
                let targets = self.resolve(&function.place, &segments(attribute.path()));
                targets.iter().any(|target| target.item_of("repmila_sqlx") == Some("transaction"))
            });
            self.functions[position].annotation = annotation.cloned();
        }
    }
}

impl Function {
    /// The text of the attribute's arguments, and the text of the function. The macro compares both
    /// with its input, so a function whose text cannot be found gets no plan and does not compile.
    pub fn source(&self) -> (String, String) {
        let arguments = match self.annotation.as_ref().map(|attribute| &attribute.meta) {
            Some(syn::Meta::List(list)) => list.tokens.to_string(),
            _ => String::new(),
        };
        let whole = self.signature.span().join(self.block.brace_token.span.close());
        (arguments, whole.and_then(|span| span.source_text()).unwrap_or_default())
    }

    /// Whether it has `on = …`, so that its callers pass nothing for `tx`.
    pub(super) fn has_own_pool(&self) -> bool {
        self.written_option("on").is_some()
    }

    /// Whether it has `retry = false`.
    pub(super) fn runs_once(&self) -> bool {
        self.written_option("retry").as_ref().and_then(truth) == Some(false)
    }

    pub(super) fn declares_template(&self) -> bool {
        self.written_option("template").is_some()
    }

    /// How many arguments a call of it has, with the receiver.
    pub(super) fn arity(&self) -> usize {
        let inputs = &self.signature.inputs;
        inputs.len() - usize::from(self.has_own_pool() && inputs.iter().any(takes_tx))
    }

    fn written_option(&self, name: &str) -> Option<syn::Expr> {
        let written = parse_options(self.annotation.as_ref()?).ok()?;
        written.into_iter().find(|option| option.path.is_ident(name)).map(|option| option.value)
    }

    /// The options of a transaction function, or else every mistake in them and in its signature.
    pub fn options(&self) -> Result<Options, Vec<Diagnostic>> {
        let mut checker = AttributeChecker { function: self, errors: Vec::new() };
        checker.check_signature();
        let options = checker.read_options();
        if checker.errors.is_empty() { Ok(options) } else { Err(checker.errors) }
    }
}

/// Collects the mistakes in how one function uses the attribute.
struct AttributeChecker<'a> {
    function: &'a Function,
    errors: Vec<Diagnostic>,
}

impl AttributeChecker<'_> {
    fn report(&mut self, span: Span, problem: impl Into<Problem>) {
        self.errors.push(Diagnostic::new(problem, self.function.place.locate(span)));
    }

    fn check_signature(&mut self) {
        let signature = &self.function.signature;
        if signature.asyncness.is_none() {
            self.report(signature.fn_token.span, SignatureProblem::NotAsync);
        }
        let tx_position = signature.inputs.iter().position(takes_tx);
        for (position, input) in signature.inputs.iter().enumerate() {
            match input {
                // Only a retry would see what the body has done to an argument.
                _ if self.function.runs_once() => {}
                syn::FnArg::Receiver(receiver) => {
                    if !matches!(receiver.kind, syn::ReceiverKind::Reference(_, _, None)) {
                        self.report(receiver.self_token.span, SignatureProblem::UnsharedSelf);
                    }
                }
                syn::FnArg::Typed(argument) => {
                    // Where the `Tx` is missing, a `&mut` argument is likely to stand in its place,
                    // and that is one mistake.
                    let is_beside_tx = tx_position.is_some_and(|tx| tx != position);
                    if is_beside_tx && mutable_referent(&argument.ty).is_some() {
                        self.report(argument.pat.span(), SignatureProblem::MutableArgument);
                    }
                }
            }
        }
        if tx_position.is_none() {
            self.report(signature.ident.span(), SignatureProblem::NoTx);
        }
        if matches!(signature.output, syn::ReturnType::Default) {
            self.report(signature.ident.span(), SignatureProblem::NoResult);
        }
    }

    fn read_options(&mut self) -> Options {
        let mut options = Options::default();
        let mut seen = HashSet::new();
        let mut level_span = None;
        for written in self.written_options() {
            let option = last_segment(&written.path);
            match option.as_str() {
                "level" => {
                    options.level = self.level(&written);
                    level_span = Some(written.value.span());
                }
                "consistency" => {
                    options.consistency = self.consistency(&written).unwrap_or_default();
                }
                "template" => {
                    let place = &self.function.place;
                    let text = self.text(&written);
                    options.template = text.map(|text| (text.value(), place.locate(text.span())));
                }
                "on" if matches!(written.value, syn::Expr::Lit(_)) => {
                    self.report(written.value.span(), OptionProblem::NotAnExpression);
                }
                "retry" if truth(&written.value).is_none() => {
                    self.report(written.value.span(), OptionProblem::NotTrueOrFalse);
                }
                // These change only the code that the attribute writes.
                "on" | "retry" => {}
                _ => {
                    self.report(written.path.span(), OptionProblem::Unknown { option });
                    continue;
                }
            }
            if !seen.insert(option.clone()) {
                self.report(written.path.span(), OptionProblem::Repeated { option });
            }
        }
        if let Some((level, span)) = options.level.zip(level_span)
            && options.consistency == Consistency::Snapshot
            && level != Consistency::SNAPSHOT_LEVEL
        {
            self.report(span, OptionProblem::LevelContradictsSnapshot { level });
        }
        options
    }

    /// Each `name = value` in the attribute.
    fn written_options(&mut self) -> Vec<syn::MetaNameValue> {
        let Some(attribute) = &self.function.annotation else { return Vec::new() };
        parse_options(attribute).unwrap_or_else(|_| {
            self.report(attribute.meta.span(), OptionProblem::Unreadable);
            Vec::new()
        })
    }

    fn level(&mut self, written: &syn::MetaNameValue) -> Option<Level> {
        let text = self.text(written)?;
        let level = text.value().parse().ok();
        if level.is_none() {
            self.report(text.span(), OptionProblem::UnknownLevel { level: text.value() });
        }
        level
    }

    fn consistency(&mut self, written: &syn::MetaNameValue) -> Option<Consistency> {
        let text = self.text(written)?;
        let consistency = Consistency::from_option(&text.value());
        if consistency.is_none() {
            self.report(text.span(), OptionProblem::UnknownConsistency { written: text.value() });
        }
        consistency
    }

    fn text<'w>(&mut self, written: &'w syn::MetaNameValue) -> Option<&'w syn::LitStr> {
        if let syn::Expr::Lit(syn::ExprLit { lit: syn::Lit::Str(text), .. }) = &written.value {
            return Some(text);
        }
        let option = last_segment(&written.path);
        self.report(written.value.span(), OptionProblem::NotText { option });
        None
    }
}

fn parse_options(attribute: &syn::Attribute) -> syn::Result<Vec<syn::MetaNameValue>> {
    if matches!(attribute.meta, syn::Meta::Path(_)) {
        return Ok(Vec::new());
    }
    let parser = Punctuated::<syn::MetaNameValue, syn::Token![,]>::parse_terminated;
    Ok(attribute.parse_args_with(parser)?.into_iter().collect())
}

fn truth(value: &syn::Expr) -> Option<bool> {
    match value {
        syn::Expr::Lit(syn::ExprLit { lit: syn::Lit::Bool(truth), .. }) => Some(truth.value),
        _ => None,
    }
}

/// Whether a type is written as `&mut Tx`.
pub(super) fn is_tx(ty: &syn::Type) -> bool {
    matches!(mutable_referent(ty), Some(syn::Type::Path(path)) if last_segment(&path.path) == "Tx")
}

/// The `T` of a type that is written as `&mut T`.
fn mutable_referent(ty: &syn::Type) -> Option<&syn::Type> {
    match ty {
        syn::Type::Reference(reference) if reference.mutability.is_some() => Some(&reference.elem),
        _ => None,
    }
}

fn takes_tx(input: &syn::FnArg) -> bool {
    matches!(input, syn::FnArg::Typed(argument) if is_tx(&argument.ty))
}
