//! Steps made from SQL text. In the text, `$K0`, `$K1`, `$X` and `$KEPT` stand for parameters that hold those
//! variables, `$ZERO` and `$ONE` for those that hold a literal, and `$TOKEN` for one that holds the token of `k0`.

use crate::application::{Block, Count, Exit, Fetch, Kept, Statement, Step, Value, Variable};

const PARAMETERS: [(&str, Value); 7] = [
    ("$ZERO", Value::Literal(0)),
    ("$ONE", Value::Literal(1)),
    ("$K0", Value::Of(Variable::K0)),
    ("$K1", Value::Of(Variable::K1)),
    ("$X", Value::Of(Variable::X)),
    ("$KEPT", Value::Of(Variable::Kept)),
    ("$TOKEN", Value::Token(Variable::K0)),
];

pub fn send(text: &str, fetch: Fetch, blocks: [Block; 2]) -> Step {
    let mut statement = Statement { sql: text.to_owned(), binds: Vec::new() };
    for (name, value) in PARAMETERS {
        if text.contains(name) {
            statement.binds.push(value);
            statement.sql = statement.sql.replace(name, &format!("${}", statement.binds.len()));
        }
    }
    Step::Send(statement, fetch, blocks)
}

/// Fails unless the statement returns a row.
pub fn one(text: &str) -> Step {
    send(text, Fetch::One, Default::default())
}

/// Goes on whatever rows the statement returns.
pub fn all(text: &str) -> Step {
    send(text, Fetch::All, Default::default())
}

/// Goes on without a look at the answer.
pub fn execute(text: &str) -> Step {
    send(text, Fetch::Execute, Default::default())
}

/// Rolls back unless the statement changes a row.
pub fn change(text: &str) -> Step {
    send(text, Fetch::Affected(Count::Zero), [Block::new(), vec![Step::Exit(Exit::RollBack)]])
}

/// Fails unless the statement returns a row, and keeps its last column.
pub fn keep(text: &str, columns: Kept) -> Step {
    send(text, Fetch::Keep(columns), Default::default())
}

/// Runs `steps` only in the calls whose `x` is even.
pub fn sometimes(steps: Block) -> Step {
    Step::If(Value::Parity(Variable::X), [steps, Block::new()])
}
