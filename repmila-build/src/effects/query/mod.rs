//! Walks queries and expressions, and records each column that they read.
//!
//! A [`QueryReader`] stands at one point of one piece of SQL. The functions of [`select`], [`from`] and
//! [`columns`] move it through the clauses.

mod columns;
mod conditions;
mod exclusions;
mod from;
mod keys;
mod locks;
mod rows;
mod scopes;
mod select;
mod shapes;
mod views;

pub(super) use from::from_and_where;
pub(super) use keys::Selection;
pub(super) use rows::{Item, Output, Rows};
pub(super) use scopes::Scopes;
use scopes::{ItemAt, OutputAt};
pub(super) use select::{Demand, query, targets};
pub(super) use shapes::{evaluated_once, sure_subqueries};
pub(super) use views::{table_item, table_written_through};

use super::SqlValue;
use super::database::call;
use super::values::{parameter, value_of};
use super::walk::{Context, DraftId, Walk, Walked};
use crate::schema::{Epoch, Generator, RelationId, RoutineId};
use crate::sql::{Expr, Name, Query};

/// Walks one piece of SQL. A view, a trigger or a function that it reaches gets a reader of its own, and so
/// cannot see the names here.
pub(super) struct QueryReader<'w, 's> {
    pub walk: &'w mut Walk<'s>,
    pub context: Context<'s>,
    pub scopes: Scopes,
}

impl<'w, 's> QueryReader<'w, 's> {
    pub fn new(walk: &'w mut Walk<'s>, context: Context<'s>) -> Self {
        Self { walk, context, scopes: Scopes::default() }
    }

    pub fn exprs<'e>(&mut self, exprs: impl IntoIterator<Item = &'e Expr>) -> Walked<()> {
        exprs.into_iter().try_for_each(|expr| self.expr(expr, &[]))
    }

    /// `result_names` are the names of the query's own result columns, in the clauses that can use them.
    fn expr(&mut self, expr: &Expr, result_names: &[String]) -> Walked<()> {
        match expr {
            Expr::Column(path) => {
                columns::column(self, path, result_names)?;
            }
            Expr::Star(path) => {
                columns::star(self, path)?;
            }
            Expr::Subquery(subquery) => self.subquery(subquery)?,
            Expr::Call(name, arguments) => call(self.walk, self.context, name, arguments)?,
            Expr::Field(_, name) => {
                self.field(name)?;
            }
            _ => {}
        }
        expr.operands().into_iter().try_for_each(|operand| self.expr(operand, result_names))
    }

    fn subquery(&mut self, subquery: &Query) -> Walked<()> {
        let sure = self
            .walk
            .notes
            .sure_subqueries
            .iter()
            .position(|(own, _)| std::ptr::eq(*own, subquery));
        let first_draft = self.walk.drafts.next_id();
        let rows =
            query(self, subquery, if sure.is_some() { Demand::Whole } else { Demand::AsNeeded })?;
        let drafts = self.walk.drafts.real_in(self.walk.drafts.since(first_draft));
        if let (Some(sure), [only]) = (sure, drafts.as_slice())
            && rows.shown_by_result == drafts
        {
            self.walk.notes.sure_subqueries[sure].1 = Some(*only);
        }
        Ok(())
    }

    /// The value of a parameter, a literal or a function's variable, with any casts around it.
    pub fn value(&mut self, expr: &Expr) -> Option<SqlValue> {
        if self.may_be_outdated(expr) {
            return None;
        }
        value_of(self.walk.schema, expr, &mut |leaf| match leaf {
            Expr::Parameter(number) if self.walk.variables.is_none() => Some(parameter(*number)),
            Expr::Parameter(number) => self.variable(&[format!("${number}")]),
            Expr::Column(path) => self.variable(path),
            _ => None,
        })
    }

    /// The same for an expression that is evaluated for just one row, which may also make a random value.
    pub fn value_in_one_row(&mut self, expr: &Expr) -> Option<SqlValue> {
        let schema = self.walk.schema;
        if matches!(expr, Expr::Call(..))
            && schema.is_fresh(expr)
            && schema.generator(expr) == Generator::Random
        {
            return Some(self.walk.locals.random());
        }
        self.value(expr)
    }

    /// Whether a literal in stored SQL may now mean something else than it says, since a label has been renamed.
    fn may_be_outdated(&self, expr: &Expr) -> bool {
        self.context.names.epoch != Epoch::NOW && self.walk.schema.may_have_former_label(expr)
    }

    fn variable(&mut self, path: &[String]) -> Option<SqlValue> {
        let may_be_call = |field: &String| {
            !self.walk.schema.routines_named(&Name { schema: None, name: field.clone() }).is_empty()
        };
        let is_variable = self.context.names.has_variables
            && !self.context.indirect
            && columns::is_out_of_scope(self, path)
            && !path[1..].iter().any(may_be_call);
        let Walk { variables, locals, .. } = &mut *self.walk;
        variables.as_mut().filter(|_| is_variable).map(|variables| variables.value(path, locals))
    }

    /// `row.name` calls the function `name` if the row has no such field. Returns whether there is such a
    /// function.
    fn field(&mut self, name: &str) -> Walked<bool> {
        let schema = self.walk.schema;
        let name = Name { schema: None, name: name.to_owned() };
        let takes_row = |routine: &RoutineId| !schema[*routine].definition.arguments.is_empty();
        let is_call = schema.routines_named(&name).iter().any(takes_row);
        if is_call {
            call(self.walk, self.context, &name, &[])?;
        }
        Ok(is_call)
    }

    /// Walks SQL whose columns decide which rows the statement acts on.
    pub fn testing<T>(&mut self, walk: impl FnOnce(&mut Self) -> T) -> T {
        let before = std::mem::replace(&mut self.context.testing, true);
        let result = walk(self);
        self.context.testing = before;
        result
    }

    /// Walks some SQL, and also returns whether it refers to any scope that is open now.
    fn watching_scopes<T>(
        &mut self,
        walk: impl FnOnce(&mut Self) -> Walked<T>,
    ) -> Walked<(T, bool)> {
        let depth = self.scopes.depth();
        let before = std::mem::replace(&mut self.scopes.outermost_used, depth);
        let result = walk(self)?;
        let is_correlated = self.scopes.outermost_used < depth;
        self.scopes.note_use_of(before);
        Ok((result, is_correlated))
    }

    /// An item for a table or a view. A use of its columns is a read by `draft`.
    pub fn item(&self, relation: RelationId, draft: Option<DraftId>, alias: &str) -> Item {
        Item::of_relation(self.walk.schema, relation, self.context.names.epoch, draft, alias)
    }

    /// Lets a trigger's SQL refer to NEW and OLD, whose columns are read by `draft`.
    pub fn add_new_and_old(&mut self, table: RelationId, draft: DraftId) {
        for alias in ["new", "old"] {
            let item = self.item(table, Some(draft), alias);
            self.scopes.items().push(Item { qualified_only: true, ..item });
        }
    }

    fn read(&mut self, at: OutputAt) {
        self.scopes.note_use_of(at.item.scope);
        if let Some((draft, column)) = &self.scopes[at].source {
            let draft = &mut self.walk.drafts[*draft];
            draft.operation.reads.insert(column.clone());
            if self.context.testing {
                draft.tested.insert(column.clone());
            }
        }
    }

    fn read_row(&mut self, item: ItemAt) {
        self.scopes.note_use_of(item.scope);
        for output in self.scopes.outputs_of(item) {
            self.read(output);
        }
    }
}
