//! Applies one definition to the schema, as PostgreSQL would.
//!
//! Everything here assumes that the migrations succeed. So if a statement that is sure to run would
//! fail, the replay must be wrong about an earlier one. If a statement that may not run would fail,
//! it does not run.

mod alter;
mod attachments;
mod columns;
mod constraints;
mod drops;
mod entities;
mod indexes;
mod inheritance;
mod names;
mod outcome;
mod removal;
mod renames;
mod routines;
mod tables;

pub(super) use names::Holder;
use names::surest;
use outcome::{Claim, IfMissing, IfTaken};
pub(super) use outcome::{Condition, Edited, Stop};

use super::problems::{Missing, SchemaProblem, UnsureChange};
use super::{Object, Presence, Schema};
use crate::sql::Definition;

/// The schema, and the circumstances in which a statement runs on it.
pub(super) struct Editor<'a> {
    pub schema: &'a mut Schema,
    /// The schemas of the search path, after `pg_temp`.
    pub path: &'a [String],
    /// An earlier migration set the path, which a run of this migration alone would not have.
    pub path_is_left_over: bool,
    /// Whether the statement is sure to run.
    pub certainty: Presence,
    /// The conditions that enclosing handlers catch.
    pub handled: &'a [String],
}

impl Editor<'_> {
    pub fn apply(&mut self, definition: &Definition) -> Edited {
        self.schema.epoch.0 += 1;
        match definition {
            Definition::CreateTable(table) => self.create_table(table),
            Definition::CreateView(view) => self.create_view(view),
            Definition::CreateRoutine { routine, replace } => self.create_routine(
                routine,
                IfTaken::replace_if(*replace, Condition::DuplicateFunction),
            ),
            Definition::CreateEntity { name, if_not_exists, entity } => {
                self.create_entity(name, entity, *if_not_exists)
            }
            Definition::Alter { name, if_exists, reach, changes } => {
                if !*if_exists {
                    return self.alter_table(name, *reach, changes);
                }
                let Some(table) = surest(&self.visible_holders(name)?) else { return Ok(()) };
                match self.alter_table(name, *reach, changes) {
                    // The migration succeeds, so the table that may not exist does not.
                    Err(Stop::Missing(_)) if table == Presence::Possible => Ok(()),
                    outcome => outcome,
                }
            }
            Definition::Drop { object, if_exists, dependents } => {
                self.drop_named(object, IfMissing::skip_if(*if_exists), *dependents)
            }
            Definition::Rename { object, if_exists, to } => {
                self.rename(object, IfMissing::skip_if(*if_exists), to)
            }
            Definition::SetVolatility { routine, volatile } => {
                self.set_volatility(routine, *volatile)
            }
            Definition::MakeStrict(routine) => self.make_strict(routine),
            Definition::Cycles(name) => {
                self.note_cycles(name);
                Ok(())
            }
            Definition::OwnSequence { name, owner } => self.own_sequence(name, owner.as_ref()),
            Definition::RenameValue { name, value, to } => self.rename_value(name, value, to),
            Definition::Ambient(names) => {
                self.schema.ambient.extend(names.iter().cloned());
                Ok(())
            }
            Definition::DefaultSearchPath => {
                self.schema.path_is_unusual = true;
                Ok(())
            }
        }
    }

    fn is_sure(&self) -> bool {
        self.certainty == Presence::Sure
    }

    /// Fails unless the statement is sure to run. The schema cannot hold both outcomes of such a
    /// change.
    fn require_certainty(&self, change: UnsureChange) -> Edited {
        if self.is_sure() { Ok(()) } else { Err(undecided(change)) }
    }

    /// The failure of a statement that names something which does not exist.
    fn missing(&self, condition: Condition, missing: Missing) -> Stop {
        if condition.is_caught_by(self.handled) {
            Stop::Caught(condition)
        } else {
            Stop::Missing(missing)
        }
    }

    /// Notes that the statement fails unless an object with this presence exists. If it may not
    /// exist and a handler may catch the failure, the outcome of the enclosing block is unsure.
    fn rely_on(&self, presence: Presence) -> Edited {
        if presence == Presence::Possible && !self.handled.is_empty() {
            return Err(Stop::Unsure);
        }
        Ok(())
    }

    fn rely_on_object(&self, object: Object) -> Edited {
        self.rely_on(self.schema.presence(object).unwrap_or(Presence::Sure))
    }

    /// Decides what becomes of a new object. `holder` is the presence of an object that already has
    /// its name, if there is one.
    fn claim(&self, holder: Option<Presence>, if_taken: IfTaken) -> Edited<Claim> {
        let Some(holder) = holder else { return Ok(Claim::Free) };
        Ok(match (if_taken, holder, self.certainty) {
            (IfTaken::Fail(condition), ..) if condition.is_caught_by(self.handled) => {
                self.rely_on(holder)?;
                return Err(Stop::Caught(condition));
            }
            (IfTaken::Skip, Presence::Sure, _) => Claim::Lost,
            // The migration succeeds, so the branch in which this would fail is not taken.
            (IfTaken::Fail(_), Presence::Sure, Presence::Possible) => Claim::Lost,
            // The migration succeeds, so the holder must be gone, perhaps by a statement that the
            // replay does not follow.
            (IfTaken::Fail(_) | IfTaken::Replace, _, Presence::Sure) => Claim::Won,
            _ => Claim::Contested,
        })
    }

    /// Runs `edit` as a statement that is no surer to run than `presence`.
    fn at_most<T>(&mut self, presence: Presence, edit: impl FnOnce(&mut Self) -> T) -> T {
        self.with_certainty(self.certainty.min(presence), edit)
    }

    fn with_certainty<T>(&mut self, certainty: Presence, edit: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.certainty, certainty);
        let result = edit(self);
        self.certainty = outer;
        result
    }
}

fn undecided(change: UnsureChange) -> Stop {
    Stop::Refused(SchemaProblem::Undecided(change))
}
