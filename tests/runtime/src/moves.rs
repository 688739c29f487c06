//! Functions that lock two rows of one table, whose keys they know in different ways.

use repmila_sqlx::{Tx, transaction};
use sqlx::{Result, query, query_scalar};

const POUR: &str = "UPDATE cask SET litres = litres + $2 WHERE id = $1";

/// Both keys are arguments.
#[transaction]
pub async fn by_id(tx: &mut Tx<'_>, from: i32, to: i32) -> Result<()> {
    query(POUR).bind(from).bind(-1).execute(&mut *tx).await?;
    query(POUR).bind(to).bind(1).execute(&mut *tx).await?;
    Ok(())
}

/// The second key comes from an answer.
#[transaction]
pub async fn to_named(tx: &mut Tx<'_>, from: i32, to: &str) -> Result<()> {
    let id: i32 =
        query_scalar("SELECT id FROM cask WHERE name = $1").bind(to).fetch_one(&mut *tx).await?;
    query(POUR).bind(from).bind(-1).execute(&mut *tx).await?;
    query(POUR).bind(id).bind(1).execute(&mut *tx).await?;
    Ok(())
}

/// The keys are texts.
#[transaction]
pub async fn by_name(tx: &mut Tx<'_>, first: &str, second: String) -> Result<()> {
    const FILL: &str = "UPDATE cask SET litres = litres + 1 WHERE name = $1";
    query(FILL).bind(first).execute(&mut *tx).await?;
    query(FILL).bind(second.as_str()).execute(&mut *tx).await?;
    Ok(())
}

/// sqlx cannot encode the type of the arguments.
#[transaction]
pub async fn by_unsigned_id(tx: &mut Tx<'_>, from: u16, to: u16) -> Result<()> {
    query(POUR).bind(i32::from(from)).bind(-1).execute(&mut *tx).await?;
    query(POUR).bind(i32::from(to)).bind(1).execute(&mut *tx).await?;
    Ok(())
}
