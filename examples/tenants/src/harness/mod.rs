//! What the program and the tests share: the set-up, the load, the baseline and the checks.

pub mod driver;
pub mod invariants;
pub mod plain;
pub mod request;

use sqlx::{PgPool, query, raw_sql};

/// How many members each tenant may have.
pub const SEATS: i64 = 5;

/// Creates the tables, and tenants with the ids from 1 to `tenants`.
pub async fn create(pool: &PgPool, tenants: i64) -> sqlx::Result<()> {
    raw_sql(include_str!("../../migrations/1_init.sql")).execute(pool).await?;
    let insert = query("INSERT INTO tenant SELECT generate_series(1, $1), $2");
    insert.bind(tenants).bind(SEATS).execute(pool).await.map(drop)
}

/// Removes all but the tenants.
pub async fn clear(pool: &PgPool) -> sqlx::Result<()> {
    raw_sql("TRUNCATE member, invoice, booking, tag").execute(pool).await.map(drop)
}
