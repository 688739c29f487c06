//! An application as a syntax tree, which is printed for the build and interpreted for the server.

mod helper;
mod interpret;
mod print;
mod token;

pub use helper::{Callee, Helper, Idiom, Invocation, Returns, Route, Visit};
pub use interpret::{Answer, Datum, Wire, exchange, interpret};
pub use token::Token;

/// Keeps values small, while the order of two writes still shows in the result.
pub const MODULUS: i32 = 1009;

#[derive(Clone, Debug)]
pub struct Application {
    /// The migration, with one definition on each line.
    pub schema: String,
    /// Parents before children.
    pub tables: Vec<String>,
    /// The bodies of the transaction functions. Each takes two keys, `x` and `items`, and returns `x`.
    pub functions: Vec<Block>,
    pub helpers: Vec<Helper>,
    pub promote: Promote,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Promote {
    Auto,
    None,
}

pub type Block = Vec<Step>;

#[derive(Clone, Debug)]
pub enum Step {
    /// Sends a statement, then runs the first block if it found a row and the second if not.
    Send(Statement, Fetch, [Block; 2]),
    Assign(Variable, Value),
    Shadow(Variable, Value),
    /// Runs the first block if the value is zero, and the second if not.
    If(Value, [Block; 2]),
    /// Binds `item` to each of the call's `items`.
    For(Block),
    /// If the callee returns an `Option`, the first block then runs for `Some` and the second for
    /// `None`.
    Call(Invocation, [Block; 2]),
    Exit(Exit),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    /// Returns `Ok` from the function or helper.
    Return,
    /// Returns an error that holds `x`.
    RollBack,
    Break,
    Continue,
}

#[derive(Clone, Debug)]
pub struct Statement {
    pub sql: String,
    pub binds: Vec<Value>,
}

/// How the source takes a statement's result. Every value that is returned and not kept is mixed into `x`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fetch {
    One,
    OkOr,
    /// Returns `Ok` if there is no row.
    LetElse,
    Match,
    IsNone,
    All,
    /// Runs the first block for each row, with the row as `item`.
    Each,
    Execute,
    Affected(Count),
    /// Sends several statements in one string, which can have no parameters.
    Batch,
    /// Fails if there is no row, and binds `kept` to its last column.
    Keep(Kept),
}

/// The columns of a row whose last column the function keeps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kept {
    Number,
    NumberOrNull,
    SecondNumber,
    Token,
}

/// A test of `rows_affected`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Count {
    Zero,
    Positive,
    One,
    NotOne,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Variable {
    K0,
    K1,
    X,
    Item,
    /// A value that can be bound to a parameter, and that nothing else is done with.
    Kept,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Value {
    Of(Variable),
    Literal(i32),
    /// The other of the two keys that calls mostly use.
    Other(Variable),
    Parity(Variable),
    /// An `Option` that is `None` in place of zero.
    NoneForZero(Variable),
    /// The [`Token`] that is made from a key.
    Token(Variable),
    /// What the idiom makes of two keys.
    Derived(&'static Idiom, [Variable; 2]),
}

/// One call of a function.
#[derive(Clone, Debug)]
pub struct Call {
    pub function: usize,
    pub keys: [i32; 2],
    pub x: i32,
    pub items: Vec<i32>,
}

impl Application {
    /// Every step that can run, with those of the helpers that are called. A step comes once for
    /// each way in which it is reached.
    pub fn steps(&self) -> Vec<&Step> {
        let mut pending: Vec<&Step> = self.functions.iter().flatten().collect();
        let mut steps = Vec::new();
        while let Some(step) = pending.pop() {
            steps.push(step);
            pending.extend(step.blocks().iter().flatten());
            if let Step::Call(Invocation { callee: Callee::Helper(number), .. }, _) = step {
                pending.extend(self.helpers[*number].bodies.iter().flatten());
            }
        }
        steps
    }

    /// Whether any step that can run calls `callee`.
    pub fn calls(&self, callee: Callee) -> bool {
        self.steps().iter().any(|step| matches!(step, Step::Call(call, _) if call.callee == callee))
    }

    /// The comments in the migration, where the generator says what it meant to make.
    pub fn comments(&self) -> impl Iterator<Item = &str> {
        self.schema.lines().filter_map(|line| line.strip_prefix("-- "))
    }

    /// Whether one of the comments starts with `text`.
    pub fn notes(&self, text: &str) -> bool {
        self.comments().any(|comment| comment.starts_with(text))
    }

    /// Whether every use of `kept` comes after a step that binds it.
    pub fn binds_what_it_uses(&self) -> bool {
        self.functions.iter().all(|body| binds_before_use(body))
    }

    /// Calls `change` on every statement of the transaction functions.
    pub fn change_statements(&mut self, change: &impl Fn(&mut Statement)) {
        self.functions.iter_mut().for_each(|body| change_statements(body, change));
    }

    /// Whether any statement that can be sent contains `text`.
    pub fn sends(&self, text: &str) -> bool {
        let has_text = |step: &&Step| matches!(step, Step::Send(own, ..) if own.sql.contains(text));
        self.steps().iter().any(has_text)
    }
}

fn binds_before_use(steps: &[Step]) -> bool {
    for step in steps {
        if step.values().contains(&Value::Of(Variable::Kept))
            || !step.blocks().iter().all(|block| binds_before_use(block))
        {
            return false;
        }
        if matches!(step, Step::Send(_, Fetch::Keep(_), _) | Step::Shadow(Variable::Kept, _)) {
            break;
        }
    }
    true
}

/// Calls `change` on every statement of these steps and of their blocks.
pub fn change_statements(steps: &mut [Step], change: &impl Fn(&mut Statement)) {
    for step in steps {
        if let Step::Send(statement, ..) = step {
            change(statement);
        }
        step.blocks_mut().iter_mut().for_each(|block| change_statements(block, change));
    }
}

impl Step {
    /// The values that the step itself computes.
    pub fn values(&self) -> &[Value] {
        match self {
            Self::Send(statement, ..) => &statement.binds,
            Self::Assign(_, value) | Self::Shadow(_, value) | Self::If(value, _) => {
                std::slice::from_ref(value)
            }
            Self::Call(invocation, _) => &invocation.keys,
            Self::For(_) | Self::Exit(_) => &[],
        }
    }

    pub fn blocks(&self) -> &[Block] {
        match self {
            Self::Send(_, _, blocks) | Self::If(_, blocks) | Self::Call(_, blocks) => blocks,
            Self::For(body) => std::slice::from_ref(body),
            _ => &[],
        }
    }

    pub fn blocks_mut(&mut self) -> &mut [Block] {
        match self {
            Self::Send(_, _, blocks) | Self::If(_, blocks) | Self::Call(_, blocks) => blocks,
            Self::For(body) => std::slice::from_mut(body),
            _ => &mut [],
        }
    }

    pub fn is_loop(&self) -> bool {
        matches!(self, Self::For(_) | Self::Send(_, Fetch::Each, _))
    }
}
