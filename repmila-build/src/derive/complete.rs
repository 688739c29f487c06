//! Adds to a template that was not derived here whatever the database does because of it.

use repmila_core::__private::{Body, Flow, Origin, replace_leaves};
use repmila_core::{Operation, Row, Template};

use super::Models;
use super::ignore::find_table;
use super::template::{indirect, with_deferred};
use crate::base::Problem;
use crate::effects::{Access, Effects, Part, arrange, by_database};
use crate::schema::RelationId;

impl Models {
    fn of_declared(&self, table: RelationId, operation: &Operation) -> Result<Effects, Problem> {
        let effects = Effects::of_declared(&self.schema, table, operation)?;
        self.accept.check(&effects, &self.ignore)?;
        Ok(effects)
    }
}

pub(super) fn complete(
    template: &Template,
    models: &Models,
    origin: Origin,
) -> Result<Body, Problem> {
    let plain = |operation: &Operation| {
        let mut operation = operation.clone();
        operation.forget_plan();
        operation.origin = None;
        operation
    };
    let present: Vec<_> =
        template.operations().filter(|operation| operation.row == Row::Any).map(plain).collect();
    let new = |operations: Vec<Operation>| {
        operations.into_iter().filter(|operation| !present.contains(operation))
    };
    let (mut deferred, mut failure) = (Vec::new(), None);
    let body = replace_leaves(&template.body, &mut |operations: &Vec<Operation>| {
        let (mut main, mut all) = (Vec::new(), Part::default());
        for operation in operations {
            // A statement that fails has no consequences.
            let table = find_table(&models.schema, &operation.table).filter(|_| !operation.caught);
            let effects = table.map(|table| models.of_declared(table, operation)).transpose();
            let mut effects = effects
                .map_err(|problem| failure = Some(problem))
                .ok()
                .flatten()
                .unwrap_or_default();
            let part = effects.parts.pop().unwrap_or_default();
            let mut accesses = part.main.into_iter().map(|access| access.operation);
            let mut own = operation.clone();
            if let Some(now) = accesses.next() {
                own.reads.extend(now.reads);
                own.writes.extend(now.writes);
                // A trigger or policy may make it pass over a row, unless it is known to have found one.
                let unsure = own.may_miss || own.kind.creates() || own.row == Row::Any;
                if let Some(tested) = now.condition.filter(|_| unsure && !own.cascade) {
                    let earlier = own
                        .condition
                        .take()
                        .or_else(|| (own.row == Row::Any).then(|| own.reads.clone()));
                    own.condition = Some(&earlier.unwrap_or_default() | &tested);
                }
            }
            main.push(own);
            main.extend(new(accesses.collect()));
            all.during.extend(new(part.during));
            all.after.extend(new(part.after));
            deferred.extend(indirect(&new(effects.deferred).collect::<Vec<_>>(), origin));
        }
        let mut main = by_database(&main);
        main.iter_mut().for_each(|access| access.names_row = access.operation.row != Row::Any);
        replace_leaves(&arrange(main, &all), &mut |accesses: &Vec<Access>| {
            let operations: Vec<_> =
                accesses.iter().map(|access| access.operation.clone()).collect();
            vec![Flow::Do(indirect(&operations, origin))]
        })
    });
    failure.map_or_else(|| Ok(models.ignore.apply(&with_deferred(body, deferred))), Err)
}
