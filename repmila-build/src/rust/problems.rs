//! What can go wrong in reading Rust source, and the message for each.

use std::fmt;

use crate::base::{Code, Problem, limits, nearest};

/// A reason why a file of source cannot be read.
pub(super) enum SourceProblem {
    /// The text cannot be split into tokens and matching brackets.
    BadToken,
    /// The parser refuses the tokens.
    Syntax(syn::Error),
    NestsTooDeep,
    ModulesNestTooDeep,
}

impl From<SourceProblem> for Problem {
    fn from(problem: SourceProblem) -> Self {
        let invalid = |reason: &dyn fmt::Display| {
            Self::new(Code(401), format!("this is not valid Rust: {reason}"), "correct the syntax")
        };
        match problem {
            SourceProblem::BadToken => invalid(&"unbalanced or unknown token"),
            SourceProblem::Syntax(error) => invalid(&error),
            SourceProblem::NestsTooDeep => Self::new(
                Code(402),
                format!(
                    "this nests over {} deep or chains over {} tokens",
                    limits::NESTING,
                    limits::CHAIN
                ),
                "split it into several statements or functions",
            ),
            SourceProblem::ModulesNestTooDeep => Self::new(
                Code(403),
                format!("the files of modules nest over {} deep", limits::CALL_DEPTH),
                "move this module nearer to the crate's root",
            ),
        }
    }
}

/// A reason why a function cannot be a transaction function.
pub(super) enum SignatureProblem {
    NotAsync,
    /// It takes `self` in another way than `&self`.
    UnsharedSelf,
    MutableArgument,
    NoTx,
    NoResult,
}

impl From<SignatureProblem> for Problem {
    fn from(problem: SignatureProblem) -> Self {
        match problem {
            SignatureProblem::NotAsync => {
                Self::new(Code(411), "a transaction function must be async", "write `async fn`")
            }
            SignatureProblem::UnsharedSelf => Self::new(
                Code(412),
                "a retry runs the body again, so it can neither consume nor change `self`",
                "take `&self`, or write `#[transaction(retry = false)]`",
            ),
            SignatureProblem::MutableArgument => Self::new(
                Code(413),
                "a retry runs the body again, and would see what the failed attempt did to this \
                 `&mut` argument",
                "take it by value or by `&`, and return the new value",
            ),
            SignatureProblem::NoTx => Self::new(
                Code(414),
                "a transaction function needs a `&mut Tx<'_>` parameter",
                "add `tx: &mut Tx<'_>`, and run each statement on `&mut *tx`",
            ),
            SignatureProblem::NoResult => Self::new(
                Code(415),
                "a transaction function must return a `Result`",
                "return `Result<T, E>`, where `E: From<sqlx::Error>`",
            ),
        }
    }
}

/// A mistake in the options of `#[transaction(…)]`.
pub(super) enum OptionProblem {
    /// The options are not a list of `name = value`.
    Unreadable,
    NotText {
        option: String,
    },
    /// `on` is given a literal.
    NotAnExpression,
    /// `retry` is given something else than `true` or `false`.
    NotTrueOrFalse,
    Unknown {
        option: String,
    },
    UnknownLevel {
        level: String,
    },
    Repeated {
        option: String,
    },
    UnknownConsistency {
        written: String,
    },
    LevelContradictsSnapshot {
        level: repmila_core::Level,
    },
}

impl From<OptionProblem> for Problem {
    fn from(problem: OptionProblem) -> Self {
        let usage = "the options are `on = …`, `retry = false`, `level = \"…\"`, `consistency = \"…\"` and `template = \"…\"`";
        match problem {
            OptionProblem::Unreadable => {
                Self::new(Code(421), "these options cannot be read", usage)
            }
            OptionProblem::NotText { option } => {
                Self::new(Code(421), format!("`{option}` must be a string literal"), usage)
            }
            OptionProblem::NotAnExpression => Self::new(
                Code(421),
                "`on` must be an expression that gives a pool or a `Db`",
                "write it without quotes, as in `on = self.pool`",
            ),
            OptionProblem::NotTrueOrFalse => {
                Self::new(Code(421), "`retry` must be `true` or `false`", usage)
            }
            OptionProblem::Unknown { option } => {
                let help = nearest(&option, &["on", "retry", "level", "consistency", "template"]);
                let help = help.unwrap_or_else(|| usage.to_owned());
                Self::new(Code(422), format!("unknown option `{option}`"), help)
            }
            OptionProblem::UnknownLevel { level } => {
                let mut help =
                    "write \"read_committed\", \"repeatable_read\" or \"serializable\"".to_owned();
                if level == "snapshot" {
                    help += ", or for a function that only reads `consistency = \"snapshot\"`";
                }
                Self::new(Code(423), format!("unknown level `{level}`"), help)
            }
            OptionProblem::Repeated { option } => {
                Self::new(Code(424), format!("`{option}` is given twice"), "keep one")
            }
            OptionProblem::UnknownConsistency { written } => Self::new(
                Code(425),
                format!("unknown consistency `{written}`"),
                "write \"snapshot\", or leave the option out for \"serializable\"",
            ),
            OptionProblem::LevelContradictsSnapshot { level } => Self::new(
                Code(426),
                format!(
                    "a snapshot function runs at REPEATABLE READ, so it cannot be pinned to {level}"
                ),
                "remove either `level` or `consistency`",
            ),
        }
    }
}

/// Code past which the statements of a transaction cannot be followed.
#[derive(Clone, Debug)]
pub enum Obstacle {
    /// The transaction is handed to code whose body is not known.
    Escape(Recipient),
    /// The callee may be defined by a macro call that was not expanded. `macro_at` is the place of
    /// that call, as `file:line`.
    HiddenCallee {
        callee: Recipient,
        macro_at: String,
    },
    /// The transaction is named in the arguments of a macro whose expansion is not known.
    IntoMacro {
        name: String,
    },
    Recursion {
        callee: Recipient,
    },
    /// A transaction function calls `begin`, `commit` or the like on its own `Tx`.
    TransactionControl,
    /// The `Tx` goes to a helper whose parameter is of this type of sqlx's.
    PlainConnection {
        callee: Recipient,
        parameter: &'static str,
    },
    /// The `Tx` goes to a function with `retry = false`, from one that retries.
    RunsOnce {
        callee: Recipient,
    },
    UnknownSyntax,
    TooLarge(SizeLimit),
}

impl From<Obstacle> for Problem {
    fn from(obstacle: Obstacle) -> Self {
        match obstacle {
            Obstacle::Escape(recipient) => Self::new(
                Code(431),
                format!("the transaction goes to {recipient}, which cannot be followed"),
                "pass it only to functions that are written in this crate or in those in `crates`",
            ),
            Obstacle::HiddenCallee { callee, macro_at } => Self::new(
                Code(432),
                format!(
                    "the transaction goes to {callee}, which the macro at {macro_at} may define"
                ),
                "write that function out, or make it with a `macro_rules!` of this crate",
            ),
            Obstacle::IntoMacro { name } => Self::new(
                Code(433),
                format!("the transaction goes into `{name}!`, which cannot be followed"),
                "send the statement outside the macro, or make the macro a function",
            ),
            Obstacle::Recursion { callee } => Self::new(
                Code(434),
                format!("{callee} is recursive, or calls nest over {} deep", limits::CALL_DEPTH),
                "write it as a loop",
            ),
            Obstacle::TransactionControl => Self::new(
                Code(435),
                "transaction control inside a transaction function",
                "remove it: the attribute begins and commits, and returning `Err` rolls back. In place of \
                 a savepoint around an INSERT that may clash, use ON CONFLICT",
            ),
            Obstacle::PlainConnection { callee, parameter } => Self::new(
                Code(438),
                format!("the transaction goes to {callee}, which takes sqlx's `{parameter}`"),
                "give that parameter the type `&mut dyn repmila_sqlx::Conn`, which plain sqlx code can \
                 go on calling. Then take out any call of `acquire` or `begin` on it",
            ),
            Obstacle::RunsOnce { callee } => Self::new(
                Code(439),
                format!(
                    "{callee} has `retry = false`, but would run again when this function is retried"
                ),
                "give this function `retry = false` too, or call that one after this one has returned",
            ),
            Obstacle::UnknownSyntax => Self::new(
                Code(436),
                "the analysis has no rule for this expression",
                "write it with stable syntax",
            ),
            Obstacle::TooLarge(limit) => Self::new(
                Code(437),
                format!("this function and its helpers are too large to follow: {limit}"),
                "split the transaction",
            ),
        }
    }
}

/// A body that catches a unique violation and goes on.
pub(super) struct CaughtViolation;

impl From<CaughtViolation> for Problem {
    fn from(CaughtViolation: CaughtViolation) -> Self {
        Self::new(
            Code(441),
            "this catches a unique violation, after which PostgreSQL commits nothing, so the call will fail",
            "use ON CONFLICT DO NOTHING and test `rows_affected()`, or catch the error outside the \
             transaction function",
        )
    }
}

/// An obstacle that lies in a helper, and is reported at the transaction function's call.
pub(super) struct InHelper {
    pub obstacle: Obstacle,
    /// The place of the obstacle, as `file:line`.
    pub at: String,
}

impl From<InHelper> for Problem {
    fn from(InHelper { obstacle, at }: InHelper) -> Self {
        let problem = Self::from(obstacle);
        Self { message: format!("{}, in a helper at {at}", problem.message), ..problem }
    }
}

/// What a value is handed to.
#[derive(Clone, Debug)]
pub enum Recipient {
    /// A function or a method, by the path or name that the call has.
    Function(String),
    Macro(String),
    /// A variable or another expression that is called.
    FunctionValue,
    Assignment,
    Collection,
    Iterator,
    Operator,
    /// An executor that is neither a transaction nor a parameter.
    OtherExecutor,
    QueryBuilder,
    StructUpdate,
}

impl fmt::Display for Recipient {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Function(name) => write!(f, "`{name}`"),
            Self::Macro(name) => write!(f, "`{name}!`"),
            Self::FunctionValue => f.write_str("a function value"),
            Self::Assignment => f.write_str("an assignment"),
            Self::Collection => f.write_str("a collection"),
            Self::Iterator => f.write_str("a loop's iterator"),
            Self::Operator => f.write_str("an operator"),
            Self::OtherExecutor => f.write_str("an executor of your own"),
            Self::QueryBuilder => f.write_str("a query builder"),
            Self::StructUpdate => f.write_str("a struct update"),
        }
    }
}

/// A limit on the size of a function with its helpers. Past one, the evaluator gives up.
#[derive(Clone, Copy, Debug)]
pub enum SizeLimit {
    Steps,
    Nesting,
    Choices,
}

impl fmt::Display for SizeLimit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Steps => write!(f, "they have over {} expressions", limits::STEPS),
            Self::Nesting => write!(f, "their expressions nest over {} deep", limits::CHAIN),
            Self::Choices => {
                write!(f, "a value can be over {} different queries or closures", limits::CHOICES)
            }
        }
    }
}

/// Why a transaction that is begun by hand may send statements that its trace lacks. It is no
/// error, but the scan shows it beside its verdict.
#[derive(Clone, Debug)]
pub enum TransactionDoubt {
    /// The transaction meets an obstacle at the place `at`, which is `file:line`.
    Obstacle {
        obstacle: Obstacle,
        at: String,
    },
    /// The function that begins the transaction returns it.
    Returned,
    /// The transaction goes to a call at the place `at`, which may or may not mean one of these functions.
    Guess {
        callee: Recipient,
        at: String,
        candidates: Vec<String>,
    },
    TooLarge(SizeLimit),
}

impl fmt::Display for TransactionDoubt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Obstacle { obstacle, at } => {
                write!(f, "{} ({at})", Problem::from(obstacle.clone()).message)
            }
            Self::Returned => f.write_str("it is returned to the caller"),
            Self::Guess { callee, at, candidates } => {
                let shown = candidates[..candidates.len().min(3)].join("` or `");
                write!(
                    f,
                    "it goes to {callee} ({at}), and it would be a guess that this is `{shown}`"
                )
            }
            Self::TooLarge(limit) => {
                f.write_str(&Problem::from(Obstacle::TooLarge(*limit)).message)
            }
        }
    }
}
