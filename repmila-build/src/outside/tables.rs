//! Works out which of the workload's tables some SQL touches.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::rc::Rc;

use repmila_core::{Kind, Level, Template};

use super::reading::{Access, Named, Words};
use super::review::Sql;
use crate::derive::Models;
use crate::effects::Effects;
use crate::plan::{Decision, Sources};

pub(super) struct Tables {
    /// The analysed tables, each with what the workload does to it.
    analysed: BTreeMap<String, Access>,
    /// The tables of SERIALIZABLE functions, where even a write of ignored columns can hide a race.
    tracked: BTreeSet<String>,
    known: HashMap<Sql, Touched>,
}

/// Analysed tables, each with whether the workload or the statement changes it.
#[derive(Clone, Default)]
pub(super) struct Touched {
    tables: BTreeMap<String, Access>,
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

    fn insert(&mut self, table: &str, access: Access) {
        let known = self.tables.entry(table.to_owned()).or_insert(access);
        *known = access.max(*known);
    }

    pub fn first_that_changes(&self) -> Option<&str> {
        let mut changed = self.tables.iter().filter(|(_, access)| **access == Access::Change);
        changed.next().map(|(table, _)| table.as_str()).or(self.any.as_deref())
    }

    /// What a message says of the statement.
    pub fn described(&self) -> String {
        let names: Vec<_> = self.tables.keys().map(|table| format!("`{table}`")).collect();
        match (names.join(", "), &self.any) {
            (names, None) => format!("touches {names}"),
            (names, Some(_)) if names.is_empty() => {
                "is built at run time, so it may touch any table".to_owned()
            }
            (names, Some(_)) => {
                format!("touches {names}; it is built at run time, so it may touch any other table")
            }
        }
    }
}

fn access(kind: Kind) -> Access {
    if kind.changes() { Access::Change } else { Access::Read }
}

impl Tables {
    pub fn of_workload(sources: &Sources) -> Self {
        let own = sources.members.iter().map(|member| &member.derived.template);
        let others = sources.others.iter().map(|other| &other.template);
        let mut all = Touched::default();
        for operation in own.chain(others).flat_map(Template::operations) {
            all.insert(&operation.table, access(operation.kind));
        }
        Self { analysed: all.tables, tracked: BTreeSet::new(), known: HashMap::new() }
    }

    pub fn track(&mut self, decision: &Decision) {
        for (template, level) in decision.workload.templates().iter().zip(&decision.levels) {
            if *level == Level::Serializable {
                self.tracked.extend(template.operations().map(|op| op.table.clone()));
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
            return self.of_model(&effects, Access::Read, models);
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
                touched.insert(table, Access::Change);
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
            return self.of_model(&effects, Access::Read, models);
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
    fn of_model(&self, effects: &Effects, at_least: Access, models: &Models) -> Touched {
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
