//! The unique keys that a statement searches for.
//!
//! If a call finds a key free and then violates it, a concurrent call has taken it in between. The
//! run time uses that to tell a lost race from a real duplicate.

use repmila_core::{Columns, Kind};

use crate::derive::Derived;
use crate::effects::{Access, Effects, SqlValue};
use crate::schema::Schema;

/// A search for the row with one unique key, under no other condition.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lookup {
    /// The names of the unique indexes on exactly that key.
    pub indexes: Vec<String>,
    /// The numbers of the parameters that hold the key, as in `$1`.
    pub parameters: Vec<usize>,
    /// If the statement has any result, the search found its row.
    pub shown_by_result: bool,
}

/// The lookups of one of a function's statements, in the tables where the function takes keys.
pub(super) fn lookups(effects: &Effects, function: &Derived, schema: &Schema) -> Vec<Lookup> {
    let takes_keys_in = |table: &str| {
        let mut operations =
            function.statements.iter().flat_map(|other| other.effects.operations());
        operations.any(|other| {
            other.table == table && (other.kind.creates() || other.kind == Kind::MoveKey)
        })
    };
    let mut found = Vec::new();
    for access in effects.parts.iter().flat_map(|part| &part.main) {
        // A read of any rows has a key if it repeats an exclusion constraint.
        if !access.terms.key.is_empty() && takes_keys_in(&access.operation.table) {
            found.extend(lookup(access, effects, schema));
        }
    }
    found
}

fn lookup(access: &Access, effects: &Effects, schema: &Schema) -> Option<Lookup> {
    let operation = &access.operation;
    if !matches!(operation.kind, Kind::Read | Kind::Lock | Kind::Update | Kind::Delete) {
        return None;
    }
    let member =
        effects.relations.iter().find(|id| schema.template_name(**id) == operation.table)?;
    let family = schema.family(*member);
    let key: Columns = if operation.by.is_empty() {
        schema.identities(*family.first()?).into_iter().next()?.into_iter().collect()
    } else {
        operation.by.clone()
    };
    // A search with a further condition can pass over the row that has the key. The model does not
    // say which columns a read tests, so any that it reads may be among them.
    let tested = match &operation.condition {
        None => &key,
        Some(_) if operation.kind == Kind::Read => &operation.reads,
        Some(tested) => tested,
    };
    if !tested.is_subset(&key) {
        return None;
    }

    let is_plain_key =
        schema.identities(*family.first()?).iter().any(|columns| key.iter().eq(columns));
    let mut indexes = Vec::new();
    for table in family.into_iter().map(|id| &schema[id]) {
        for index in &table.indexes {
            // An index with a predicate or an expression names a row only if no other has its columns.
            let is_meant = index.key().is_some() || !is_plain_key && index.is_unique();
            if is_meant && table.names(&index.formula.columns) == key {
                indexes.push(index.name.clone());
            }
        }
    }
    let mut parameters = Vec::new();
    for term in access.terms.key.values() {
        if let SqlValue::Parameter(parameter) = term {
            parameters.push(parameter.number);
        }
    }
    if !parameters.iter().all(|number| effects.has_fixed_place(*number)) {
        return None;
    }
    Some(Lookup { indexes, parameters, shown_by_result: access.shown_by_result })
}
