//! Resolves column names, and records each as read.

use super::SqlValue;
use super::walker::{Walked, Walker};
use crate::base::{Problem, nearest};
use crate::schema::{Comparison, RelationId};
use crate::sql::SYSTEM_USER;

/// They change with any write of the row.
const SYSTEM_COLUMNS: [&str; 6] = ["ctid", "xmin", "xmax", "cmin", "cmax", "tableoid"];

#[derive(Clone, Debug, Default)]
pub(super) struct Output {
    pub name: String,
    /// The draft and the column that reading this reads.
    pub source: Option<(usize, String)>,
    /// The one value that it is equal to wherever it is not NULL.
    pub term: Option<SqlValue>,
    /// What "equal" means for it, if it is a table's column.
    pub comparison: Option<Comparison>,
    /// Its very value, if it comes from a single row. A `citext` that equals `'a'` may be `'A'`.
    pub value: Option<SqlValue>,
    pub is_key: bool,
}

impl Output {
    /// Forgets what it is equal to, since the statement has changed it or cannot tell its column.
    pub fn forget_value(&mut self) {
        self.term = None;
        self.value = None;
    }
}

/// What a table, subquery or function yields.
#[derive(Clone, Debug, Default)]
pub(super) struct Rows {
    pub outputs: Vec<Output>,
    /// There may be more columns, and the listed ones may be in another order.
    pub open: bool,
    /// The drafts that have found their row if there is any result.
    pub witnesses: Vec<usize>,
    /// The keyed draft whose row this yields exactly when that row exists.
    pub mirrors: Option<usize>,
    /// It is a CTE that refers to an enclosing query.
    pub correlated: bool,
}

impl Rows {
    pub fn unknown() -> Self {
        Self { open: true, ..Self::default() }
    }

    pub fn renamed(mut self, names: &[String]) -> Self {
        if self.open && !names.is_empty() {
            self.outputs.iter_mut().for_each(Output::forget_value);
            self.outputs.extend(
                names.iter().map(|name| Output { name: name.clone(), ..Output::default() }),
            );
        } else {
            self.outputs
                .iter_mut()
                .zip(names)
                .for_each(|(output, name)| output.name.clone_from(name));
        }
        self
    }
}

/// One entry of a FROM list.
#[derive(Clone, Debug, Default)]
pub(super) struct Item {
    pub alias: String,
    /// For a table or view, the schema that may stand before `alias`.
    pub schema: Option<String>,
    pub rows: Rows,
    /// Set for a table.
    pub draft: Option<usize>,
    /// The drafts that it caused, which a locking clause reaches.
    pub covers: std::ops::Range<usize>,
    /// It is on the optional side of an outer join.
    pub nullable: bool,
    /// Only a qualified name reaches its columns.
    pub qualified_only: bool,
    /// A join merges some of its columns with others.
    pub merged: bool,
}

/// The scope, item and output that a name may mean.
pub(super) type Match = (usize, usize, usize);

impl Walker<'_> {
    pub fn table_item(&self, relation: RelationId, draft: Option<usize>, alias: &str) -> Item {
        let table = &self.schema[relation];
        let outputs = table.columns.iter().filter_map(|column| {
            let source = draft.zip(column.name.now().cloned());
            Some(Output {
                name: column.name.at(self.context.epoch)?.clone(),
                source,
                comparison: column.name.now().map(|name| self.schema.comparison(table, name)),
                ..Output::default()
            })
        });
        let rows = Rows {
            outputs: outputs.collect(),
            open: table.open,
            witnesses: draft.into_iter().collect(),
            ..Rows::default()
        };
        Item {
            alias: alias.to_owned(),
            schema: table.name.at(self.context.epoch).and_then(|name| name.schema.clone()),
            rows,
            draft,
            ..Item::default()
        }
    }

    pub fn items(&mut self) -> &mut Vec<Item> {
        if self.context.scopes.is_empty() {
            self.context.scopes.push(Vec::new());
        }
        let innermost = self.context.scopes.len() - 1;
        &mut self.context.scopes[innermost]
    }

    pub fn read(&mut self, (scope, item, output): Match) {
        self.reach = self.reach.min(scope);
        if let Some((draft, column)) = &self.context.scopes[scope][item].rows.outputs[output].source
        {
            let draft = &mut self.drafts[*draft];
            draft.operation.reads.insert(column.clone());
            if self.testing {
                draft.tested.insert(column.clone());
            }
        }
    }

    pub fn read_row(&mut self, scope: usize, item: usize) {
        self.reach = self.reach.min(scope);
        (0..self.context.scopes[scope][item].rows.outputs.len())
            .for_each(|output| self.read((scope, item, output)));
    }

    pub fn item_named(&self, alias: &str) -> Option<(usize, usize)> {
        self.item_at(&[alias.to_owned()])
    }

    /// The item that `alias` or `schema.table` means.
    fn item_at(&self, path: &[String]) -> Option<(usize, usize)> {
        let (alias, schema) = path.split_last()?;
        let fits = |item: &Item| {
            item.alias == *alias && (schema.is_empty() || item.schema.as_ref() == schema.last())
        };
        let mut scopes = self.context.scopes.iter().enumerate().rev();
        scopes.find_map(|(scope, items)| Some((scope, items.iter().position(fits)?)))
    }

    pub fn outputs_named(&self, scope: usize, item: usize, name: &str) -> Vec<Match> {
        let outputs = self.context.scopes[scope][item].rows.outputs.iter().enumerate();
        outputs
            .filter(|(_, output)| output.name == name)
            .map(|(output, _)| (scope, item, output))
            .collect()
    }

    /// Reads whatever `path` may mean, and returns what it surely means. `own` are the names of the
    /// query's result columns, where those are in scope.
    pub fn column(&mut self, path: &[String], own: &[String]) -> Walked<Vec<Match>> {
        let qualifier =
            (1..path.len()).take(3).find_map(|at| Some((at, self.item_at(&path[..at])?)));
        let fields = &path[qualifier.map_or(1, |(at, _)| at + 1)..];
        fields.iter().try_for_each(|field| self.field(field).map(drop))?;
        let Some((at, (scope, item))) = qualifier else {
            return Ok(self
                .bare_column(path, own)?
                .into_iter()
                .filter(|_| path.len() == 1)
                .collect());
        };
        let found = self.outputs_named(scope, item, &path[at]);
        found.iter().for_each(|found| self.read(*found));
        if found.is_empty() {
            self.read_row(scope, item);
            let is_call = self.field(&path[at])?;
            let item = &self.context.scopes[scope][item];
            if !is_call
                && !item.rows.open
                && !self.context.variables
                && !SYSTEM_COLUMNS.contains(&path[at].as_str())
            {
                return Err(unknown_column(path, &path[at], std::slice::from_ref(item)));
            }
        }
        Ok(found.into_iter().filter(|_| at + 1 == path.len()).collect())
    }

    fn bare_column(&mut self, path: &[String], own: &[String]) -> Walked<Vec<Match>> {
        let (name, mut unsure) = (path[0].as_str(), own.contains(&path[0]));
        for scope in (0..self.context.scopes.len()).rev() {
            let items = &self.context.scopes[scope];
            let visible: Vec<_> =
                (0..items.len()).filter(|item| !items[*item].qualified_only).collect();
            let open = visible.iter().any(|item| items[*item].rows.open);
            let found: Vec<_> =
                visible.iter().flat_map(|item| self.outputs_named(scope, *item, name)).collect();
            found.iter().for_each(|found| self.read(*found));
            if !found.is_empty() {
                return Ok(if unsure { Vec::new() } else { found });
            }
            if SYSTEM_COLUMNS.contains(&name) {
                visible.iter().for_each(|item| self.read_row(scope, *item));
            }
            if open || SYSTEM_COLUMNS.contains(&name) {
                (unsure, self.reach) = (true, self.reach.min(scope));
            }
        }
        match self.item_named(name) {
            Some((scope, item)) => self.read_row(scope, item),
            None if unsure || self.context.variables || name == SYSTEM_USER => {}
            None => return Err(unknown_column(path, name, &self.context.scopes.concat())),
        }
        Ok(Vec::new())
    }

    /// Reads `*` or `alias.*`.
    pub fn star(&mut self, path: &[String]) -> Walked<Rows> {
        let innermost = self.context.scopes.len().saturating_sub(1);
        let (scope, items) = match path.last().map(|_| self.item_at(path)) {
            None => (
                innermost,
                (0..self.items().len())
                    .filter(|item| !self.context.scopes[innermost][*item].qualified_only)
                    .collect(),
            ),
            Some(Some((scope, item))) => (scope, vec![item]),
            Some(None) => return self.column(path, &[]).map(|_| Rows::unknown()),
        };
        let mut rows = Rows::default();
        for item in items {
            self.read_row(scope, item);
            let item = &self.context.scopes[scope][item];
            let merged = item.merged && path.is_empty();
            rows.open |= item.rows.open || merged;
            for mut output in item.rows.outputs.iter().cloned() {
                output.source = None;
                if merged {
                    output.forget_value();
                }
                rows.outputs.push(output);
            }
        }
        Ok(rows)
    }
}

fn unknown_column(path: &[String], name: &str, items: &[Item]) -> Problem {
    let names: Vec<_> =
        items.iter().flat_map(|item| &item.rows.outputs).map(|output| &output.name).collect();
    let help =
        nearest(name, &names).unwrap_or_else(|| "add the migration that creates it".to_owned());
    Problem::uncoded(format!("unknown column `{}`", path.join(".")), help)
}
