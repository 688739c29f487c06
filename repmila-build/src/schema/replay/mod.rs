//! Runs the statements of migrations against the schema: definitions, settings and calls.
//!
//! The replay assumes that the migrations succeed on an empty database. Where it cannot tell whether
//! a statement runs, the statement's effects become [`Presence::Possible`].

mod blocks;
mod catalogs;
mod commands;
mod foresight;
mod guards;
mod session;
mod table_rows;

use commands::Arguments;
use session::{PathChange, PathSetting, Session, evaluated_once, path_change};

use super::edit::{Edited, Editor, Stop};
use super::problems::{SchemaProblem, UnsureChange};
use super::{Presence, RoutineOid, Schema, shape};
use crate::base::limits;
use crate::sql::{
    Attachment, Definition, Ending, EntityDefinition, Expr, Lifetime, Name, Query, StatementKind,
};

pub(super) struct Replay {
    schema: Schema,
    session: Session,
    /// Whether the current statement is sure to run.
    certainty: Presence,
    /// The conditions that the enclosing handlers catch.
    handled: Vec<String>,
    callers: Vec<RoutineOid>,
    /// How many more steps of DO blocks and functions the current statement may take.
    fuel: usize,
    problems: Vec<SchemaProblem>,
}

impl Replay {
    pub fn new() -> Self {
        let mut replay = Self {
            schema: Schema::default(),
            session: Session::default(),
            certainty: Presence::Sure,
            handled: Vec::new(),
            callers: Vec::new(),
            fuel: 0,
            problems: Vec::new(),
        };
        let name = Name { schema: None, name: "public".to_owned() };
        let public = Definition::CreateEntity {
            name,
            if_not_exists: true,
            entity: EntityDefinition::Schema,
        };
        replay.run(&StatementKind::Define(vec![public]));
        replay
    }

    /// Runs a statement of a migration, and returns all that is wrong with it.
    pub fn run(&mut self, statement: &StatementKind) -> Vec<SchemaProblem> {
        self.fuel = limits::STEPS;
        let had_doubtful_diversion = self.doubtful_diversion().is_some();
        let outcome = self.statement(statement);
        debug_assert!(outcome.is_ok(), "only a handler stops a statement, and it has ended");
        if !had_doubtful_diversion && let Some(trigger) = self.doubtful_diversion() {
            self.problems.push(SchemaProblem::Undecided(UnsureChange::InsteadOfTrigger(trigger)));
        }
        let mut problems = std::mem::take(&mut self.problems);
        problems.dedup();
        problems
    }

    pub fn end_transaction(&mut self, ending: Ending) -> Result<(), SchemaProblem> {
        self.session.end_transaction();
        match ending {
            Ending::Commit => Ok(()),
            Ending::Rollback => Err(SchemaProblem::Rollback),
        }
    }

    /// The next migration may run in another session, so it cannot count on temporary objects.
    pub fn end_migration(&mut self) {
        self.session.end_migration();
        self.edit(|editor| editor.drop_temporary_objects());
    }

    pub fn finish(mut self) -> Schema {
        self.schema.doubt_unfinished_keys();
        for table in self.schema.relations.iter_mut() {
            for column in &mut table.columns {
                if self
                    .schema
                    .cycling
                    .iter()
                    .any(|sequence| column.value_uses.of(*sequence).is_some())
                {
                    column.doubt_value();
                }
            }
            // Several possible foreign keys can have one name, but the analysis tells a table's keys
            // apart by name.
            for position in 0..table.foreign_keys.len() {
                let (earlier, rest) = table.foreign_keys.split_at_mut(position);
                if earlier.iter().any(|key| key.name == rest[0].name) {
                    rest[0].name += &format!(" ({position})");
                }
            }
        }
        self.schema.relations.file_changes();
        self.schema
    }

    /// The name of an INSTEAD OF trigger that may not exist. The analysis relies on such a trigger
    /// to keep a change of the view from the tables beneath, so it cannot allow for both cases.
    fn doubtful_diversion(&self) -> Option<String> {
        let views =
            self.schema.relations.iter().filter(|it| it.view.is_some() && it.name.now().is_some());
        let mut triggers = views.flat_map(|view| view.attached(Attachment::Trigger));
        let found = triggers.find(|it| it.presence == Presence::Possible && it.what.each_row);
        found.map(|trigger| trigger.name.clone())
    }

    fn edit<T>(&mut self, edit: impl FnOnce(&mut Editor<'_>) -> T) -> T {
        self.schema.relations.file_changes();
        edit(&mut Editor {
            schema: &mut self.schema,
            path: &self.session.path(),
            path_is_left_over: self.session.path_is_left_over(),
            certainty: self.certainty,
            handled: &self.handled,
        })
    }

    /// Runs one statement. It records problems itself, and fails only with what an enclosing
    /// handler has to deal with.
    fn statement(&mut self, statement: &StatementKind) -> Edited {
        match statement {
            StatementKind::Define(definitions) => {
                definitions.iter().try_for_each(|it| self.define(it))
            }
            StatementKind::Set { name, values, lifetime } if name == "search_path" => {
                let path = if values.is_empty() {
                    PathSetting::Default
                } else {
                    PathSetting::Listed(values.clone())
                };
                self.set_path(path, *lifetime);
                Ok(())
            }
            StatementKind::Block(procedure) => {
                self.procedure(procedure, None, None, Arguments::default())
            }
            StatementKind::Query(query) => self.query(query),
            StatementKind::Set { .. } => Ok(()),
            _ if self.handled.is_empty() => Ok(()),
            // Any other statement, such as CREATE ROLE, may raise what a handler catches.
            _ => Err(Stop::Unsure),
        }
    }

    fn define(&mut self, definition: &Definition) -> Edited {
        let may_not_run = self.certainty == Presence::Possible;
        if may_not_run && !self.handled.is_empty()
            || foresight::may_be_caught_unforeseen(definition, &self.handled)
        {
            return Err(Stop::Unsure);
        }
        match self.edit(|editor| editor.apply(definition)) {
            // The migration succeeds, so the branch with this statement is not taken.
            Err(Stop::Missing(_)) if may_not_run => {}
            Err(Stop::Missing(missing)) => self.problems.push(SchemaProblem::Missing(missing)),
            Err(Stop::Refused(problem)) => self.problems.push(problem),
            other => return other,
        }
        Ok(())
    }

    fn set_path(&mut self, path: PathSetting, lifetime: Lifetime) {
        let before = self.session.path();
        self.session.set(path, lifetime);
        if self.certainty == Presence::Possible && self.session.path() != before {
            self.problems.push(SchemaProblem::Undecided(UnsureChange::SearchPath));
        }
    }

    fn query(&mut self, query: &Query) -> Edited {
        if !foresight::are_only_duplicates(&self.handled) {
            let reading = shape::read(&self.schema, query, &self.session.path());
            let uses_schema = reading.uses.objects.iter().any(|(_, how)| *how == Presence::Sure);
            if reading.misses || uses_schema {
                return Err(Stop::Unsure);
            }
        }
        let mut other_calls: Vec<_> = query.calls.iter().collect();
        for expr in evaluated_once(query) {
            if let Expr::Call(name, arguments) = expr {
                if let Some(position) = other_calls.iter().position(|other| *other == name) {
                    other_calls.remove(position);
                }
                if name.name == "set_config" {
                    self.set_config(arguments);
                }
                self.call(name, arguments, query.first_argument().as_deref())?;
            }
        }
        let argument = query.first_argument();
        self.possibly(|replay| {
            other_calls.iter().try_for_each(|name| replay.call(name, &[], argument.as_deref()))
        })
    }

    fn set_config(&mut self, arguments: &[Expr]) {
        match path_change(arguments) {
            PathChange::None => {}
            PathChange::To(path, lifetime) => self.set_path(path, lifetime),
            PathChange::Unknown => self.problems.push(SchemaProblem::UnknownPath),
        }
    }

    /// Runs the functions that a call may mean. `given` is empty unless the call is made just once.
    /// `argument` is the first string in its statement.
    fn call(&mut self, name: &Name, given: &[Expr], argument: Option<&str>) -> Edited {
        let mut routines = self.schema.visible_routines(name, &self.session.path());
        if routines.is_empty() {
            let anywhere = self.schema.routines_named(name).into_iter();
            routines = anywhere.map(|id| &self.schema[id]).collect();
        }
        let is_certain = matches!(routines.as_slice(), [only] if only.presence == Presence::Sure);
        // A function that is not volatile cannot change the schema.
        routines
            .retain(|routine| routine.definition.volatile && !self.callers.contains(&routine.id));
        let routines: Vec<_> = routines.iter().map(|it| (it.id, it.definition.clone())).collect();
        for (id, definition) in routines {
            if self.callers.len() >= limits::CALL_DEPTH {
                self.problems.push(SchemaProblem::CallsTooDeep { function: definition.name });
                continue;
            }
            let outer_session = self.session.clone();
            if let Some(path) = &definition.search_path {
                self.session.set(PathSetting::Listed(path.clone()), Lifetime::Transaction);
            }
            self.callers.push(id);
            let run = |replay: &mut Self| {
                let arguments = Arguments::of_call(&definition, given);
                replay.procedure(&definition.body, Some(&definition.name), argument, arguments)
            };
            let outcome = if is_certain { run(self) } else { self.possibly(run) };
            self.callers.pop();
            if definition.search_path.is_some() {
                self.session = outer_session;
            }
            outcome?;
        }
        Ok(())
    }

    /// Runs statements that PostgreSQL may or may not run.
    fn possibly<T>(&mut self, run: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.certainty, Presence::Possible);
        let result = run(self);
        self.certainty = outer;
        result
    }
}
