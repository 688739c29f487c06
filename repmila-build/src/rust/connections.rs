//! Tells the parameters that take one of sqlx's own connections, and so cannot take a `Tx`.

use syn::visit::Visit;

use super::profile::parameters_bound_by;
use super::syntax::Mentions;
use super::{Function, Program};

const CONNECTION_TYPES: [&str; 4] =
    ["PgConnection", "PgTransaction", "PoolConnection", "Transaction"];

impl Program {
    /// The name of sqlx's type or trait, if a parameter of `function` that is written as `ty` needs one.
    pub(super) fn plain_connection(
        &self,
        function: &Function,
        ty: &syn::Type,
    ) -> Option<&'static str> {
        let declared = self.read_type(&function.place, ty);
        let of_type = CONNECTION_TYPES.into_iter().find(|known| declared.referent().is(known));
        of_type.or(is_bound_by_acquire(&function.signature.generics, ty).then_some("Acquire"))
    }
}

/// Whether the type is `impl Acquire`, or a type parameter with that bound.
fn is_bound_by_acquire(generics: &syn::Generics, ty: &syn::Type) -> bool {
    let own = Mentions::of(|mentions| mentions.visit_type(ty));
    let parameters = parameters_bound_by(generics, |name| name == "Acquire");
    own.contains("Acquire") || parameters.iter().any(|parameter| own.contains(parameter))
}
