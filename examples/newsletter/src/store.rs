//! The repository. Its trait says nothing of RePMILA, and its callers pass no pool.

use async_trait::async_trait;
use repmila_sqlx::{Db, Tx, transaction};
use sqlx::{Result, query, query_scalar};

use crate::{outbox, queue};

/// What the rest of the application knows of the database.
#[async_trait]
pub trait Store: Send + Sync {
    /// Adds a subscriber, and says whether the address is new.
    async fn subscribe(&self, email: &str) -> Result<bool>;

    /// Gives an issue the next number, and queues a mail to each subscriber.
    async fn publish(&self, title: &str) -> Result<i32>;
}

/// The [`Store`] on PostgreSQL.
pub struct PgStore {
    /// The pool that each method runs on.
    pub db: Db,
}

impl PgStore {
    /// Connects, and checks that the database has the schema that the build read.
    pub async fn connect(url: &str) -> Result<Self> {
        let db = Db::connect(url).await?;
        db.verify(repmila_sqlx::workload!()).await?;
        Ok(Self { db })
    }
}

#[async_trait]
impl Store for PgStore {
    #[transaction(on = self.db)]
    async fn subscribe(&self, tx: &mut Tx<'_>, email: &str) -> Result<bool> {
        let inserted = query("INSERT INTO subscriber VALUES ($1) ON CONFLICT DO NOTHING")
            .bind(email)
            .execute(&mut *tx)
            .await?;
        let is_new = inserted.rows_affected() == 1;
        if is_new {
            outbox::add(tx, &format!("{email} has subscribed")).await?;
        }
        Ok(is_new)
    }

    #[transaction(on = self.db)]
    async fn publish(&self, tx: &mut Tx<'_>, title: &str) -> Result<i32> {
        let number: i32 = query_scalar("SELECT coalesce(max(number), 0) + 1 FROM issue")
            .fetch_one(&mut *tx)
            .await?;
        query("INSERT INTO issue VALUES ($1, $2)")
            .bind(number)
            .bind(title)
            .execute(&mut *tx)
            .await?;
        let emails: Vec<String> =
            query_scalar("SELECT email FROM subscriber ORDER BY email").fetch_all(&mut *tx).await?;
        queue::add(tx, &emails, &format!("{number}: {title}")).await?;
        Ok(number)
    }
}
