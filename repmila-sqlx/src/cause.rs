//! Sorts sqlx's errors by what they say about the transaction.

use sqlx::postgres::{PgDatabaseError, PgSeverity};

/// Why a call is run again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    SerializationFailure,
    Deadlock,
    LockTimeout,
    DeadConnection,
    StaleStatement,
    ConstraintViolation,
    UnconfirmedError,
    RefutedError,
}

impl Cause {
    pub fn name(self) -> &'static str {
        match self {
            Self::SerializationFailure => "serialization_failure",
            Self::Deadlock => "deadlock",
            Self::LockTimeout => "lock_timeout",
            Self::DeadConnection => "dead_connection",
            Self::StaleStatement => "stale_statement",
            Self::ConstraintViolation => "constraint_violation",
            Self::UnconfirmedError => "unconfirmed_error",
            Self::RefutedError => "refuted_error",
        }
    }
}

/// What the error of a statement, or of COMMIT, depends on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum ErrorClass {
    /// The error comes from a conflict or from the connection, so another attempt may get past it.
    Transient(Cause),
    /// The error depends on the latest rows, which a concurrent call may just have changed.
    Violation(Box<Violation>),
    /// The error depends on the values that the attempt read.
    Data,
    /// The error has nothing to do with the data: a permission, a timeout or a mistake in the SQL.
    Unrelated,
}

/// A broken unique, exclusion or foreign-key constraint.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Violation {
    code: String,
    pub constraint: Option<String>,
    /// The server's text that quotes the key, which PostgreSQL reports in no other form. It is only
    /// compared with that of an earlier violation. It holds values, so it is never traced.
    detail: Option<String>,
}

impl ErrorClass {
    pub fn of(error: &sqlx::Error) -> Self {
        let Some(error) = from_server(error) else { return Self::Unrelated };
        match error.code() {
            "40001" => Self::Transient(Cause::SerializationFailure),
            "40P01" => Self::Transient(Cause::Deadlock),
            "55P03" => Self::Transient(Cause::LockTimeout),
            "57014" if is_lock_timeout_in_disguise(error) => Self::Transient(Cause::LockTimeout),
            "26000" => Self::Transient(Cause::StaleStatement),
            // 0A000 stands for any unsupported feature. Only this routine of the server raises it
            // for a prepared statement whose result type a migration has changed.
            "0A000" if error.routine() == Some("RevalidateCachedQuery") => {
                Self::Transient(Cause::StaleStatement)
            }
            "23505" | "23P01" | "23503" | "23001" => Self::Violation(Box::new(Violation {
                code: error.code().to_owned(),
                constraint: error.constraint().map(str::to_owned),
                detail: error.detail().map(str::to_owned),
            })),
            _ if depends_on_data(error) => Self::Data,
            _ => Self::Unrelated,
        }
    }
}

fn from_server(error: &sqlx::Error) -> Option<&PgDatabaseError> {
    error.as_database_error()?.try_downcast_ref()
}

fn depends_on_data(error: &PgDatabaseError) -> bool {
    // These classes of SQLSTATE are for a subquery with too many rows, a bad value, NOT NULL and
    // CHECK constraints, a view's CHECK OPTION, and the errors of PL/pgSQL.
    const CLASSES: [&str; 5] = ["21", "22", "23", "44", "P0"];
    // RAISE can choose any SQLSTATE, so it is recognised by the server's routine that runs it.
    let is_raised = error.routine() == Some("exec_stmt_raise");
    is_raised || CLASSES.iter().any(|class| error.code().starts_with(class))
}

/// Whether a cancelled statement (57014) was really stopped by a lock timeout.
///
/// A row lock can take two waits. If the timeout fires just as the first ends, PostgreSQL forgets
/// the reason and reports a user's cancel request during the second. Under load, about one lock
/// timeout in ten thousand comes that way.
///
/// This has to read the error's text, because PostgreSQL gives every cancellation the same SQLSTATE
/// and routine. A wrong `true` costs only retries, which end when our lock timeout lapses.
fn is_lock_timeout_in_disguise(error: &PgDatabaseError) -> bool {
    // In any language, the context of such a wait names the row by a position such as `(0,7)`.
    let is_position = |part: &str| {
        let Some((page, slot)) = part.split_once(',') else { return false };
        page.parse::<u32>().is_ok() && slot.parse::<u32>().is_ok()
    };
    let Some(context) = error.r#where().and_then(|context| context.lines().next()) else {
        return false;
    };
    let was_waiting_for_row = context.split(['(', ')']).any(is_position);
    was_waiting_for_row && !error.message().contains("statement timeout")
}

/// Whether the connection is lost, so that nothing shows what became of the last thing sent.
pub(crate) fn is_cut(error: &sqlx::Error) -> bool {
    let Some(error) = from_server(error) else {
        return matches!(
            error,
            sqlx::Error::Io(_) | sqlx::Error::Tls(_) | sqlx::Error::Protocol(_)
        );
    };
    if matches!(error.severity(), PgSeverity::Fatal | PgSeverity::Panic) {
        return true;
    }
    // PostgreSQL refuses a wrong number of parameters with 08P01, and goes on. PgBouncer uses that
    // code for a lost server, but unlike PostgreSQL it names no routine of its source.
    if error.code() == "08P01" && error.routine().is_some() {
        return false;
    }
    // A proxy reports the loss of its own connection as class 08, or as 40003.
    error.code().starts_with("08") || error.code() == "40003"
}
