//! Walks FROM lists: tables, views, subqueries, functions and joins.

use repmila_core::Kind;

use super::keys::Conditions;
use super::scope::{Item, Output, Rows};
use super::walker::{Context, Stage, Walked, Walker};
use crate::base::Problem;
use crate::schema::RelationId;
use crate::sql::{Alias, Attachment, Expr, Join, Name, Source};

/// What a FROM list and its WHERE clause leave to be done once the keys are known.
#[derive(Default)]
pub(super) struct Pending<'e> {
    pub conditions: Conditions,
    pub unwalked: Vec<&'e Expr>,
}

impl Walker<'_> {
    /// Adds `sources` to the innermost scope and finds their keys. Returns what [`Self::solve`] does.
    pub fn rows(&mut self, sources: &[Source], filter: Option<&Expr>) -> Walked<bool> {
        let mut pending = Pending::default();
        for source in sources {
            self.source(source, &mut pending)?;
        }
        if let Some(filter) = filter {
            let all = 0..self.items().len();
            pending.unwalked.extend(self.condition(filter, &all, &mut pending.conditions)?);
        }
        let exact = self.solve(&pending.conditions);
        self.testing(true, |walker| walker.exprs(pending.unwalked))?;
        let has_subquery = filter
            .iter()
            .flat_map(|filter| filter.parts())
            .any(|part| matches!(part, Expr::Subquery(_)));
        let joined = !exact && (self.items().len() > 1 || has_subquery);
        for draft in self.items().iter().filter_map(|item| item.draft).collect::<Vec<_>>() {
            self.drafts[draft].filtered |= !exact;
            self.drafts[draft].joined |= joined;
        }
        Ok(exact)
    }

    /// `None` for PostgreSQL's own catalogs, which no application writes.
    pub fn relation(&self, name: &Name) -> Walked<Option<RelationId>> {
        if !self.context.knows_path && self.schema.is_ambiguous(name, self.context.epoch) {
            return Err(Problem::uncoded(
                format!("`{name}` exists in several schemas, and the search path here is unknown"),
                "write its schema before it",
            ));
        }
        match self.schema.find(name, &self.context.path, self.context.epoch) {
            Some(relation) if self.schema[relation].foreign => Err(Problem::uncoded(
                format!("`{name}` is a foreign table, which PostgreSQL's isolation does not cover"),
                "use it outside the transaction function",
            )),
            Some(relation) => Ok(Some(relation)),
            None if name.name.starts_with("pg_") || name.name == "_sqlx_migrations" => Ok(None),
            None if name.schema.as_deref() == Some("information_schema") => Ok(None),
            None => Err(self.schema.unknown_table(name)),
        }
    }

    fn source<'e>(&mut self, source: &'e Source, pending: &mut Pending<'e>) -> Walked<()> {
        let start = self.drafts.len();
        let named = |alias: &Alias, default: &str, rows: Rows| Item {
            alias: alias.name.clone().unwrap_or_else(|| default.to_owned()),
            rows: rows.renamed(&alias.columns),
            ..Item::default()
        };
        let item = match source {
            Source::Join(join) => return self.join(join, pending),
            Source::Relation { name, alias, sample } => {
                pending.unwalked.extend(sample);
                pending.conditions.more |= !sample.is_empty();
                let item = self.named_source(name)?;
                Item {
                    draft: item.draft,
                    schema: item.schema,
                    ..named(alias, &name.name, item.rows)
                }
            }
            Source::Subquery { query, alias, lateral } => {
                let hidden = if *lateral { Vec::new() } else { std::mem::take(self.items()) };
                let rows = self.testing(true, |walker| walker.query(query, false));
                self.items().extend(hidden);
                named(alias, "", rows?)
            }
            Source::Functions { calls, alias } => {
                self.testing(true, |walker| walker.exprs(calls))?;
                let function = calls.iter().find_map(|call| {
                    if let Expr::Call(name, _) = call { Some(name.name.as_str()) } else { None }
                });
                named(alias, function.unwrap_or_default(), Rows::unknown())
            }
            Source::Aliased(inner, alias) => {
                // The join is solved apart, since its members' names are not visible outside it.
                self.context.scopes.push(Vec::new());
                let rows = self
                    .rows(std::slice::from_ref(inner), None)
                    .and_then(|_| self.testing(true, |walker| walker.star(&[])));
                self.context.scopes.pop();
                self.drafts[start..].iter_mut().for_each(|draft| draft.lazy = true);
                named(alias, "", rows?)
            }
        };
        let covers = start..self.drafts.len();
        self.items().push(Item { covers, ..item });
        Ok(())
    }

    fn named_source(&mut self, name: &Name) -> Walked<Item> {
        let unnamed = |rows| Item { rows, ..Item::default() };
        if let Some((_, rows)) =
            self.context.ctes.iter().rfind(|(cte, _)| name.schema.is_none() && *cte == name.name)
        {
            self.reach = if rows.correlated { 0 } else { self.reach };
            return Ok(unnamed(rows.clone()));
        }
        let Some(relation) = self.relation(name)? else {
            self.traits.needs_transaction = true;
            return Ok(unnamed(Rows::unknown()));
        };
        if self.schema[relation].view.is_some() {
            self.view(relation)?;
            return Ok(self.table_item(relation, None, &name.name));
        }
        let draft = self.draft(relation, Kind::Read);
        self.policies(draft)?;
        Ok(self.table_item(relation, Some(draft), &name.name))
    }

    /// Reads all that the view reads.
    pub fn view(&mut self, relation: RelationId) -> Walked<Rows> {
        self.relations.insert(relation);
        self.views.push(relation);
        if let Some(view) = &self.schema[relation].view {
            let context = Context {
                epoch: view.epoch,
                path: view.path.clone(),
                knows_path: true,
                indirect: true,
                ..Context::default()
            };
            self.within(context, Stage::Main, |walker| walker.query(&view.query, false))?;
        }
        Ok(self.table_item(relation, None, "").rows)
    }

    /// A row policy is one more condition on every access, whatever the role and the command.
    pub fn policies(&mut self, draft: usize) -> Walked<()> {
        let (schema, relation) = (self.schema, self.drafts[draft].relation);
        if self.policing.contains(&relation) {
            let all = self.all_columns(relation);
            self.drafts[draft].operation.reads.extend(all);
            return Ok(());
        }
        self.policing.push(relation);
        for policy in schema[relation].attached(Attachment::Policy) {
            (self.drafts[draft].filtered, self.traits.needs_transaction) = (true, true);
            let context = Context { epoch: policy.epoch, indirect: true, ..Context::default() };
            self.within(context, Stage::Main, |walker| {
                let alias = schema[relation]
                    .name
                    .at(policy.epoch)
                    .map(|name| name.name.as_str())
                    .unwrap_or_default();
                let item = walker.table_item(relation, Some(draft), alias);
                walker.items().push(item);
                walker.testing(true, |walker| walker.exprs(&policy.what.conditions))
            })?;
        }
        self.policing.pop();
        Ok(())
    }

    fn join<'e>(&mut self, join: &'e Join, pending: &mut Pending<'e>) -> Walked<()> {
        let start = self.items().len();
        self.source(&join.left, pending)?;
        let middle = self.items().len();
        self.source(&join.right, pending)?;
        let (end, scope) = (self.items().len(), self.context.scopes.len() - 1);
        let narrows = match (join.keeps_left, join.keeps_right) {
            (false, false) => start..end,
            (true, false) => middle..end,
            (false, true) => start..middle,
            (true, true) => 0..0,
        };
        let mut shared = join.using.clone();
        if join.natural {
            let names = |items: &[Item]| {
                items
                    .iter()
                    .flat_map(|item| &item.rows.outputs)
                    .map(|output: &Output| output.name.clone())
                    .collect::<Vec<_>>()
            };
            let right = names(&self.items()[middle..end]);
            shared = names(&self.items()[start..middle])
                .into_iter()
                .filter(|name| right.contains(name))
                .collect();
            if self.items()[start..end].iter().any(|item| item.rows.open) {
                (start..end)
                    .for_each(|item| self.testing(true, |walker| walker.read_row(scope, item)));
            }
        }
        for name in &shared {
            let [left, right] = [start..middle, middle..end].map(|side| {
                side.flat_map(|item| self.outputs_named(scope, item, name)).collect::<Vec<_>>()
            });
            self.using(&left, &right, &narrows, &mut pending.conditions);
        }
        if let Some(on) = &join.on {
            // ON sees only the two sides, and must be walked while that is so.
            let hidden: Vec<_> = self.items()[..start]
                .iter_mut()
                .map(|item| std::mem::replace(&mut item.qualified_only, true))
                .collect();
            let rest = self.condition(on, &narrows, &mut pending.conditions)?;
            self.testing(true, |walker| walker.exprs(rest))?;
            self.items()
                .iter_mut()
                .zip(hidden)
                .for_each(|(item, before)| item.qualified_only = before);
        }
        for (position, item) in self.items().iter_mut().enumerate().skip(start) {
            item.nullable |= if position < middle { join.keeps_right } else { join.keeps_left };
            item.merged |= join.natural || !shared.is_empty();
        }
        Ok(())
    }
}
