//! The `#[transaction]` attribute. Use it through `repmila-sqlx`.
//!
//! The macro analyses nothing. It looks a function up in what the build step wrote, and then either
//! wraps the body in a loop that runs it under its plan, or shows the build step's errors.

mod annotated;
mod expand;
mod index;
mod options;
mod problems;
mod reborrow;
mod signature;
mod stand_in;
mod tokens;

use proc_macro2::{Span, TokenStream};
use quote::quote;
use syn::{Error, ItemFn, TraitItemFn};

use crate::annotated::Annotated;
use crate::index::{BuildError, Planning};
use crate::options::Options;
use crate::problems::MacroProblem;

/// Makes an async function one transaction, run at the level that the build gave it.
///
/// The function takes a `&mut Tx<'_>` and returns a `Result` whose error is `From<sqlx::Error>`.
/// Its callers pass a `&PgPool` or a `&Db` there, or their own `tx` to have it join their
/// transaction. `Ok` commits and `Err` rolls back. After a conflict the body runs again, so it
/// should have no effect outside the database. It gets a clone of each argument, or a reference to one
/// that is not `Clone`.
///
/// ```
/// # #[cfg(any())]
/// use repmila_sqlx::{Tx, transaction};
///
/// # #[cfg(any())] // A doctest has no build script, so `tests/compile` builds this example.
/// #[transaction(level = "read_committed")]
/// async fn empty(tx: &mut Tx<'_>, id: i64) -> sqlx::Result<()> {
///     sqlx::query("UPDATE account SET balance = 0 WHERE id = $1")
///         .bind(id)
///         .execute(&mut *tx)
///         .await?;
///     Ok(())
/// }
/// ```
///
/// | option | meaning |
/// | --- | --- |
/// | `on = EXPR` | Runs on the pool or `Db` that the expression gives, such as `self.pool`. Callers pass nothing for `tx` |
/// | `retry = false` | Runs the body at most once, for one that has effects outside the database |
/// | `level = "…"` | Pins `read_committed`, `repeatable_read` or `serializable`. The build fails if that is not safe |
/// | `consistency = "snapshot"` | Gives a read-only function one snapshot, and leaves it out of the serial order. It then raises no other function's level, and may run on a replica |
/// | `template = "…"` | Declares the reads and writes. The build checks it against the SQL, and trusts it for SQL built at run time |
///
/// It also goes on `&self` methods, and works with `#[async_trait]` and `#[tracing::instrument]`. For
/// a trait's method without `on`, put it on both the declaration and each implementation. The crate's
/// `build.rs` must call `repmila_build::run()`.
#[proc_macro_attribute]
pub fn transaction(
    options: proc_macro::TokenStream,
    item: proc_macro::TokenStream,
) -> proc_macro::TokenStream {
    expand_attribute(options.into(), item.into()).into()
}

fn expand_attribute(options: TokenStream, item: TokenStream) -> TokenStream {
    if let Ok(function) = syn::parse2::<ItemFn>(item.clone()) {
        return expand_function(options, item, function);
    }
    if let Ok(method) = syn::parse2::<TraitItemFn>(item.clone())
        && method.default.is_none()
    {
        return expand::declaration(method, &options);
    }
    let error = MacroProblem::NotAFunction.at(Span::call_site());
    quote!(#error #item)
}

/// Expands a function that has a body. `function` is `item`, parsed.
fn expand_function(options: TokenStream, item: TokenStream, function: ItemFn) -> TokenStream {
    let place = function.sig.ident.span();
    let chosen = Options::read(options.clone());
    let (errors, function) = match index::look_up(options.clone(), item.clone(), &function) {
        Ok((Planning::Planned(file), function)) => {
            return expand::function(function, &chosen, &file);
        }
        Ok((Planning::Blocked, function)) => return stand_in::blocked(function, &chosen),
        Ok((Planning::Refused(errors), function)) => {
            (show_all(errors, &quote!(#options #item), place), function)
        }
        Err(problem) => (problem.at(place), Annotated::as_written(function)),
    };
    let stand_in = stand_in::refused(function, &chosen);
    quote!(#errors #stand_in)
}

/// Makes a compile error of each of the build step's errors, on the token at its place.
///
/// An error whose place is not among `tokens` is shown at `fallback`.
fn show_all(errors: Vec<BuildError>, tokens: &TokenStream, fallback: Span) -> TokenStream {
    let show = |error: BuildError| {
        let span = tokens::at_or_before(tokens.clone(), error.place).unwrap_or(fallback);
        Error::new(span, error.message).into_compile_error()
    };
    errors.into_iter().map(show).collect()
}
