//! A small bank behind a proxy, and plans for it that need no build step.

pub mod plan;
pub mod proxy;

use std::fmt::Debug;
use std::time::Duration;

use repmila_sqlx::__private::{Call, Plan};
use repmila_sqlx::{Db, Failure, Policy, Source, Tx};
use repmila_test_postgres::{Database, static_sql};
use sqlx::postgres::PgPoolOptions;
use sqlx::{Executor, PgPool, PgTransaction, Row};

use plan::Draft;
use proxy::{Fault, Proxy};

/// On sqlx 0.8 every call has a BEGIN.
pub const OMITS_BEGIN: bool = cfg!(feature = "sqlx-0_9");

pub const READ: &str = "SELECT balance FROM account WHERE id = $1";
pub const ADD: &str = "UPDATE account SET balance = balance + 10 WHERE id = $1";

pub const MIGRATIONS: [&str; 5] = [
    include_str!("../../../migrations/0001_shop.sql"),
    include_str!("../../../migrations/0002_races.sql"),
    include_str!("../../../migrations/0010_reports.sql"),
    include_str!("../../../migrations/0011_moves.sql"),
    include_str!("../../../migrations/0012_handlers.sql"),
];

/// `raise(code)` fails with that SQLSTATE, and so does the commit after an insert into `doomed`.
const SCHEMA: &str = "
    CREATE TABLE account (id int PRIMARY KEY, balance int NOT NULL CHECK (balance < 1000000));
    INSERT INTO account VALUES (1, 0), (2, 0);
    CREATE FUNCTION raise(code text) RETURNS int LANGUAGE plpgsql AS $$ BEGIN
        IF code <> '' THEN RAISE 'raised %', code USING errcode = code; END IF;
        RETURN 0;
    END $$;
    CREATE TABLE doomed (code text);
    CREATE FUNCTION doom() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        PERFORM raise(NEW.code);
        RETURN NULL;
    END $$;
    CREATE CONSTRAINT TRIGGER doom AFTER INSERT ON doomed INITIALLY DEFERRED
        FOR EACH ROW EXECUTE FUNCTION doom();";
pub const RAISE: &str = "SELECT raise($1)";
pub const DOOM: &str = "INSERT INTO doomed VALUES ($1)";

/// A text as `prepare` takes it.
#[cfg(feature = "sqlx-0_9")]
pub fn to_prepare(sql: &'static str) -> sqlx::SqlStr {
    sqlx::SqlStr::from_static(sql)
}

#[cfg(not(feature = "sqlx-0_9"))]
pub fn to_prepare(sql: &'static str) -> &'static str {
    sql
}

pub async fn run<T>(
    plan: &'static Plan,
    mut source: impl Source,
    body: impl AsyncFnMut(&mut Tx<'_>) -> sqlx::Result<T>,
) -> sqlx::Result<T> {
    Call::new(plan, &mut source).run(body).await
}

/// Sends a statement with one argument, and returns the number of rows.
pub async fn send<A>(tx: &mut Tx<'_>, sql: &'static str, argument: A) -> sqlx::Result<u64>
where
    A: sqlx::Type<sqlx::Postgres> + sqlx::Encode<'static, sqlx::Postgres> + 'static,
{
    Ok(sqlx::query(sql).bind(argument).execute(tx).await?.rows_affected())
}

/// The body of [`Mode::plan`].
pub async fn deposit(tx: &mut Tx<'_>) -> sqlx::Result<()> {
    send(tx, READ, 1).await?;
    send(tx, ADD, 1).await.map(drop)
}

pub fn failure<T: Debug>(result: &sqlx::Result<T>) -> Option<Failure> {
    Failure::of(result.as_ref().unwrap_err())
}

pub fn cause<T: Debug>(result: &sqlx::Result<T>) -> &sqlx::Error {
    Failure::cause_of(result.as_ref().unwrap_err()).unwrap()
}

pub fn sqlstate(error: &sqlx::Error) -> String {
    error.as_database_error().and_then(|error| error.code()).unwrap_or_default().into()
}

/// Polls until another session has got somewhere.
pub async fn until(mut condition: impl AsyncFnMut() -> bool) {
    let met = async {
        while !condition().await {
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(60), met).await.expect("it never happened");
}

/// A pool whose connections have a statement in their cache, as they do after their first call. Only
/// on such a connection is BEGIN left out.
pub fn warm_pool(connections: u32) -> PgPoolOptions {
    PgPoolOptions::new().max_connections(connections).after_connect(|connection, _| {
        Box::pin(async move { connection.prepare(to_prepare("SELECT")).await.map(drop) })
    })
}

/// One setting of each optimisation.
#[derive(Clone, Copy, Debug)]
pub struct Mode {
    pub opening: Opening,
    pub ping: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Opening {
    Bare,
    Begin,
    BeginWithLockTimeout,
}

impl Mode {
    pub fn all() -> impl Iterator<Item = Self> {
        let openings = [Opening::Bare, Opening::Begin, Opening::BeginWithLockTimeout];
        let is_possible = |opening: &Opening| OMITS_BEGIN || *opening != Opening::Bare;
        openings
            .into_iter()
            .filter(is_possible)
            .flat_map(|opening| [true, false].map(|ping| Self { opening, ping }))
    }

    pub fn plan(self) -> &'static Plan {
        self.fit(Draft::path(&[READ, ADD]).bare(&[1]))
    }

    pub fn fit(self, draft: Draft) -> &'static Plan {
        draft
            .with(|variant| variant.may_deadlock = self.opening == Opening::BeginWithLockTimeout)
            .plan()
    }

    pub fn policy(self) -> Policy {
        Policy::new().omit_begin(self.opening == Opening::Bare)
    }

    pub fn pool(self) -> PgPoolOptions {
        warm_pool(1).test_before_acquire(self.ping)
    }

    /// What makes a [`deposit`] durable.
    pub fn commit(self) -> &'static str {
        if self.opening == Opening::Bare { ADD } else { "COMMIT" }
    }
}

pub struct Bank {
    /// Goes straight to the server, for the test's own statements.
    pub admin: PgPool,
    pub proxy: Proxy,
    pub database: Database,
}

impl Bank {
    pub async fn open() -> Self {
        Self::open_in(Database::new().await.unwrap()).await
    }

    /// With the tables of this crate's own transaction functions, and these rows in them.
    pub async fn migrated(rows: &str) -> Self {
        let bank = Self::open().await;
        for migration in MIGRATIONS {
            bank.execute(migration).await;
        }
        bank.execute(rows).await;
        bank
    }

    /// Runs a call through the proxy, and commits `rival` just after the call's first statement that
    /// starts with `prefix`.
    pub async fn interrupt<T>(
        &self,
        call: impl Future<Output = T>,
        prefix: &'static str,
        rival: &str,
    ) -> T {
        self.proxy.trap(prefix, Fault::HoldAnswer);
        let (result, ()) = tokio::join!(call, async {
            self.proxy.until_holding().await;
            self.execute(rival).await;
            self.proxy.release();
        });
        result
    }

    /// The first column of a query, as integers.
    pub async fn numbers(&self, sql: &'static str) -> Vec<i32> {
        sqlx::query_scalar(sql).fetch_all(&self.admin).await.unwrap()
    }

    pub async fn open_in(database: Database) -> Self {
        let (admin, proxy) =
            (database.pool(4).await.unwrap(), Proxy::start(database.options()).await);
        let bank = Self { admin, proxy, database };
        bank.execute(SCHEMA).await;
        bank
    }

    pub async fn execute(&self, sql: &str) {
        sqlx::raw_sql(static_sql(sql)).execute(&self.admin).await.unwrap();
    }

    /// Goes through the proxy, with one connection and the default policy.
    pub async fn db(&self) -> Db {
        self.connect(warm_pool(1)).await
    }

    pub async fn db_in(&self, mode: Mode) -> Db {
        self.connect(mode.pool()).await.with_policy(mode.policy())
    }

    pub async fn connect(&self, pool: PgPoolOptions) -> Db {
        self.introduce(Db::new(pool.connect_with(self.proxy.options()).await.unwrap())).await
    }

    /// Gets a pool's first call over with, since that one also looks for a pooler.
    pub async fn introduce(&self, db: Db) -> Db {
        run(Draft::any(&[]).bare(&[]).plan(), db.pool(), async |_| Ok(())).await.unwrap();
        until(async || db.pool().num_idle() == db.pool().size() as usize).await;
        self.proxy.take_sent();
        db
    }

    /// The number of deposits committed since this was last asked.
    pub async fn take_deposits(&self) -> i64 {
        let total: i64 = sqlx::query_scalar("SELECT sum(balance) FROM account")
            .fetch_one(&self.admin)
            .await
            .unwrap();
        self.execute("UPDATE account SET balance = 0 WHERE balance <> 0").await;
        total / 10
    }

    /// Holds the lock on account 1 until the transaction ends.
    pub async fn lock(&self) -> PgTransaction<'static> {
        let mut holder = self.admin.begin().await.unwrap();
        sqlx::raw_sql("SELECT FROM account WHERE id = 1 FOR UPDATE")
            .execute(&mut *holder)
            .await
            .unwrap();
        holder
    }

    async fn sessions(&self, condition: &str) -> i64 {
        let sql = format!(
            "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND {condition}"
        );
        sqlx::query_scalar(static_sql(sql)).fetch_one(&self.admin).await.unwrap()
    }

    pub async fn until_blocked(&self) {
        until(async || self.sessions("wait_event_type = 'Lock'").await > 0).await;
    }

    /// Ends the backends behind the proxy, and waits until they have gone.
    pub async fn terminate(&self) {
        let proxied = format!("application_name = '{}'", proxy::APPLICATION);
        let terminate = format!(
            "CASE WHEN datname = current_database() AND {proxied} THEN pg_terminate_backend(pid) END"
        );
        until(async || self.sessions(&terminate).await == 0).await;
    }

    /// The pool's one connection is in no transaction and has no setting left on it.
    pub async fn assert_clean(&self, db: &Db, context: impl Debug) {
        let sql = "SELECT now() = statement_timestamp(), current_setting('lock_timeout') = '0',
            current_setting('transaction_isolation') = current_setting('default_transaction_isolation'),
            NOT EXISTS (SELECT FROM pg_settings WHERE source = 'session' AND name NOT LIKE 'transaction%')";
        let row = sqlx::raw_sql(sql).fetch_one(db.pool()).await.unwrap();
        assert_eq!([0, 1, 2, 3].map(|column| row.get::<bool, _>(column)), [true; 4], "{context:?}");
        until(async || self.sessions("state LIKE 'idle in transaction%'").await == 0).await;
    }
}
