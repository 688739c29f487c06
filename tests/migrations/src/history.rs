//! Runs migrations on PostgreSQL, and compares after each.

use std::fs;
use std::ops::AddAssign;
use std::path::Path;
use std::process::Command;

use repmila_test_postgres::Database;
use sqlx::{AssertSqlSafe, Connection, PgConnection, PgPool};

use crate::generate::Generator;
use crate::{Error, Model};

const MIGRATIONS: usize = 4;

/// The statements of a migration that the server accepts.
const STATEMENTS: usize = 12;

/// A scratch database, with one session that migrates it and others that look at it.
pub struct Bench {
    session: PgConnection,
    pool: PgPool,
    database: Database,
}

/// How much has been compared.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    /// The statements that the server accepted.
    pub statements: usize,
    /// The migrations after which the model and the server were compared.
    pub comparisons: usize,
    /// The named objects that the model was sure of, over all comparisons.
    pub sure: usize,
    /// Those that it held to be possible.
    pub possible: usize,
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.statements += other.statements;
        self.comparisons += other.comparisons;
        self.sure += other.sure;
        self.possible += other.possible;
    }
}

/// What came of one history. It ends at the first migration that the build refuses or gets wrong.
#[derive(Debug, Default)]
pub struct Outcome {
    /// The text of each migration.
    pub migrations: Vec<String>,
    /// The build's errors.
    pub refusals: Vec<String>,
    /// How the model differs from the server.
    pub differences: Vec<String>,
    /// How much was compared.
    pub tally: Tally,
}

impl Bench {
    /// Opens an empty database.
    pub async fn new() -> Result<Self, Error> {
        let database = Database::new().await?;
        let session = PgConnection::connect_with(&database.options()).await?;
        Ok(Self { session, pool: database.pool(1).await?, database })
    }

    /// Connections with the default settings.
    pub fn pool(&self) -> &PgPool {
        &self.pool
    }

    /// Runs SQL in the session that migrates.
    pub async fn run(&mut self, sql: &str) -> sqlx::Result<()> {
        sqlx::raw_sql(AssertSqlSafe(sql.to_owned())).execute(&mut self.session).await.map(drop)
    }

    /// Empties the database, and restores the session's settings.
    pub async fn reset(&mut self) -> sqlx::Result<()> {
        self.run("RESET ALL; DISCARD TEMP; DROP SCHEMA IF EXISTS public, app, old CASCADE; CREATE SCHEMA public").await
    }

    /// Makes and checks the history of one seed.
    pub async fn generated(&mut self, seed: u64) -> Result<Outcome, Error> {
        self.reset().await?;
        // Dead rows in the catalogs would make each history slower than the one before.
        if seed.is_multiple_of(8) {
            self.run("VACUUM pg_class, pg_attribute, pg_depend, pg_constraint, pg_type, pg_index, pg_trigger").await?;
        }
        let folder = tempfile::tempdir()?;
        let mut generator = Generator::new(seed);
        let mut outcome = Outcome::default();
        for number in 1..=MIGRATIONS {
            let rule = if number == 1 { "opening" } else { "statement" };
            let migration = self.migrate(&mut generator, rule).await?;
            fs::write(folder.path().join(format!("{number}_step.sql")), &migration)?;
            outcome.tally.statements += migration.lines().count();
            outcome.migrations.push(migration);
            if !self.check(folder.path(), &mut outcome).await? {
                break;
            }
        }
        Ok(outcome)
    }

    /// Runs random statements in one transaction, as sqlx runs a migration, and returns those that
    /// the server accepted.
    async fn migrate(&mut self, generator: &mut Generator, rule: &str) -> Result<String, Error> {
        let mut migration = String::new();
        self.run("BEGIN; SAVEPOINT accepted").await?;
        for _ in 0..STATEMENTS * 20 {
            let statement = generator.make(rule);
            if self
                .run(&format!("{statement}; RELEASE accepted; SAVEPOINT accepted"))
                .await
                .is_err()
            {
                self.run("ROLLBACK TO accepted").await?;
                continue;
            }
            migration += &format!("{statement};\n");
            if migration.lines().count() == STATEMENTS {
                break;
            }
            generator.learn(
                sqlx::query_as(include_str!("names.sql")).fetch_all(&mut self.session).await?,
            );
        }
        self.run("COMMIT; DISCARD TEMP").await?;
        Ok(migration)
    }

    /// Runs and checks an application's migrations, comparing after every `stride` of them and after
    /// the last. It goes on past the build's errors, so that it also shows what they hide.
    pub async fn existing(&mut self, source: &Path, stride: usize) -> Result<Outcome, Error> {
        let mut files = Vec::new();
        for entry in fs::read_dir(source)? {
            let name = entry?.file_name().to_string_lossy().into_owned();
            let version = name.split_once('_').and_then(|(version, _)| version.parse::<i64>().ok());
            if name.ends_with(".sql") && !name.ends_with(".down.sql") {
                files.extend(version.map(|version| (version, name)));
            }
        }
        files.sort();
        let folder = tempfile::tempdir()?;
        let mut outcome = Outcome::default();
        self.run(
            "CREATE TABLE _sqlx_migrations (version bigint, description text, checksum bytea)",
        )
        .await?;
        for (number, (_, name)) in (1..).zip(&files) {
            let text = fs::read_to_string(source.join(name))?;
            self.run(&text).await.map_err(|error| format!("PostgreSQL refuses {name}: {error}"))?;
            fs::write(folder.path().join(name), &text)?;
            outcome.migrations.push(text);
            if number % stride == 0 || number == files.len() {
                self.check(folder.path(), &mut outcome).await?;
                if outcome.refusals.is_empty() && !outcome.differences.is_empty() {
                    break;
                }
            }
        }
        Ok(outcome)
    }

    /// Dumps the database with this `pg_dump`, and checks the model of the dump.
    pub async fn dumped(&mut self, pg_dump: &Path) -> Result<Outcome, Error> {
        let dump = Command::new(pg_dump)
            .args(["--schema-only", "--exclude-table=_sqlx_migrations", &self.database.url()])
            .output()?;
        if !dump.status.success() {
            return Err(String::from_utf8_lossy(&dump.stderr).into());
        }
        let file = tempfile::NamedTempFile::new()?;
        fs::write(&file, &dump.stdout)?;
        let mut outcome = Outcome::default();
        self.check(file.path(), &mut outcome).await?;
        Ok(outcome)
    }

    /// Whether the build reads `path` without error, and to the schema that the database has.
    async fn check(&self, path: &Path, outcome: &mut Outcome) -> Result<bool, Error> {
        let model = Model::read(path);
        let comparison = model.compare(&self.pool).await?;
        if model.errors.is_empty() {
            outcome.tally += Tally {
                statements: 0,
                comparisons: 1,
                sure: comparison.sure,
                possible: comparison.possible,
            };
        }
        outcome.refusals = model.errors;
        outcome.differences = comparison.differences;
        Ok(outcome.refusals.is_empty() && outcome.differences.is_empty())
    }
}
