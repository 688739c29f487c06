//! The executor that the body of a transaction function sends its statements to.

use std::ops::{Deref, DerefMut};

use crate::session::Session;

/// The open transaction of a [`#[transaction]`](crate::transaction) function.
///
/// `&mut *tx` and `&mut **tx` are sqlx [`Executor`](sqlx::Executor)s. A statement outside the function's plan is
/// refused before it is sent, and after a statement has failed nothing commits. There is no way to
/// the connection itself, so a helper takes `&mut Tx<'_>`, a [`Conn`](crate::Conn) or any executor.
///
/// ```
/// use repmila_sqlx::Tx;
///
/// async fn balance(tx: &mut Tx<'_>, id: i64) -> sqlx::Result<i64> {
///     sqlx::query_scalar("SELECT balance FROM account WHERE id = $1")
///         .bind(id)
///         .fetch_one(&mut *tx)
///         .await
/// }
/// ```
///
/// ```compile_fail,E0277
/// async fn escape(tx: &mut repmila_sqlx::Tx<'_>) {
///     sqlx::Acquire::acquire(&mut *tx).await;
/// }
/// ```
#[derive(Debug)]
pub struct Tx<'c>(pub(crate) &'c mut Session);

impl Deref for Tx<'_> {
    type Target = Session;

    fn deref(&self) -> &Session {
        self.0
    }
}

impl DerefMut for Tx<'_> {
    fn deref_mut(&mut self) -> &mut Session {
        self.0
    }
}

impl AsMut<Session> for Tx<'_> {
    fn as_mut(&mut self) -> &mut Session {
        self.0
    }
}
