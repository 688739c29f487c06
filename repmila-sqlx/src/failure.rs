//! The errors that this crate adds, carried inside `sqlx::Error`.

use std::borrow::Cow;
use std::error::Error as StdError;
use std::fmt;

use sqlx::error::{DatabaseError, ErrorKind};

/// Why RePMILA itself gave up on a call.
///
/// These travel inside [`sqlx::Error::Database`], so that a function keeps its own error type. Any
/// error but [`OutcomeUnknown`](Self::OutcomeUnknown) means that nothing was committed.
///
/// ```
/// use repmila_sqlx::Failure;
///
/// fn advice(error: &sqlx::Error) -> &'static str {
///     match Failure::of(error) {
///         Some(Failure::OutcomeUnknown) => "look up the payment before you send it again",
///         Some(Failure::RetriesExhausted | Failure::PoolExhausted) => "try again later",
///         _ => "the payment was not made",
///     }
/// }
///
/// assert_eq!(advice(&sqlx::Error::PoolTimedOut), "try again later");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Failure {
    /// The connection was cut, or the deadline passed, while the server was committing. The
    /// transaction may have committed, so it is never retried.
    OutcomeUnknown,
    /// Conflicts with other calls outlasted [`Policy::max_retries`](crate::Policy::max_retries).
    RetriesExhausted,
    /// The call outlasted [`Policy::deadline`](crate::Policy::deadline).
    DeadlinePassed,
    /// The pool gave no working connection in time. The error is [`sqlx::Error::PoolTimedOut`]
    /// itself.
    PoolExhausted,
    /// The body went on, or returned `Ok`, after one of its statements had failed.
    ErrorIgnored,
    /// The body dropped a statement's future or stream before the server had answered.
    StatementAbandoned,
    /// A statement that the build did not analyse was refused before it was sent.
    UnplannedStatement,
    /// The statements followed no analysed path, or one found or missed a row where the build assumed
    /// the opposite.
    UnplannedPath,
    /// [`Db::verify`](crate::Db::verify) found differences. The message has a line for each.
    SchemaDiffers,
    /// A parameter did not hold what the build took it to: the key of another statement, a value from
    /// an earlier answer, a constant or a random UUID. The message names the statements, and no value.
    KeysDiffer,
    /// The function was called on the pool from inside the body of another one, and one of the two
    /// changes a table that both use. It did not run.
    NestedCall,
}

impl Failure {
    /// The failure that `error` stands for, if any.
    pub fn of(error: &sqlx::Error) -> Option<Self> {
        match error {
            sqlx::Error::PoolTimedOut => Some(Self::PoolExhausted),
            _ => Carrier::inside(error)?.failure,
        }
    }

    /// The error that led to the failure, such as the last conflict before retries ran out.
    ///
    /// If that error was returned to the function's body, this is a copy with the same message and
    /// SQLSTATE, since `sqlx::Error` is not `Clone`.
    pub fn cause_of(error: &sqlx::Error) -> Option<&sqlx::Error> {
        Carrier::inside(error)?.cause.as_ref()
    }

    /// Makes the error for this failure. Its message is the name of `function` and then `reason`.
    pub(crate) fn error(
        self,
        function: &str,
        reason: &str,
        cause: Option<sqlx::Error>,
    ) -> sqlx::Error {
        let message = match &cause {
            Some(cause) => format!("`{function}` {reason}; caused by: {cause}"),
            None => format!("`{function}` {reason}"),
        };
        // Never the cause's SQLSTATE, which would invite an outer loop to retry.
        let code = match self {
            Self::OutcomeUnknown => Some(RESOLUTION_UNKNOWN.to_owned()),
            _ => None,
        };
        Carrier { failure: Some(self), message, code, cause }.into()
    }

    /// Makes the error for a body that went on after a statement had failed with `cause`.
    ///
    /// A `cause` that is already a [`Failure`] explains itself, and is returned as it is.
    pub(crate) fn error_ignored(function: &str, cause: sqlx::Error) -> sqlx::Error {
        if Self::of(&cause).is_some() {
            return cause;
        }
        let reason = "went on after a statement failed, so it commits nothing";
        Self::ErrorIgnored.error(function, reason, Some(cause))
    }

    pub(crate) fn outcome_unknown(function: &str, cause: sqlx::Error) -> sqlx::Error {
        Self::OutcomeUnknown.error(
            function,
            "may or may not have committed: outcome unknown",
            Some(cause),
        )
    }
}

/// The SQLSTATE that the standard calls "transaction resolution unknown".
const RESOLUTION_UNKNOWN: &str = "08007";

/// Makes the error for an attempt in which a concurrent call took a key between the search for it and
/// the insert. It has the SQLSTATE that PostgreSQL gives for the same race at SERIALIZABLE.
pub(crate) fn lost_race(function: &str) -> sqlx::Error {
    let message = format!("`{function}` found a key free, and a concurrent call then took it");
    Carrier { failure: None, message, code: Some("40001".to_owned()), cause: None }.into()
}

/// Copies the message and SQLSTATE of an error, since `sqlx::Error` is not `Clone`.
///
/// The body gets the original, and the attempt keeps the copy.
pub(crate) fn copy(error: &sqlx::Error) -> sqlx::Error {
    match error {
        sqlx::Error::Database(original) => sqlx::Error::from(Carrier {
            failure: Failure::of(error),
            message: original.message().to_owned(),
            code: original.code().map(Cow::into_owned),
            cause: Failure::cause_of(error).map(copy),
        }),
        sqlx::Error::Io(original) => {
            std::io::Error::new(original.kind(), original.to_string()).into()
        }
        sqlx::Error::PoolTimedOut => sqlx::Error::PoolTimedOut,
        sqlx::Error::Encode(original) => sqlx::Error::Encode(original.to_string().into()),
        other => sqlx::Error::Protocol(other.to_string()),
    }
}

/// Carries a [`Failure`] inside `sqlx::Error::Database`.
struct Carrier {
    /// It is `None` if this is only a [`copy`] of an error from the server, or stands for one.
    failure: Option<Failure>,
    message: String,
    code: Option<String>,
    cause: Option<sqlx::Error>,
}

impl Carrier {
    fn inside(error: &sqlx::Error) -> Option<&Self> {
        error.as_database_error()?.try_downcast_ref()
    }
}

impl fmt::Display for Carrier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

// `unwrap` and an `Err` from `main` print the `Debug` form. A derived one would escape the line
// breaks of the message.
impl fmt::Debug for Carrier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.failure, &self.code) {
            (Some(failure), _) => write!(f, "{failure:?}: {self}"),
            (None, Some(code)) => write!(f, "{code}: {self}"),
            (None, None) => write!(f, "{self}"),
        }
    }
}

impl StdError for Carrier {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        self.cause.as_ref().map(|cause| cause as _)
    }
}

impl DatabaseError for Carrier {
    fn message(&self) -> &str {
        &self.message
    }

    fn code(&self) -> Option<Cow<'_, str>> {
        self.code.as_deref().map(Cow::Borrowed)
    }

    fn kind(&self) -> ErrorKind {
        ErrorKind::Other
    }

    fn as_error(&self) -> &(dyn StdError + Send + Sync + 'static) {
        self
    }

    fn as_error_mut(&mut self) -> &mut (dyn StdError + Send + Sync + 'static) {
        self
    }

    fn into_error(self: Box<Self>) -> Box<dyn StdError + Send + Sync + 'static> {
        self
    }
}
