//! Finds `#[transaction]`, reads its options and checks the function's signature.

use proc_macro2::Span;
use repmila_core::Level;
use syn::spanned::Spanned;

use super::syntax::{last_segment, segments};
use super::{Function, Program};
use crate::base::{Diagnostic, Location, Problem, nearest};

#[derive(Default)]
pub struct Options {
    pub level: Option<Level>,
    pub template: Option<(String, Location)>,
}

impl Program {
    pub(super) fn find_annotations(&mut self) {
        for position in 0..self.functions.len() {
            let function = &self.functions[position];
            if function.place.expansion.is_some() {
                // The attribute finds its plan by source text, which such a function lacks.
                continue;
            }
            let annotation = function.attributes.iter().position(|attribute| {
                let targets = self.resolve(&function.place, &segments(attribute.path()));
                targets.iter().any(|target| target.item_of("repmila_sqlx") == Some("transaction"))
            });
            self.functions[position].annotation = annotation;
        }
    }
}

pub(super) fn is_tx(ty: &syn::Type) -> bool {
    matches!(ty, syn::Type::Reference(syn::TypeReference { mutability: Some(_), elem, .. })
        if matches!(&**elem, syn::Type::Path(path) if last_segment(&path.path) == "Tx"))
}

impl Function {
    fn attribute(&self) -> Option<&syn::Attribute> {
        self.attributes.get(self.annotation?)
    }

    /// The text of the attribute's arguments and of the function, which the macro compares with its input.
    pub fn source(&self) -> (String, String) {
        let arguments = self.attribute().and_then(|attribute| attribute.meta.require_list().ok());
        let whole = self.signature.span().join(self.block.brace_token.span.close());
        (
            arguments.map(|list| list.tokens.to_string()).unwrap_or_default(),
            whole.and_then(|span| span.source_text()).unwrap_or_default(),
        )
    }

    fn misuse(
        &self,
        span: Span,
        message: impl Into<String>,
        help: impl Into<String>,
    ) -> Diagnostic {
        Problem::uncoded(message, help).at(self.place.locate(span))
    }

    pub fn options(&self) -> Result<Options, Vec<Diagnostic>> {
        self.read_options().map_err(|error| vec![error])
    }

    fn read_options(&self) -> Result<Options, Diagnostic> {
        self.check_signature()?;
        let mut options = Options::default();
        let Some(attribute) =
            self.attribute().filter(|attribute| !matches!(attribute.meta, syn::Meta::Path(_)))
        else {
            return Ok(options);
        };
        let usage = "the options are `level = \"…\"` and `template = \"…\"`";
        let list = attribute.parse_args_with(
            syn::punctuated::Punctuated::<syn::MetaNameValue, syn::Token![,]>::parse_terminated,
        );
        for option in list.map_err(|_| {
            self.misuse(attribute.meta.span(), "these options cannot be read", usage)
        })? {
            let key = last_segment(&option.path);
            let syn::Expr::Lit(syn::ExprLit { lit: syn::Lit::Str(text), .. }) = &option.value
            else {
                return Err(self.misuse(
                    option.value.span(),
                    format!("`{key}` must be a string literal"),
                    usage,
                ));
            };
            let at = self.place.locate(text.span());
            let repeated = match key.as_str() {
                "template" => options.template.replace((text.value(), at)).is_some(),
                "level" => {
                    let help = "write \"read_committed\", \"repeatable_read\" or \"serializable\"";
                    let level = text.value().parse().map_err(|_| {
                        self.misuse(text.span(), format!("unknown level `{}`", text.value()), help)
                    })?;
                    options.level.replace(level).is_some()
                }
                _ => {
                    let help =
                        nearest(&key, &["level", "template"]).unwrap_or_else(|| usage.to_owned());
                    return Err(self.misuse(
                        option.path.span(),
                        format!("unknown option `{key}`"),
                        help,
                    ));
                }
            };
            if repeated {
                return Err(self.misuse(
                    option.path.span(),
                    format!("`{key}` is given twice"),
                    "keep one",
                ));
            }
        }
        Ok(options)
    }

    fn check_signature(&self) -> Result<(), Diagnostic> {
        let (signature, rerun) = (&self.signature, "a retry runs the body again");
        if signature.asyncness.is_none() {
            return Err(self.misuse(
                signature.fn_token.span,
                "a transaction function must be async",
                "write `async fn`",
            ));
        }
        let mut handles = 0;
        for input in &signature.inputs {
            match input {
                syn::FnArg::Receiver(receiver)
                    if matches!(receiver.kind, syn::ReceiverKind::Reference(_, _, None)) => {}
                syn::FnArg::Receiver(receiver) => {
                    return Err(self.misuse(
                        receiver.self_token.span,
                        format!("{rerun}, so it can neither consume nor change `self`"),
                        "take `&self`",
                    ));
                }
                syn::FnArg::Typed(argument) if is_tx(&argument.ty) && handles == 0 => handles += 1,
                syn::FnArg::Typed(argument)
                    if matches!(&*argument.ty, syn::Type::Reference(reference) if reference.mutability.is_some())
                        && signature.inputs.iter().any(takes_tx) =>
                {
                    let message = format!(
                        "{rerun}, and would see what the failed attempt did to this `&mut` argument"
                    );
                    return Err(self.misuse(
                        argument.pat.span(),
                        message,
                        "take it by value or by `&`, and return the new value",
                    ));
                }
                syn::FnArg::Typed(_) => {}
            }
        }
        if handles == 0 {
            let help = "add `tx: &mut Tx<'_>`, and run each statement on `&mut *tx`";
            return Err(self.misuse(
                signature.ident.span(),
                "a transaction function needs a `&mut Tx<'_>` parameter",
                help,
            ));
        }
        if matches!(signature.output, syn::ReturnType::Default) {
            let help = "return `Result<T, E>`, where `E: From<sqlx::Error>`";
            return Err(self.misuse(
                signature.ident.span(),
                "a transaction function must return a `Result`",
                help,
            ));
        }
        Ok(())
    }
}

fn takes_tx(input: &syn::FnArg) -> bool {
    matches!(input, syn::FnArg::Typed(argument) if is_tx(&argument.ty))
}
