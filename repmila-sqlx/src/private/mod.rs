//! What generated code and the project's own tests use. Any release may change it.

mod argument;
mod call;
mod catalog;
mod ending;
mod plan;
mod reused;

pub use argument::{Argument, Encodable, Opaque};
pub use call::{Call, Watch};
pub use catalog::*;
pub use ending::{Ending, ErrorIsNotSend, ErrorIsSend};
pub use plan::*;
pub use reused::{Borrowed, Cloned, Reused};
use sqlx::PgPool;

pub use crate::Level;
pub use crate::switch::Selector;
use crate::{Db, Source, Tx};

impl Workload {
    pub fn handle(&'static self) -> crate::Workload {
        crate::Workload(self)
    }
}

/// What `#[transaction(on = …)]` runs on. The attribute calls the method, so that the compiler looks through
/// references and wrappers for one of these types.
pub trait On {
    fn pool_or_db(&self) -> Self;
}

impl On for PgPool {
    fn pool_or_db(&self) -> Self {
        self.clone()
    }
}

impl On for Db {
    fn pool_or_db(&self) -> Self {
        self.clone()
    }
}

/// Always fails. The attribute calls this in a function that has no plan, so that the body still
/// has a `Tx` to be type-checked with.
pub fn unplanned<'a, 'c>(function: &str, _: impl Source) -> sqlx::Result<&'a mut Tx<'c>> {
    Err(crate::attempt::unplanned(function))
}
