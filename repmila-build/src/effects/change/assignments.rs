//! Walks a SET clause, and tells the columns that change from those that keep their value.

use repmila_core::__private::ByColumn;
use repmila_core::Columns;

use super::ChangeTarget;
use crate::effects::SqlValue;
use crate::effects::database::{Changed, evaluate_default};
use crate::effects::unique::{Unique, unique_indexes};
use crate::effects::values::stored;
use crate::effects::walk::{DraftId, Walked};
use crate::schema::{Comparison, Family, RelationId, Schema};
use crate::sql::{Assignments, Event, Expr};

/// How the value that is assigned to a column relates to the one that it has.
enum Assigned {
    /// `SET a = a`.
    Itself,
    /// `SET a = excluded.a`, where the conflict is on `a`.
    EqualValue,
    AnyValue,
}

/// Walks the assignments and all that follows from them. In an upsert, `arbiter` has the columns that are
/// equal in `excluded` and in the row.
pub(super) fn assign(
    target: &mut ChangeTarget<'_, '_, '_>,
    draft: DraftId,
    assignments: &Assignments,
    arbiter: &Columns,
) -> Walked<Changed> {
    let schema = target.reader.walk.schema;
    let table = &schema[target.relation];
    let context = target.reader.context;
    let mut changed = Changed::default();
    for (written, value) in &assignments.columns {
        let column = &target.table_column(written)?;
        target.reader.walk.drafts[draft].operation.writes.insert(column.clone());
        match classify(target, written, value.as_ref(), arbiter) {
            Assigned::Itself => {}
            Assigned::EqualValue => {
                set_equal_value(schema, target.relation, column, arbiter, &mut changed)
            }
            Assigned::AnyValue => {
                changed.all.insert(column.clone());
            }
        }
        target.reader.exprs(value)?;
        if matches!(value, None | Some(Expr::Default)) {
            evaluate_default(target.reader.walk, context, table, column)?;
        }
    }
    target.reader.exprs(&assignments.others)?;
    let changed = target.row_change(draft).consequences(Event::Update, changed)?;

    let mut sets = ByColumn::new();
    for (written, expr) in &assignments.columns {
        let column = target.table_column(written)?;
        if let Some(value) =
            expr.as_ref().and_then(|expr| new_value(target, draft, written, &column, expr))
            && !changed.by_database.contains(&column)
        {
            sets.insert(column, value);
        }
    }
    let draft = &mut target.reader.walk.drafts[draft];
    if draft.operation.kind.creates() {
        // An upsert is known to store a value only if it does so whether or not it finds a row.
        draft.sets.retain(|column, value| sets.get(column) == Some(value));
    } else {
        draft.sets = sets;
    }
    Ok(changed)
}

/// What `column` holds after it is set to `expr`. `written` is its name in the statement.
fn new_value(
    target: &mut ChangeTarget<'_, '_, '_>,
    draft: DraftId,
    written: &str,
    column: &str,
    expr: &Expr,
) -> Option<SqlValue> {
    let schema = target.reader.walk.schema;
    let is_one = |expr: &Expr| matches!(expr, Expr::Constant(text) if text == "1");
    let is_itself = |expr: &Expr| match expr {
        Expr::Column(path) => *path == [written] || *path == [target.alias, written],
        _ => false,
    };
    if let Some([left, right]) = expr.operands_of("_ + _") {
        let adds_one = is_itself(left) && is_one(right) || is_one(left) && is_itself(right);
        let is_integer =
            schema.comparison(&schema[target.relation], column).family() == Some(&Family::Integer);
        return (adds_one && is_integer).then_some(SqlValue::Incremented);
    }
    let own = &target.reader.walk.drafts[draft];
    if own.operation.kind.creates()
        && matches!(expr, Expr::Column(path) if *path == ["excluded", written])
    {
        return own.sets.get(column).cloned();
    }
    stored(schema, target.relation, column, target.reader.value(expr)?)
}

fn classify(
    target: &ChangeTarget<'_, '_, '_>,
    column: &String,
    value: Option<&Expr>,
    arbiter: &Columns,
) -> Assigned {
    let Some(Expr::Column(path)) = value else { return Assigned::AnyValue };
    // In a function, the same name on the right can be a variable.
    let is_column = !target.reader.context.names.has_variables;
    match path.as_slice() {
        [.., name] if name != column => Assigned::AnyValue,
        [_] if is_column => Assigned::Itself,
        [alias, _] if alias == target.alias && is_column => Assigned::Itself,
        [alias, _] if alias == "excluded" && arbiter.contains(column) => Assigned::EqualValue,
        _ => Assigned::AnyValue,
    }
}

/// Notes in `changed` that `column` gets a value which the unique key on `key` takes for equal to its own.
pub fn set_equal_value(
    schema: &Schema,
    relation: RelationId,
    column: &String,
    key: &Columns,
    changed: &mut Changed,
) {
    if matches!(schema.comparison(&schema[relation], column), Comparison::Exact(_)) {
        return;
    }
    changed.all.insert(column.clone());
    let sees_spelling =
        |unique: &Unique<'_>| unique.columns().contains(column) && !unique.is_key_on(key);
    if !unique_indexes(schema, relation).iter().any(sees_spelling) {
        changed.respelled.insert(column.clone());
    }
}
