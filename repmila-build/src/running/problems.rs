//! What can be wrong with running a function under a plan that is itself safe.

use repmila_core::{Form, Level};

use crate::base::{Code, Problem};
use crate::project::settings::spell_promotion;
use crate::rewrite::NoPromotion;
use crate::sql::Name;

pub(super) enum RunningProblem {
    CannotPromoteToWrite {
        read: String,
        reason: NoPromotion,
    },
    /// `routine` is the database function that has the handler. It is `None` for a DO block.
    CatchesSerializationFailure {
        function: String,
        level: Level,
        routine: Option<Name>,
        table: String,
    },
    ReadsWholeTable {
        function: String,
        table: String,
    },
    UnprobedKey {
        function: String,
        table: String,
    },
}

impl From<RunningProblem> for Problem {
    fn from(problem: RunningProblem) -> Self {
        match problem {
            RunningProblem::CannotPromoteToWrite { read, reason } => Self::new(
                Code(531),
                format!("`{read}` cannot be promoted to a write: {reason}"),
                format!(
                    "list it as \"{}\" under `promote`, or not at all",
                    spell_promotion(&read, Form::Lock)
                ),
            ),
            RunningProblem::CatchesSerializationFailure { function, level, routine, table } => {
                let within = routine.map_or_else(String::new, |name| format!(" in `{name}`"));
                Self::new(
                    Code(532),
                    format!(
                        "`{function}` runs at {level}, where a handler{within} can catch a serialization failure on `{table}`, so the call would commit instead of being retried"
                    ),
                    format!(
                        "name the conditions that the handler is meant for, in place of OTHERS\n{}",
                        how_to_accept(&function)
                    ),
                )
            }
            RunningProblem::ReadsWholeTable { function, table } => Self::new(
                Code(533),
                format!(
                    "the plan reads all of `{table}` before this statement, so that SERIALIZABLE notices if a concurrent call takes a unique key that it frees"
                ),
                format!(
                    "to avoid that, change `{table}` with plain statements, outside triggers, functions, views and row policies, and with `= ANY($1)` in place of a list from a QueryBuilder\n{}",
                    how_to_accept(&function)
                ),
            ),
            RunningProblem::UnprobedKey { function, table } => Self::new(
                Code(534),
                format!(
                    "this statement can take a unique key of `{table}` that a concurrent call has freed, which SERIALIZABLE may not notice, and no probe can be written"
                ),
                format!(
                    "write the SQL of both as constants that the build can read\n{}",
                    how_to_accept(&function)
                ),
            ),
        }
    }
}

fn how_to_accept(function: &str) -> String {
    format!("or take the gap on trust with `accept = [\"{function}\"]` in repmila.toml")
}
