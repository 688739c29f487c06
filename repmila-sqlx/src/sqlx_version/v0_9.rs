//! sqlx 0.9, where the text of a statement is a `SqlStr`.

use std::marker::PhantomData;

use sqlx::error::BoxDynError;
use sqlx::postgres::{PgArguments, PgStatement, PgTransactionManager};
use sqlx::{AssertSqlSafe, Execute, PgConnection, Postgres, SqlSafeStr, SqlStr};
pub(crate) use sqlx_core::transaction::TransactionManager;

use crate::request::Request;

pub(crate) type Statement<'q> = PgStatement;

/// Whether sqlx rolls back a BEGIN that is cancelled, or that fails in a statement sent with it. It does since 0.9.1.
pub(crate) const UNDOES_BEGIN: bool = true;

/// What makes a query safe behind a pooler that does not track prepared statements.
pub(crate) const POOLER_REMEDY: &str = "set `statement_cache_capacity(0)`";

/// The text of a statement. Only sqlx 0.8 needs the lifetime.
#[derive(Clone)]
pub(crate) struct SqlText<'q>(pub SqlStr, PhantomData<&'q str>);

impl<'q> SqlText<'q> {
    pub fn new(text: SqlStr) -> Self {
        Self(text, PhantomData)
    }

    pub fn of(query: impl Execute<'q, Postgres>) -> Self {
        Self::new(query.sql())
    }

    pub fn from_static(text: &'static str) -> Self {
        Self::new(SqlStr::from_static(text))
    }

    pub fn borrowed(text: &'q str) -> Self {
        Self::new(AssertSqlSafe(text).into_sql_str())
    }

    pub fn as_str(&self) -> &str {
        self.0.as_str()
    }
}

/// Lets sqlx run a text that this crate has put together.
pub(crate) fn built_sql(text: &str) -> AssertSqlSafe<&str> {
    AssertSqlSafe(text)
}

pub(crate) async fn begin_with(connection: &mut PgConnection, sql: String) -> sqlx::Result<()> {
    PgTransactionManager::begin(connection, Some(AssertSqlSafe(sql).into_sql_str())).await
}

impl<'q> Execute<'q, Postgres> for Request<'q> {
    fn sql(self) -> SqlStr {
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
