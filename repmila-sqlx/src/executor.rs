//! Makes sqlx executors of the types that a body or a helper sends its statements to.

use futures_util::future::BoxFuture;
use futures_util::stream::BoxStream;
use futures_util::{FutureExt, StreamExt, TryFutureExt};
use sqlx::postgres::{PgRow, PgTypeInfo};
use sqlx::{Describe, Execute, Executor, Postgres};

use crate::conn::{Inner, Target};
use crate::request::Request;
use crate::session::{Session, StreamItem};
use crate::sqlx_version::{SqlText, Statement};
use crate::{Conn, Tx};

type Answer<'e, T> = BoxFuture<'e, sqlx::Result<T>>;

impl<'e> Target<'e> {
    fn prepare<'q: 'e>(
        self,
        sql: SqlText<'q>,
        parameters: &'e [PgTypeInfo],
    ) -> Answer<'e, Statement<'q>> {
        match self {
            Self::Managed(session) => session.prepare_text(sql, parameters).boxed(),
            Self::Plain(connection) => connection.prepare_with(sql.0, parameters),
        }
    }

    fn describe<'q: 'e>(self, sql: SqlText<'q>) -> Answer<'e, Describe<Postgres>> {
        match self {
            Self::Managed(session) => session.describe_text(sql).boxed(),
            Self::Plain(connection) => connection.describe(sql.0),
        }
    }
}

macro_rules! impl_executor {
    ($conn:ty) => {
        impl<'c> Executor<'c> for &'c mut $conn {
            type Database = Postgres;

            fn fetch_many<'e, 'q: 'e, E>(self, query: E) -> BoxStream<'e, StreamItem>
            where
                'c: 'e,
                E: 'q + Execute<'q, Postgres>,
            {
                match self.target() {
                    Target::Managed(session) => {
                        session.send(Request::new(query)).try_flatten_stream().boxed()
                    }
                    Target::Plain(connection) => connection.fetch_many(query),
                }
            }

            fn fetch_optional<'e, 'q: 'e, E>(self, query: E) -> Answer<'e, Option<PgRow>>
            where
                'c: 'e,
                E: 'q + Execute<'q, Postgres>,
            {
                match self.target() {
                    Target::Managed(session) => session.first_row(Request::new(query)).boxed(),
                    Target::Plain(connection) => connection.fetch_optional(query),
                }
            }

            #[cfg(not(feature = "sqlx-0_9"))]
            fn prepare_with<'e, 'q: 'e>(
                self,
                sql: &'q str,
                parameters: &'e [PgTypeInfo],
            ) -> Answer<'e, Statement<'q>>
            where
                'c: 'e,
            {
                self.target().prepare(SqlText(sql), parameters)
            }

            #[cfg(not(feature = "sqlx-0_9"))]
            fn describe<'e, 'q: 'e>(self, sql: &'q str) -> Answer<'e, Describe<Postgres>>
            where
                'c: 'e,
            {
                self.target().describe(SqlText(sql))
            }

            #[cfg(feature = "sqlx-0_9")]
            fn prepare_with<'e>(
                self,
                sql: sqlx::SqlStr,
                parameters: &'e [PgTypeInfo],
            ) -> Answer<'e, Statement<'e>>
            where
                'c: 'e,
            {
                self.target().prepare(SqlText::new(sql), parameters)
            }

            #[cfg(feature = "sqlx-0_9")]
            fn describe<'e>(self, sql: sqlx::SqlStr) -> Answer<'e, Describe<Postgres>>
            where
                'c: 'e,
            {
                self.target().describe(SqlText::new(sql))
            }
        }
    };
}

impl_executor!(Tx<'_>);
impl_executor!(Session);
impl_executor!(dyn Conn + '_);
impl_executor!(dyn Inner + '_);
