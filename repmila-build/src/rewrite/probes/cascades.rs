//! Finds the rows that foreign keys reach from the rows that a statement deletes or changes.

use repmila_core::Columns;

use super::{column_list, table_name};
use crate::base::limits;
use crate::schema::{ColumnId, ForeignKey, Relation, RelationId, Schema, ValueSource};
use crate::sql::{KeyAction, quote};

/// What a statement or a foreign key does to some rows.
#[derive(Clone)]
pub(super) enum Fate {
    Deleted,
    /// These columns may change.
    Updated(Columns),
}

impl Fate {
    /// Whether the rows may lose the values that they have in `columns`.
    pub fn touches(&self, columns: &Columns) -> bool {
        match self {
            Self::Deleted => true,
            Self::Updated(changed) => !changed.is_disjoint(columns),
        }
    }

    /// The same for the columns that `key` points at. It copies no name, since hundreds of keys can point
    /// at one table.
    fn touches_target_of(&self, key: &ForeignKey, schema: &Schema) -> bool {
        let Self::Updated(changed) = self else { return true };
        let columns = &schema[key.target].columns;
        let is_changed =
            |at: &ColumnId| columns[*at].name.now().is_some_and(|name| changed.contains(name));
        key.target_columns.iter().any(is_changed)
    }
}

/// The rows of one table that one foreign key reaches.
pub(super) struct Children {
    pub table: RelationId,
    /// The FROM and WHERE clauses that find the rows.
    pub clauses: String,
    /// What the foreign key does to the rows. `None` if it only checks that there are none.
    pub fate: Option<Fate>,
}

/// All children of `rows`, a query on `parent`, at any depth. `None` if the keys go round in a
/// circle that no query here follows, or reach too many tables.
pub(super) fn descendants(
    schema: &Schema,
    parent: RelationId,
    rows: &str,
    fate: &Fate,
) -> Option<Vec<Children>> {
    let mut descent = Descent { schema, ancestors: Vec::new(), found: Vec::new() };
    descent.visit(parent, rows.to_owned(), fate)?;
    Some(descent.found)
}

/// A walk from parents to children along foreign keys.
struct Descent<'s> {
    schema: &'s Schema,
    /// The tables on the way from the statement's own to the one being visited.
    ancestors: Vec<RelationId>,
    found: Vec<Children>,
}

impl Descent<'_> {
    fn visit(&mut self, parent: RelationId, mut rows: String, fate: &Fate) -> Option<()> {
        let schema = self.schema;
        let mut references = schema.references_to(parent);
        references.retain(|(_, key)| fate.touches_target_of(key, schema));
        if references.is_empty() {
            return Some(());
        }
        if self.ancestors.contains(&parent) || self.found.len() > limits::CALL_DEPTH {
            return None;
        }
        // One recursive query can follow a single cascade from a table to itself.
        let makes_tree = |child: RelationId, key: &ForeignKey| {
            child == parent && matches!(self.fate_of(child, key, fate), Some(Fate::Deleted))
        };
        let trees: Vec<_> =
            references.iter().filter(|(child, key)| makes_tree(*child, key)).collect();
        let tree = match trees.as_slice() {
            [(_, key)] => Some(*key),
            _ => None,
        };
        if let Some(key) = tree {
            rows = self.whole_tree(parent, key, &rows);
        }
        self.ancestors.push(parent);
        for (child, key) in references {
            let clauses = self.children_of(&rows, child, key);
            let children = format!("SELECT * {clauses}");
            let child_fate = self.fate_of(child, key, fate);
            self.found.push(Children { table: child, clauses, fate: child_fate.clone() });
            let is_in_rows = tree.is_some_and(|tree| std::ptr::eq(tree, key));
            if let Some(child_fate) = child_fate
                && !is_in_rows
            {
                self.visit(child, children, &child_fate)?;
            }
        }
        self.ancestors.pop();
        Some(())
    }

    /// The FROM and WHERE clauses that find the rows of `child` whose `key` points at `parents`.
    fn children_of(&self, parents: &str, child: RelationId, key: &ForeignKey) -> String {
        let table = &self.schema[child];
        let target = &self.schema[key.target];
        let name = table_name(table);
        let has_plain_equality =
            |at: &ColumnId| self.schema.equality_sql(&target.columns[*at]) == "=";
        if key.target_columns.iter().all(has_plain_equality) {
            return format!(
                "FROM {name} WHERE ({}) IN (SELECT {} FROM ({parents}) AS repmila_parent)",
                column_list("", &table.list(&key.columns)),
                column_list("repmila_parent.", &target.list(&key.target_columns)),
            );
        }
        format!(
            "FROM {name} WHERE EXISTS (SELECT 1 FROM ({parents}) AS repmila_parent WHERE {})",
            self.points_at(table, key, &name, "repmila_parent"),
        )
    }

    /// The condition that the row `child` of `table` points at the row `parent` along `key`.
    fn points_at(&self, table: &Relation, key: &ForeignKey, child: &str, parent: &str) -> String {
        let target = &self.schema[key.target];
        let pairs = table.list(&key.columns).into_iter().zip(target.list(&key.target_columns));
        let mut tests = Vec::new();
        for ((own, theirs), at) in pairs.zip(&key.target_columns) {
            let equals = self.schema.equality_sql(&target.columns[*at]);
            tests.push(format!("{child}.{} {equals} {parent}.{}", quote(&own), quote(&theirs)));
        }
        tests.join(" AND ")
    }

    /// What `key` does to its rows of `child` when their parents meet `parent_fate`.
    fn fate_of(&self, child: RelationId, key: &ForeignKey, parent_fate: &Fate) -> Option<Fate> {
        let action = match parent_fate {
            Fate::Deleted => key.rules.on_delete,
            Fate::Updated(_) => key.rules.on_update,
        };
        match (action, parent_fate) {
            (KeyAction::NoAction | KeyAction::Restrict, _) => None,
            (KeyAction::Cascade, Fate::Deleted) => Some(Fate::Deleted),
            _ => {
                let table = &self.schema[child];
                let mut changed = table.names(&key.columns);
                for (name, column) in table.live_columns() {
                    if matches!(column.value, ValueSource::Generated(_)) {
                        changed.insert(name.clone());
                    }
                }
                Some(Fate::Updated(changed))
            }
        }
    }

    /// `roots` with all their descendants along `key`, which points at its own table.
    fn whole_tree(&self, table: RelationId, key: &ForeignKey, roots: &str) -> String {
        let table = &self.schema[table];
        let name = table_name(table);
        let own = table.list(&key.target_columns);
        let up = table.list(&key.columns);
        format!(
            "SELECT * FROM {name} WHERE ({0}) IN (WITH RECURSIVE repmila_tree AS (\
             SELECT {0} FROM ({roots}) AS repmila_roots UNION \
             SELECT {1} FROM {name} AS repmila_child JOIN repmila_tree ON ({2}) = ({3})\
             ) SELECT * FROM repmila_tree)",
            column_list("", &own),
            column_list("repmila_child.", &own),
            column_list("repmila_child.", &up),
            column_list("repmila_tree.", &own),
        )
    }
}
