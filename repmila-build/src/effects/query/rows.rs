//! What the tables and subqueries of a FROM list yield.

use crate::effects::SqlValue;
use crate::effects::index_keys::{IndexKey, index_keys};
use crate::effects::walk::{DraftId, DraftRange, RowCount};
use crate::schema::{Comparison, Epoch, RelationId, Schema};

/// One column of a table or of a query's result.
#[derive(Clone, Debug, Default)]
pub struct Output {
    pub name: String,
    /// The draft and the table's column that a use of this output reads.
    pub source: Option<(DraftId, String)>,
    /// The one value that it is equal to wherever it is not NULL.
    pub term: Option<SqlValue>,
    /// What "equal" means for it, if it is a table's column.
    pub comparison: Option<Comparison>,
    /// Its exact value, if it comes from a single row. A `citext` that equals `'a'` may be `'A'`.
    pub value: Option<SqlValue>,
    /// It is part of the key that names its table's row.
    pub is_key: bool,
    /// The parameter, literal or variable that a select list gives it.
    pub given: Option<SqlValue>,
    /// In a query's result, the draft and the table's column whose value it has.
    pub shows: Option<(DraftId, String)>,
    /// An outer join or a grouping may have put NULL in its place.
    pub may_be_blanked: bool,
}

impl Output {
    pub fn named(name: String) -> Self {
        Self { name, ..Self::default() }
    }

    /// Forgets what it is equal to, since the statement has changed it or cannot tell its column.
    pub fn forget_value(&mut self) {
        self.term = None;
        self.value = None;
        self.given = None;
        self.shows = None;
    }

    /// The output as a select list passes it on from `item`.
    pub fn selected_from(&self, item: &Item) -> Self {
        Self {
            source: None,
            shows: self.source.clone().or_else(|| self.shows.clone()),
            may_be_blanked: self.may_be_blanked || item.nullable,
            ..self.clone()
        }
    }

    /// The value that it has in every row, as a column with this comparison takes it.
    pub fn value_for(&self, to: &Comparison) -> Option<SqlValue> {
        if self.may_be_blanked {
            return None;
        }
        let agrees = self.comparison.as_ref().is_some_and(|own| own.agrees_with(to));
        if agrees { self.term.clone() } else { self.given.clone() }
    }
}

/// What a table, a subquery or a function yields.
#[derive(Clone, Debug, Default)]
pub struct Rows {
    pub outputs: Vec<Output>,
    /// There may be more columns, and the listed ones may be in another order.
    pub open: bool,
    /// The drafts that must have found their row for there to be any result.
    pub shown_by_result: Vec<DraftId>,
    /// The keyed draft whose row this yields exactly when that row exists.
    pub mirrors: Option<DraftId>,
    /// The draft that has returned, changed and inserted no row if there is no result.
    pub missed_without_result: Option<DraftId>,
    pub count: RowCount,
    /// It is a CTE that refers to an enclosing query.
    pub correlated: bool,
}

impl Rows {
    pub fn unknown() -> Self {
        Self { open: true, ..Self::default() }
    }

    /// Applies a list of column aliases.
    pub fn renamed(mut self, names: &[String]) -> Self {
        if self.open && !names.is_empty() {
            // It is unknown which column gets which name, so both the old and the new names stay in use.
            self.outputs.iter_mut().for_each(Output::forget_value);
            self.outputs.extend(names.iter().cloned().map(Output::named));
        } else {
            for (output, name) in self.outputs.iter_mut().zip(names) {
                output.name.clone_from(name);
            }
        }
        self
    }

    pub fn names(&self) -> Vec<String> {
        self.outputs.iter().map(|output| output.name.clone()).collect()
    }
}

/// One entry of a FROM list.
#[derive(Clone, Debug, Default)]
pub struct Item {
    pub alias: String,
    /// For a table or a view, the schema that may stand before `alias`.
    pub schema: Option<String>,
    pub rows: Rows,
    /// For a table, the draft that reads or changes it.
    pub draft: Option<DraftId>,
    /// The drafts that it has caused, all of which a locking clause reaches.
    pub covers: DraftRange,
    /// It is on the optional side of an outer join.
    pub nullable: bool,
    /// Only a qualified name reaches its columns.
    pub qualified_only: bool,
    /// A join merges some of its columns with others.
    pub merged: bool,
    /// The keys of its table that need more than equalities on columns.
    pub(in crate::effects) index_keys: Vec<IndexKey>,
    /// The conditions that each of its rows satisfies, as `index_keys` would spell them.
    pub satisfies: Vec<String>,
}

impl Item {
    /// A table or a view, with the names that its columns had at `epoch`. A use of a column is a read by
    /// `draft`.
    pub fn of_relation(
        schema: &Schema,
        relation: RelationId,
        epoch: Epoch,
        draft: Option<DraftId>,
        alias: &str,
    ) -> Self {
        let table = &schema[relation];
        let mut outputs = Vec::new();
        for column in &table.columns {
            let Some(name) = column.name.at(epoch) else { continue };
            let current_name = column.name.now();
            outputs.push(Output {
                source: draft.zip(current_name.cloned()),
                comparison: current_name.map(|current| schema.comparison(table, current)),
                ..Output::named(name.clone())
            });
        }
        let shown_by_result = draft.into_iter().collect();
        Self {
            alias: alias.to_owned(),
            schema: table.name.at(epoch).and_then(|name| name.schema.clone()),
            rows: Rows { outputs, open: table.open, shown_by_result, ..Rows::default() },
            draft,
            index_keys: if draft.is_some() { index_keys(schema, relation) } else { Vec::new() },
            ..Self::default()
        }
    }
}
