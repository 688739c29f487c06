//! A query taken apart, so that its text and arguments can be looked at and changed.

use sqlx::postgres::PgArguments;
use sqlx::{Execute, Postgres};

use crate::arguments::BoundValues;
use crate::sqlx_version::SqlText;

/// A query that can be cloned and given another text. sqlx can also run a pair of text and
/// arguments, but such a pair would lose the `persistent` flag.
#[derive(Clone)]
pub(crate) struct Request<'q> {
    pub sql: SqlText<'q>,
    /// This is `None` for a text that is sent whole, in one message, and is not prepared.
    pub arguments: Option<PgArguments>,
    pub persistent: bool,
}

impl<'q> Request<'q> {
    /// Fails if an argument could not be encoded.
    pub fn new(mut query: impl Execute<'q, Postgres>) -> sqlx::Result<Self> {
        let arguments = query.take_arguments().map_err(sqlx::Error::Encode)?;
        let persistent = query.persistent();
        Ok(Self { sql: SqlText::of(query), arguments, persistent })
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
