//! Walks FROM lists: tables, views, subqueries, functions and joins.

use std::ops::Range;

use repmila_core::Kind;

use super::conditions::Conditions;
use super::exclusions::note_repeated_exclusion;
use super::keys::{Selection, solve};
use super::rows::{Item, Rows};
use super::scopes::OutputAt;
use super::views::{is_table_or_simple_view, table_item};
use super::{Demand, QueryReader, columns, query};
use crate::effects::database::read_view;
use crate::effects::walk::Walked;
use crate::sql::{Alias, Expr, Join, Name, Source};

/// Adds `sources` to the innermost scope, walks the WHERE clause `filter`, and finds the tables' keys.
pub fn from_and_where(
    reader: &mut QueryReader<'_, '_>,
    sources: &[Source],
    filter: Option<&Expr>,
) -> Walked<Selection> {
    let mut list = FromList { reader, conditions: Conditions::default(), unwalked: Vec::new() };
    for source in sources {
        list.add(source)?;
    }
    let FromList { reader, mut conditions, mut unwalked } = list;
    let item_count = reader.scopes.items().len();
    if let Some(filter) = filter {
        unwalked.extend(conditions.add(reader, filter, &(0..item_count))?);
    }
    let selection = solve(reader.walk, reader.scopes.items(), &conditions);
    reader.testing(|reader| reader.exprs(unwalked))?;
    // The query that uses a view can add conditions to those of the view.
    for draft in reader.scopes.items().iter().filter_map(|item| item.draft) {
        reader.walk.drafts[draft].exclusion = None;
    }
    if let Some(filter) = filter.filter(|_| !conditions.is_sampled) {
        note_repeated_exclusion(reader, filter);
    }

    if selection != Selection::KeyAlone {
        let mut parts = filter.into_iter().flat_map(Expr::parts);
        let is_joined = item_count > 1 || parts.any(|part| matches!(part, Expr::Subquery(_)));
        for draft in reader.scopes.items().iter().filter_map(|item| item.draft) {
            let draft = &mut reader.walk.drafts[draft];
            draft.by_equalities_alone =
                selection == Selection::EqualitiesAlone && !draft.filtered && !is_joined;
            draft.filtered = true;
            draft.joined |= is_joined;
        }
    }
    Ok(selection)
}

/// A FROM list whose items are being added to the innermost scope.
struct FromList<'r, 'w, 's, 'e> {
    reader: &'r mut QueryReader<'w, 's>,
    conditions: Conditions,
    /// These are walked once the keys are known, so that their subqueries can use those keys.
    unwalked: Vec<&'e Expr>,
}

impl<'e> FromList<'_, '_, '_, 'e> {
    fn add(&mut self, source: &'e Source) -> Walked<()> {
        let first_draft = self.reader.walk.drafts.next_id();
        let (item, alias) = match source {
            Source::Join(join) => return self.join(join),
            Source::Relation { name, alias, sample } => {
                self.unwalked.extend(sample);
                self.conditions.is_sampled |= !sample.is_empty();
                (self.by_name(name)?, alias)
            }
            Source::Subquery { query: subquery, alias, lateral } => {
                // Only a lateral subquery sees the items before it.
                let items = self.reader.scopes.items();
                let hidden = if *lateral { Vec::new() } else { std::mem::take(items) };
                let rows =
                    self.reader.testing(|reader| query(reader, subquery, Demand::AsNeeded))?;
                self.reader.scopes.items().extend(hidden);
                (Item { rows, ..Item::default() }, alias)
            }
            Source::Functions { calls, alias } => (self.functions(calls)?, alias),
            Source::Aliased(join, alias) => (self.join_with_own_name(join)?, alias),
        };
        let covers = self.reader.walk.drafts.since(first_draft);
        self.reader.scopes.items().push(Item { covers, ..with_alias(item, alias) });
        Ok(())
    }

    /// A CTE, a table or a view.
    fn by_name(&mut self, name: &Name) -> Walked<Item> {
        let QueryReader { walk, context, scopes } = &mut *self.reader;
        let with_rows = |rows| Item { alias: name.name.clone(), rows, ..Item::default() };
        if let Some(rows) = scopes.find_cte(name).cloned() {
            if rows.correlated {
                // It is not recorded which enclosing query the CTE refers to, so it may be the outermost.
                scopes.note_use_of(0);
            }
            return Ok(with_rows(rows));
        }
        let Some(relation) = context.names.relation(walk.schema, name)? else {
            walk.notes.traits.needs_transaction = true;
            return Ok(with_rows(Rows::unknown()));
        };
        walk.notes.has_own_source |= walk.visited.open_routines == 0;
        if is_table_or_simple_view(walk.schema, relation) {
            return table_item(self.reader, relation, Kind::Read, &name.name);
        }
        read_view(walk, *context, relation)?;
        Ok(self.reader.item(relation, None, &name.name))
    }

    /// The item has the name of its first function.
    fn functions(&mut self, calls: &[Expr]) -> Walked<Item> {
        self.reader.testing(|reader| reader.exprs(calls))?;
        let mut item = Item { rows: Rows::unknown(), ..Item::default() };
        if let Some(Expr::Call(name, _)) = calls.iter().find(|call| matches!(call, Expr::Call(..)))
        {
            item.alias.clone_from(&name.name);
        }
        Ok(item)
    }

    /// The join is solved apart, since the names of its members are not visible outside it.
    fn join_with_own_name(&mut self, join: &Source) -> Walked<Item> {
        let reader = &mut *self.reader;
        let first_draft = reader.walk.drafts.next_id();
        reader.scopes.open();
        from_and_where(reader, std::slice::from_ref(join), None)?;
        let rows = reader.testing(|reader| columns::star(reader, &[]))?;
        reader.scopes.close();
        let drafts = &mut reader.walk.drafts;
        for draft in drafts.real_in(drafts.since(first_draft)) {
            drafts[draft].lazy = true;
        }
        Ok(Item { rows, ..Item::default() })
    }

    fn join(&mut self, join: &'e Join) -> Walked<()> {
        let left = self.add_side(&join.left)?;
        let right = self.add_side(&join.right)?;
        let narrows = match (join.keeps_left, join.keeps_right) {
            (false, false) => left.start..right.end,
            (true, false) => right.clone(),
            (false, true) => left.clone(),
            (true, true) => 0..0,
        };
        let shared =
            if join.natural { self.natural_columns(&left, &right) } else { join.using.clone() };
        for name in &shared {
            let on_left = self.outputs_named(&left, name);
            let on_right = self.outputs_named(&right, name);
            self.conditions.add_using(self.reader, &on_left, &on_right, &narrows);
        }
        if let Some(condition) = &join.on {
            self.on_clause(condition, left.start, &narrows)?;
        }
        for (side, is_optional) in [(left, join.keeps_right), (right, join.keeps_left)] {
            for item in &mut self.reader.scopes.items()[side] {
                item.nullable |= is_optional;
                item.merged |= join.natural || !shared.is_empty();
            }
        }
        Ok(())
    }

    /// Adds one side of a join, and returns the positions of its items.
    fn add_side(&mut self, source: &'e Source) -> Walked<Range<usize>> {
        let start = self.reader.scopes.items().len();
        self.add(source)?;
        Ok(start..self.reader.scopes.items().len())
    }

    /// The names that both sides of a NATURAL JOIN have.
    fn natural_columns(&mut self, left: &Range<usize>, right: &Range<usize>) -> Vec<String> {
        let both = left.start..right.end;
        if self.reader.scopes.items()[both.clone()].iter().any(|item| item.rows.open) {
            // An unlisted column may have the name of any column on the other side.
            for position in both {
                let item = self.reader.scopes.innermost(position);
                self.reader.testing(|reader| reader.read_row(item));
            }
        }
        let items = self.reader.scopes.items();
        let names =
            |side: &Range<usize>| items[side.clone()].iter().flat_map(|item| item.rows.names());
        let on_right: Vec<_> = names(right).collect();
        names(left).filter(|name| on_right.contains(name)).collect()
    }

    fn outputs_named(&self, side: &Range<usize>, name: &str) -> Vec<OutputAt> {
        let scopes = &self.reader.scopes;
        side.clone().flat_map(|item| scopes.outputs_named(scopes.innermost(item), name)).collect()
    }

    /// ON sees only the two sides of its join, so the items before `first_item` are hidden meanwhile.
    fn on_clause(
        &mut self,
        condition: &Expr,
        first_item: usize,
        narrows: &Range<usize>,
    ) -> Walked<()> {
        let mut were_hidden = Vec::new();
        for item in &mut self.reader.scopes.items()[..first_item] {
            were_hidden.push(std::mem::replace(&mut item.qualified_only, true));
        }
        let unwalked = self.conditions.add(self.reader, condition, narrows)?;
        self.reader.testing(|reader| reader.exprs(unwalked))?;
        for (item, was_hidden) in self.reader.scopes.items().iter_mut().zip(were_hidden) {
            item.qualified_only = was_hidden;
        }
        Ok(())
    }
}

fn with_alias(item: Item, alias: &Alias) -> Item {
    let rows = item.rows.renamed(&alias.columns);
    Item { alias: alias.name.clone().unwrap_or(item.alias), rows, ..item }
}
