//! What generated code and the project's own tests use. Any release may change it.

mod argument;
mod call;
mod catalog;
mod plan;

pub use argument::{Argument, Encodable, Opaque};
pub use call::{Call, Watch};
pub use catalog::*;
pub use plan::*;

pub use crate::Level;
pub use crate::switch::Selector;
use crate::{Source, Tx};

impl Workload {
    pub fn handle(&'static self) -> crate::Workload {
        crate::Workload(self)
    }
}

/// An argument that each attempt can have a copy of.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not `Clone`, so this argument cannot be used again on a retry",
    label = "a retry runs the body again with the same arguments",
    note = "take it by shared reference, or implement `Clone` for it"
)]
pub trait Reusable {
    fn again(&self) -> Self;
}

#[diagnostic::do_not_recommend]
impl<T: Clone> Reusable for T {
    fn again(&self) -> Self {
        self.clone()
    }
}

pub fn again<T: Reusable>(argument: &T) -> T {
    argument.again()
}

/// Always fails. The attribute calls this in a function that has no plan, so that the body still
/// has a `Tx` to be type-checked with.
pub fn unplanned<'a, 'c>(function: &str, _: impl Source) -> sqlx::Result<&'a mut Tx<'c>> {
    Err(crate::attempt::unplanned(function))
}
