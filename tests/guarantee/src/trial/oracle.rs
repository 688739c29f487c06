//! Judges an execution with no model: PostgreSQL itself runs the calls one at a time, on plain sqlx
//! and with the SQL as written.

use std::collections::HashMap;

use repmila_sqlx::Failure;
use sqlx::{AssertSqlSafe, Connection, PgConnection};

use super::{Execution, ROLE, Run, Scenario, Stage};
use crate::Result;
use crate::application::{Answer, Application, Datum, Fetch, Wire, exchange, interpret};

/// What can be wrong with an execution, the worst first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    /// No serial order of the committed calls gives the same answers and rows.
    Violation,
    /// The guard refused a call, the server rejected its SQL, or it ran out of retries.
    Rejected,
    /// A call failed in a way that it does not after any serial order of committed calls.
    FalseError,
}

/// How a call ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Ending {
    Committed(i32),
    /// The body returned this error, having decided on it from its answers.
    Declined(String),
    /// A constraint, a view's check option or a row policy refused a write, with this SQLSTATE.
    Forbidden(String),
    /// No correct call ends like this. It holds the kind of failure, or the SQLSTATE.
    Broken(String),
}

impl Ending {
    pub fn of(result: &sqlx::Result<i32>) -> Self {
        let error = match result {
            Ok(value) => return Self::Committed(*value),
            Err(error @ (sqlx::Error::RowNotFound | sqlx::Error::InvalidArgument(_))) => {
                return Self::Declined(format!("{error:?}"));
            }
            Err(error) => error,
        };
        if let Some(failure) = Failure::of(error) {
            return Self::Broken(format!("{failure:?}"));
        }
        match error.as_database_error().and_then(|error| error.code()) {
            Some(code) if code.starts_with("23") || code == "44000" || code == "42501" => {
                Self::Forbidden(code.into_owned())
            }
            Some(code) => Self::Broken(code.into_owned()),
            None => Self::Broken(error.to_string()),
        }
    }
}

/// What one call did in a serial order.
pub struct SerialRun {
    pub statements: Vec<String>,
    answers: Vec<Answer>,
    pub ending: Ending,
}

impl SerialRun {
    /// A caller that gets a violated constraint learns nothing of the answers before it.
    fn explains(&self, run: &Run) -> bool {
        let hides_answers = matches!(self.ending, Ending::Forbidden(_));
        self.ending == Ending::of(&run.result) && (hides_answers || self.answers == run.answers)
    }
}

/// One serial order's outcome.
pub struct Serial {
    pub runs: Vec<SerialRun>,
    pub tables: Vec<String>,
}

struct Plain<'a> {
    connection: &'a mut PgConnection,
    statements: Vec<String>,
    answers: Vec<Answer>,
}

impl Wire for Plain<'_> {
    async fn send(&mut self, sql: &str, binds: &[Datum], fetch: Fetch) -> sqlx::Result<Answer> {
        self.statements.push(sql.to_owned());
        let answer = exchange(&mut *self.connection, sql, binds, fetch).await?;
        self.answers.push(answer.clone());
        Ok(answer)
    }
}

pub struct Oracle<'a> {
    application: &'a Application,
    scenario: &'a Scenario,
    known: HashMap<Vec<usize>, Serial>,
}

impl<'a> Oracle<'a> {
    pub fn new(application: &'a Application, scenario: &'a Scenario) -> Self {
        Self { application, scenario, known: HashMap::new() }
    }

    /// The worst fault of the execution, if it has any.
    pub async fn judge(
        &mut self,
        stage: &mut Stage,
        execution: &Execution,
    ) -> Result<Option<Fault>> {
        let orders = permutations(&execution.committed());
        let has_final_rows = |serial: &Serial| serial.tables == execution.tables;
        if !self.any_explains(stage, execution, orders, has_final_rows).await? {
            return Ok(Some(Fault::Violation));
        }
        if execution.breakage().is_some() {
            return Ok(Some(Fault::Rejected));
        }
        for (call, run) in execution.runs.iter().enumerate() {
            if run.result.is_err() {
                let orders = orders_that_end_with(call, execution);
                if !self.any_explains(stage, execution, orders, |_| true).await? {
                    return Ok(Some(Fault::FalseError));
                }
            }
        }
        Ok(None)
    }

    /// Whether in one of these orders every call does what it did in `execution`, and `also` holds.
    async fn any_explains(
        &mut self,
        stage: &mut Stage,
        execution: &Execution,
        mut orders: Vec<Vec<usize>>,
        also: impl Fn(&Serial) -> bool,
    ) -> Result<bool> {
        orders.sort_by_key(|order| !self.known.contains_key(order));
        for order in orders {
            if !self.known.contains_key(&order) {
                let serial = self.run(stage, &order).await?;
                self.known.insert(order.clone(), serial);
            }
            let serial = &self.known[&order];
            let mut pairs = serial.runs.iter().zip(&order);
            if also(serial) && pairs.all(|(alone, call)| alone.explains(&execution.runs[*call])) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Makes these calls one after another, from the scenario's starting rows.
    pub async fn run(&self, stage: &mut Stage, order: &[usize]) -> Result<Serial> {
        stage.fill(self.application, self.scenario).await?;
        let mut runs = Vec::new();
        for &call in order {
            let begin = AssertSqlSafe(format!("BEGIN; SET LOCAL ROLE {ROLE}"));
            let mut transaction = stage.director.begin_with(begin).await?;
            let mut wire =
                Plain { connection: &mut transaction, statements: Vec::new(), answers: Vec::new() };
            let mut result =
                interpret(self.application, &self.scenario.calls[call], &mut wire).await;
            let Plain { statements, answers, .. } = wire;
            match result {
                Ok(value) => result = transaction.commit().await.map(|()| value),
                Err(_) => transaction.rollback().await?,
            }
            runs.push(SerialRun { statements, answers, ending: Ending::of(&result) });
        }
        Ok(Serial { runs, tables: stage.tables(self.application).await? })
    }
}

/// Every order of some of the committed calls, each followed by `failed`. The likeliest comes first:
/// the calls that were over before `failed` was.
fn orders_that_end_with(failed: usize, execution: &Execution) -> Vec<Vec<usize>> {
    let committed = execution.committed();
    let mut earlier = committed.clone();
    earlier.retain(|call| execution.last_turn(*call) < execution.last_turn(failed));
    let mut orders = vec![earlier];
    for order in permutations(&committed) {
        for length in 0..=order.len() {
            if !orders.iter().any(|known| *known == order[..length]) {
                orders.push(order[..length].to_vec());
            }
        }
    }
    for order in &mut orders {
        order.push(failed);
    }
    orders
}

/// Every order of `items`, the given one first.
pub fn permutations(items: &[usize]) -> Vec<Vec<usize>> {
    if items.is_empty() {
        return vec![Vec::new()];
    }
    let starting_with = |first: usize| {
        let rest = [&items[..first], &items[first + 1..]].concat();
        permutations(&rest).into_iter().map(move |rest| [vec![items[first]], rest].concat())
    };
    (0..items.len()).flat_map(starting_with).collect()
}
