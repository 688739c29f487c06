//! The Rust that a transaction function calls.
//!
//! A [`Route`] or an [`Idiom`] pairs a piece of source text with what that text does. The build
//! reads the text and the interpreter does the deed, and the compiled sample checks that they agree.

use super::{Block, Value, Variable};

/// Code that takes `tx`, two keys, `x` and `items`, and returns a key.
#[derive(Clone, Debug)]
pub struct Helper {
    pub route: &'static Route,
    /// One for each `$BODY` of the route.
    pub bodies: Vec<Block>,
    pub returns: Returns,
}

/// One way in which a call reaches the bodies of a helper: as a function, a method, a trait object.
#[derive(Debug)]
pub struct Route {
    /// The items that define the helper.
    ///
    /// | placeholder | becomes |
    /// | --- | --- |
    /// | `$N` | The helper's number, which keeps its names apart from those of other helpers |
    /// | `$PARAMETERS`, `$DECLARED` | The usual parameters, with and without `mut` |
    /// | `$RESULT` | The return type |
    /// | `$BODY0`, `$BODY1` | A body, with its braces |
    pub items: &'static str,
    /// The call, without `.await`. `$K0` and `$K1` become its keys, and `$ARGUMENTS` all the usual
    /// arguments.
    pub call: &'static str,
    /// The bodies that a call with these keys and this `x` runs. The last one gives the result.
    pub visits: fn([i32; 2], i32) -> Vec<Visit>,
}

/// One run of one of a helper's bodies.
pub struct Visit {
    pub body: usize,
    pub keys: [i32; 2],
}

/// What a body returns.
#[derive(Clone, Copy, Debug)]
pub struct Returns {
    /// The value of an early `return`. If there is none, the body returns an `Option`, and an early
    /// `return` gives `None`.
    pub early: Option<Value>,
    /// The value at the end of the body.
    pub last: Value,
}

#[derive(Clone, Copy, Debug)]
pub struct Invocation {
    pub callee: Callee,
    pub keys: [Value; 2],
    /// The variable that is assigned the result.
    pub into: Variable,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Callee {
    Helper(usize),
    /// A transaction function, which joins its caller's transaction.
    Function(usize),
}

/// An expression that makes a key out of two others, without the database.
#[derive(Debug)]
pub struct Idiom {
    /// The items that the expression needs. Idioms may share them.
    pub items: &'static str,
    /// `$KEY` and `$OTHER` become the names of two variables.
    pub expression: &'static str,
    /// The value of the expression, given those of `$KEY` and `$OTHER`.
    pub gives: fn(i32, i32) -> i32,
}

impl Route {
    pub fn bodies(&self) -> usize {
        self.items.matches("$BODY").count()
    }
}

impl Visit {
    /// The visits of a call that runs just this body.
    pub fn only(body: usize, keys: [i32; 2]) -> Vec<Self> {
        vec![Self { body, keys }]
    }
}

impl Returns {
    /// What every transaction function returns.
    pub const FUNCTION: Self =
        Self { early: Some(Value::Of(Variable::X)), last: Value::Of(Variable::X) };

    pub fn is_option(self) -> bool {
        self.early.is_none()
    }
}

impl PartialEq for Idiom {
    fn eq(&self, other: &Self) -> bool {
        self.expression == other.expression
    }
}

impl Eq for Idiom {}
