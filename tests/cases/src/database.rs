//! A database with an application's schema, and a superuser's session on it.

use std::path::PathBuf;
use std::sync::{LazyLock, Mutex, PoisonError};

use repmila_test_postgres::{Cluster, Database, Durability};
use sqlx::{AssertSqlSafe, Connection, Either, Executor, PgConnection, SqlSafeStr, Statement as _};
use tokio::runtime::{Builder, Runtime};

use crate::{Application, Result};

/// Applications create roles, which belong to a whole server, so the server is always our own.
static CLUSTER: LazyLock<Result<Cluster>> =
    LazyLock::new(|| Ok(Cluster::on_socket(Durability::Off)?));

/// Two applications may each create the same role unless it exists, which is itself a race.
static GRANTING: Mutex<()> = Mutex::new(());

pub(crate) struct Session {
    connection: PgConnection,
    runtime: Runtime,
    database: Database,
}

/// Where a database is.
pub(crate) struct Address {
    pub folder: PathBuf,
    pub port: u16,
    pub database: String,
}

impl Session {
    /// Creates a database, and runs the application's schema and grants in it.
    pub fn create(application: &Application) -> Result<Self> {
        let cluster = CLUSTER.as_ref().map_err(ToString::to_string)?;
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let database = runtime.block_on(cluster.database())?;
        let connection = runtime.block_on(PgConnection::connect_with(&database.options()))?;
        let mut session = Self { connection, runtime, database };

        // Many schedules end in a deadlock, which PostgreSQL would look for only after a second.
        let name = session.address()?.database;
        session.execute(&format!("ALTER DATABASE {name} SET deadlock_timeout = '10ms'"))?;
        // A session's sixth run of a statement must not get another query plan than its first.
        session
            .execute(&format!("ALTER DATABASE {name} SET plan_cache_mode = force_custom_plan"))?;
        let migrated = session.execute(&application.schema);
        migrated.map_err(|error| format!("the schema fails: {error}"))?;
        session.execute("RESET ALL")?;
        let _granting = GRANTING.lock().unwrap_or_else(PoisonError::into_inner);
        let granted = session.execute(&application.grants);
        granted.map_err(|error| format!("the grants fail: {error}"))?;
        Ok(session)
    }

    pub fn address(&self) -> Result<Address> {
        let options = self.database.options();
        Ok(Address {
            folder: options.get_socket().ok_or("the cluster has no socket")?.clone(),
            port: options.get_port(),
            database: options.get_database().ok_or("the database has no name")?.to_owned(),
        })
    }

    /// Runs any number of statements as one transaction.
    pub fn execute(&mut self, script: &str) -> Result<()> {
        self.runtime.block_on(self.connection.execute(AssertSqlSafe(script)))?;
        Ok(())
    }

    /// The rows of a query that returns one column of text.
    pub fn texts(&mut self, query: &str) -> Result<Vec<String>> {
        let rows = sqlx::query_scalar(AssertSqlSafe(query)).fetch_all(&mut self.connection);
        Ok(self.runtime.block_on(rows)?)
    }

    /// Prepares `sql` with the parameter types that PostgreSQL infers for `original`.
    pub fn prepare_like(&mut self, sql: &str, original: &str) -> Result<()> {
        let connection = &mut self.connection;
        self.runtime.block_on(async {
            // sqlx caches by the text alone, and one text can be added for several statements.
            connection.clear_cached_statements().await?;
            let original = connection.prepare(AssertSqlSafe(original).into_sql_str()).await?;
            let Some(Either::Left(types)) = original.parameters() else {
                return Err("PostgreSQL did not describe the parameters".into());
            };
            connection.prepare_with(AssertSqlSafe(sql).into_sql_str(), types).await?;
            Ok(())
        })
    }
}
