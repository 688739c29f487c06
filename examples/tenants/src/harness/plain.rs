//! The baseline and the control: the same statements on plain sqlx, all at one level.

#[allow(clippy::duplicate_mod, reason = "one source keeps the statements the same")]
#[path = "../steps.rs"]
mod steps;

use repmila_sqlx::Level;
use repmila_test_postgres::PlainRetries;
use sqlx::{AssertSqlSafe, PgConnection, PgPool, Result};

use super::request::{Request, Response};

type Tx<'c> = PgConnection;

/// A pool and a level.
#[derive(Debug)]
pub struct Plain {
    pool: PgPool,
    level: Level,
    /// Its retry loop.
    pub retries: PlainRetries,
}

impl Plain {
    /// Runs every function at `level`, whether that is safe or not.
    pub fn new(pool: PgPool, level: Level) -> Self {
        Self { pool, level, retries: PlainRetries::default() }
    }

    /// The same, with no pause before a retry.
    pub fn retrying_at_once(self) -> Self {
        Self { retries: PlainRetries::at_once(), ..self }
    }

    /// Runs a transaction, again after each serialization failure or deadlock.
    pub async fn send(&self, request: &Request) -> Result<Response> {
        self.retries.run(|| self.attempt(request), |error| Some(error)).await
    }

    async fn attempt(&self, request: &Request) -> Result<Response> {
        let access =
            if matches!(request, Request::Report { .. }) { "READ ONLY" } else { "READ WRITE" };
        let begin = format!("BEGIN ISOLATION LEVEL {} {access}", self.level);
        let mut tx = self.pool.begin_with(AssertSqlSafe(begin)).await?;
        let response = run(&mut tx, request).await?;
        tx.commit().await?;
        Ok(response)
    }
}

/// Sends a request's statements within the transaction that is open on `tx`.
pub async fn run(tx: &mut PgConnection, request: &Request) -> Result<Response> {
    Ok(match request {
        Request::AddMember { tenant } => Response::Id(steps::add_member(tx, *tenant).await?),
        Request::RemoveMember { member, .. } => {
            Response::Found(steps::remove_member(tx, *member).await?)
        }
        Request::IssueInvoice { tenant } => {
            Response::Numbers(vec![steps::issue_invoice(tx, *tenant).await?])
        }
        Request::IssueInvoices { tenants } => {
            Response::Numbers(steps::issue_invoices(tx, tenants).await?)
        }
        Request::Book(slot) => Response::Id(steps::book(tx, *slot).await?),
        Request::Cancel { booking, .. } => Response::Found(steps::cancel(tx, *booking).await?),
        Request::Tag { tenant, name } => Response::Id(Some(steps::tag(tx, *tenant, name).await?)),
        Request::Report { tenant } => Response::Report(steps::report(tx, *tenant).await?),
    })
}
