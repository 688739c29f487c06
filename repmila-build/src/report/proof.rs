//! Says in words why no serial order explains a counterexample.

use repmila_core::{Assumption, Confirmation, Dependency, DependencyKind, Event, Kind};

use super::{Report, printable_line};

impl Report {
    /// One line for each dependency, then what the cycle relies on, the contradiction, and how sure it all is.
    pub(super) fn proof(&self) -> Vec<String> {
        let dependencies = &self.counterexample.dependencies;
        let mut lines = Vec::new();
        for (position, dependency) in dependencies.iter().enumerate() {
            let next = (position + 1) % dependencies.len();
            let reason = self.reason(dependency);
            lines.push(format!("T{} comes before T{}: {reason}.", position + 1, next + 1));
        }
        lines.extend(self.blind_spot_line());
        lines.extend(self.bystander_line());
        lines.push("So no serial order of these transactions gives this result.".to_owned());
        lines.push(self.confirmation_line());
        lines
    }

    /// Why the first transaction of a dependency must come before the second.
    pub fn reason(&self, dependency: &Dependency) -> String {
        let from = self.number(dependency.from);
        let to = self.number(dependency.to);
        let (Some(first), Some(second)) = (self.event(dependency.from), self.event(dependency.to))
        else {
            return format!("step {to} depends on step {from}");
        };
        let table = &first.operation.table;
        // A dependency on no column is one on whether the row exists.
        let sentence = if dependency.columns.is_empty() {
            match dependency.kind {
                DependencyKind::ReadWrite => format!(
                    "step {from} looks at `{table}` and does not see that step {to} {} a row",
                    verb(second)
                ),
                DependencyKind::WriteRead => {
                    format!(
                        "step {from} {} a row of `{table}`, and step {to} sees that",
                        verb(first)
                    )
                }
                _ => format!("step {from} frees a key of `{table}`, and step {to} takes it"),
            }
        } else {
            let columns: Vec<_> =
                dependency.columns.iter().map(|column| format!("{table}.{column}")).collect();
            let columns = columns.join(", ");
            match dependency.kind {
                DependencyKind::ReadWrite => {
                    format!("step {from} reads {columns} and does not see what step {to} writes")
                }
                DependencyKind::WriteRead => {
                    format!("step {from} writes {columns}, and step {to} sees that")
                }
                _ => format!("step {from} writes {columns}, and step {to} overwrites it"),
            }
        };
        printable_line(&sentence)
    }

    /// Names the step that SERIALIZABLE does not track, if the cycle relies on one.
    fn blind_spot_line(&self) -> Option<String> {
        let step = self.number(self.counterexample.blind_spot?);
        Some(match self.counterexample.key_freed_at {
            Some(_) => format!(
                "PostgreSQL does not notice that step {step} takes a key which is not free in its snapshot."
            ),
            None => format!("PostgreSQL does not track what step {step} sees, at any level."),
        })
    }

    /// Names the write from outside the cycle that hides the cycle from SERIALIZABLE, if there is one.
    fn bystander_line(&self) -> Option<String> {
        let write = self.number(self.counterexample.bystander?);
        let read = self.number(self.counterexample.dependencies.first()?.from);
        Some(format!(
            "Step {write} changes that row from below SERIALIZABLE, so PostgreSQL forgets that step {read} read it."
        ))
    }

    /// Says whether PostgreSQL is known to run these steps, and otherwise what they rest on.
    pub fn confirmation_line(&self) -> String {
        let Confirmation::Unconfirmed { assumption, step } = self.counterexample.confirmation
        else {
            return "Confirmed: in a model of PostgreSQL, every step runs and every transaction commits."
                .to_owned();
        };
        let step = step.map_or("a step".to_owned(), |step| format!("step {}", self.number(step)));
        let assumed = match assumption {
            Assumption::ConditionHolds => {
                format!(
                    "the condition of {step} picks the rows shown. Only equalities are worked out"
                )
            }
            Assumption::ValuesMatch => {
                format!("keys and other values can be such that {step} meets the row shown")
            }
            Assumption::NoWait => format!("{step} need not wait for a lock. In the model it waits"),
            Assumption::NoSerializationFailure => {
                format!("{step} does not fail to serialize. In the model it fails")
            }
            Assumption::NoViolation => {
                format!("{step} violates no unique or foreign key. In the model it does")
            }
            Assumption::ResultsDiffer => {
                "the results show the overlap. In the model a serial order has them too".to_owned()
            }
            Assumption::TemplateIsTrue => {
                format!(
                    "the transaction of {step} does what its template says. Some of its SQL could not be read"
                )
            }
            Assumption::DatabaseCodeAllowsIt => {
                format!(
                    "the functions and triggers behind {step} do what is shown, and nothing that gets in the way"
                )
            }
            _ => "these steps can run in this order".to_owned(),
        };
        format!("Unconfirmed: it assumes that {assumed}.")
    }
}

/// What an event does that changes which rows exist.
fn verb(event: &Event) -> &'static str {
    match event.operation.kind {
        Kind::Delete => "deletes",
        Kind::MoveKey => "changes the key of",
        _ => "inserts",
    }
}
