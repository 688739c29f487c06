//! Walks INSERT and ON CONFLICT.

use repmila_core::{Columns, Kind};

use super::builtins::returns_set;
use super::change_log::{ChangeDetails, ConflictUpdate, Insertion};
use super::consequences::Changed;
use super::expr::given_term;
use super::scope::{Item, Rows};
use super::unique::{Taken, Unique, unique_indexes};
use super::walker::{Walked, Walker};
use crate::schema::{Relation, RelationId, Schema, ValueSource};
use crate::sql::{Arbiter, Event, Expr, IndexKind, Insert, Query, QueryBody};

/// The values that an INSERT gives to columns.
#[derive(Clone, Debug)]
pub struct Given {
    pub columns: Vec<String>,
    /// `None` where they come from a query.
    pub rows: Option<Vec<Vec<Expr>>>,
    /// How many of `columns` are sure to be given.
    pub width: usize,
}

impl Given {
    fn new(table: &Relation, insert: &Insert, source: Option<&Rows>) -> Self {
        let rows = match &insert.source {
            None => Some([].as_slice()),
            Some(Query { body: QueryBody::Values(rows), limits, with, .. })
                if limits.is_empty() && with.is_empty() =>
            {
                Some(rows.as_slice())
            }
            Some(_) => None,
        };
        let mut columns = insert.columns.clone();
        let mut width = columns.len();
        if columns.is_empty() {
            let count = match (rows, source) {
                (Some(rows), _) => Some(rows.first().map_or(0, Vec::len)),
                (None, Some(source)) if !source.open => Some(source.outputs.len()),
                (None, _) => None,
            };
            let all = table.live_columns().map(|(name, _)| name.clone());
            columns = all.take(count.unwrap_or(usize::MAX)).collect();
            width = count.unwrap_or_else(|| least_width(table));
        }
        let spreads = |row: &Vec<Expr>| {
            row.len() != columns.len()
                || row.iter().any(|value| matches!(value, Expr::Star(_) | Expr::Irregular(_)))
        };
        let rows = rows.filter(|rows| !insert.inexact && !table.open && !rows.iter().any(spreads));
        Self { columns, rows: rows.map(<[_]>::to_vec), width }
    }

    pub fn position(&self, column: &str) -> Option<usize> {
        self.columns.iter().position(|name| name == column)
    }

    /// Whether a row of VALUES stands for any number of rows, as `($1, unnest($2))` does.
    fn multiplies(&self, schema: &Schema) -> bool {
        let mut parts = self.rows.iter().flatten().flatten().flat_map(Expr::parts);
        parts.any(|part| matches!(part, Expr::Call(name, _) if returns_set(schema, name)))
    }

    /// The column's value in each row, if those are known.
    fn values(&self, column: &str) -> Option<Vec<&Expr>> {
        match self.position(column) {
            None => Some(vec![&Expr::Default]),
            Some(position) => Some(self.rows.as_ref()?.iter().map(|row| &row[position]).collect()),
        }
    }
}

/// An INSERT without a list of columns must at least reach each column of the primary key that has
/// no default.
fn least_width(table: &Relation) -> usize {
    let primary = table.indexes.iter().filter(|index| index.kind == IndexKind::Primary);
    let key: Columns = primary.flat_map(|index| table.names(&index.formula.columns)).collect();
    let required = table
        .live_columns()
        .map(|(name, column)| key.contains(name) && matches!(column.value, ValueSource::Null));
    required.collect::<Vec<_>>().iter().rposition(|required| *required).map_or(0, |last| last + 1)
}

/// Whether ON CONFLICT may mean this index.
fn is_arbiter(arbiter: &Arbiter, Unique { owner, index, .. }: &Unique<'_>) -> bool {
    match arbiter {
        Arbiter::Constraint(name) => index.name == *name,
        Arbiter::Columns(names) => index
            .columns
            .as_ref()
            .is_some_and(|columns| owner.names(columns) == names.iter().cloned().collect()),
        Arbiter::Expressions => index.columns.is_none(),
        Arbiter::Any => true,
    }
}

impl Walker<'_> {
    pub fn insert(
        &mut self,
        relation: RelationId,
        insert: &Insert,
        alias: &str,
        (change, query): (&crate::sql::Change, &Query),
    ) -> Walked<usize> {
        let table = &self.schema[relation];
        if let Some(name) = insert
            .columns
            .iter()
            .find(|name| table.column(name, self.context.epoch).is_none() && !table.open)
        {
            return Err(table.unknown_column(name));
        }
        let source = insert.source.as_ref().map(|source| self.query(source, false)).transpose()?;
        let given = Given::new(table, insert, source.as_ref());
        let draft = self.target(relation, Kind::Insert, alias)?;
        let set = self.columns_set(table, &given)?;
        let changed = self.consequences(draft, Event::Insert, Changed::columns(set))?;

        let taken = self.taken(relation, insert, &given, &changed.by_database);
        // With no arbiter that an existing row can be in, ON CONFLICT never applies.
        let can_conflict = taken.arbiters.as_ref().is_none_or(|arbiters| !arbiters.is_empty());
        let conflict = insert.conflict.as_ref().filter(|_| can_conflict);
        self.drafts[draft].operation.kind = match conflict {
            Some(conflict) if conflict.update.is_some() => Kind::Upsert,
            Some(_) => Kind::InsertIfAbsent,
            None if taken.others.is_empty() => Kind::Append,
            None => Kind::Insert,
        };
        let arbiter = taken.sole_key(self.schema);
        if conflict.is_some() {
            let tested =
                taken.arbiter_columns(self.schema).unwrap_or_else(|| self.all_columns(relation));
            self.drafts[draft].tested.extend(tested);
        }
        for (rank, key) in self.schema.identities(relation).into_iter().enumerate() {
            if given.multiplies(self.schema) || conflict.is_some() && !arbiter.iter().eq(&key) {
                continue;
            }
            let term = |name: &String| match given.values(name)?.as_slice() {
                [value] if !changed.by_database.contains(name) => {
                    Some((name.clone(), given_term(value)?))
                }
                _ => None,
            };
            if let Some(terms) = key.iter().map(term).collect() {
                self.drafts[draft].key = Some(terms);
                if rank > 0 {
                    self.drafts[draft].operation.by = key.into_iter().collect();
                }
                break;
            }
        }
        let caused = draft..self.drafts.len();
        let mut insertion =
            Insertion { given, taken, by_database: changed.by_database, on_conflict: None };

        if let Some(conflict) = &insert.conflict
            && let Some(update) = &conflict.update
        {
            let excluded = self.table_item(relation, None, "excluded");
            self.items().push(Item { qualified_only: true, ..excluded });
            self.drafts[draft].filtered |= conflict.filter.is_some();
            self.testing(true, |walker| walker.exprs(&conflict.filter))?;
            let first = self.drafts.len();
            let changed = self.assign(draft, update, &arbiter)?;
            insertion.on_conflict =
                Some(ConflictUpdate { changed, caused: first..self.drafts.len() });
        }
        self.log_change(query, change, caused, ChangeDetails::Insert(Box::new(insertion)));
        Ok(draft)
    }

    /// The columns of the new rows that may not be NULL. It walks the defaults that are used.
    fn columns_set(&mut self, table: &Relation, given: &Given) -> Walked<Columns> {
        let mut set = Columns::new();
        for (name, column) in table.live_columns() {
            let is_default = |value: &&Expr| matches!(value, Expr::Default);
            if given.values(name).is_none_or(|values| values.iter().any(is_default)) {
                self.default_value(table, name)?;
            }
            if given.position(name).is_some() || !matches!(column.value, ValueSource::Null) {
                set.insert(name.clone());
            }
        }
        Ok(set)
    }

    /// Sorts the table's unique indexes by what happens when a new row meets an old one in them.
    fn taken(
        &self,
        relation: RelationId,
        insert: &Insert,
        given: &Given,
        by_database: &Columns,
    ) -> Taken {
        let (schema, table) = (self.schema, &self.schema[relation]);
        let gets_fresh_value = |name: &String| {
            let column = table.column(name, self.context.epoch).map(|at| &table.columns[at]);
            let by_default =
                column.is_some_and(|column| matches!(column.value, ValueSource::Fresh));
            let fresh = |value: &&Expr| {
                schema.is_fresh(value) || by_default && matches!(value, Expr::Default)
            };
            !by_database.contains(name)
                && given.values(name).is_some_and(|values| values.iter().all(fresh))
        };
        let can_meet = |Unique { owner, index, .. }: &Unique<'_>| {
            !index.key().is_some_and(|key| owner.list(key).iter().any(gets_fresh_value))
        };
        let is_named = |index: &Unique<'_>| {
            insert.conflict.as_ref().is_some_and(|conflict| is_arbiter(&conflict.arbiter, index))
        };
        let (mut arbiters, mut others): (Vec<_>, Vec<_>) =
            unique_indexes(schema, relation).into_iter().partition(is_named);
        // PostgreSQL has found an arbiter, so one that is not found here may be on any columns.
        let is_unknown = insert.conflict.is_some() && arbiters.is_empty();
        arbiters.retain(can_meet);
        others.retain(can_meet);
        let ids = |indexes: Vec<Unique<'_>>| indexes.iter().map(|unique| unique.id).collect();
        Taken { arbiters: (!is_unknown).then(|| ids(arbiters)), others: ids(others) }
    }

    pub fn default_value(&mut self, table: &Relation, column: &str) -> Walked<()> {
        match table.column(column, self.context.epoch).map(|column| &table.columns[column].value) {
            Some(ValueSource::Default(formula)) => self.formula_calls(formula),
            _ => Ok(()),
        }
    }
}
