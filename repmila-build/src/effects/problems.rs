//! Why a statement that can be parsed cannot be analysed, or only by assuming the worst.

use std::fmt;

use crate::base::{Code, Problem, limits, nearest};
use crate::sql::Name;

pub(super) enum StatementProblem {
    /// `written` is the column with its qualifier, and `known` has the columns in scope.
    UnknownColumn {
        written: String,
        name: String,
        known: Vec<String>,
    },
    AmbiguousTable(Name),
    ForeignTable(Name),
    ChangesCatalog(Name),
    TransactionControl,
    ChangesSchema,
    /// The first words of a statement that is no query.
    NoRule(String),
    GuardedSetting(String),
    SettingWithoutName,
    SettingOutlastsCall,
    ReachesTooMuch,
}

impl From<StatementProblem> for Problem {
    fn from(problem: StatementProblem) -> Self {
        match problem {
            StatementProblem::UnknownColumn { written, name, known } => Self::new(
                Code(204),
                format!("unknown column `{written}`"),
                nearest(&name, &known)
                    .unwrap_or_else(|| "add the migration that creates it".to_owned()),
            ),
            StatementProblem::AmbiguousTable(name) => Self::new(
                Code(304),
                format!("`{name}` exists in several schemas, and the search path here is unknown"),
                "write its schema before it",
            ),
            StatementProblem::ForeignTable(name) => Self::new(
                Code(305),
                format!("`{name}` is a foreign table, which PostgreSQL's isolation does not cover"),
                "use it outside the transaction function",
            ),
            StatementProblem::ChangesCatalog(name) => Self::new(
                Code(305),
                format!("`{name}` is not one of the application's tables"),
                "change it outside the transaction function",
            ),
            StatementProblem::TransactionControl => Self::new(
                Code(306),
                "transaction control inside a transaction function",
                "remove it: the attribute begins and commits, and returning `Err` rolls back. In place of \
                 a savepoint around an INSERT that may clash, use ON CONFLICT",
            ),
            StatementProblem::ChangesSchema => {
                Self::new(Code(307), "this statement changes the schema", "move it to a migration")
            }
            StatementProblem::NoRule(verb) => Self::new(
                Code(308),
                format!("the analysis has no rule for {verb}"),
                "run it outside the transaction function",
            ),
            StatementProblem::GuardedSetting(name) => Self::new(
                Code(309),
                format!("setting `{name}` would undo what the analysis assumes"),
                "remove the statement",
            ),
            StatementProblem::SettingWithoutName => Self::new(
                Code(310),
                "`set_config` has a name that is not a plain string",
                "write the setting's name in the SQL",
            ),
            StatementProblem::SettingOutlastsCall => Self::new(
                Code(311),
                "this setting would stay on the pooled connection",
                "use SET LOCAL, or pass `true` to `set_config`",
            ),
            StatementProblem::ReachesTooMuch => Self::new(
                Code(312),
                format!(
                    "this reaches views, triggers or functions over {} deep, or too many",
                    limits::CALL_DEPTH
                ),
                "simplify them",
            ),
        }
    }
}

/// Why a statement is taken to touch every table. It displays as a clause that can follow "because".
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Unbounded {
    UnknownFunction(Name),
    UnknownTriggerFunction {
        function: Name,
        trigger: String,
    },
    /// `routine` is `None` for a DO block.
    UnreadableBody {
        routine: Option<Name>,
        reason: String,
    },
    Rule {
        rule: String,
        table: Name,
    },
    TruncateTrigger {
        trigger: String,
    },
}

impl fmt::Display for Unbounded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::UnknownFunction(name) => {
                write!(f, "`{name}` is neither in the schema nor a known function of PostgreSQL")
            }
            Self::UnknownTriggerFunction { function, trigger } => {
                write!(
                    f,
                    "the function `{function}` of the trigger `{trigger}` is not in the schema"
                )
            }
            Self::UnreadableBody { routine: Some(name), reason } => {
                write!(f, "`{name}` cannot be read: {reason}")
            }
            Self::UnreadableBody { routine: None, reason } => {
                write!(f, "this DO block cannot be read: {reason}")
            }
            Self::Rule { rule, table } => {
                write!(f, "the rule `{rule}` rewrites changes of `{table}`")
            }
            Self::TruncateTrigger { trigger } => write!(f, "TRUNCATE may fire `{trigger}`"),
        }
    }
}
