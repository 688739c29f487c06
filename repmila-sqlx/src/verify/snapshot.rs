//! The read-only transaction in which all checks run.
//!
//! Behind a transaction pooler, the transaction keeps the checks on one server connection. They use
//! only unnamed statements, or ones that they deallocate, so nothing stays behind on that
//! connection.

use sqlx::postgres::{PgDatabaseError, PgRow};
use sqlx::{Connection, Executor, PgConnection, Postgres, Transaction};

use crate::sqlx_version::built_sql;

pub(super) struct Snapshot<'c>(Transaction<'c, Postgres>);

/// Why the server would not take a statement.
pub(super) struct ServerRefusal {
    pub sqlstate: String,
    pub message: String,
}

impl<'c> Snapshot<'c> {
    pub async fn begin(connection: &'c mut PgConnection) -> sqlx::Result<Self> {
        // The checks explain statements with NULL for each argument. A plan made for those values
        // could drop parts of the statement and skip their checks, so a generic plan is forced.
        let begin = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; \
            SET LOCAL plan_cache_mode = force_generic_plan; SET LOCAL jit = off; SAVEPOINT repmila";
        connection.begin_with(begin).await.map(Self)
    }

    pub async fn end(self) -> sqlx::Result<()> {
        self.0.rollback().await
    }

    pub fn connection(&mut self) -> &mut PgConnection {
        &mut self.0
    }

    /// Sends one statement that the server may refuse, and keeps the transaction usable if it does.
    pub async fn attempt(
        &mut self,
        sql: String,
    ) -> sqlx::Result<Result<Vec<PgRow>, ServerRefusal>> {
        // The extended protocol takes one statement only, so no text can run a second.
        let query = sqlx::query(built_sql(&sql)).persistent(false);
        let error = match query.fetch_all(self.connection()).await {
            Ok(rows) => return Ok(Ok(rows)),
            Err(error) => error,
        };
        let refused =
            error.as_database_error().and_then(|it| it.try_downcast_ref::<PgDatabaseError>());
        let Some(refused) = refused else { return Err(error) };
        let refusal = ServerRefusal {
            sqlstate: refused.code().to_owned(),
            message: refused.message().to_owned(),
        };
        self.connection().execute("ROLLBACK TO SAVEPOINT repmila").await?;
        Ok(Err(refusal))
    }
}
