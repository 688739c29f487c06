//! What a caller can pass to a transaction function in place of its `&mut Tx` parameter.

use std::fmt::Debug;
use std::sync::Arc;

use sqlx::PgPool;

use crate::hand_off::{HandOff, Loan};
use crate::observer::Registry;
use crate::session::Session;
use crate::{Db, Policy, Tx};

/// What a caller passes for the `&mut Tx` parameter of a [`#[transaction]`](crate::transaction).
///
/// | argument | effect |
/// | --- | --- |
/// | `&PgPool` | A new transaction, with the default [`Policy`] |
/// | `&Db` | A new transaction, with the [`Db`]'s policy and counters |
/// | `&mut Tx` | Joins the caller's transaction, at its level and under its plan |
///
/// A pool or `Db` may be behind further references and `Arc`s. The trait is sealed.
#[diagnostic::on_unimplemented(
    message = "a transaction cannot run on `{Self}`",
    label = "pass a `&PgPool`, a `&Db` or a `tx`; from a wrapper such as `web::Data` or `State`, write `&*pool`",
    note = "the function sets its own isolation level and retries, so it needs a pool",
    note = "for a pool of sqlx 0.8, every crate must take repmila-sqlx with `default-features = false, features = [\"sqlx-0_8\"]`"
)]
pub trait Source: Debug + Send {
    #[doc(hidden)]
    fn destination(&mut self) -> Destination<'_>;
}

/// Where a call sends its statements. This type cannot be named outside the crate, which seals
/// [`Source`].
pub enum Destination<'a> {
    Pool(Home<'a>),
    Caller(&'a mut Session),
}

/// The pool of a call that has its own transaction, and the settings that come with the pool.
pub struct Home<'a> {
    pub(crate) pool: &'a PgPool,
    pub(crate) policy: &'a Policy,
    pub(crate) registry: Option<&'a Registry>,
    pub(crate) hand_off: Option<&'a Arc<HandOff>>,
}

impl Home<'_> {
    pub(crate) async fn acquire(&self) -> sqlx::Result<Loan> {
        match self.hand_off {
            Some(hand_off) => hand_off.acquire().await,
            None => Loan::from_pool(self.pool).await,
        }
    }
}

/// A pool or a [`Db`], behind any number of references and `Arc`s.
pub trait Pooled: Debug + Send + Sync {
    fn home(&self) -> Home<'_>;
}

impl Pooled for PgPool {
    fn home(&self) -> Home<'_> {
        Home { pool: self, policy: &const { Policy::new() }, registry: None, hand_off: None }
    }
}

impl Pooled for Db {
    fn home(&self) -> Home<'_> {
        Home {
            pool: self.pool(),
            policy: &self.policy,
            registry: Some(&self.registry),
            hand_off: self.hand_off.as_ref(),
        }
    }
}

impl<P: Pooled> Pooled for &P {
    fn home(&self) -> Home<'_> {
        P::home(self)
    }
}

impl<P: Pooled> Pooled for Arc<P> {
    fn home(&self) -> Home<'_> {
        P::home(self)
    }
}

#[diagnostic::do_not_recommend]
impl<P: Pooled> Source for &P {
    fn destination(&mut self) -> Destination<'_> {
        Destination::Pool(P::home(self))
    }
}

#[diagnostic::do_not_recommend]
impl<P: Pooled> Source for Arc<P> {
    fn destination(&mut self) -> Destination<'_> {
        Destination::Pool(P::home(self))
    }
}

impl Source for &mut Tx<'_> {
    fn destination(&mut self) -> Destination<'_> {
        Destination::Caller(self)
    }
}

#[doc(hidden)]
impl Source for &mut Session {
    fn destination(&mut self) -> Destination<'_> {
        Destination::Caller(self)
    }
}
