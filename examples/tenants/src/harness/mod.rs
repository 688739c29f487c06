//! What the program and the tests share: the set-up, the load, the baseline and the checks.

pub mod driver;
pub mod invariants;
pub mod plain;
pub mod request;

use sqlx::{AssertSqlSafe, PgPool, query, raw_sql};

/// How many members each tenant may have.
pub const SEATS: i64 = 5;

/// Creates the tables, and tenants with the ids from 1 to `tenants`.
pub async fn create(pool: &PgPool, tenants: i64) -> sqlx::Result<()> {
    raw_sql(include_str!("../../migrations/1_init.sql")).execute(pool).await?;
    let insert = query("INSERT INTO tenant SELECT generate_series(1, $1), $2");
    insert.bind(tenants).bind(SEATS).execute(pool).await.map(drop)
}

/// Gives each tenant some rows from the past, with negative ids.
///
/// SERIALIZABLE tracks a search by the pages of its index. In empty tables all tenants would share one page, and
/// conflict far more often than in use.
pub async fn add_history(pool: &PgPool) -> sqlx::Result<()> {
    raw_sql(include_str!("history.sql")).execute(pool).await.map(drop)
}

/// Removes the rows that a load has added.
pub async fn clear(pool: &PgPool) -> sqlx::Result<()> {
    for table in ["member", "invoice", "booking", "tag"] {
        // A call that the load has dropped may still be committing, and the lock waits for it.
        let clear = format!("BEGIN; LOCK TABLE {table}; DELETE FROM {table} WHERE id > 0; COMMIT");
        raw_sql(AssertSqlSafe(clear)).execute(pool).await?;
    }
    raw_sql("VACUUM (ANALYZE) member, invoice, booking, tag").execute(pool).await.map(drop)
}
