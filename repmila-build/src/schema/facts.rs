//! What the database's catalog should say of a relation, for `Db::verify`.
//!
//! `repmila-sqlx/src/verify/facts.sql` words the same facts from the live catalog, and the tests in
//! `tests/migrations` hold the two together.

use std::collections::BTreeSet;

use super::types::CollationName;
use super::{
    Attach, Column, ColumnId, ForeignKey, Formula, Generator, Index, Object, Presence, Relation,
    RelationId, Schema, Uses, ValueSource,
};
use crate::sql::{Attachment, Clause, Event, Firing, IndexKind, Name};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Fact {
    /// What the fact is about, such as `column price`.
    pub subject: String,
    /// Each wording that may follow the subject, such as ` of type int4`. If there is none, any
    /// wording will do.
    pub details: Vec<String>,
    /// A possible fact is allowed in the database, and not required.
    pub presence: Presence,
    /// The expressions of the index, column, trigger or policy. There are none if they cannot be
    /// compared.
    pub expressions: Vec<String>,
}

impl Fact {
    fn new(subject: String, presence: Presence) -> Self {
        Self { subject, details: Vec::new(), presence, expressions: Vec::new() }
    }

    fn detailed(self, details: impl IntoIterator<Item = String>) -> Self {
        Self { details: details.into_iter().collect(), ..self }
    }
}

fn qualified(name: &Name) -> String {
    format!("{}.{}", name.schema.as_deref().unwrap_or("public"), name.name)
}

fn words_if(condition: bool, words: &str) -> &str {
    if condition { words } else { "" }
}

impl Relation {
    /// What `Db::verify` calls this kind of relation.
    pub fn kind(&self) -> &'static str {
        match self {
            Self { view: Some(_), .. } => "view",
            Self { materialized: true, .. } => "materialized view",
            Self { foreign: true, .. } => "foreign table",
            _ => "table",
        }
    }

    fn sorted(&self, columns: &[ColumnId]) -> String {
        self.names(columns).into_iter().collect::<Vec<_>>().join(", ")
    }
}

impl Schema {
    pub fn facts(&self, id: RelationId) -> Vec<Fact> {
        let mut facts = Facts { schema: self, id, table: &self[id], found: BTreeSet::new() };
        facts.columns();
        facts.indexes();
        facts.foreign_keys();
        facts.family();
        facts.attachments();
        facts.stored_calls();
        if self[id].view.is_some() {
            facts.uses("the view", &self[id].uses, Presence::Sure);
        }
        facts.found.into_iter().collect()
    }
}

struct Facts<'a> {
    schema: &'a Schema,
    id: RelationId,
    table: &'a Relation,
    found: BTreeSet<Fact>,
}

impl Facts<'_> {
    fn add(&mut self, fact: Fact) {
        self.found.insert(fact);
    }

    /// The formulas as SQL, or none if the server might store any of them differently.
    fn expressions<'f>(&self, formulas: impl IntoIterator<Item = &'f Formula>) -> Vec<String> {
        let spell = |formula: &Formula| {
            let spelling = formula.spelling.as_ref()?;
            let is_ambiguous = formula.uses.objects.iter().any(|(_, how)| *how != Presence::Sure);
            if spelling.retyped || spelling.names_a_collation() || is_ambiguous {
                return None;
            }
            self.schema.spell(self.table, formula)
        };
        formulas.into_iter().map(spell).collect::<Option<_>>().unwrap_or_default()
    }

    fn columns(&mut self) {
        for (name, column) in self.table.live_columns() {
            let mut fact = Fact::new(format!("column {name}"), column.presence);
            if self.table.view.is_none() {
                fact = fact
                    .detailed(self.schema.catalog_type(column).map(|it| format!(" of type {it}")));
                self.collation(name, column);
            }
            self.add(fact);
            self.value(name, column);
            if self.schema.is_known_not_null(self.id, name) {
                let subject = format!("the NOT NULL of column {name}");
                self.add(Fact::new(subject, column.presence));
            }
        }
    }

    fn collation(&mut self, name: &str, column: &Column) {
        let subject = format!("the collation of column {name}");
        match self.schema.catalog_collation(column) {
            CollationName::Default => {}
            CollationName::Unknown => self.add(Fact::new(subject, Presence::Possible)),
            CollationName::Named { name, deterministic } => {
                let detail = format!(" ({name}{})", words_if(!deterministic, ", nondeterministic"));
                self.add(Fact::new(subject, column.presence).detailed([detail]));
            }
        }
    }

    fn value(&mut self, name: &str, column: &Column) {
        let default = |presence| Fact::new(format!("the default of column {name}"), presence);
        match &column.value {
            ValueSource::Null => {}
            ValueSource::Default(_) => match self.schema.constant_default(self.id, name) {
                Some(literal) => {
                    let detail = format!(" ({})", literal.trim_matches('\''));
                    self.add(default(column.presence).detailed([detail]));
                }
                None => self.add(default(Presence::Possible)),
            },
            ValueSource::Fresh(generator) => {
                let detail = match generator {
                    Generator::Ordered => " (a fresh value)",
                    Generator::Random => " (a random value)",
                };
                self.add(default(column.presence).detailed([detail.to_owned()]))
            }
            ValueSource::Generated(formula) => {
                let fact = Fact::new(format!("the generation of column {name}"), column.presence);
                let detail = (!formula.reads_whole_row)
                    .then(|| format!(" from ({})", self.table.sorted(&formula.columns)));
                self.add(Fact {
                    expressions: self.expressions([formula]),
                    ..fact.detailed(detail)
                });
            }
        }
    }

    fn indexes(&mut self) {
        for index in self.table.indexes.iter().filter(|index| index.is_unique()) {
            // PostgreSQL stores a cast of a column to its own type as the bare column.
            let may_be_key = index.columns.is_none()
                && !index.partial
                && !index.deferrable
                && index.kind != IndexKind::Exclusion
                && index
                    .parts
                    .iter()
                    .all(|part| part.value.columns.len() == 1 && part.value.calls.is_empty());
            if index.key().is_some() {
                self.key(index, index.presence);
            } else if may_be_key && index.parts.iter().any(|part| part.is_cast) {
                self.key(index, Presence::Possible);
                self.other_index(index, Presence::Possible);
            } else {
                self.other_index(index, index.presence);
            }
        }
    }

    fn key(&mut self, index: &Index, presence: Presence) {
        let nulls = words_if(index.nulls_equal, " NULLS NOT DISTINCT");
        let mut details = vec![nulls.to_owned()];
        if index.has_own_equality() || index.columns.is_none() {
            details.push(format!("{nulls} with a collation or operator class of its own"));
        }
        let subject = format!("unique key ({})", self.table.sorted(&index.formula.columns));
        self.add(Fact::new(subject, presence).detailed(details));
    }

    fn other_index(&mut self, index: &Index, presence: Presence) {
        let is_exclusion = index.parts.iter().any(|part| part.operator.is_some());
        let mut detail = format!(
            " over ({})",
            self.table.sorted(&[index.formula.columns.as_slice(), &index.included].concat())
        );
        if is_exclusion {
            let operators: Vec<_> =
                index.parts.iter().map(|it| bare_operator(it.operator.as_deref())).collect();
            detail += &format!(" WITH ({})", operators.join(", "));
        }
        detail += words_if(index.nulls_equal, " NULLS NOT DISTINCT");
        detail += words_if(index.deferrable, " DEFERRABLE");
        detail += words_if(index.partial, " with a predicate");
        let subject = if is_exclusion { "an exclusion constraint" } else { "a unique index" };
        let fact = Fact::new(subject.to_owned(), presence)
            .detailed((!index.formula.reads_whole_row).then_some(detail));
        let formulas = index.parts.iter().map(|part| &part.value).chain(&index.predicate);
        self.add(Fact { expressions: self.expressions(formulas), ..fact });
    }

    /// Adds the foreign keys that start or end at the table.
    fn foreign_keys(&mut self) {
        if self.schema.family(self.id).into_iter().any(|id| self.schema[id].keys_may_be_off) {
            self.add(Fact::new(
                "a disabled trigger of a foreign key".to_owned(),
                Presence::Possible,
            ));
        }
        let mut candidates = self.schema.relations.maybe_referring_to(self.id);
        candidates.insert(self.id);
        for child in candidates.into_iter().filter(|child| self.schema.is_live(*child)) {
            for key in &self.schema[child].foreign_keys {
                if child == self.id || key.target == self.id {
                    self.foreign_key(&self.schema[child], key);
                }
            }
        }
    }

    fn foreign_key(&mut self, child: &Relation, key: &ForeignKey) {
        let parent = &self.schema[key.target];
        let subject = format!(
            "foreign key {} ({}) REFERENCES {} ({}) ON DELETE {} ON UPDATE {}{}",
            qualified(&child.current_name()),
            child.list(&key.columns).join(", "),
            qualified(&parent.current_name()),
            parent.list(&key.target_columns).join(", "),
            key.rules.on_delete.words(),
            key.rules.on_update.words(),
            words_if(key.rules.deferrable, " DEFERRABLE"),
        );
        self.add(Fact::new(subject, key.presence.min(child.presence)));
    }

    fn family(&mut self) {
        let parents = self.table.parents.iter().map(|parent| ("parent", *parent));
        let children = self.schema.children(self.id).map(|child| ("child", child));
        for (role, relative) in parents.chain(children) {
            let relative = &self.schema[relative];
            let subject = format!("{role} table {}", qualified(&relative.current_name()));
            self.add(Fact::new(subject, relative.presence));
        }
        if let Some(key) = &self.table.partition_key {
            let detail = (!key.reads_whole_row)
                .then(|| format!(" over ({})", self.table.sorted(&key.columns)));
            self.add(Fact::new("the partition key".to_owned(), Presence::Sure).detailed(detail));
        }
    }

    fn attachments(&mut self) {
        for attached in &self.table.attachments {
            let Attach { name, presence, .. } = attached;
            let owner = match attached.kind {
                Attachment::Trigger => format!("trigger {name}"),
                Attachment::Policy => format!("policy {name}"),
                Attachment::Rule => format!("rule {name}"),
            };
            let details = match attached.kind {
                Attachment::Trigger => self.trigger_details(attached),
                Attachment::Policy => Vec::new(),
                Attachment::Rule => vec![format!(" ON {}", self.events(attached))],
            };
            self.add(Fact::new(owner.clone(), *presence).detailed(details));
            let Some((clause, _)) = &attached.what.clause else { continue };
            let keyword = match clause {
                Clause::When => "WHEN",
                Clause::Using => "USING",
                Clause::WithCheck => "WITH CHECK",
            };
            let fact = Fact::new(format!("the {keyword} clause of {owner}"), *presence);
            self.add(Fact { expressions: self.expressions([&attached.formula]), ..fact });
            if attached.kind == Attachment::Policy {
                let mut uses = attached.formula.uses.clone();
                let how = if attached.formula.reads_whole_row {
                    Presence::Possible
                } else {
                    Presence::Sure
                };
                for column in &attached.formula.columns {
                    uses.add(Object::Column(self.id, *column), how);
                }
                self.uses(&owner, &uses, *presence);
            }
        }
    }

    fn events(&self, attached: &Attach) -> String {
        let listed =
            attached.what.columns.iter().filter_map(|name| self.table.column(name, attached.epoch));
        let listed = self.table.sorted(&listed.collect::<Vec<_>>());
        let update =
            if listed.is_empty() { "UPDATE".to_owned() } else { format!("UPDATE OF {listed}") };
        let all = [
            (Event::Insert, "INSERT"),
            (Event::Update, update.as_str()),
            (Event::Delete, "DELETE"),
        ];
        let own = all.into_iter().filter(|(event, _)| attached.what.events.contains(event));
        own.map(|(_, words)| words).collect::<Vec<_>>().join(" OR ")
    }

    fn trigger_details(&self, trigger: &Attach) -> Vec<String> {
        let what = &trigger.what;
        let timing = match (what.before, what.each_row && self.table.view.is_some()) {
            (true, true) => "INSTEAD OF",
            (true, false) => "BEFORE",
            (false, _) => "AFTER",
        };
        let header = format!(
            "{timing} {} FOR EACH {}{}{}",
            self.events(trigger),
            if what.each_row { "ROW" } else { "STATEMENT" },
            words_if(what.deferrable, " DEFERRABLE"),
            words_if(!what.transitions.is_empty(), " with transition tables"),
        );
        // The functions of PostgreSQL and of extensions go by their bare names.
        let functions = match trigger.function.and_then(|id| self.schema.routine(id)) {
            Some(routine) => vec![qualified(&routine.definition.name)],
            None => what.function.iter().flat_map(|it| [it.name.clone(), qualified(it)]).collect(),
        };
        let states = [
            (Firing::Ordinary, ""),
            (Firing::Always, ", enabled always"),
            (Firing::Replica, ", enabled only on replicas"),
            (Firing::Never, ", disabled"),
        ];
        let mut details = Vec::new();
        for (firing, state) in states {
            if trigger.firing.is_none_or(|known| known == firing) {
                details
                    .extend(functions.iter().map(|it| format!(" ({header}, calling {it}{state})")));
            }
        }
        details
    }

    /// Adds the functions that defaults, generated columns and checks call.
    fn stored_calls(&mut self) {
        let mut uses = Uses::default();
        for id in [self.id].into_iter().chain(self.schema.ancestors(self.id)) {
            self.schema[id].live_columns().for_each(|(_, column)| uses.merge(&column.value_uses));
            self.schema[id].checks.iter().for_each(|(_, formula)| uses.merge(&formula.uses));
        }
        self.calls("a default or check", &uses);
    }

    /// Adds each call as a possible fact, since its name may also mean a built-in function, of
    /// which the catalog records no use.
    fn calls(&mut self, caller: &str, uses: &Uses) {
        let defined = uses.objects.iter().filter_map(|(used, _)| match used {
            Object::Routine(id) => Some(&self.schema.routine(*id)?.definition.name),
            _ => None,
        });
        for name in defined.chain(&uses.outside_calls).chain(&self.schema.ambient) {
            self.add(Fact::new(format!("a call of {} by {caller}", name.name), Presence::Possible));
        }
    }

    /// Adds the tables, columns and functions that a view or a policy uses.
    fn uses(&mut self, reader: &str, uses: &Uses, presence: Presence) {
        self.calls(reader, uses);
        for &(used, how) in &uses.objects {
            let (Object::Relation(id) | Object::Column(id, _)) = used else { continue };
            let source = &self.schema[id];
            let Some(name) = source.name.now() else { continue };
            let table = qualified(name);
            let read = |presence| Fact::new(format!("a read by {reader} of {table}"), presence);
            let presence = how.min(presence).min(source.presence);
            match used {
                _ if id == self.id && self.table.view.is_some() => {}
                Object::Column(_, column) if !source.open => {
                    for column in source.list(&[column]) {
                        self.add(read(presence).detailed([format!(" ({column})")]));
                    }
                }
                _ if id == self.id => {}
                _ => self.add(Fact::new(format!("a use of {table} by {reader}"), presence)),
            }
            if source.open {
                self.add(read(Presence::Possible));
            }
        }
    }
}

/// An exclusion operator by its name in `pg_operator`.
fn bare_operator(written: Option<&str>) -> String {
    let symbols: String =
        written.unwrap_or("=").chars().filter(|c| "+-*/<>=~!@#%^&|`?".contains(*c)).collect();
    if symbols == "!=" { "<>".to_owned() } else { symbols }
}
