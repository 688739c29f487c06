//! The tables and CTEs that a name can refer to, at one point of a query.

use std::ops::Index;

use super::rows::{Item, Output, Rows};
use crate::effects::LoggedCte;
use crate::effects::walk::DraftId;
use crate::sql::Name;

/// An item of some scope. Scope 0 is that of the outermost query.
#[derive(Clone, Copy, Debug)]
pub struct ItemAt {
    pub scope: usize,
    pub item: usize,
}

/// An output of some item.
#[derive(Clone, Copy, Debug)]
pub struct OutputAt {
    pub item: ItemAt,
    pub output: usize,
}

/// There is one scope for each query that encloses the point, with the items of its FROM list.
#[derive(Clone, Default)]
pub struct Scopes {
    scopes: Vec<Vec<Item>>,
    /// The CTEs in force, the innermost last.
    pub ctes: Vec<(String, Rows)>,
    /// The SQL of the CTEs in force, for probes.
    pub cte_texts: Vec<LoggedCte>,
    /// The outermost scope that an expression has referred to, since this was last set.
    pub outermost_used: usize,
}

impl Scopes {
    pub fn open(&mut self) {
        self.scopes.push(Vec::new());
    }

    pub fn close(&mut self) {
        self.scopes.pop();
    }

    /// How many scopes are open.
    pub fn depth(&self) -> usize {
        self.scopes.len()
    }

    pub fn is_innermost(&self, scope: usize) -> bool {
        scope + 1 == self.depth()
    }

    /// The items of the innermost scope, which this opens if there is none.
    pub fn items(&mut self) -> &mut Vec<Item> {
        if self.scopes.is_empty() {
            self.open();
        }
        let innermost = self.depth() - 1;
        &mut self.scopes[innermost]
    }

    /// The item at this position in the innermost scope.
    pub fn innermost(&self, item: usize) -> ItemAt {
        ItemAt { scope: self.depth() - 1, item }
    }

    /// The items of one scope whose columns a name without a qualifier can mean.
    pub fn visible_in(&self, scope: usize) -> Vec<ItemAt> {
        let all = (0..self.scopes[scope].len()).map(|item| ItemAt { scope, item });
        all.filter(|at| !self[*at].qualified_only).collect()
    }

    pub fn all_items(&self) -> impl Iterator<Item = &Item> {
        self.scopes.iter().flatten()
    }

    pub fn note_use_of(&mut self, scope: usize) {
        self.outermost_used = self.outermost_used.min(scope);
    }

    /// The item that `alias` or `schema.table` means.
    pub fn find_item(&self, path: &[String]) -> Option<ItemAt> {
        let (alias, schema) = path.split_last()?;
        let fits = |item: &Item| {
            item.alias == *alias && (schema.is_empty() || item.schema.as_ref() == schema.last())
        };
        let mut from_innermost = self.scopes.iter().enumerate().rev();
        from_innermost
            .find_map(|(scope, items)| Some(ItemAt { scope, item: items.iter().position(fits)? }))
    }

    pub fn find_cte(&self, name: &Name) -> Option<&Rows> {
        if name.schema.is_some() {
            return None;
        }
        self.ctes.iter().rfind(|(cte, _)| *cte == name.name).map(|(_, rows)| rows)
    }

    pub fn outputs_of(&self, item: ItemAt) -> impl Iterator<Item = OutputAt> + use<> {
        (0..self[item].rows.outputs.len()).map(move |output| OutputAt { item, output })
    }

    pub fn outputs_named(&self, item: ItemAt, name: &str) -> Vec<OutputAt> {
        self.outputs_of(item).filter(|at| self[*at].name == name).collect()
    }

    /// The drafts that must have found their row for the innermost FROM list to yield any.
    pub fn shown_by_result(&mut self) -> Vec<DraftId> {
        let required = self.items().iter().filter(|item| !item.nullable);
        required.flat_map(|item| item.rows.shown_by_result.clone()).collect()
    }
}

impl Index<ItemAt> for Scopes {
    type Output = Item;

    fn index(&self, at: ItemAt) -> &Item {
        &self.scopes[at.scope][at.item]
    }
}

impl Index<OutputAt> for Scopes {
    type Output = Output;

    fn index(&self, at: OutputAt) -> &Output {
        &self[at.item].rows.outputs[at.output]
    }
}
