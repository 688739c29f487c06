//! Decides which probes each INSERT, UPDATE, DELETE or MERGE gets, and checks that they cover all
//! that the statement causes.

use std::collections::BTreeSet;
use std::ops::Range;

use super::cascades::{Children, Fate, descendants};
use super::new_rows::NewRows;
use super::policies::has_policies;
use super::repeatable::Repeatable;
use super::routines::has_on_conflict;
use super::search::{Holders, holders, lock_holders, read_old_keys};
use super::{Probe, Probes, Purpose};
use crate::effects::{
    ChangeDetails, ChangeLog, Changed, Doer, DraftId, Insertion, LoggedChange, LoggedOperation,
    Unique, UniqueId, all_columns, unique_indexes,
};
use crate::schema::{RelationId, Schema};
use crate::sql::{Action, Assignments, Insert};

/// Adds the probes of one statement. A purpose is given up if an operation that needs it has no probe.
/// `of_routines` has the probes for ON CONFLICT in its triggers and functions, if they can be written.
pub(super) fn add_probes(
    schema: &Schema,
    log: &ChangeLog,
    of_routines: Option<Vec<Probe>>,
    probes: &mut Probes,
) {
    let mut writer = ProbeWriter { schema, log, probes, covered: BTreeSet::new() };
    for change in &log.changes {
        writer.change(change);
    }
    if let Some(of_routines) = of_routines.filter(|own| !own.is_empty()) {
        let in_routine = |logged: &&LoggedOperation| {
            logged.doer == Doer::Routine && has_on_conflict(&logged.operation)
        };
        let drafts = log.operations.iter().filter(in_routine).map(|logged| logged.draft);
        writer.covered.extend(drafts.map(|draft| (draft, Purpose::LatestRows)));
        writer.probes.add(Purpose::LatestRows, Some(of_routines));
    }
    for logged in &log.operations {
        for purpose in Purpose::of(&logged.operation) {
            if !writer.covered.contains(&(logged.draft, purpose.clone())) {
                writer.probes.add(purpose, None);
            }
        }
    }
}

struct ProbeWriter<'a> {
    schema: &'a Schema,
    log: &'a ChangeLog,
    probes: &'a mut Probes,
    /// The positions of the operations that have been given probes, each with the purpose.
    covered: BTreeSet<(DraftId, Purpose)>,
}

/// Some rows that a statement changes or deletes.
struct OldRows<'a> {
    table: RelationId,
    /// A query that finds them.
    query: &'a str,
    fate: Fate,
    /// The positions of the operations that the change causes.
    caused: &'a Range<DraftId>,
}

impl ProbeWriter<'_> {
    fn change(&mut self, logged: &LoggedChange) {
        match (&logged.change.action, &logged.details) {
            (Action::Insert(insert), ChangeDetails::Insert(insertion)) => {
                self.insert(logged, insert, insertion);
            }
            (Action::Update(assignments), ChangeDetails::Update(changed)) => {
                self.updated_keys(logged, assignments, changed);
                self.target_rows(logged, Fate::Updated(changed.all.clone()));
            }
            (Action::Delete, _) => self.target_rows(logged, Fate::Deleted),
            // A MERGE may delete some rows and update others, and foreign keys act on each differently.
            _ => {
                self.target_rows(logged, Fate::Deleted);
                self.target_rows(logged, Fate::Updated(all_columns(self.schema, logged.relation)));
            }
        }
    }

    /// Probes the keys that an INSERT takes, and the rows that its ON CONFLICT finds.
    fn insert(&mut self, logged: &LoggedChange, insert: &Insert, insertion: &Insertion) {
        let schema = self.schema;
        let table = logged.relation;
        let rows = Repeatable::new(schema, logged).inserted_rows(insert, insertion);
        let others = resolve(schema, &insertion.taken.others);
        let new_keys = Purpose::NewKeys(schema.template_name(table));
        // This also covers the check of a deferrable index at the commit, which is of the same keys.
        self.cover(&logged.caused, &new_keys, is_on_target);
        self.probes.add(new_keys, lock_new_keys(schema, table, &others, rows.as_ref()));

        let Some(arbiters) = &insertion.taken.arbiters else { return };
        if arbiters.is_empty() {
            return;
        }
        let arbiters = resolve(schema, arbiters);
        self.covered.insert((logged.caused.start, Purpose::LatestRows));
        self.probes
            .add(Purpose::LatestRows, lock_new_keys(schema, table, &arbiters, rows.as_ref()));
        if let Some(update) = &insertion.on_conflict
            && let Some(rows) = &rows
            && let Some(query) = conflicting_rows(schema, table, &arbiters, rows)
        {
            let fate = Fate::Updated(update.changed.all.clone());
            self.old_rows(&OldRows { table, query: &query, fate, caused: &update.caused });
        }
    }

    /// Probes the keys that an UPDATE takes by writing unique columns.
    fn updated_keys(&mut self, logged: &LoggedChange, set: &Assignments, changed: &Changed) {
        let schema = self.schema;
        let table = logged.relation;
        let indexes = touched_indexes(schema, table, &Fate::Updated(changed.all.clone()));
        if indexes.is_empty() {
            return;
        }
        let rows = Repeatable::new(schema, logged).updated_rows(set, &changed.by_database);
        let purpose = Purpose::NewKeys(schema.template_name(table));
        self.cover(&logged.caused, &purpose, is_on_target);
        self.probes.add(purpose, lock_new_keys(schema, table, &indexes, Some(&rows)));
    }

    /// Probes the rows that an UPDATE, a DELETE or a MERGE names, if a query can find them again.
    fn target_rows(&mut self, logged: &LoggedChange, fate: Fate) {
        let table = logged.relation;
        // With no WHERE clause, a change need not pass the policies for SELECT, and a probe must.
        if has_policies(&self.schema[table]) && logged.change.rows_text.filter.is_none() {
            return;
        }
        if let Some(query) = Repeatable::new(self.schema, logged).old_rows() {
            self.old_rows(&OldRows { table, query: &query, fate, caused: &logged.caused });
        }
    }

    /// Probes the keys that `rows` give up, and all that foreign keys do because of those rows.
    fn old_rows(&mut self, rows: &OldRows<'_>) {
        let schema = self.schema;
        self.old_keys(rows, is_on_target);
        let Some(all_children) = descendants(schema, rows.table, rows.query, &rows.fate) else {
            self.probes.add(Purpose::LatestRows, None);
            return;
        };
        // A policy that hides a child also hides the way to that child's own children.
        let finds_all = !all_children.iter().any(|children| has_policies(&schema[children.table]));
        for Children { table, clauses, fate } in all_children {
            if has_policies(&schema[table]) {
                self.probes.add(Purpose::LatestRows, None);
            } else {
                let sql = format!("SELECT 1 {clauses} FOR SHARE");
                self.probes.add(Purpose::LatestRows, Some(vec![Probe { sql, locks: Some(table) }]));
            }
            self.cover(rows.caused, &Purpose::LatestRows, |logged| {
                logged.doer == Doer::KeyAction && logged.relation == table
            });
            if finds_all && let Some(fate) = fate {
                let query = format!("SELECT * {clauses}");
                let children = OldRows { table, query: &query, fate, caused: rows.caused };
                self.old_keys(&children, is_on_children);
            }
        }
    }

    /// Probes the keys that `rows` give up. `is_on_rows` picks the operations on those rows.
    fn old_keys(&mut self, rows: &OldRows<'_>, is_on_rows: fn(&LoggedOperation) -> bool) {
        let indexes = touched_indexes(self.schema, rows.table, &rows.fate);
        if !indexes.is_empty() {
            let purpose = Purpose::OldKeys(self.schema.template_name(rows.table));
            self.cover(rows.caused, &purpose, is_on_rows);
            self.probes.add(purpose, read_old_keys(self.schema, rows.table, &indexes, rows.query));
        }
    }

    /// Notes that the probes for `purpose` cover those of the operations at `caused` that are picked.
    fn cover(
        &mut self,
        caused: &Range<DraftId>,
        purpose: &Purpose,
        is_picked: impl Fn(&LoggedOperation) -> bool,
    ) {
        for logged in &self.log.operations {
            if caused.contains(&logged.draft) && is_picked(logged) {
                self.covered.insert((logged.draft, purpose.clone()));
            }
        }
    }
}

/// Whether the operation is on the rows that the statement names.
fn is_on_target(logged: &LoggedOperation) -> bool {
    logged.doer == Doer::Statement
}

/// Whether the operation is on rows that foreign keys reach. What a trigger or a volatile function
/// does is on neither these nor the target, so no probe covers it.
fn is_on_children(logged: &LoggedOperation) -> bool {
    matches!(logged.doer, Doer::KeyAction | Doer::Schema)
}

fn resolve<'s>(schema: &'s Schema, indexes: &[UniqueId]) -> Vec<Unique<'s>> {
    indexes.iter().map(|id| Unique::at(schema, *id)).collect()
}

/// The unique indexes whose entries go or change when rows of `table` meet `fate`.
fn touched_indexes<'s>(schema: &'s Schema, table: RelationId, fate: &Fate) -> Vec<Unique<'s>> {
    let mut indexes = unique_indexes(schema, table);
    indexes.retain(|unique| fate.touches(&unique.columns()));
    indexes
}

/// Probes that lock the rows which hold the keys of `rows`. `None` if some key cannot be searched for.
fn lock_new_keys(
    schema: &Schema,
    table: RelationId,
    indexes: &[Unique<'_>],
    rows: Option<&NewRows>,
) -> Option<Vec<Probe>> {
    let mut probes = Vec::new();
    for unique in indexes {
        if let Holders::FoundBy(clauses) = holders(schema, &schema[table], unique, rows?)? {
            probes.push(lock_holders(table, unique.index, &clauses));
        }
    }
    Some(probes)
}

/// A query for the existing rows that ON CONFLICT would find for `rows`.
fn conflicting_rows(
    schema: &Schema,
    table: RelationId,
    arbiters: &[Unique<'_>],
    rows: &NewRows,
) -> Option<String> {
    let mut queries = Vec::new();
    for arbiter in arbiters {
        if let Holders::FoundBy(clauses) = holders(schema, &schema[table], arbiter, rows)? {
            queries.push(format!("SELECT * {clauses}"));
        }
    }
    if queries.is_empty() { None } else { Some(queries.join(" UNION ALL ")) }
}
