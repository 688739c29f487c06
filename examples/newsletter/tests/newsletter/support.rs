//! A newsletter on a database of its own.

use std::sync::Arc;

use newsletter::store::{PgStore, Store};
use repmila_sqlx::Db;
use repmila_test_postgres::Database;
use sqlx::PgPool;

pub struct Newsletter {
    pub store: Arc<dyn Store>,
    pub db: Db,
    pub admin: PgPool,
    _database: Database,
}

impl Newsletter {
    pub async fn with_subscribers(emails: &[&str]) -> Self {
        let database = Database::new().await.unwrap();
        let admin = database.pool(2).await.unwrap();
        let migration = include_str!("../../migrations/0001_newsletter.sql");
        sqlx::raw_sql(migration).execute(&admin).await.unwrap();
        let store = PgStore::connect(&database.url()).await.unwrap();
        let db = store.db.clone();
        let store: Arc<dyn Store> = Arc::new(store);
        for email in emails {
            assert!(store.subscribe(email).await.unwrap());
        }
        Self { store, db, admin, _database: database }
    }

    pub async fn number(&self, sql: &str) -> i64 {
        sqlx::query_scalar(sql).fetch_one(&self.admin).await.unwrap()
    }

    /// Makes every later commit of a change to the table fail with a serialization failure, until `count` have.
    pub async fn fail_commits(&self, table: &str, count: u32) {
        let sql = format!(
            "CREATE SEQUENCE commits;
             CREATE FUNCTION fail() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
                 IF nextval('commits') <= {count} THEN RAISE serialization_failure; END IF;
                 RETURN NULL;
             END $$;
             CREATE CONSTRAINT TRIGGER fail AFTER INSERT OR DELETE ON {table} INITIALLY DEFERRED
                 FOR EACH ROW EXECUTE FUNCTION fail()"
        );
        sqlx::raw_sql(&sql).execute(&self.admin).await.unwrap();
    }
}
