//! Snapshot functions, and the writers that they leave at READ COMMITTED.

use repmila_sqlx::{Tx, transaction};
use sqlx::{Result, query, query_as, query_scalar};

/// The plain read of one tank.
pub const LITRES: &str = "SELECT litres FROM tank WHERE id = $1";

/// Adds to a tank.
#[transaction]
pub async fn fill(tx: &mut Tx<'_>, id: i32, litres: i32) -> Result<()> {
    query("UPDATE tank SET litres = litres + $2 WHERE id = $1")
        .bind(id)
        .bind(litres)
        .execute(tx)
        .await?;
    Ok(())
}

/// Notes down what is in a tank.
#[transaction]
pub async fn take_reading(tx: &mut Tx<'_>, id: i32) -> Result<()> {
    let litres: i32 = query_scalar(LITRES).bind(id).fetch_one(&mut *tx).await?;
    query("INSERT INTO reading VALUES ($1)").bind(litres).execute(tx).await?;
    Ok(())
}

/// What is in a tank, and all readings.
#[transaction(consistency = "snapshot")]
pub async fn overview(tx: &mut Tx<'_>, id: i32) -> Result<(i32, Vec<i32>)> {
    let litres = query_scalar(LITRES).bind(id).fetch_one(&mut *tx).await?;
    let readings = query_scalar("SELECT litres FROM reading").fetch_all(tx).await?;
    Ok((litres, readings))
}

/// The level, and whether the transaction is read-only, as the server reports them.
#[transaction(consistency = "snapshot")]
pub async fn mode(tx: &mut Tx<'_>) -> Result<(String, String)> {
    query_as(
        "SELECT current_setting('transaction_isolation'), current_setting('transaction_read_only')",
    )
    .fetch_one(tx)
    .await
}

/// The same through a joined call, which runs as its caller does.
#[transaction(level = "serializable")]
pub async fn mode_of_caller(tx: &mut Tx<'_>) -> Result<(String, String)> {
    mode(tx).await
}

/// Sends any SQL, which its template says only reads.
#[transaction(consistency = "snapshot", template = "R[*: tank{id, litres}]")]
pub async fn custom(tx: &mut Tx<'_>, sql: &'static str) -> Result<i32> {
    query_scalar(sql).fetch_one(tx).await
}
