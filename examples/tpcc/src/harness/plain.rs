//! The baseline: the same statements in transactions that plain sqlx opens and a loop retries.

#[allow(clippy::duplicate_mod, reason = "one source keeps the statements the same")]
#[path = "../profiles/mod.rs"]
mod profiles;

use repmila_sqlx::Level;
use repmila_test_postgres::PlainRetries;
use sqlx::{AssertSqlSafe, PgConnection, PgPool};

use super::request::{Function, Request, Response};
use crate::{Error, Result};

type Tx<'c> = PgConnection;

/// A pool, and a level for each function.
#[derive(Debug)]
pub struct Plain {
    pool: PgPool,
    levels: [Level; 5],
    retries: PlainRetries,
}

impl Plain {
    /// Runs each function at the level that `level` gives it, whether that is safe or not.
    pub fn new(pool: PgPool, level: impl Fn(Function) -> Level) -> Self {
        Self { pool, levels: Function::ALL.map(level), retries: PlainRetries::default() }
    }

    /// Runs a transaction, again after each serialization failure or deadlock.
    pub async fn send(&self, request: &Request) -> Result<Response> {
        self.retries.run(|| self.attempt(request), database_error).await
    }

    /// The retries so far.
    pub fn retries(&self) -> u64 {
        self.retries.count()
    }

    async fn attempt(&self, request: &Request) -> Result<Response> {
        let function = request.function();
        let access = match function {
            Function::OrderStatus | Function::StockLevel => "READ ONLY",
            _ => "READ WRITE",
        };
        let begin = format!("BEGIN ISOLATION LEVEL {} {access}", self.levels[function as usize]);
        let mut tx = self.pool.begin_with(AssertSqlSafe(begin)).await?;
        let response = run(&mut tx, request).await?;
        tx.commit().await?;
        Ok(response)
    }
}

/// Sends a request's statements within the transaction that is open on `tx`.
pub async fn run(tx: &mut PgConnection, request: &Request) -> Result<Response> {
    Ok(match request {
        Request::NewOrder(order) => Response::NewOrder(profiles::new_order::run(tx, order).await?),
        Request::Payment(payment) => Response::Payment(profiles::payment::run(tx, payment).await?),
        Request::OrderStatus(customer) => {
            Response::OrderStatus(profiles::order_status::run(tx, customer).await?)
        }
        &Request::Delivery { warehouse, carrier } => {
            Response::Delivery(profiles::delivery::run(tx, warehouse, carrier).await?)
        }
        &Request::StockLevel { district, threshold } => {
            Response::StockLevel(profiles::stock_level::run(tx, district, threshold).await?)
        }
    })
}

fn database_error(error: &Error) -> Option<&sqlx::Error> {
    if let Error::Database(cause) = error { Some(cause) } else { None }
}
