//! A job queue whose worker holds the job's row while it sends the mail.

use async_trait::async_trait;
use repmila_sqlx::{Tx, transaction};
use sqlx::{Result, query, query_as};

use crate::Unreachable;

/// A mail server.
#[async_trait]
pub trait Mailer: Send + Sync {
    /// Sends one mail.
    async fn send(&self, email: &str, subject: &str) -> std::result::Result<(), Unreachable>;
}

/// What a worker has done in one turn.
#[derive(Debug, PartialEq, Eq)]
pub enum Turn {
    /// The mail has gone, and so has its job.
    Sent,
    /// The job stays, behind those that have failed less often.
    Failed,
    /// There is no job that no other worker holds.
    Idle,
}

/// Queues a mail to each address. The jobs exist exactly if the caller's transaction commits.
pub(crate) async fn add(tx: &mut Tx<'_>, emails: &[String], subject: &str) -> Result<()> {
    query("INSERT INTO delivery (email, subject) SELECT unnest($1::text[]), $2")
        .bind(emails)
        .bind(subject)
        .execute(tx)
        .await?;
    Ok(())
}

/// Sends the next mail. The pin stops the build should a change ever need a level at which the commit could fail for a
/// conflict, after the mail has gone.
#[transaction(retry = false, level = "read_committed")]
pub async fn deliver_next(tx: &mut Tx<'_>, mailer: &dyn Mailer) -> Result<Turn> {
    let job: Option<(i64, String, String)> = query_as(
        "SELECT id, email, subject FROM delivery ORDER BY failures, id LIMIT 1 FOR UPDATE SKIP LOCKED",
    )
    .fetch_optional(&mut *tx)
    .await?;
    let Some((id, email, subject)) = job else { return Ok(Turn::Idle) };

    if mailer.send(&email, &subject).await.is_err() {
        // An `Err` would roll the count back.
        query("UPDATE delivery SET failures = failures + 1 WHERE id = $1")
            .bind(id)
            .execute(tx)
            .await?;
        return Ok(Turn::Failed);
    }
    query("DELETE FROM delivery WHERE id = $1").bind(id).execute(tx).await?;
    Ok(Turn::Sent)
}
