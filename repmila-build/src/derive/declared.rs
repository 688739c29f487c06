//! A template that the user wrote: checked against the derived one, or trusted in its place.

use std::collections::HashMap;
use std::mem::discriminant;

use repmila_core::__private::{Actor, Body, Flow, Origin, replace_leaves, simplify};
use repmila_core::{Kind, Operation, Row, Template};

use super::derived::Unread;
use super::ignore::find_column;
use super::problems::DeriveProblem;
use super::{Derived, Models, complete, find_table};
use crate::base::{Diagnostic, Location, Problem};
use crate::schema::Schema;
use crate::sql::Name;

/// The template that a function runs under, given the `text` that its attribute declares at `at`.
pub(super) fn declared_template(
    derived: &Derived,
    text: &str,
    at: &Location,
    models: &Models,
) -> Result<Template, Vec<Diagnostic>> {
    let parsed = Template::parse(&derived.template.name, text).map_err(|error| {
        let location = place_within(text, error.offset, at);
        vec![Diagnostic::new(DeriveProblem::BadNotation(error), location)]
    })?;
    // Terms come from the SQL alone.
    let mut declared = parsed.outline();
    let mut errors = Vec::new();
    for operation in declared.operations_mut() {
        if let Err(problem) = resolve(&models.schema, operation) {
            errors.push(problem.at(at.clone()));
        }
    }
    if !errors.is_empty() {
        errors.dedup();
        return Err(errors);
    }
    let template = match derived.unread.first() {
        Some(unread) => trusted(declared, &derived.template, unread, models),
        None => with_declared_names(&derived.template, &models.ignore.apply(declared.body())),
    };
    template.map_err(|problem| vec![problem.at(at.clone())])
}

/// The line of an offset in a string literal that starts at `start`.
fn place_within(text: &str, offset: usize, start: &Location) -> Location {
    match text[..offset].matches('\n').count() {
        0 => start.clone(),
        lines => Location { line: start.line + lines, column: 0, ..start.clone() },
    }
}

/// The derived template with the user's row variables, provided that the two templates agree.
fn with_declared_names(derived: &Template, declared: &Body) -> Result<Template, Problem> {
    let mut names = DeclaredNames::default();
    if !names.match_flows(&comparable(derived.body()), &comparable(declared)) {
        return Err(DeriveProblem::TemplateDisagrees { derived: derived.outline() }.into());
    }
    let mut template = derived.clone();
    for operation in template.operations_mut() {
        if let Row::Variable(variable) = &mut operation.row {
            *variable = match names.0.get(variable) {
                Some(name) => name.clone(),
                // The mark keeps an undeclared row apart from any declared one.
                None => format!("{variable}'"),
            };
        }
    }
    Ok(template)
}

/// The declared template, provided that it covers what the function's constant SQL does. Its
/// operations are all put down to `unread`, the first send of SQL that is built at run time.
fn trusted(
    mut declared: Template,
    derived: &Template,
    unread: &Unread,
    models: &Models,
) -> Result<Template, Problem> {
    for operation in declared.operations_mut() {
        // Nothing checks at run time that these statements find their rows, and nothing probes them.
        operation.may_miss = operation.variable().is_some() && !operation.kind.creates();
        operation.forget_plan();
    }
    let Unread { send, statement, .. } = *unread;
    let origin = Origin {
        send,
        statement,
        actor: Actor::Database,
        promotable: false,
        in_ordered_loop: false,
    };
    let trusted = complete(&declared, models, Some(origin))?;
    for own in derived.operations().filter(|own| !is_implied(own)) {
        let covers_its_rows =
            |other: &Operation| own.row != Row::Any || other.row == Row::Any || own.kind.creates();
        if !trusted.operations().any(|other| covers(other, own) && covers_its_rows(other)) {
            return Err(DeriveProblem::TemplateLacks { operation: Box::new(own.outline()) }.into());
        }
    }
    Ok(trusted)
}

/// Spells an operation's names as the schema does.
fn resolve(schema: &Schema, operation: &mut Operation) -> Result<(), Problem> {
    let Some(table) = find_table(schema, &operation.table) else {
        let name = Name { schema: None, name: operation.table.clone() };
        return Err(schema.unknown_table(&name));
    };
    if schema[table].view.is_some() {
        return Err(DeriveProblem::ViewInTemplate { view: operation.table.clone() }.into());
    }
    operation.table = schema.template_name(table);
    let lists = [&mut operation.reads, &mut operation.writes, &mut operation.by];
    for columns in lists.into_iter().chain(&mut operation.condition) {
        let resolved = columns.iter().map(|column| find_column(schema, table, column));
        *columns = resolved.collect::<Result<_, _>>()?;
    }
    // SQL has no write that reads nothing. A W stands for an UPDATE that reads only the row's keys.
    if operation.kind == Kind::Write {
        operation.kind = Kind::Update;
        operation.reads = schema.identities(table).into_iter().flatten().collect();
    }
    Ok(())
}

/// Whether an operation follows from the schema, and so need not be declared.
fn is_implied(operation: &Operation) -> bool {
    operation.cascade
        || !operation.kind.is_on_rows()
        || operation.caught
        || matches!(operation.kind, Kind::KeyCheck | Kind::MoveKey)
}

/// A body in the form in which it is compared: one operation at each leaf, none that is implied, and no
/// detail that the comparison overlooks. Branches that differ only in such details become one.
fn comparable(body: &Body) -> Vec<Flow<Operation>> {
    simplify(replace_leaves(body, &mut |operations: &Vec<Operation>| {
        let mut leaves = Vec::new();
        for operation in operations.iter().filter(|operation| !is_implied(operation)) {
            let mut operation = operation.outline();
            operation.may_miss = false;
            operation.condition = None;
            operation.origin = None;
            leaves.push(Flow::Do(operation));
        }
        leaves
    }))
}

/// Whether a declared operation says at least as much as a derived one, leaving their rows aside.
fn covers(declared: &Operation, derived: &Operation) -> bool {
    let is_insert_for_append = declared.kind == Kind::Insert && derived.kind == Kind::Append;
    declared.table == derived.table
        && (declared.kind == derived.kind || is_insert_for_append)
        && declared.reads.is_superset(&derived.reads)
        && declared.writes.is_superset(&derived.writes)
}

/// The declared name of each derived row variable. No two variables share a name.
#[derive(Default)]
struct DeclaredNames(HashMap<String, String>);

impl DeclaredNames {
    /// Whether `declared` has the same control flow as `derived`, and covers each of its operations. It records
    /// the declared name of each row variable.
    fn match_flows(&mut self, derived: &[Flow<Operation>], declared: &[Flow<Operation>]) -> bool {
        derived.len() == declared.len()
            && derived.iter().zip(declared).all(|(own, other)| self.match_elements(own, other))
    }

    fn match_elements(&mut self, derived: &Flow<Operation>, declared: &Flow<Operation>) -> bool {
        if let (Flow::Do(derived), Flow::Do(declared)) = (derived, declared) {
            return covers(declared, derived) && self.match_rows(derived, declared);
        }
        let mut pairs = derived.parts().iter().zip(declared.parts());
        discriminant(derived) == discriminant(declared)
            && derived.parts().len() == declared.parts().len()
            && pairs.all(|(own, other)| self.match_flows(own, other))
    }

    fn match_rows(&mut self, derived: &Operation, declared: &Operation) -> bool {
        match (derived.variable(), declared.variable()) {
            (Some(variable), Some(name)) => self.match_names(variable, name),
            (None, None) => true,
            // A new row may be declared with a variable or without one.
            (Some(_), None) | (None, Some(_)) => derived.kind.creates(),
        }
    }

    fn match_names(&mut self, variable: &str, name: &str) -> bool {
        if let Some(known) = self.0.get(variable) {
            return known == name;
        }
        let is_free = self.0.values().all(|taken| taken != name);
        self.0.insert(variable.to_owned(), name.to_owned());
        is_free
    }
}
