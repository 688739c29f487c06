//! Does what the printed source would do if it were compiled.

use sqlx::postgres::PgRow;
use sqlx::{AssertSqlSafe, PgExecutor, Row, query, raw_sql};

use super::{
    Application, Block, Call, Callee, Count, Exit, Fetch, Invocation, Kept, MODULUS, Returns, Step,
    Token, Value, Variable,
};

/// What a statement gave back.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Answer {
    /// Sorted, since SQL promises no order.
    Rows(Vec<i32>),
    Affected(u64),
    /// The number to mix into `x`, and the value to keep.
    Kept(i32, Datum),
}

/// The value of a variable or of a parameter.
#[derive(Clone, Copy, Debug)]
pub enum Datum {
    Number(i32),
    Null,
    Token(Token),
}

/// All tokens are alike, since each run of a call draws new ones. The later answers show which row a token named.
impl PartialEq for Datum {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Number(own), Self::Number(other)) => own == other,
            (Self::Null, Self::Null) | (Self::Token(_), Self::Token(_)) => true,
            _ => false,
        }
    }
}

impl Eq for Datum {}

/// Where a function's statements go.
pub trait Wire {
    fn send(
        &mut self,
        sql: &str,
        binds: &[Datum],
        fetch: Fetch,
    ) -> impl Future<Output = sqlx::Result<Answer>>;
}

/// Runs a statement through the sqlx method that the printed source names.
pub async fn exchange(
    executor: impl PgExecutor<'_>,
    sql: &str,
    binds: &[Datum],
    fetch: Fetch,
) -> sqlx::Result<Answer> {
    let query = binds.iter().fold(query(AssertSqlSafe(sql)), |query, bind| match *bind {
        Datum::Number(number) => query.bind(number),
        Datum::Null => query.bind(None::<i32>),
        Datum::Token(token) => query.bind(token),
    });
    let rows = match fetch {
        Fetch::Execute | Fetch::Affected(_) => {
            return Ok(Answer::Affected(query.execute(executor).await?.rows_affected()));
        }
        Fetch::Batch => {
            let done = raw_sql(AssertSqlSafe(sql)).execute(executor).await?;
            return Ok(Answer::Affected(done.rows_affected()));
        }
        Fetch::Keep(kept) => return keep(&query.fetch_one(executor).await?, kept),
        Fetch::One => vec![query.fetch_one(executor).await?],
        Fetch::All | Fetch::Each => query.fetch_all(executor).await?,
        _ => query.fetch_optional(executor).await?.into_iter().collect(),
    };
    let mut numbers = rows.iter().map(|row| row.try_get(0)).collect::<sqlx::Result<Vec<i32>>>()?;
    numbers.sort_unstable();
    Ok(Answer::Rows(numbers))
}

fn keep(row: &PgRow, kept: Kept) -> sqlx::Result<Answer> {
    Ok(match kept {
        Kept::Number => Answer::Kept(0, Datum::Number(row.try_get(0)?)),
        Kept::NumberOrNull => {
            let number: Option<i32> = row.try_get(0)?;
            Answer::Kept(0, number.map_or(Datum::Null, Datum::Number))
        }
        Kept::SecondNumber => Answer::Kept(row.try_get(0)?, Datum::Number(row.try_get(1)?)),
        Kept::Token => Answer::Kept(0, Datum::Token(row.try_get(0)?)),
    })
}

/// Runs one attempt of a call, and gives what its function returns.
pub async fn interpret(
    application: &Application,
    call: &Call,
    wire: &mut impl Wire,
) -> sqlx::Result<i32> {
    let frame = Frame::new(call.keys, call.x, Returns::FUNCTION);
    let mut machine = Machine { application, items: &call.items, wire, frame };
    let returned = machine.body(&application.functions[call.function]).await?;
    Ok(returned.expect("a transaction function returns `x`"))
}

struct Machine<'a, W> {
    application: &'a Application,
    items: &'a [i32],
    wire: &'a mut W,
    frame: Frame,
}

/// The state of the function or helper that is running.
struct Frame {
    /// The innermost binding of a variable is its last.
    scope: Vec<(Variable, Datum)>,
    returns: Returns,
}

/// Where control goes after a step.
enum Next {
    Step,
    Break,
    Continue,
    Return(Option<i32>),
}

impl Frame {
    fn new([k0, k1]: [i32; 2], x: i32, returns: Returns) -> Self {
        let arguments = [(Variable::K0, k0), (Variable::K1, k1), (Variable::X, x)];
        Self { scope: arguments.map(|(name, value)| (name, Datum::Number(value))).into(), returns }
    }

    fn slot(&mut self, variable: Variable) -> &mut Datum {
        &mut self.scope.iter_mut().rfind(|(name, _)| *name == variable).expect("in scope").1
    }

    fn value(&mut self, value: Value) -> Datum {
        match value {
            Value::Of(variable) => *self.slot(variable),
            Value::Literal(number) => Datum::Number(number),
            Value::Other(variable) => Datum::Number((self.number_in(variable) + 1) % 2),
            Value::Parity(variable) => Datum::Number(self.number_in(variable) % 2),
            Value::NoneForZero(variable) => match self.number_in(variable) {
                0 => Datum::Null,
                number => Datum::Number(number),
            },
            Value::Token(variable) => Datum::Token(Token::of(self.number_in(variable))),
            Value::Derived(idiom, [key, other]) => {
                Datum::Number((idiom.gives)(self.number_in(key), self.number_in(other)))
            }
        }
    }

    fn number(&mut self, value: Value) -> i32 {
        match self.value(value) {
            Datum::Number(number) => number,
            other => panic!("the generator only binds {other:?} to parameters"),
        }
    }

    fn number_in(&mut self, variable: Variable) -> i32 {
        self.number(Value::Of(variable))
    }

    fn mix(&mut self, number: i32) {
        *self.slot(Variable::X) = Datum::Number((self.number_in(Variable::X) + number) % MODULUS);
    }

    fn exit(&mut self, exit: Exit) -> sqlx::Result<Next> {
        match exit {
            Exit::Return => Ok(Next::Return(self.returns.early.map(|value| self.number(value)))),
            Exit::RollBack => {
                Err(sqlx::Error::InvalidArgument(self.number_in(Variable::X).to_string()))
            }
            Exit::Break => Ok(Next::Break),
            Exit::Continue => Ok(Next::Continue),
        }
    }
}

impl<W: Wire> Machine<'_, W> {
    /// Runs the whole body of the current frame, and gives what it returns.
    async fn body(&mut self, steps: &[Step]) -> sqlx::Result<Option<i32>> {
        match self.steps(steps).await? {
            Next::Return(value) => Ok(value),
            _ => Ok(Some(self.frame.number(self.frame.returns.last))),
        }
    }

    async fn steps(&mut self, steps: &[Step]) -> sqlx::Result<Next> {
        for step in steps {
            match Box::pin(self.step(step)).await? {
                Next::Step => {}
                jump => return Ok(jump),
            }
        }
        Ok(Next::Step)
    }

    async fn block(&mut self, steps: &[Step]) -> sqlx::Result<Next> {
        let depth = self.frame.scope.len();
        let next = self.steps(steps).await?;
        self.frame.scope.truncate(depth);
        Ok(next)
    }

    async fn each(&mut self, items: &[i32], body: &[Step]) -> sqlx::Result<Next> {
        for &item in items {
            self.frame.scope.push((Variable::Item, Datum::Number(item)));
            let next = self.block(body).await?;
            self.frame.scope.pop();
            match next {
                Next::Step | Next::Continue => {}
                Next::Break => break,
                Next::Return(_) => return Ok(next),
            }
        }
        Ok(Next::Step)
    }

    async fn step(&mut self, step: &Step) -> sqlx::Result<Next> {
        match step {
            Step::Send(statement, fetch, blocks) => {
                let binds: Vec<_> =
                    statement.binds.iter().map(|bind| self.frame.value(*bind)).collect();
                let answer = self.wire.send(&statement.sql, &binds, *fetch).await?;
                self.receive(answer, *fetch, blocks).await
            }
            Step::Assign(variable, value) => {
                *self.frame.slot(*variable) = self.frame.value(*value);
                Ok(Next::Step)
            }
            Step::Shadow(variable, value) => {
                let value = self.frame.value(*value);
                self.frame.scope.push((*variable, value));
                Ok(Next::Step)
            }
            Step::If(value, [then, otherwise]) => match self.frame.number(*value) {
                0 => self.block(then).await,
                _ => self.block(otherwise).await,
            },
            Step::For(body) => self.each(self.items, body).await,
            Step::Call(invocation, [some, none]) => match self.call(invocation).await? {
                Some(value) => {
                    *self.frame.slot(invocation.into) = Datum::Number(value);
                    self.block(some).await
                }
                None => self.block(none).await,
            },
            Step::Exit(exit) => self.frame.exit(*exit),
        }
    }

    async fn call(&mut self, invocation: &Invocation) -> sqlx::Result<Option<i32>> {
        let application = self.application;
        let keys = invocation.keys.map(|key| self.frame.number(key));
        let x = self.frame.number_in(Variable::X);
        match invocation.callee {
            Callee::Function(number) => {
                let frame = Frame::new(keys, x, Returns::FUNCTION);
                self.enter(frame, &application.functions[number]).await
            }
            Callee::Helper(number) => {
                let helper = &application.helpers[number];
                let mut returned = None;
                for visit in (helper.route.visits)(keys, x) {
                    let frame = Frame::new(visit.keys, x, helper.returns);
                    returned = self.enter(frame, &helper.bodies[visit.body]).await?;
                }
                Ok(returned)
            }
        }
    }

    async fn enter(&mut self, callee: Frame, body: &[Step]) -> sqlx::Result<Option<i32>> {
        let caller = std::mem::replace(&mut self.frame, callee);
        let returned = self.body(body).await;
        self.frame = caller;
        returned
    }

    async fn receive(
        &mut self,
        answer: Answer,
        fetch: Fetch,
        [if_found, if_missing]: &[Block; 2],
    ) -> sqlx::Result<Next> {
        let found = match (answer, fetch) {
            (Answer::Rows(rows), Fetch::Each) => return self.each(&rows, if_found).await,
            (Answer::Rows(rows), Fetch::IsNone) => !rows.is_empty(),
            (Answer::Rows(rows), _) => {
                self.frame.mix(rows.iter().sum());
                !rows.is_empty()
            }
            (Answer::Kept(number, kept), _) => {
                self.frame.mix(number);
                self.frame.scope.push((Variable::Kept, kept));
                true
            }
            (Answer::Affected(rows), Fetch::Affected(Count::One | Count::NotOne)) => rows == 1,
            (Answer::Affected(rows), _) => rows > 0,
        };
        match fetch {
            Fetch::OkOr if !found => Err(sqlx::Error::RowNotFound),
            Fetch::LetElse if !found => self.frame.exit(Exit::Return),
            Fetch::Match | Fetch::IsNone | Fetch::Affected(_) => {
                self.block(if found { if_found } else { if_missing }).await
            }
            _ => Ok(Next::Step),
        }
    }
}
