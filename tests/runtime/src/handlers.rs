//! Transaction functions in the shapes that handlers and repositories have.

use std::error::Error;
use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use async_trait::async_trait;
use repmila_sqlx::{Conn, Db, Tx, transaction};
use sqlx::{PgPool, Result, query, query_scalar};
use tracing::instrument;

/// A wrapper like those of web frameworks. It is not `Clone`.
#[derive(Debug)]
pub struct Extracted<T>(pub T);

impl<T> Deref for Extracted<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

/// What a server's handlers share.
#[derive(Debug)]
pub struct State {
    /// Where the transactions run.
    pub db: Db,
}

/// The body of a request. It is not `Clone`.
#[derive(Debug)]
pub struct Refill {
    /// How much to add.
    pub litres: i32,
}

/// A helper of two statements, with the body that it had for a `&mut Transaction`.
pub async fn fill(conn: &mut dyn Conn, id: i32, litres: i32) -> Result<i32> {
    query("UPDATE barrel SET litres = litres + $2 WHERE id = $1")
        .bind(id)
        .bind(litres)
        .execute(conn.as_mut())
        .await?;
    level(&mut **conn, id).await
}

async fn level(conn: &mut dyn Conn, id: i32) -> Result<i32> {
    // The guard admits this text only if the build has unindented it as the macro does.
    let select = indoc::indoc! {"
        SELECT litres
          FROM barrel \
        WHERE id = $1
    "};
    query_scalar(select).bind(id).fetch_one(conn).await
}

/// Its pool and its arguments are inside patterns.
#[transaction(on = state.db)]
#[instrument(skip(tx, state), fields(litres = refill.litres))]
pub async fn refill(
    Extracted(state): Extracted<Arc<State>>,
    tx: &mut Tx<'_>,
    Extracted((mut id, refill)): Extracted<(i32, Refill)>,
) -> Result<i32> {
    id -= 100;
    fill(tx, id, refill.litres).await
}

/// `instrument` comes first, and the pool is behind a wrapper.
#[instrument(skip(pool))]
#[transaction(on = pool)]
pub async fn traced_level(tx: &mut Tx<'_>, pool: Extracted<PgPool>, id: i32) -> Result<i32> {
    query_scalar("SELECT litres FROM barrel WHERE id = $1").bind(id).fetch_one(tx.as_mut()).await
}

/// A repository that is used behind `dyn`.
#[async_trait]
pub trait Barrels: Send + Sync {
    /// Adds each amount in turn.
    async fn fill_in_steps(&self, id: i32, steps: Vec<i32>) -> Result<i32>;

    /// How much a barrel holds.
    async fn level(&self, barrel: (i32, &str)) -> Result<i32>;
}

/// The repository on the database.
#[derive(Debug)]
pub struct Cellar {
    /// Where the transactions run.
    pub pool: PgPool,
    /// How often a body has begun.
    pub attempts: AtomicU32,
}

#[async_trait]
impl Barrels for Cellar {
    #[transaction(on = self.pool, level = "serializable")]
    #[instrument(skip(self, tx))]
    async fn fill_in_steps(&self, tx: &mut Tx<'_>, id: i32, mut steps: Vec<i32>) -> Result<i32> {
        self.attempts.fetch_add(1, Ordering::Relaxed);
        let mut litres = 0;
        while let Some(step) = steps.pop() {
            litres = fill(tx, id, step).await?;
        }
        Ok(litres)
    }

    #[instrument(skip_all)]
    #[transaction(on = self.pool)]
    async fn level(&self, (id, _): (i32, &str), tx: &mut Tx<'_>) -> Result<i32> {
        level(tx, id).await
    }
}

/// Its error is not `Send`.
#[transaction(level = "serializable")]
pub async fn fill_up_to(
    tx: &mut Tx<'_>,
    id: i32,
    litres: i32,
    most: i32,
) -> Result<i32, Box<dyn Error>> {
    let level = fill(tx, id, litres).await?;
    if level > most {
        return Err("it overflows".into());
    }
    Ok(level)
}

/// It changes an argument, as it might send mail.
#[transaction(retry = false, level = "serializable")]
pub async fn fill_once(tx: &mut Tx<'_>, id: i32, log: &mut Vec<&str>) -> Result<i32> {
    log.push("filling");
    fill(tx, id, 1).await
}
