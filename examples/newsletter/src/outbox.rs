//! An outbox, whose relay holds no connection while it passes an event on.

use std::time::Duration;

use async_trait::async_trait;
use repmila_sqlx::{Db, Tx, transaction};
use sqlx::{Result, query, query_as};

use crate::Unreachable;

/// A message broker, or another service.
#[async_trait]
pub trait Broker: Send + Sync {
    /// Takes an event. It may be given one twice, and can tell so by the `id`.
    async fn accept(&self, id: i64, message: &str) -> std::result::Result<(), Unreachable>;
}

/// Records an event. It exists exactly if the caller's transaction commits, however often that was retried.
pub(crate) async fn add(tx: &mut Tx<'_>, message: &str) -> Result<()> {
    query("INSERT INTO outbox (message) VALUES ($1)").bind(message).execute(tx).await?;
    Ok(())
}

/// Passes the next event on, and says whether there was one. If the broker does not take it, or this process dies, the
/// event is offered again once `lease` has passed.
pub async fn relay_next(db: &Db, broker: &dyn Broker, lease: Duration) -> Result<bool> {
    let Some((id, message)) = claim(db, lease).await? else { return Ok(false) };
    if broker.accept(id, &message).await.is_ok() {
        remove(db, id).await?;
    }
    Ok(true)
}

#[transaction]
async fn claim(tx: &mut Tx<'_>, lease: Duration) -> Result<Option<(i64, String)>> {
    query_as(
        "UPDATE outbox SET claimed_until = now() + make_interval(secs => $1)
         WHERE id = (SELECT id FROM outbox WHERE claimed_until <= now()
                     ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED)
         RETURNING id, message",
    )
    .bind(lease.as_secs_f64())
    .fetch_optional(tx)
    .await
}

#[transaction]
async fn remove(tx: &mut Tx<'_>, id: i64) -> Result<()> {
    query("DELETE FROM outbox WHERE id = $1").bind(id).execute(tx).await?;
    Ok(())
}
