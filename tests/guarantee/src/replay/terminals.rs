//! Types a script into several connections, and compares its results with those of every serial order.

use std::cell::Cell;

use futures_util::TryStreamExt;
use repmila_core::Counterexample;
use repmila_test_postgres::Database;
use sqlx::{AssertSqlSafe, Connection, Either, PgConnection, Row, query_scalar, raw_sql};

use super::Replay;
use super::script::{Script, Typed};
use crate::Result;
use crate::trial::{contents, permutations};

/// What one statement has given: its rows as text, sorted, and how many rows it has affected.
type Answer = (Vec<Vec<Option<String>>>, u64);

/// The answers that each terminal was sent, and the final rows.
type Results = (Vec<Vec<Answer>>, Vec<String>);

pub struct Terminals {
    connections: Vec<PgConnection>,
    /// Sets up, and watches for a statement that waits.
    director: PgConnection,
    database: Database,
}

impl Terminals {
    pub async fn new() -> Result<Self> {
        let database = Database::new().await?;
        let options = database.options().options([("synchronous_commit", "off")]);
        let director = PgConnection::connect_with(&options).await?;
        Ok(Self { connections: Vec::new(), director, database })
    }

    /// Replays a counterexample on made-up tables.
    pub async fn replay(&mut self, counterexample: &Counterexample) -> Result<Replay> {
        let script = Script::on_stand_ins(counterexample)?;
        match self.replay_script(&script).await? {
            Replay::Refused | Replay::Unsteady => {
                Err(format!("{counterexample:?} has a faulty script").into())
            }
            outcome => Ok(outcome),
        }
    }

    pub async fn replay_script(&mut self, script: &Script) -> Result<Replay> {
        let as_shown: Vec<_> = script.statements.iter().collect();
        let observed = match self.run(script, &as_shown).await {
            Ok(observed) => observed,
            Err(error) => return failure(error),
        };
        for order in permutations(&Vec::from_iter(0..script.terminals)) {
            let of =
                |terminal| script.statements.iter().filter(move |own| own.terminal == terminal);
            match self.run(script, &Vec::from_iter(order.into_iter().flat_map(of))).await {
                Ok(serial) if serial == observed => return Ok(Replay::Serializable),
                Ok(_) => {}
                Err(error) => drop(failure(error)?),
            }
        }
        let is_steady = self.run(script, &as_shown).await? == observed;
        Ok(if is_steady { Replay::Anomaly } else { Replay::Unsteady })
    }

    /// The error with which a script stops, if it does.
    pub async fn error_of(&mut self, script: &Script) -> Option<sqlx::Error> {
        self.run(script, &Vec::from_iter(&script.statements)).await.err()
    }

    async fn run(&mut self, script: &Script, statements: &[&Typed]) -> sqlx::Result<Results> {
        while self.connections.len() < script.terminals {
            // One statement runs at a time, so any wait would last for ever.
            let settings = [("lock_timeout", "20ms"), ("synchronous_commit", "off")];
            let options = self.database.options().options(settings);
            self.connections.push(PgConnection::connect_with(&options).await?);
        }
        let set_up = format!("DROP SCHEMA public CASCADE; CREATE SCHEMA public; {}", script.set_up);
        raw_sql(AssertSqlSafe(set_up)).execute(&mut self.director).await?;
        let mut answers = vec![Vec::new(); script.terminals];
        if let Err(error) = self.type_all(statements, &mut answers).await {
            roll_back(self.connections.iter_mut()).await?;
            return Err(error);
        }
        Ok((answers, contents(&mut self.director, &script.tables).await?))
    }

    async fn type_all(
        &mut self,
        mut statements: &[&Typed],
        answers: &mut [Vec<Answer>],
    ) -> sqlx::Result<()> {
        while let [next, rest @ ..] = statements {
            let by_others =
                rest.iter().take_while(|own| next.waits && own.terminal != next.terminal);
            let (meanwhile, later) = rest.split_at(by_others.count());
            let answer = match meanwhile {
                [] => send(&mut self.connections[next.terminal], &next.sql).await?,
                _ => self.type_while_waiting(next, meanwhile, answers).await?,
            };
            answers[next.terminal].push(answer);
            statements = later;
        }
        Ok(())
    }

    /// Sends `waiting`, and types the statements of other terminals once it is blocked or over.
    async fn type_while_waiting(
        &mut self,
        waiting: &Typed,
        meanwhile: &[&Typed],
        answers: &mut [Vec<Answer>],
    ) -> sqlx::Result<Answer> {
        let (before, rest) = self.connections.split_at_mut(waiting.terminal);
        let (own, after) = rest.split_first_mut().expect("each terminal has a connection");
        let is_over = Cell::new(false);
        let statement = async {
            raw_sql("SET LOCAL lock_timeout = '10s'").execute(&mut *own).await?;
            let answer = send(own, &waiting.sql).await;
            is_over.set(true);
            answer
        };
        let others = async {
            let is_blocked = "SELECT EXISTS (SELECT FROM pg_stat_activity \
                WHERE datname = current_database() AND pg_blocking_pids(pid) <> '{}')";
            while !is_over.get()
                && !query_scalar::<_, bool>(is_blocked).fetch_one(&mut self.director).await?
            {
            }
            for Typed { terminal, sql, .. } in meanwhile {
                let connection = match terminal.checked_sub(waiting.terminal + 1) {
                    Some(position) => &mut after[position],
                    None => &mut before[*terminal],
                };
                match send(connection, sql).await {
                    Ok(answer) => answers[*terminal].push(answer),
                    Err(error) => {
                        roll_back(before.iter_mut().chain(after)).await?;
                        return Err(error);
                    }
                }
            }
            Ok(())
        };
        let (answer, typed) = tokio::join!(statement, others);
        typed.and(answer)
    }
}

/// What an error of the server says about a script. Any other error is the test's own.
fn failure(error: sqlx::Error) -> Result<Replay> {
    match error.as_database_error().and_then(|error| error.code()).as_deref() {
        Some("55P03") => Ok(Replay::Blocked),
        Some("40001") => Ok(Replay::Aborted),
        Some("23505") => Ok(Replay::Duplicate),
        Some(_) => Ok(Replay::Refused),
        None => Err(error.into()),
    }
}

async fn roll_back(connections: impl Iterator<Item = &mut PgConnection>) -> sqlx::Result<()> {
    for connection in connections {
        raw_sql("ROLLBACK").execute(connection).await?;
    }
    Ok(())
}

async fn send(connection: &mut PgConnection, sql: &str) -> sqlx::Result<Answer> {
    let mut stream = raw_sql(AssertSqlSafe(sql)).fetch_many(connection);
    let mut rows = Vec::new();
    let mut affected = 0;
    while let Some(part) = stream.try_next().await? {
        match part {
            Either::Left(done) => affected += done.rows_affected(),
            // Without parameters, the server sends every value as text.
            Either::Right(row) => {
                rows.push((0..row.len()).map(|at| row.get_unchecked(at)).collect())
            }
        }
    }
    rows.sort();
    Ok((rows, affected))
}
