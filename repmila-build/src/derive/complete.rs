//! Adds to a template that was not derived here whatever the database does because of it.
//!
//! Such a template is the user's word, or comes from another lock file. It may lack the triggers,
//! cascades and policies of this schema.

use repmila_core::__private::{Body, Flow, Origin, replace_leaves};
use repmila_core::{Operation, Row, Template};

use super::template::{by_the_database, with_deferred};
use super::{Models, find_table};
use crate::base::Problem;
use crate::effects::{Access, Effects, Part, arrange, by_database};

/// The template as it runs on this schema. Its terms must be true there. All its operations get this `origin`.
pub fn complete(
    template: &Template,
    models: &Models,
    origin: Option<Origin>,
) -> Result<Template, Problem> {
    let on_any_row = template.operations().filter(|operation| operation.row == Row::Any);
    let mut completer = Completer {
        models,
        origin,
        present: on_any_row.map(comparable).collect(),
        indirect: template.operations().filter(|own| own.indirect).cloned().collect(),
        deferred: Vec::new(),
        failure: None,
    };
    let body = replace_leaves(template.body(), &mut |operations: &Vec<Operation>| {
        completer.statement(operations)
    });
    if let Some(problem) = completer.failure {
        return Err(problem);
    }
    let body = models.ignore.apply(&with_deferred(body, completer.deferred));
    Ok(Template::new(template.name.clone(), body))
}

/// An operation without all that only a plan or the source could tell.
fn comparable(operation: &Operation) -> Operation {
    let mut operation = operation.outline();
    operation.forget_plan();
    operation.origin = None;
    operation
}

struct Completer<'m> {
    models: &'m Models,
    origin: Option<Origin>,
    /// The template's operations on any rows. These are not added a second time.
    present: Vec<Operation>,
    /// The operations that the template's triggers and functions are known to do still.
    indirect: Vec<Operation>,
    /// What the statements so far have put off until the commit.
    deferred: Vec<Operation>,
    failure: Option<Problem>,
}

impl Completer<'_> {
    /// One statement's operations, with all that follows from them.
    fn statement(&mut self, operations: &[Operation]) -> Body {
        let mut main = Vec::new();
        let mut consequences = Part::default();
        for operation in operations {
            let mut effects = self.effects_of(operation);
            let part = effects.parts.pop().unwrap_or_default();
            // The first access is the operation itself, as this schema makes it.
            let mut accesses = part.main.into_iter().map(|access| access.operation);
            main.push(match accesses.next() {
                Some(on_this_schema) => widened(operation, on_this_schema),
                None => operation.clone(),
            });
            let mut added = self.not_present(accesses.collect());
            // If the statement changes the row's key, it shows that removal already.
            let is_recorded_removal = |added: &Operation| {
                let mut same_row = operations
                    .iter()
                    .filter(|own| own.table == added.table && own.row == operation.row);
                added.rekeyed && same_row.any(|own| own.rekeyed && own.cascade == added.cascade)
            };
            added.retain(|own| !is_recorded_removal(own));
            main.extend(added);
            consequences.during.extend(self.not_present(part.during));
            consequences.after.extend(self.not_present(part.after));
            let deferred = self.not_present(effects.deferred);
            self.deferred.extend(by_the_database(&deferred, self.origin));
        }
        let mut main = by_database(&main);
        for access in &mut main {
            access.names_row = access.operation.row != Row::Any;
        }
        replace_leaves(&arrange(main, &consequences), &mut |accesses: &Vec<Access>| {
            let operations: Vec<_> = accesses.iter().map(|own| own.operation.clone()).collect();
            vec![Flow::Do(by_the_database(&operations, self.origin))]
        })
    }

    /// The effects are empty for a table that this schema lacks, and for a statement that fails. They are also
    /// empty for the removal in a change of key, since all that follows comes from the update beside it.
    fn effects_of(&mut self, operation: &Operation) -> Effects {
        let Models { schema, accept, ignore, .. } = self.models;
        let Some(table) = find_table(schema, &operation.table) else { return Effects::default() };
        if operation.caught || operation.rekeyed || !operation.kind.is_on_rows() {
            return Effects::default();
        }
        let problem = match Effects::of_declared(schema, table, operation) {
            Ok(effects) => match accept.refusals(&effects, ignore).into_iter().next() {
                None => return effects,
                Some(refusal) => refusal.into(),
            },
            Err(problem) => problem,
        };
        self.failure = Some(problem);
        Effects::default()
    }

    fn not_present(&self, mut operations: Vec<Operation>) -> Vec<Operation> {
        let is_known = |operation: &Operation| {
            self.indirect.iter().any(|known| {
                (known.kind, &known.table, &known.writes)
                    == (operation.kind, &operation.table, &operation.writes)
            })
        };
        operations.retain(|own| {
            own.kind.is_on_rows() && !is_known(own) && !self.present.contains(&own.outline())
        });
        operations
    }
}

/// An operation with the columns and the condition that this schema adds to it.
fn widened(operation: &Operation, on_this_schema: Operation) -> Operation {
    let mut own = operation.clone();
    own.reads.extend(on_this_schema.reads);
    own.writes.extend(on_this_schema.writes);
    // A trigger or a policy may make it pass over a row, unless it is known to have found its row.
    let is_sure_of_its_row = !own.may_miss && !own.kind.creates() && own.row != Row::Any;
    if let Some(mut tested) = on_this_schema.condition
        && !is_sure_of_its_row
        && !own.cascade
    {
        match &own.condition {
            Some(earlier) => tested.extend(earlier.iter().cloned()),
            // An operation on any rows with no condition of its own may test all that it reads.
            None if own.row == Row::Any => tested.extend(own.reads.iter().cloned()),
            None => {}
        }
        own.condition = Some(tested);
    }
    own
}
