//! One parameter type for a helper that serves both transaction functions and plain sqlx code.

use std::fmt::Debug;
use std::ops::{Deref, DerefMut};

use sqlx::pool::PoolConnection;
use sqlx::{PgConnection, PgTransaction, Postgres};

use crate::Tx;
use crate::session::Session;

/// A [`Tx`], or one of sqlx's connections or transactions.
///
/// A helper that takes `&mut dyn Conn` in place of `&mut PgConnection` or `&mut Transaction` can be
/// called from a transaction function and from plain sqlx code. Its body and its callers stay as they
/// are. The trait is sealed.
///
/// ```
/// use repmila_sqlx::Conn;
///
/// async fn reset(conn: &mut dyn Conn, id: i64) -> sqlx::Result<()> {
///     sqlx::query("DELETE FROM hold WHERE account = $1").bind(id).execute(&mut *conn).await?;
///     sqlx::query("UPDATE account SET balance = 0 WHERE id = $1").bind(id).execute(conn).await?;
///     Ok(())
/// }
///
/// async fn on_plain_sqlx(pool: &sqlx::PgPool) -> sqlx::Result<()> {
///     let mut transaction = pool.begin().await?;
///     reset(&mut transaction, 1).await?;
///     transaction.commit().await
/// }
/// ```
pub trait Conn: AsInner + Debug + Send {
    #[doc(hidden)]
    fn target(&mut self) -> Target<'_>;
}

/// Where a [`Conn`] sends its statements. This type cannot be named outside the crate, which seals the trait.
pub enum Target<'a> {
    Managed(&'a mut Session),
    Plain(&'a mut PgConnection),
}

impl Conn for Tx<'_> {
    fn target(&mut self) -> Target<'_> {
        Target::Managed(self)
    }
}

#[doc(hidden)]
impl Conn for Session {
    fn target(&mut self) -> Target<'_> {
        Target::Managed(self)
    }
}

impl Conn for PgConnection {
    fn target(&mut self) -> Target<'_> {
        Target::Plain(self)
    }
}

impl Conn for PoolConnection<Postgres> {
    fn target(&mut self) -> Target<'_> {
        Target::Plain(self)
    }
}

impl Conn for PgTransaction<'_> {
    fn target(&mut self) -> Target<'_> {
        Target::Plain(self)
    }
}

/// A caller that has a `&mut Transaction` often passes `&mut tx`, and counts on Rust to dereference it.
impl<C: Conn + ?Sized> Conn for &mut C {
    fn target(&mut self) -> Target<'_> {
        C::target(self)
    }
}

/// What a `dyn Conn` dereferences to, since a helper that took a `&mut Transaction` has `&mut **tx` in its body. A type
/// cannot dereference to itself.
pub trait Inner: Conn {}

impl<C: Conn> Inner for C {}

pub trait AsInner {
    fn as_inner<'a>(&self) -> &(dyn Inner + 'a)
    where
        Self: 'a;

    fn as_inner_mut<'a>(&mut self) -> &mut (dyn Inner + 'a)
    where
        Self: 'a;
}

impl<C: Conn> AsInner for C {
    fn as_inner<'a>(&self) -> &(dyn Inner + 'a)
    where
        Self: 'a,
    {
        self
    }

    fn as_inner_mut<'a>(&mut self) -> &mut (dyn Inner + 'a)
    where
        Self: 'a,
    {
        self
    }
}

impl<'a> Deref for dyn Conn + 'a {
    type Target = dyn Inner + 'a;

    fn deref(&self) -> &Self::Target {
        self.as_inner()
    }
}

impl DerefMut for dyn Conn + '_ {
    fn deref_mut(&mut self) -> &mut Self::Target {
        self.as_inner_mut()
    }
}

impl<'a> AsMut<dyn Inner + 'a> for dyn Conn + 'a {
    fn as_mut(&mut self) -> &mut (dyn Inner + 'a) {
        self.as_inner_mut()
    }
}
