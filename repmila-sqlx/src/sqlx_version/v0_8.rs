//! sqlx 0.8, where the text of a statement is a borrowed `str`.

pub(crate) use sqlx::TransactionManager;
use sqlx::error::BoxDynError;
use sqlx::postgres::{PgArguments, PgStatement, PgTransactionManager};
use sqlx::{Execute, PgConnection, Postgres};

use crate::request::Request;

pub(crate) type Statement<'q> = PgStatement<'q>;

/// Whether sqlx rolls back a BEGIN that is cancelled, or that fails in a statement sent with it. This version counts a
/// transaction as open only once the server has said so, and gives such a connection back to the pool as it is.
pub(crate) const UNDOES_BEGIN: bool = false;

/// What makes a query safe behind a pooler that does not track prepared statements. With its cache off, this version
/// still gives each statement a name.
pub(crate) const POOLER_REMEDY: &str = "mark each with `persistent(false)`";

/// The SQLSTATE of any statement but ROLLBACK in a transaction that has had an error.
const IN_FAILED_TRANSACTION: &str = "25P02";

/// The text of a statement.
#[derive(Clone)]
pub(crate) struct SqlText<'q>(pub &'q str);

impl<'q> SqlText<'q> {
    pub fn of(query: impl Execute<'q, Postgres>) -> Self {
        Self(query.sql())
    }

    pub fn from_static(text: &'static str) -> Self {
        Self(text)
    }

    pub fn borrowed(text: &'q str) -> Self {
        Self(text)
    }

    pub fn as_str(&self) -> &str {
        self.0
    }
}

/// Lets sqlx run a text that this crate has put together.
pub(crate) fn built_sql(text: &str) -> &str {
    text
}

/// Other code that has cancelled a BEGIN may have left its transaction open on this connection. Whatever has run in
/// that since was meant to commit by itself. So it is committed, and the new transaction gets its own level and snapshot.
pub(crate) async fn begin_with(connection: &mut PgConnection, sql: String) -> sqlx::Result<()> {
    let begun =
        PgTransactionManager::begin(connection, Some(format!("BEGIN; COMMIT; {sql}").into())).await;
    let code = begun.as_ref().err().and_then(|error| error.as_database_error()?.code());
    if code.as_deref() != Some(IN_FAILED_TRANSACTION) {
        return begun;
    }
    PgTransactionManager::begin(connection, Some(format!("ROLLBACK; {sql}").into())).await
}

impl<'q> Execute<'q, Postgres> for Request<'q> {
    fn sql(&self) -> &'q str {
        self.sql.0
    }

    fn statement(&self) -> Option<&Statement<'q>> {
        None
    }

    fn take_arguments(&mut self) -> Result<Option<PgArguments>, BoxDynError> {
        Ok(self.arguments.take())
    }

    fn persistent(&self) -> bool {
        self.persistent
    }
}
