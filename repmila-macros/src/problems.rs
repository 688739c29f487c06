//! The mistakes that only the macro can find. `docs/diagnostics/macro.md` has an entry for each.
//!
//! Every other error is found and worded by the build step, and the macro only shows it.

use std::fmt;

use proc_macro2::{Span, TokenStream};

/// The number of a problem, which displays after `RP`. The macro has the numbers from 800 to 899.
struct Code(u16);

#[derive(Clone, Copy, Debug)]
pub enum MacroProblem {
    /// `OUT_DIR` has no index of functions.
    NoBuildStep,
    /// The index of functions is not in the form that this version of the macro reads.
    UnreadableIndex,
    /// The index has no function of this name at this place.
    FunctionNotSeen,
    /// The index has the function, but with other tokens than the macro was given.
    FunctionChanged,
    NotAFunction,
    NoTxParameter,
    /// The attribute has options on a trait's method that has no body.
    OptionsOnDeclaration,
}

impl MacroProblem {
    /// The tokens that make the compiler report this problem at `span`.
    pub fn at(self, span: Span) -> TokenStream {
        syn::Error::new(span, self).into_compile_error()
    }

    /// The code, the message and the help.
    fn wording(self) -> (Code, &'static str, &'static str) {
        match self {
            Self::NoBuildStep => (
                Code(801),
                "`#[transaction]` needs RePMILA's build step, which did not run for this crate",
                "add `repmila-build` to [build-dependencies], and this to build.rs, beside \
                 Cargo.toml:\n      fn main() { repmila_build::run() }",
            ),
            Self::UnreadableIndex => (
                Code(802),
                "cannot read what RePMILA's build step wrote",
                "use the same version of `repmila-build` and `repmila-sqlx`",
            ),
            Self::FunctionNotSeen => (
                Code(803),
                "RePMILA's build step did not see this function, so it has no plan",
                "write it out in a module of the crate. The build step does not see a function \
                 that a macro defines, or that an attribute above `#[transaction]` renames",
            ),
            Self::FunctionChanged => (
                Code(804),
                "RePMILA's build step did not see this function in this state, so it has no plan",
                "put `#[transaction]` above any attribute that rewrites the function, other than \
                 `#[tracing::instrument]` and `#[async_trait]`. A function that a macro defines \
                 has to be written out. In an editor, save the file",
            ),
            Self::NotAFunction => (
                Code(805),
                "`#[transaction]` goes on an async function",
                "move the attribute to each function that is a transaction",
            ),
            Self::NoTxParameter => (
                Code(806),
                "a transaction function needs a `&mut Tx<'_>` parameter",
                "add `tx: &mut Tx<'_>`, and name the type `Tx`, since the attribute cannot see \
                 through an alias",
            ),
            Self::OptionsOnDeclaration => (
                Code(807),
                "a method without a body has no plan, so options do not apply to it",
                "move the options to the `#[transaction]` of each implementation",
            ),
        }
    }
}

impl fmt::Display for MacroProblem {
    /// Writes the problem in the same form as those of the build step.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Code(number), message, help) = self.wording();
        write!(f, "{message} [RP{number}]\nhelp: {help}")
    }
}
