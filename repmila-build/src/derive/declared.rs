//! A template that the user wrote: checked against the derived one, or trusted in its place.

use std::collections::HashMap;

use repmila_core::__private::{Body, Flow, Origin, replace_leaves, simplify};
use repmila_core::{Kind, Operation, Row, Template};

use super::complete::complete;
use super::ignore::{find_column, find_table};
use super::{Derived, Models};
use crate::base::{Diagnostic, Location, Problem};

use crate::schema::Schema;
use crate::sql::Name;

impl Derived {
    pub(super) fn hold_to(
        &mut self,
        text: &str,
        at: &Location,
        models: &Models,
    ) -> Result<(), Diagnostic> {
        let mut declared = Template::parse(&self.template.name, text).map_err(|error| {
            let line = at.line + text[..error.offset].matches('\n').count();
            let help = "write operations such as `R[X: table{read}]` or `U[X: table{read}{written}]`, or leave `template` out";
            Problem::uncoded(format!("bad template notation: {error}"), help).at(Location { line, column: if line == at.line { at.column } else { 0 }, ..at.clone() })
        })?;
        for operation in declared.operations_mut() {
            resolve(&models.schema, operation).map_err(|problem| problem.at(at.clone()))?;
        }
        let outcome = match self.trusted {
            true => self.trust(&mut declared, models),
            false => self.adopt_names(&models.ignore.apply(&declared.body)),
        };
        outcome.map_err(|problem| problem.at(at.clone()))
    }

    fn adopt_names(&mut self, declared: &Body) -> Result<(), Problem> {
        let mut names = HashMap::new();
        if !matches(&comparable(&self.template.body), &comparable(declared), &mut names) {
            let derived: String =
                self.template.to_string().lines().map(|line| format!("\n    {line}")).collect();
            let message = format!(
                "the declared template disagrees with the SQL, which gives:{}",
                if derived.is_empty() { " nothing" } else { &derived }
            );
            return Err(Problem::uncoded(message, "declare that instead, or leave `template` out"));
        }
        for operation in self.template.operations_mut() {
            if let Row::Variable(variable) = &mut operation.row {
                *variable = names.get(variable).cloned().unwrap_or_else(|| format!("{variable}'"));
            }
        }
        Ok(())
    }

    fn trust(&mut self, declared: &mut Template, models: &Models) -> Result<(), Problem> {
        let site = self.unread.first().map_or(0, |(send, _)| *send);
        let origin = Origin {
            send: repmila_core::__private::SendId(site),
            statement: repmila_core::__private::StatementId(
                self.statement_of[site].unwrap_or_default(),
            ),
            actor: repmila_core::__private::Actor::Database,
            promotable: false,
        };
        for operation in declared.operations_mut() {
            // Nothing checks at run time that these statements find their rows, and nothing probes them.
            operation.may_miss = operation.variable().is_some() && !operation.kind.creates();
            operation.forget_plan();
        }
        let trusted = Template::new(declared.name.clone(), complete(declared, models, origin)?);
        let covered = |own: &&Operation| {
            trusted.operations().any(|other| {
                covers(other, own)
                    && (own.row != Row::Any || other.row == Row::Any || own.kind.creates())
            })
        };
        if let Some(missing) =
            self.template.operations().filter(|own| !is_implied(own)).find(|own| !covered(own))
        {
            return Err(Problem::uncoded(
                format!(
                    "the declared template lacks `{missing}`, which the function's constant SQL does"
                ),
                "add it to the template",
            ));
        }
        self.template = trusted;
        Ok(())
    }
}

/// Spells an operation's names as the schema does.
fn resolve(schema: &Schema, operation: &mut Operation) -> Result<(), Problem> {
    let table = find_table(schema, &operation.table).ok_or_else(|| {
        schema.unknown_table(&Name { schema: None, name: operation.table.clone() })
    })?;
    if schema[table].view.is_some() {
        return Err(Problem::uncoded(
            format!("`{}` is a view", operation.table),
            "name the tables beneath it",
        ));
    }
    operation.table = schema.template_name(table);
    for columns in [&mut operation.reads, &mut operation.writes, &mut operation.by]
        .into_iter()
        .chain(&mut operation.condition)
    {
        *columns = columns
            .iter()
            .map(|column| find_column(schema, table, column))
            .collect::<Result<_, _>>()?;
    }
    // An UPDATE always reads its key, so the paper's blind write stands for one that reads no more.
    if operation.kind == Kind::Write {
        (operation.kind, operation.reads) =
            (Kind::Update, schema.identities(table).into_iter().flatten().collect());
    }
    Ok(())
}

/// What follows from the schema need not be declared.
fn is_implied(operation: &Operation) -> bool {
    operation.cascade
        || operation.caught
        || matches!(operation.kind, Kind::KeyCheck | Kind::MoveKey)
}

/// One operation to a leaf, without those that are implied and without the differences that the
/// check overlooks, so that branches which differ only in those become one.
fn comparable(body: &Body) -> Vec<Flow<Operation>> {
    simplify(replace_leaves(body, &mut |operations: &Vec<Operation>| {
        let plain = |operation: &Operation| {
            let mut operation = operation.clone();
            (operation.may_miss, operation.condition, operation.origin) = (false, None, None);
            Flow::Do(operation)
        };
        operations.iter().filter(|operation| !is_implied(operation)).map(plain).collect()
    }))
}

fn covers(declared: &Operation, derived: &Operation) -> bool {
    let inserts = (declared.kind, derived.kind) == (Kind::Insert, Kind::Append);
    declared.table == derived.table
        && (declared.kind == derived.kind || inserts)
        && declared.reads.is_superset(&derived.reads)
        && declared.writes.is_superset(&derived.writes)
}

/// Whether the two have one shape, with `names` mapping variables one to one.
fn matches(
    derived: &[Flow<Operation>],
    declared: &[Flow<Operation>],
    names: &mut HashMap<String, String>,
) -> bool {
    derived.len() == declared.len()
        && derived.iter().zip(declared).all(|pair| match pair {
            (Flow::Do(derived), Flow::Do(declared)) => {
                covers(declared, derived)
                    && match (derived.variable(), declared.variable()) {
                        (Some(own), Some(name)) => {
                            let free = names.values().all(|taken| taken != name);
                            names.get(own).map_or(free, |known| known == name)
                                && names
                                    .insert(own.to_owned(), name.to_owned())
                                    .is_none_or(|old| old == name)
                        }
                        (own, name) => own == name || derived.kind.creates(),
                    }
            }
            (derived, declared) => {
                std::mem::discriminant(derived) == std::mem::discriminant(declared)
                    && derived.parts().len() == declared.parts().len()
                    && derived
                        .parts()
                        .iter()
                        .zip(declared.parts())
                        .all(|(derived, declared)| matches(derived, declared, names))
            }
        })
}
