//! Finds every string of a crate that may be SQL, and which item mentions which.
//!
//! This is the check on the evaluator, so it shares nothing with it. It follows modules and resolves
//! names by itself, and reads tokens where the evaluator reads syntax. It therefore sees into macros,
//! closures and all else that the evaluator passes over. It knows nothing of control flow or values.

mod items;
mod load;
mod locals;
mod macros;
mod members;
mod names;
mod problems;
mod scanner;
mod tokens;
mod types;

use std::collections::HashMap;
use std::path::PathBuf;
use std::rc::Rc;

use proc_macro2::{LineColumn, Span};

use crate::base::files::Files;
use crate::base::{Diagnostic, Location};
use crate::package::Package;

/// Stands for a part of a string that is not known. It is spelled as in a format string, so that the
/// census can pass format strings on as they are.
pub const PLACEHOLDER: &str = "{}";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ItemId(usize);

/// The items of some crates, without their test code.
pub struct Census {
    items: Vec<CensusItem>,
    by_location: HashMap<Location, Vec<ItemId>>,
}

/// A function, a constant, a `macro_rules!`, a call of a macro among items, or a field with closures.
pub struct CensusItem {
    pub name: Rc<str>,
    /// Where the item's name is written.
    pub location: Location,
    /// The item may send a statement itself. Any other item can only hand SQL to the item that
    /// mentions it.
    pub sends: bool,
    /// A parameter or a field of `self` is RePMILA's `Tx`, so the item can only run inside a
    /// transaction.
    pub takes_tx: bool,
    pub is_macro_call: bool,
    /// The item is a field that holds closures. Its uses repeat those of the items that fill the
    /// field.
    pub is_field: bool,
    pub uses: Vec<Use>,
}

/// Something in an item that is SQL or may lead to it.
#[derive(Clone)]
pub struct Use {
    pub what: Used,
    pub at: Stretch,
    pub within: Within,
}

#[derive(Clone)]
pub enum Used {
    /// A string. [`PLACEHOLDER`] stands for any part that is not known.
    Text(Rc<str>),
    /// A call that makes a query, such as `sqlx::query`.
    Query { has_text: bool },
    /// A call of a name, with the items that it may mean.
    Call(Vec<Referent>),
    /// A name that is not called here: a constant, or a function that is passed on.
    Name(Vec<Referent>),
}

/// The innermost calls that a value is handed to.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Within {
    /// The call that makes a query of the value, such as `sqlx::query`.
    pub query: Option<Stretch>,
    /// The call that may send the value: one such as `fetch_one`, or a call of an item that sends.
    pub sender: Option<Stretch>,
}

#[derive(Clone, Copy)]
pub struct Referent {
    pub item: ItemId,
    pub certainty: Certainty,
}

/// How sure it is that a name means an item.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Certainty {
    /// Only the name and the number of arguments fit.
    Guess,
    /// The receiver may have the item's type or trait, or the item is async and the call is awaited.
    Likely,
    /// The path or the receiver's declared type names the item.
    Exact,
}

/// A run of tokens in a file. For a call it is the callee's path, or the method's name.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Stretch {
    file: Rc<PathBuf>,
    first: LineColumn,
    last: LineColumn,
}

impl Stretch {
    fn new(file: &Rc<PathBuf>, first: Span, last: Span) -> Self {
        Self { file: file.clone(), first: first.start(), last: last.start() }
    }

    pub fn start(&self) -> Location {
        Location { file: (*self.file).clone(), line: self.first.line, column: self.first.column }
    }

    pub fn contains(&self, location: &Location) -> bool {
        let position = LineColumn { line: location.line, column: location.column };
        self.first <= position && position <= self.last && *self.file == location.file
    }
}

impl Use {
    pub fn targets(&self) -> &[Referent] {
        match &self.what {
            Used::Call(targets) | Used::Name(targets) => targets,
            Used::Text(_) | Used::Query { .. } => &[],
        }
    }
}

impl Census {
    pub fn take(packages: &[Package], files: &mut Files) -> Result<Self, Vec<Diagnostic>> {
        let index = load::load(packages, files)?;
        let mut census = Self { items: Vec::new(), by_location: HashMap::new() };
        let mut senders = Vec::new();
        let mut stored = Vec::new();
        for (position, declared) in index.items.iter().enumerate() {
            let id = ItemId(position);
            let findings = scanner::scan(&index, id, files);
            if findings.calls_sqlx {
                senders.push(id);
            }
            stored.extend(findings.stored);
            let location = Stretch::new(&declared.file, declared.span, declared.span).start();
            census.by_location.entry(location.clone()).or_default().push(id);
            census.items.push(CensusItem {
                name: declared.name.clone(),
                location,
                sends: declared.sends,
                takes_tx: index.takes_tx(id),
                is_macro_call: matches!(declared.form, names::ItemForm::MacroCall),
                is_field: matches!(declared.form, names::ItemForm::Field),
                uses: findings.uses,
            });
        }
        for (field, used) in stored {
            census.items[field.0].uses.push(used);
        }
        let is_sql = |used: &Use| matches!(used.what, Used::Text(_) | Used::Query { .. });
        let holders = census.ids().filter(|id| census[*id].uses.iter().any(is_sql));
        census.keep_mentions_that_lead_to(holders.chain(senders).collect());
        Ok(census)
    }

    /// Drops each mention of an item that does not lead to one of the `pending` items. Most of a
    /// program has nothing to do with SQL, and need not be walked.
    fn keep_mentions_that_lead_to(&mut self, mut pending: Vec<ItemId>) {
        let mut mentioners = vec![Vec::new(); self.items.len()];
        for id in self.ids() {
            for target in self[id].uses.iter().flat_map(Use::targets) {
                mentioners[target.item.0].push(id);
            }
        }
        let mut leads = vec![false; self.items.len()];
        while let Some(id) = pending.pop() {
            leads[id.0] = true;
            pending.append(&mut mentioners[id.0]);
        }
        for item in &mut self.items {
            item.uses.retain_mut(|used| match &mut used.what {
                Used::Call(targets) | Used::Name(targets) => {
                    targets.retain(|target| leads[target.item.0]);
                    !targets.is_empty()
                }
                Used::Text(_) | Used::Query { .. } => true,
            });
        }
    }

    pub fn ids(&self) -> impl Iterator<Item = ItemId> + use<> {
        (0..self.items.len()).map(ItemId)
    }

    /// The items whose name is written here. A file that is a module twice has each item twice.
    pub fn items_at(&self, location: &Location) -> &[ItemId] {
        self.by_location.get(location).map_or(&[], Vec::as_slice)
    }
}

impl std::ops::Index<ItemId> for Census {
    type Output = CensusItem;

    fn index(&self, id: ItemId) -> &CensusItem {
        &self.items[id.0]
    }
}
