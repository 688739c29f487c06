//! Applies one statement of a migration to the schema.

use super::{Column, Relation, RelationId, Routine, Schema, Timeline, Value, View};
use crate::diagnostic::Problem;
use crate::limits;
use crate::model::result_columns;
use crate::sql::{
    Attachment, Definition, Name, Procedure, Query, RoutineDefinition, StatementKind, Step,
};

pub(super) const USE_A_DUMP: &str = "run `pg_dump --schema-only` on a migrated database, and set `schema = \"schema.sql\"` in repmila.toml";

/// Whether a definition is sure to have run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Certainty {
    Sure,
    Conditional,
}

impl Schema {
    pub(super) fn run(
        &mut self,
        statement: StatementKind,
        certainty: Certainty,
        callers: &mut Vec<usize>,
    ) -> Result<(), Problem> {
        match statement {
            StatementKind::Define(definitions) => {
                definitions.into_iter().try_for_each(|definition| {
                    self.epoch.0 += 1;
                    self.define(definition, certainty)
                })
            }
            StatementKind::Set { name, values, .. } if name == "search_path" => {
                let schemas = values
                    .iter()
                    .flat_map(|value| value.split(','))
                    .map(|schema| schema.trim().to_owned());
                self.search_path = schemas
                    .filter(|schema| {
                        !["", "$user", "pg_catalog", "pg_temp"].contains(&schema.as_str())
                    })
                    .collect();
                Ok(())
            }
            StatementKind::Block(procedure) => {
                self.run_procedure(procedure, "this DO block", certainty, callers)
            }
            StatementKind::Query(query) => {
                let called: Vec<_> =
                    query.calls.iter().flat_map(|name| self.routines_named(name)).collect();
                for routine in called {
                    let Some(definition) =
                        self.routines.get(routine).map(|routine| routine.definition.clone())
                    else {
                        continue;
                    };
                    if !callers.contains(&routine) && callers.len() < limits::CALL_DEPTH {
                        callers.push(routine);
                        self.guess(&definition.body, query.first_argument());
                        let outcome = self.run_procedure(
                            definition.body,
                            &format!("`{}`", definition.name),
                            Certainty::Conditional,
                            callers,
                        );
                        callers.pop();
                        outcome?;
                    }
                }
                Ok(())
            }
            _ => Ok(()),
        }
    }

    /// Applies what `EXECUTE format(…, table)` probably does. The build stops at such a statement all
    /// the same; a scan goes on, and is the better for the guess.
    fn guess(&mut self, procedure: &Procedure, table: Option<String>) {
        let Some(table) = table else { return };
        for step in flat(&procedure.steps) {
            let Step::Hidden { pattern: Some(pattern), .. } = step else { continue };
            let text = ["%s", "%I", "%1$s", "%1$I"]
                .iter()
                .fold(pattern.clone(), |text, hole| text.replace(hole, &table));
            for statement in crate::sql::parse(&text).into_iter().flatten() {
                if let StatementKind::Define(_) = statement.kind {
                    let _ = self.run(statement.kind, Certainty::Conditional, &mut Vec::new());
                }
            }
        }
    }

    fn run_procedure(
        &mut self,
        procedure: Procedure,
        what: &str,
        certainty: Certainty,
        callers: &mut Vec<usize>,
    ) -> Result<(), Problem> {
        let steps = flat(&procedure.steps);
        let branches = procedure.catches
            || steps
                .iter()
                .any(|step| matches!(step, Step::Choice(_) | Step::Loop(_) | Step::Return));
        let hides = steps.iter().any(|step| match step {
            Step::Execute(statements) => !statements
                .iter()
                .all(|it| matches!(it, StatementKind::Query(_) | StatementKind::Other(_))),
            other => matches!(other, Step::Hidden { .. }),
        });
        let certainty = if branches { Certainty::Conditional } else { certainty };
        for statement in procedure.statements {
            let outcome = self.run(statement, certainty, callers);
            // A guarded statement about something that is not there is one that did not run.
            outcome.or_else(|problem| {
                if branches && problem.message.starts_with("unknown") {
                    Ok(())
                } else {
                    Err(problem)
                }
            })?;
        }
        match procedure.unreadable.filter(|_| hides) {
            Some(reason) => Err(Problem::new(
                format!("{what} may change the schema in ways that cannot be read: {reason}"),
                USE_A_DUMP,
            )),
            None => Ok(()),
        }
    }

    fn qualified(&self, name: Name) -> Name {
        let default = self.search_path.first().map_or("public", String::as_str);
        Name { schema: name.schema.or_else(|| Some(default.to_owned())), ..name }
    }

    pub(super) fn lookup(&self, name: &Name) -> Result<RelationId, Problem> {
        self.find(name, &self.search_path, self.epoch).ok_or_else(|| self.unknown_table(name))
    }

    fn create(&mut self, name: Name) -> RelationId {
        if let Ok(old) = self.lookup(&name) {
            self.drop_relation(old);
        }
        self.relations.push(Relation {
            name: Timeline::new(self.epoch, name),
            columns: Vec::new(),
            open: false,
            foreign: false,
            materialized: false,
            view: None,
            indexes: Vec::new(),
            checks: Vec::new(),
            foreign_keys: Vec::new(),
            attachments: Vec::new(),
            parents: Vec::new(),
            partition_key: None,
        });
        RelationId(self.relations.len() - 1)
    }

    /// Adds the columns of a query's result beyond those that the relation already has.
    fn take_columns(&mut self, id: RelationId, listed: Vec<String>, query: &Query) {
        let (found, open) = result_columns(self, query, &self.search_path);
        let (epoch, relation) = (self.epoch, &mut self.relations[id.0]);
        let names =
            listed.iter().chain(found.iter().skip(listed.len())).skip(relation.columns.len());
        let columns = names.map(|name| Column {
            name: Timeline::new(epoch, name.clone()),
            type_text: None,
            value: Value::Null,
        });
        relation.columns.extend(columns.collect::<Vec<_>>());
        relation.open = open;
    }

    fn drop_relation(&mut self, id: RelationId) {
        self.relations[id.0].name.set(self.epoch, None);
        for child in self.children(id).collect::<Vec<_>>() {
            self.drop_relation(child);
        }
        self.relations
            .iter_mut()
            .for_each(|relation| relation.foreign_keys.retain(|key| key.target != id));
    }

    fn define(&mut self, definition: Definition, certainty: Certainty) -> Result<(), Problem> {
        match definition {
            Definition::CreateTable {
                name,
                if_not_exists,
                foreign,
                materialized,
                like_query,
                changes,
            } => {
                let name = self.qualified(name);
                if (if_not_exists || certainty == Certainty::Conditional)
                    && self.lookup(&name).is_ok()
                {
                    return Ok(());
                }
                let id = self.create(name);
                (self.relations[id.0].foreign, self.relations[id.0].materialized) =
                    (foreign, materialized);
                self.alter(id, changes, Certainty::Sure)?;
                like_query.iter().for_each(|query| self.take_columns(id, Vec::new(), query));
            }
            Definition::CreateView { name, columns, query } => {
                let name = self.qualified(name);
                if certainty == Certainty::Conditional && self.lookup(&name).is_ok() {
                    return Err(Problem::new(
                        format!("the view `{name}` may or may not be replaced here"),
                        USE_A_DUMP,
                    ));
                }
                let id = self
                    .lookup(&name)
                    .ok()
                    .filter(|id| self[*id].view.is_some())
                    .unwrap_or_else(|| self.create(name));
                self.take_columns(id, columns, &query);
                self.relations[id.0].view =
                    Some(View { query, epoch: self.epoch, path: self.search_path.clone() });
            }
            Definition::Alter { name, if_exists, changes } => match self.lookup(&name) {
                Ok(id) => self.alter(id, changes, certainty)?,
                // ALTER TABLE also renames indexes and sequences, and changes the latter's owner.
                Err(problem) => match changes.as_slice() {
                    [crate::sql::Alteration::Rename(to)] => self.rename_index(&name, &to.name),
                    [] => {}
                    _ if if_exists => {}
                    _ => return Err(problem),
                },
            },
            Definition::DropRelation(name) => {
                self.lookup(&name).into_iter().for_each(|id| self.drop_relation(id))
            }
            Definition::DropIndex { name, if_exists } => self.drop_index(&name, if_exists)?,
            Definition::RenameIndex { name, to } => self.rename_index(&name, &to),
            Definition::CreateRoutine(definition) => self.create_routine(*definition, certainty),
            Definition::DropRoutine { name, arguments, if_exists }
                if certainty == Certainty::Sure =>
            {
                self.drop_routine(&name, arguments, if_exists)
            }
            Definition::DropRoutine { .. } => {}
            Definition::AlterRoutine { name, to, volatile } => {
                for position in self.routines_named(&name) {
                    let Routine { former_names, definition, .. } = &mut self.routines[position];
                    definition.volatile |= volatile;
                    let renamed = Name {
                        schema: to.schema.clone().or(definition.name.schema.clone()),
                        name: to.name.clone(),
                    };
                    if renamed != definition.name {
                        former_names.push(std::mem::replace(&mut definition.name, renamed).name);
                    }
                }
            }
            Definition::DefaultSearchPath => self.path_is_unusual = true,
            Definition::Ambient(names) => self.ambient.extend(names),
            Definition::DropSchema(schema) => {
                self.members(&schema).into_iter().for_each(|id| self.drop_relation(id));
                self.routines
                    .retain(|routine| routine.definition.name.schema.as_ref() != Some(&schema));
            }
            Definition::RenameSchema { name, to } => {
                for id in self.members(&name) {
                    let moved = Name { schema: Some(to.clone()), ..self[id].current_name() };
                    self.relations[id.0].name.set(self.epoch, Some(moved));
                }
                for Routine { former_names, definition, .. } in &mut self.routines {
                    if definition.name.schema.as_ref() == Some(&name) {
                        former_names.push(definition.name.name.clone());
                        definition.name.schema = Some(to.clone());
                    }
                }
            }
        }
        Ok(())
    }

    fn members(&self, schema: &str) -> Vec<RelationId> {
        self.ids().filter(|id| self[*id].current_name().schema.as_deref() == Some(schema)).collect()
    }

    /// Where two spellings of a type hide that one definition replaces another, both stay and count.
    fn create_routine(&mut self, mut definition: RoutineDefinition, certainty: Certainty) {
        definition.name = self.qualified(definition.name);
        let same = |old: &&mut Routine| {
            (&old.definition.name, &old.definition.arguments)
                == (&definition.name, &definition.arguments)
        };
        match self.routines.iter_mut().find(same).filter(|_| certainty == Certainty::Sure) {
            Some(old) => (old.definition, old.epoch) = (definition, self.epoch),
            None => self.routines.push(Routine {
                former_names: Vec::new(),
                epoch: self.epoch,
                definition,
            }),
        }
    }

    fn drop_routine(&mut self, name: &Name, arguments: Option<Vec<String>>, if_exists: bool) {
        let name = self.qualified(name.clone());
        let overloads =
            self.routines.iter().filter(|routine| routine.definition.name == name).count();
        let mut dropped = vec![name.name.clone()];
        self.routines.retain(|Routine { definition, former_names, .. }| {
            let goes = definition.name == name
                && arguments.as_ref().is_none_or(|listed| {
                    *listed == definition.arguments
                        || overloads == 1
                            && !if_exists
                            && listed.len() == definition.arguments.len()
                });
            dropped.extend(former_names.iter().filter(|_| goes).cloned());
            !goes
        });
        dropped.retain(|name| {
            self.routines_named(&Name { schema: None, name: name.clone() }).is_empty()
        });
        for relation in &mut self.relations {
            relation.attachments.retain(|attached| {
                attached.kind != Attachment::Trigger
                    || attached
                        .what
                        .function
                        .as_ref()
                        .is_none_or(|function| !dropped.contains(&function.name))
            });
        }
    }
}

/// These steps and all within them.
fn flat(steps: &[Step]) -> Vec<&Step> {
    let mut all = Vec::new();
    for step in steps {
        all.push(step);
        match step {
            Step::Choice(arms) => all.extend(arms.iter().flat_map(|arm| flat(&arm.body))),
            Step::Loop(body) => all.extend(flat(body)),
            Step::Block { body, handlers } => {
                all.extend(flat(body));
                all.extend(handlers.iter().flat_map(|handler| flat(&handler.body)));
            }
            _ => {}
        }
    }
    all
}
