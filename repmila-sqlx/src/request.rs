//! A query taken apart, so that its text and arguments can be looked at and changed.

use sqlx::error::BoxDynError;
use sqlx::postgres::{PgArguments, PgStatement};
use sqlx::{Execute, Postgres, SqlStr};

use crate::arguments::BoundValues;

/// A query that can be cloned and given another text. sqlx can also run a pair of text and
/// arguments, but such a pair would lose the `persistent` flag.
#[derive(Clone)]
pub(crate) struct Request {
    pub sql: SqlStr,
    /// This is `None` for a text that is sent whole, in one message, and is not prepared.
    arguments: Option<PgArguments>,
    pub persistent: bool,
}

impl Request {
    /// Fails if an argument could not be encoded.
    pub fn new<'q>(mut query: impl Execute<'q, Postgres>) -> sqlx::Result<Self> {
        let arguments = query.take_arguments().map_err(sqlx::Error::Encode)?;
        let persistent = query.persistent();
        Ok(Self { sql: query.sql(), arguments, persistent })
    }

    pub fn is_prepared(&self) -> bool {
        self.arguments.is_some()
    }

    pub fn values(&mut self) -> BoundValues {
        match &mut self.arguments {
            Some(arguments) => BoundValues::read(arguments),
            None => BoundValues::default(),
        }
    }
}

impl Execute<'_, Postgres> for Request {
    fn sql(self) -> SqlStr {
        self.sql
    }

    fn statement(&self) -> Option<&PgStatement> {
        None
    }

    fn take_arguments(&mut self) -> Result<Option<PgArguments>, BoxDynError> {
        Ok(self.arguments.take())
    }

    fn persistent(&self) -> bool {
        self.persistent
    }
}
