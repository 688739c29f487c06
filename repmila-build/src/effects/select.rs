//! Walks queries: WITH, SELECT, VALUES, set operations and locking clauses.

use repmila_core::Kind;

use super::scope::{Output, Rows};
use super::walker::{Walked, Walker};
use crate::sql::{Expr, Locking, Query, QueryBody, Select, Target};

impl Walker<'_> {
    /// A query is `eager` if it is sure to be run to its end.
    pub fn query(&mut self, query: &Query, eager: bool) -> Walked<Rows> {
        let outer_ctes = self.context.ctes.len();
        if query.recursive {
            self.context.ctes.extend(query.with.iter().map(|cte| {
                (
                    cte.name.clone(),
                    Rows { correlated: true, ..Rows::unknown().renamed(&cte.columns) },
                )
            }));
        }
        for cte in &query.with {
            let (before, depth) = (self.reach, self.context.scopes.len());
            self.reach = depth;
            let mut rows = self.query(&cte.query, false)?.renamed(&cte.columns);
            (rows.correlated, self.reach) = (self.reach < depth, self.reach.min(before));
            rows.open |= cte.adds_columns;
            self.context.ctes.push((cte.name.clone(), rows));
        }
        let (start, eager) = (self.drafts.len(), eager && query.limits.is_empty());
        self.context.scopes.push(Vec::new());
        let mut rows = match &query.body {
            QueryBody::Select(select) => self.select(select, query, eager)?,
            QueryBody::Change(change) => self.change(change, query)?,
            QueryBody::Nested(inner) => self.query(inner, eager)?,
            QueryBody::Values(rows) => {
                self.exprs(rows.iter().flatten())?;
                let columns = (1..=rows.first().map_or(0, Vec::len))
                    .map(|n| Output { name: format!("column{n}"), ..Output::default() });
                Rows { outputs: columns.collect(), ..Rows::default() }
            }
            QueryBody::Combined(left, right) => {
                let (left, _) = (self.query(left, false)?, self.query(right, false)?);
                let outputs = left
                    .outputs
                    .into_iter()
                    .map(|output| Output { name: output.name, ..Output::default() });
                Rows { outputs: outputs.collect(), open: left.open, ..Rows::default() }
            }
        };
        if !matches!(query.body, QueryBody::Select(_)) {
            let own: Vec<_> = rows.outputs.iter().map(|output| output.name.clone()).collect();
            self.items().push(super::scope::Item { rows: rows.clone(), ..Default::default() });
            query.order.iter().try_for_each(|expr| self.expr(expr, &own))?;
            query
                .locks
                .iter()
                .for_each(|lock| self.lock_indirectly(start..self.drafts.len(), lock));
        }
        self.exprs(&query.limits)?;
        rows.mirrors.take_if(|_| !query.limits.is_empty());
        self.context.scopes.pop();
        self.context.ctes.truncate(outer_ctes);
        Ok(rows)
    }

    fn select(&mut self, select: &Select, query: &Query, eager: bool) -> Walked<Rows> {
        let exact = self.rows(&select.from, select.filter.as_ref())?;
        let mut rows = self.targets(&select.targets)?;
        let own: Vec<_> = rows.outputs.iter().map(|output| output.name.clone()).collect();
        select.grouping.iter().chain(&query.order).try_for_each(|expr| self.expr(expr, &own))?;

        let items = self.items().clone();
        for draft in items.iter().filter_map(|item| item.draft) {
            self.drafts[draft].lazy = !eager || select.grouped;
        }
        for lock in &query.locks {
            for item in
                items.iter().filter(|item| lock.of.is_empty() || lock.of.contains(&item.alias))
            {
                match item.draft.filter(|_| !lock.key_share) {
                    Some(draft) => {
                        self.drafts[draft].operation.kind = Kind::Lock;
                        self.note_lock(draft, lock);
                    }
                    None => self.lock_indirectly(item.covers.clone(), lock),
                }
            }
        }
        let mut per_row = select.targets.iter().map(|target| &target.expr).chain(&query.order);
        if !select.grouped && per_row.all(|expr| self.is_scalar(expr)) {
            rows.witnesses = self.witnesses();
            if let [item] = items.as_slice() {
                rows.mirrors =
                    item.rows.mirrors.filter(|draft| exact && !self.drafts[*draft].filtered);
            }
        }
        Ok(rows)
    }

    pub fn witnesses(&mut self) -> Vec<usize> {
        self.items()
            .iter()
            .filter(|item| !item.nullable)
            .flat_map(|item| item.rows.witnesses.clone())
            .collect()
    }

    pub fn targets(&mut self, targets: &[Target]) -> Walked<Rows> {
        let mut rows = Rows::default();
        for Target { expr, name } in targets {
            let mut output = Output { name: name.clone().unwrap_or_default(), ..Output::default() };
            match expr {
                Expr::Star(path) => {
                    let all = self.star(path)?;
                    rows.open |= all.open;
                    rows.outputs.extend(all.outputs);
                    continue;
                }
                Expr::Column(path) => {
                    if let [(scope, item, found)] = self.column(path, &[])?[..] {
                        let found = &self.context.scopes[scope][item].rows.outputs[found];
                        let is_key = found.is_key && scope + 1 == self.context.scopes.len();
                        output =
                            Output { name: output.name, source: None, is_key, ..found.clone() };
                    }
                }
                _ => {
                    rows.open |= matches!(expr, Expr::Irregular(_));
                    self.expr(expr, &[])?;
                }
            }
            rows.outputs.push(output);
        }
        Ok(rows)
    }

    /// A lock that cannot be relied on may still wait, and then see a later version than the read.
    fn lock_indirectly(&mut self, drafts: std::ops::Range<usize>, lock: &Locking) {
        for draft in drafts {
            if self.drafts[draft].operation.kind == Kind::Read && !self.drafts[draft].scratch {
                let copy = self.sibling(draft, Kind::Lock);
                self.drafts[copy].filtered = true;
                self.shares_reads.push((copy, draft));
                self.note_lock(copy, lock);
            }
        }
    }

    fn note_lock(&mut self, draft: usize, lock: &Locking) {
        let draft = &mut self.drafts[draft];
        draft.tests_all = true;
        if lock.skip_locked {
            self.skips_locked.insert(draft.operation.table.clone());
        }
        if lock.no_wait {
            self.limit_waiting();
        }
    }
}
