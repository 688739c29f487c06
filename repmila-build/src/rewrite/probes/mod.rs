//! Writes the reads that close the blind spots of SERIALIZABLE.
//!
//! A *probe* is a read that the plan sends just before one of the application's statements, with the
//! same arguments. SERIALIZABLE tracks the probe's search. A probe that locks also fails with 40001
//! when a row that it finds has changed since the snapshot. `docs/guarantee.md` says where each kind
//! is needed.
//!
//! `statement` decides which probes a statement gets. The other files write parts of their SQL.

mod cascades;
mod new_rows;
mod policies;
mod repeatable;
mod routines;
mod search;
mod statement;

use std::collections::BTreeMap;

use repmila_core::{Kind, Operation};

use super::{marked_as_belonging_to, table_name};
use crate::effects::{Effects, frees_keys};
use crate::schema::{RelationId, Schema};
use crate::sql::{has_parameter, quote};

/// One read that goes before a statement.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Probe {
    pub sql: String,
    /// The table whose rows it locks, for which the application's role needs the UPDATE privilege.
    pub locks: Option<RelationId>,
}

impl Probe {
    /// A read that SERIALIZABLE records against the whole table, whatever its indexes and policies.
    /// It is the last resort for a statement whose rows no other probe can find.
    pub fn of_whole_table(schema: &Schema, table: RelationId, statement: &str) -> Self {
        let sql =
            format!("SELECT count(*) FROM {} TABLESAMPLE SYSTEM (100)", table_name(&schema[table]));
        let mut probe = Self { sql, locks: None };
        probe.mark_as_belonging_to(statement);
        probe
    }

    fn mark_as_belonging_to(&mut self, statement: &str) {
        self.sql = marked_as_belonging_to(&self.sql, statement);
    }
}

/// What a probe makes SERIALIZABLE notice.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Purpose {
    /// ON CONFLICT or a foreign key's action would meet other rows than the snapshot has.
    LatestRows,
    /// A key which the statement takes in this table is not free in the snapshot.
    NewKeys(String),
    /// Another transaction takes a key which the statement frees in this table.
    OldKeys(String),
}

impl Purpose {
    /// The purposes for which an operation may need a probe.
    fn of(operation: &Operation) -> Vec<Self> {
        let mut purposes = Vec::new();
        if operation.can_be_probed() {
            purposes.push(Self::LatestRows);
        }
        if matches!(
            operation.kind,
            Kind::Insert | Kind::Upsert | Kind::InsertIfAbsent | Kind::MoveKey
        ) {
            purposes.push(Self::NewKeys(operation.table.clone()));
        }
        if frees_keys(operation) {
            purposes.push(Self::OldKeys(operation.table.clone()));
        }
        purposes
    }
}

/// All the probes that one SQL text could be given.
#[derive(Clone, Debug, Default)]
pub struct Probes {
    /// A purpose has `None` if some operation needs a probe for it that cannot be written.
    by_purpose: BTreeMap<Purpose, Option<Vec<Probe>>>,
}

impl Probes {
    pub fn of(schema: &Schema, effects: &Effects) -> Self {
        let mut probes = Self::default();
        for part in &effects.parts {
            let of_routines = routines::of_conflicts(schema, effects, part);
            statement::add_probes(schema, &part.log, of_routines, &mut probes);
        }
        for written in probes.by_purpose.values_mut() {
            // A probe goes before the whole text, which is too early for a second statement.
            // It would also know only the first two items of a list.
            let takes_arguments = written.iter().flatten().any(|probe| has_parameter(&probe.sql));
            if effects.is_script || !effects.repeated.is_empty() && takes_arguments {
                *written = None;
            }
            for probe in written.iter_mut().flatten() {
                probe.mark_as_belonging_to(&effects.text);
            }
        }
        probes
    }

    /// All that must be sent for this purpose, or `None` if part of it cannot be written.
    pub fn get(&self, purpose: &Purpose) -> Option<&[Probe]> {
        match self.by_purpose.get(purpose) {
            Some(probes) => probes.as_deref(),
            None => Some(&[]),
        }
    }

    /// Adds probes for a purpose. `None` gives the purpose up, since half of its probes prove nothing.
    fn add(&mut self, purpose: Purpose, probes: Option<Vec<Probe>>) {
        let known = self.by_purpose.entry(purpose).or_insert(Some(Vec::new()));
        match (known.as_mut(), probes) {
            (Some(known), Some(probes)) => {
                for probe in probes {
                    if !known.contains(&probe) {
                        known.push(probe);
                    }
                }
            }
            _ => *known = None,
        }
    }
}

/// The columns, each quoted and after `prefix`, with commas between them.
fn column_list(prefix: &str, columns: &[String]) -> String {
    let names: Vec<_> = columns.iter().map(|column| format!("{prefix}{}", quote(column))).collect();
    names.join(", ")
}
