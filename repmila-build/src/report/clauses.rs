//! Lists the expressions of a statement, each with the part that it plays.

use crate::sql::{
    self, Action, Assignments, Change, Expr, Query, QueryBody, Source, StatementKind,
};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Use {
    /// It decides which rows are picked.
    Condition,
    /// It orders the rows of a query that keeps a fixed number of them.
    Rank,
    /// It is the new value of the column with this name.
    StoredIn(String),
    /// It is the value at this position in an INSERT that lists no columns.
    StoredAt(usize),
    Other,
}

/// The expressions of a text at any depth of subqueries. One expression can hold another's subquery, but does not
/// hold that other expression among its [parts](Expr::parts).
pub(super) fn expressions(text: &str) -> Vec<(Use, Expr)> {
    let mut found = Found(Vec::new());
    for statement in sql::parse(text).into_iter().flatten() {
        if let StatementKind::Query(query) = &statement.kind {
            found.query(query, &|_| Use::Other);
        }
    }
    found.0
}

/// The name of each column that an expression uses, outside its subqueries.
pub(super) fn columns_in(expr: &Expr) -> Vec<&String> {
    let mut columns = Vec::new();
    for part in expr.parts() {
        if let Expr::Column(path) = part {
            columns.extend(path.last());
        }
    }
    columns
}

struct Found(Vec<(Use, Expr)>);

impl Found {
    fn add<'e>(&mut self, role: &Use, exprs: impl IntoIterator<Item = &'e Expr>) {
        for expr in exprs {
            if let (Use::Condition, Expr::And(parts)) = (role, expr) {
                self.add(role, parts);
                continue;
            }
            self.0.push((role.clone(), expr.clone()));
            for part in expr.parts() {
                if let Expr::Subquery(query) = part {
                    self.query(query, &|_| Use::Other);
                }
            }
        }
    }

    /// `output` gives the use of each column of the query's answer, by its position.
    fn query(&mut self, query: &Query, output: &dyn Fn(usize) -> Use) {
        for cte in &query.with {
            self.query(&cte.query, &|_| Use::Other);
        }
        let keeps_fixed_number = query.has_row_limit && query.limits.is_empty();
        self.add(&if keeps_fixed_number { Use::Rank } else { Use::Other }, &query.order);
        self.add(&Use::Other, &query.limits);
        match &query.body {
            QueryBody::Select(select) => {
                for (position, target) in select.targets.iter().enumerate() {
                    self.add(&output(position), [&target.expr]);
                }
                select.from.iter().for_each(|source| self.source(source));
                self.add(&Use::Condition, &select.filter);
                self.add(&Use::Other, &select.grouping);
            }
            QueryBody::Values(rows) => {
                for (position, value) in rows.iter().flat_map(|row| row.iter().enumerate()) {
                    self.add(&output(position), [value]);
                }
            }
            QueryBody::Combined(left, right) => {
                self.query(left, output);
                self.query(right, output);
            }
            QueryBody::Nested(inner) => self.query(inner, output),
            QueryBody::Change(change) => self.change(change),
        }
    }

    fn source(&mut self, source: &Source) {
        match source {
            Source::Relation { .. } => {}
            Source::Subquery { query, .. } => self.query(query, &|_| Use::Other),
            Source::Functions { calls, .. } => self.add(&Use::Other, calls),
            Source::Join(join) => {
                self.source(&join.left);
                self.source(&join.right);
                self.add(&Use::Condition, &join.on);
            }
            Source::Aliased(inner, _) => self.source(inner),
        }
    }

    fn change(&mut self, change: &Change) {
        self.action(&change.action);
        change.from.iter().for_each(|source| self.source(source));
        self.add(&Use::Condition, &change.filter);
        self.add(&Use::Other, change.returning.iter().map(|target| &target.expr));
    }

    fn action(&mut self, action: &Action) {
        match action {
            Action::Insert(insert) => {
                let column = |position: usize| match insert.columns.get(position) {
                    Some(column) => Use::StoredIn(column.clone()),
                    None => Use::StoredAt(position),
                };
                insert.source.iter().for_each(|source| self.query(source, &column));
                if let Some(conflict) = &insert.conflict {
                    conflict.update.iter().for_each(|update| self.assignments(update));
                    self.add(&Use::Condition, &conflict.filter);
                }
            }
            Action::Update(assignments) => self.assignments(assignments),
            Action::Delete => {}
            Action::Merge { actions, conditions } => {
                actions.iter().for_each(|action| self.action(action));
                self.add(&Use::Condition, conditions);
            }
        }
    }

    fn assignments(&mut self, assignments: &Assignments) {
        for (column, value) in &assignments.columns {
            self.add(&Use::StoredIn(column.clone()), value);
        }
        self.add(&Use::Other, &assignments.others);
    }
}
