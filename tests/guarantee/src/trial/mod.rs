//! Runs calls in a chosen interleaving, and judges the outcome against every serial order.

mod oracle;
mod scheduler;

use std::fmt;
use std::time::Duration;

use repmila_sqlx::{Db, Policy};
use repmila_test_postgres::Database;
use sqlx::postgres::PgPoolOptions;
use sqlx::{AssertSqlSafe, Connection, PgConnection, query_scalar, raw_sql};

pub use oracle::{Ending, Fault, Oracle, permutations};

use crate::Result;
use crate::application::{Answer, Application, Call};

/// The most calls that can run at once.
pub const SEATS: usize = 4;

/// The role of every call. Row policies apply to it, as it owns no table, and being built in it
/// leaves nothing behind on the server.
pub const ROLE: &str = "pg_database_owner";

/// Lets [`ROLE`] use what the migration has created.
pub const GRANTS: &str = "GRANT ALL ON ALL TABLES IN SCHEMA public TO PUBLIC; GRANT ALL ON ALL SEQUENCES IN SCHEMA public TO PUBLIC;";

#[derive(Clone, Debug)]
pub struct Scenario {
    /// The statements that fill the tables.
    pub rows: Vec<String>,
    pub calls: Vec<Call>,
}

/// Whose turn it is, to send one statement or to commit. A call that is blocked or over loses its
/// turn. When the turns run out, the first call that can go on does.
pub type Schedule = Vec<usize>;

/// What happened in one interleaving.
#[derive(Debug)]
pub struct Execution {
    pub runs: Vec<Run>,
    /// The turns that were taken, which make a schedule that repeats this execution.
    pub turns: Schedule,
    /// For each turn, the calls that could have taken it.
    ready: Vec<Vec<usize>>,
    /// How many of the turns ended with a backend waiting for a lock.
    pub waits: usize,
    pub tables: Vec<String>,
}

/// What happened to one call.
#[derive(Debug)]
pub struct Run {
    /// What the last attempt was told.
    pub answers: Vec<Answer>,
    pub result: sqlx::Result<i32>,
    pub attempts: usize,
    /// How many turns the first attempt took.
    pub first_turns: usize,
}

/// A database that holds one application at a time.
pub struct Stage {
    seats: Vec<Seat>,
    /// Installs applications, watches for blocked backends, and runs the serial orders.
    director: PgConnection,
    /// Fills the tables, with triggers and foreign keys switched off. A session that switched them off and on
    /// would lose its cached plans each time.
    filler: PgConnection,
    _database: Database,
}

struct Seat {
    db: Db,
    backend: i32,
}

impl Stage {
    pub async fn new() -> Result<Self> {
        let database = Database::new().await?;
        let options = database.options().options([
            ("deadlock_timeout", "5ms"),
            ("jit", "off"),
            ("synchronous_commit", "off"),
            ("client_min_messages", "error"),
        ]);
        let mut seats = Vec::new();
        for _ in 0..SEATS {
            let pool =
                PgPoolOptions::new().max_connections(1).max_lifetime(None).idle_timeout(None);
            // A pause or a timeout would make the outcome depend on time.
            let policy = Policy::new().backoff(Duration::ZERO, Duration::ZERO).lock_timeout(None);
            let as_role = options.clone().options([("role", ROLE)]);
            let db = Db::connect_with(pool, as_role).await?.with_policy(policy);
            let backend = query_scalar("SELECT pg_backend_pid()").fetch_one(db.pool()).await?;
            seats.push(Seat { db, backend });
        }
        let director = PgConnection::connect_with(&options).await?;
        let as_replica = options.options([("session_replication_role", "replica")]);
        let filler = PgConnection::connect_with(&as_replica).await?;
        Ok(Self { seats, director, filler, _database: database })
    }

    pub async fn install(&mut self, application: &Application) -> Result<()> {
        let sql = format!(
            "DROP SCHEMA public CASCADE; CREATE SCHEMA public AUTHORIZATION {ROLE}; {} {GRANTS}",
            application.schema
        );
        raw_sql(AssertSqlSafe(sql)).execute(&mut self.director).await?;
        Ok(())
    }

    async fn fill(&mut self, application: &Application, scenario: &Scenario) -> Result<()> {
        let empty: String =
            application.tables.iter().rev().map(|table| format!("DELETE FROM {table};")).collect();
        raw_sql(AssertSqlSafe(empty + &merged(&scenario.rows))).execute(&mut self.filler).await?;
        Ok(())
    }

    async fn tables(&mut self, application: &Application) -> Result<Vec<String>> {
        Ok(contents(&mut self.director, &application.tables).await?)
    }
}

/// The same statements, with each run of single INSERTs into one table made into one INSERT.
fn merged(inserts: &[String]) -> String {
    let mut sql = String::new();
    let mut last_head = None;
    for insert in inserts {
        let is_single = insert.matches(';').count() == 1 && insert.ends_with(");");
        let parts = insert.split_once(" VALUES ").filter(|_| is_single);
        match parts {
            Some((head, row)) if Some(head) == last_head => {
                sql.pop();
                sql += ", ";
                sql += row;
            }
            _ => sql += insert,
        }
        last_head = parts.map(|(head, _)| head);
    }
    sql
}

/// Every row as text, without the values of sequences and without random tokens.
pub async fn contents(
    connection: &mut PgConnection,
    tables: &[String],
) -> sqlx::Result<Vec<String>> {
    let select = |table| {
        format!("SELECT '{table} ' || (to_jsonb(t) - 'serial' - 'token')::text FROM {table} t")
    };
    let sql = tables.iter().map(select).collect::<Vec<_>>().join(" UNION ALL ") + " ORDER BY 1";
    query_scalar(AssertSqlSafe(sql)).fetch_all(connection).await
}

impl Scenario {
    /// Pauses the first call after `statements`, and runs the others one after another meanwhile.
    pub fn split(&self, statements: usize) -> Schedule {
        const ENOUGH: usize = 32;
        let others = (1..self.calls.len()).flat_map(|call| [call; ENOUGH]);
        std::iter::repeat_n(0, statements).chain(others).collect()
    }
}

/// The next call in `wanted` that is ready. When there is none, it is the first of those that are ready.
fn next_turn(wanted: &mut impl Iterator<Item = usize>, ready: &[usize]) -> Option<usize> {
    wanted.find(|call| ready.contains(call)).or(ready.first().copied())
}

impl Execution {
    /// The calls that committed, in the order in which they were given their last turn.
    pub fn committed(&self) -> Vec<usize> {
        let mut calls: Vec<_> =
            (0..self.runs.len()).filter(|call| self.runs[*call].result.is_ok()).collect();
        calls.sort_by_key(|call| self.last_turn(*call));
        calls
    }

    /// Whether `schedule` would take the same turns.
    pub fn is_repeated_by(&self, schedule: &[usize]) -> bool {
        let mut wanted = schedule.iter().copied();
        let mut turns = self.turns.iter().zip(&self.ready);
        turns.all(|(turn, ready)| next_turn(&mut wanted, ready) == Some(*turn))
    }

    /// How a call ended that no correct call would, if one did.
    pub fn breakage(&self) -> Option<Ending> {
        let mut endings = self.runs.iter().map(|run| Ending::of(&run.result));
        endings.find(|ending| matches!(ending, Ending::Broken(_)))
    }

    fn last_turn(&self, call: usize) -> Option<usize> {
        self.turns.iter().rposition(|turn| *turn == call)
    }
}

impl fmt::Display for Execution {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "turns: {:?}, of which {} left a call waiting", self.turns, self.waits)?;
        for (call, Run { answers, result, attempts, .. }) in self.runs.iter().enumerate() {
            let result = result.as_ref().map_err(ToString::to_string);
            writeln!(
                f,
                "call {call}, in attempt {attempts}, got {answers:?} and ended {result:?}"
            )?;
        }
        writeln!(f, "final rows: {}", self.tables.join(", "))
    }
}
