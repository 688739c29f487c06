//! Works out which of the workload's tables some SQL touches.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::rc::Rc;

use repmila_core::__private::Plan;
use repmila_core::{Kind, Level, Template};

use super::reading::{Named, TableUse, Words};
use super::review::Sql;
use crate::derive::Models;
use crate::effects::Effects;

pub(super) struct Tables {
    /// The analysed tables, each with what the workload does to it.
    analysed: BTreeMap<String, TableUse>,
    /// The tables of SERIALIZABLE functions, where even a write of ignored columns can hide a race.
    tracked: BTreeSet<String>,
    known: HashMap<Sql, Touched>,
}

/// Analysed tables, each with whether the workload or the statement changes it.
#[derive(Clone, Default)]
pub(super) struct Touched {
    tables: BTreeMap<String, TableUse>,
    /// A statement that is built at run time may change any analysed table. This then names one of
    /// them, for messages.
    any: Option<String>,
}

impl Touched {
    pub fn is_empty(&self) -> bool {
        self.tables.is_empty() && self.any.is_none()
    }

    pub fn add(&mut self, other: &Self) {
        self.any = self.any.take().or_else(|| other.any.clone());
        for (table, access) in &other.tables {
            self.insert(table, *access);
        }
    }

    fn insert(&mut self, table: &str, access: TableUse) {
        let known = self.tables.entry(table.to_owned()).or_insert(access);
        *known = access.max(*known);
    }

    pub fn first_that_changes(&self) -> Option<&str> {
        let mut changed = self.tables.iter().filter(|(_, access)| **access == TableUse::Change);
        changed.next().map(|(table, _)| table.as_str()).or(self.any.as_deref())
    }

    pub fn known_tables(&self) -> impl Iterator<Item = &String> {
        self.tables.keys()
    }

    pub fn may_be_any_table(&self) -> bool {
        self.any.is_some()
    }
}

fn access(kind: Kind) -> TableUse {
    if kind.changes() { TableUse::Change } else { TableUse::Read }
}

impl Tables {
    pub fn of_templates<'t>(templates: impl Iterator<Item = &'t Template>) -> Self {
        let mut all = Touched::default();
        for operation in templates.flat_map(Template::operations).filter(|op| op.kind.is_on_rows())
        {
            all.insert(&operation.table, access(operation.kind));
        }
        Self { analysed: all.tables, tracked: BTreeSet::new(), known: HashMap::new() }
    }

    pub fn track(&mut self, plan: &Plan) {
        for (template, level) in plan.workload.templates().iter().zip(&plan.levels) {
            if *level == Level::Serializable {
                let on_rows = template.operations().filter(|op| op.kind.is_on_rows());
                self.tracked.extend(on_rows.map(|op| op.table.clone()));
            }
        }
        self.known.clear();
    }

    pub fn touched(&mut self, sql: &Sql, models: &mut Models) -> Touched {
        if let Some(known) = self.known.get(sql) {
            return known.clone();
        }
        let touched = match sql {
            Sql::Statement(text) => self.of_statement(text, models),
            Sql::String(text) => self.of_string(text, models),
            Sql::Built | Sql::FromCaller => self.all(),
        };
        self.known.insert(sql.clone(), touched.clone());
        touched
    }

    fn all(&self) -> Touched {
        Touched { tables: BTreeMap::new(), any: self.analysed.keys().next().cloned() }
    }

    /// The tables of a text that is sure to be sent. If the statement cannot be analysed, any word
    /// in it may name a table.
    fn of_statement(&self, text: &Rc<str>, models: &mut Models) -> Touched {
        if let Ok(effects) = models.of(text) {
            return self.of_model(&effects, TableUse::Read, models);
        }
        let words = Words::new(text);
        let mut touched = self.of_fragment(&words, models);
        // A string that is all placeholder, such as a file that could not be read, may be anything.
        if words.is_unknown() {
            return self.all();
        }
        let all_words: Vec<_> = text.split(|c: char| !c.is_alphanumeric() && c != '_').collect();
        for table in self.analysed.keys() {
            let is_named = all_words.iter().any(|word| is_name_of(word, table));
            if is_named && !touched.tables.contains_key(table) {
                touched.insert(table, TableUse::Change);
            }
        }
        touched
    }

    fn of_string(&self, text: &Rc<str>, models: &mut Models) -> Touched {
        let words = Words::new(text);
        if words.is_prose() {
            return Touched::default();
        }
        if words.starts_statement()
            && let Ok(effects) = models.of(text)
        {
            return self.of_model(&effects, TableUse::Read, models);
        }
        self.of_fragment(&words, models)
    }

    fn of_fragment(&self, words: &Words, models: &mut Models) -> Touched {
        let mut touched = Touched::default();
        for (named, access) in words.tables() {
            let Named::Table(name) = named else { return self.all() };
            // Analysing a SELECT finds the tables under a view, and the parent of a partition.
            if let Ok(effects) = models.of(&format!("SELECT * FROM {name}").into()) {
                touched.add(&self.of_model(&effects, access, models));
            }
        }
        touched
    }

    /// The analysed tables among a statement's effects. `at_least` is what the statement is known
    /// to do to each table, whatever the effects say.
    fn of_model(&self, effects: &Effects, at_least: TableUse, models: &Models) -> Touched {
        let mut touched = Touched::default();
        for operation in
            effects.operations().filter_map(|operation| models.ignore.reduce(operation))
        {
            let only_ignored = operation.kind == Kind::Update
                && operation.writes.is_empty()
                && !self.tracked.contains(&operation.table);
            if !only_ignored && let Some(by_workload) = self.analysed.get(&operation.table) {
                let strongest = access(operation.kind).max(at_least).max(*by_workload);
                touched.insert(&operation.table, strongest);
            }
        }
        touched
    }
}

fn is_name_of(word: &str, table: &str) -> bool {
    table.rsplit('.').next().is_some_and(|name| name.eq_ignore_ascii_case(word))
}
