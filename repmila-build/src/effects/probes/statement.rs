//! Writes the probes of one INSERT, UPDATE, DELETE or MERGE, and notes which operations they serve.

use std::ops::Range;

use super::cascades::{Children, Fate, descendants};
use super::policies::has_policies;
use super::search::{Holders, holders, lock_holders, read_old_keys};
use super::source::{NewRows, Repeatable};
use super::{Probe, Purpose};
use crate::effects::consequences::Changed;
use crate::effects::insert::Given;
use crate::effects::unique::{Taken, Unique, unique_indexes};
use crate::effects::walker::Walker;
use crate::schema::{RelationId, Schema};
use crate::sql::{Action, Change, Insert, Query};

impl<'s> Walker<'s> {
    /// `None` inside the schema's own SQL, before which the plan can send nothing.
    fn repeatable<'q>(&self, query: &'q Query) -> Option<Repeatable<'q>>
    where
        's: 'q,
    {
        if self.context.indirect {
            return None;
        }
        let ctes = self.context.ctes.iter().map(|(name, _)| name.clone()).collect();
        Some(Repeatable { schema: self.schema, query, ctes })
    }

    /// Probes the keys that an INSERT takes. Returns a query for the rows that its ON CONFLICT finds.
    pub fn probe_insert(
        &mut self,
        draft: usize,
        (insert, query): (&Insert, &Query),
        given: &Given<'_>,
        taken: &Taken<'_>,
        changed: &Changed,
    ) -> Option<String> {
        let (schema, relation) = (self.schema, self.drafts[draft].relation);
        let table = &schema[relation];
        let rows =
            self.repeatable(query)?.inserted_rows(table, insert, given, &changed.by_database);
        let all_keys = lock_new_keys(schema, relation, &taken.others, rows.as_ref());
        let own = Purpose::NewKeys(schema.template_name(relation));
        // A deferrable index is checked again at the commit, for the same keys.
        self.serve(draft..self.drafts.len(), &own, Reach::Target);
        self.probes.add(own, all_keys);

        let arbiters = taken.arbiters.as_ref().filter(|arbiters| !arbiters.is_empty())?;
        self.drafts[draft].probed_for.push(Purpose::LatestRows);
        let conflicts = lock_new_keys(schema, relation, arbiters, rows.as_ref());
        self.probes.add(Purpose::LatestRows, conflicts);
        let mut found = Vec::new();
        for index in arbiters {
            if let Holders::FoundBy(clauses) = holders(schema, table, *index, rows.as_ref()?)? {
                found.push(format!("SELECT * {clauses}"));
            }
        }
        (!found.is_empty()).then(|| found.join(" UNION ALL "))
    }

    /// Probes what the DO UPDATE of an upsert does to the rows that `old_rows` finds. Its operations
    /// start at `first`.
    pub fn probe_upsert(
        &mut self,
        relation: RelationId,
        first: usize,
        old_rows: &str,
        changed: &Changed,
    ) {
        self.probe_old_rows(relation, first, old_rows, &Fate::Updated(changed.all.clone()));
    }

    /// Probes an UPDATE, a DELETE or a MERGE, whose operations start at `first`. `changed` is `None`
    /// if it may delete rows.
    pub fn probe_change(
        &mut self,
        first: usize,
        (change, query): (&Change, &Query),
        changed: Option<&Changed>,
    ) {
        let (schema, relation) = (self.schema, self.drafts[first].relation);
        let Some(repeatable) = self.repeatable(query) else { return };
        let table = &schema[relation];
        if let (Action::Update(assignments), Some(changed)) = (&change.action, changed) {
            let indexes = touched_indexes(schema, relation, &Fate::Updated(changed.all.clone()));
            if !indexes.is_empty() {
                let rows =
                    repeatable.updated_rows(table, change, assignments, &changed.by_database);
                let purpose = Purpose::NewKeys(schema.template_name(relation));
                self.serve(first..self.drafts.len(), &purpose, Reach::Target);
                self.probes.add(purpose, lock_new_keys(schema, relation, &indexes, Some(&rows)));
            }
        }
        // With no WHERE clause, a change need not pass the policies for SELECT, and a probe must.
        if has_policies(table) && change.rows_text.filter.is_none() {
            return;
        }
        let Some(old_rows) = repeatable.old_rows(table, change) else { return };
        match changed {
            Some(changed) => {
                self.probe_old_rows(
                    relation,
                    first,
                    &old_rows,
                    &Fate::Updated(changed.all.clone()),
                );
            }
            None => self.probe_old_rows(relation, first, &old_rows, &Fate::Deleted),
        }
        if changed.is_none() && matches!(change.action, Action::Merge { .. }) {
            // Its other actions may update rows, which foreign keys treat in another way.
            let everything = Fate::Updated(self.all_columns(relation));
            self.probe_old_rows(relation, first, &old_rows, &everything);
        }
    }

    /// Probes the keys that `rows` give up, and all that foreign keys do because of them.
    fn probe_old_rows(&mut self, relation: RelationId, first: usize, rows: &str, fate: &Fate) {
        let (schema, drafts) = (self.schema, first..self.drafts.len());
        self.probe_old_keys(drafts.clone(), relation, rows, fate, Reach::Target);
        let Some(all_children) = descendants(schema, relation, rows, fate) else {
            return self.probes.add(Purpose::LatestRows, None);
        };
        // A policy that hides a child also hides the way to that child's own children.
        let finds_all = !all_children.iter().any(|children| has_policies(&schema[children.table]));
        for Children { table, clauses, fate } in all_children {
            let lock = Probe { sql: format!("SELECT 1 {clauses} FOR SHARE"), locks: Some(table) };
            let sees_all = !has_policies(&schema[table]);
            self.probes.add(Purpose::LatestRows, sees_all.then(|| vec![lock]));
            self.serve_children(drafts.clone(), table);
            if let Some(fate) = fate
                && finds_all
            {
                let rows = format!("SELECT * {clauses}");
                self.probe_old_keys(drafts.clone(), table, &rows, &fate, Reach::Children);
            }
        }
    }

    fn probe_old_keys(
        &mut self,
        drafts: Range<usize>,
        table: RelationId,
        rows: &str,
        fate: &Fate,
        reach: Reach,
    ) {
        let indexes = touched_indexes(self.schema, table, fate);
        if !indexes.is_empty() {
            let purpose = Purpose::OldKeys(self.schema.template_name(table));
            self.serve(drafts, &purpose, reach);
            self.probes.add(purpose, read_old_keys(self.schema, table, &indexes, rows));
        }
    }

    /// Notes that the probes for `purpose` cover what the statement does in `drafts`. What its
    /// triggers and functions do is never covered.
    fn serve(&mut self, drafts: Range<usize>, purpose: &Purpose, reach: Reach) {
        for draft in &mut self.drafts[drafts] {
            let is_on_child = draft.indirect || draft.operation.cascade;
            if !draft.in_routine && is_on_child == (reach == Reach::Children) {
                draft.probed_for.push(purpose.clone());
            }
        }
    }

    /// Notes that the actions of foreign keys on `table` are covered.
    fn serve_children(&mut self, drafts: Range<usize>, table: RelationId) {
        for draft in &mut self.drafts[drafts] {
            if !draft.in_routine && draft.operation.cascade && draft.relation == table {
                draft.probed_for.push(Purpose::LatestRows);
            }
        }
    }
}

/// Whose rows some probes read.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Reach {
    /// The rows that the statement names.
    Target,
    /// The rows that foreign keys reach from those.
    Children,
}

/// The unique indexes whose entries go or change when rows of `table` meet `fate`.
fn touched_indexes<'s>(schema: &'s Schema, table: RelationId, fate: &Fate) -> Vec<Unique<'s>> {
    let mut indexes = unique_indexes(schema, table);
    indexes.retain(|(owner, index)| fate.touches(&owner.names(&index.formula.columns)));
    indexes
}

fn lock_new_keys(
    schema: &Schema,
    table: RelationId,
    indexes: &[Unique<'_>],
    rows: Option<&NewRows>,
) -> Option<Vec<Probe>> {
    let mut probes = Vec::new();
    for index in indexes {
        let holders = holders(schema, &schema[table], *index, rows?)?;
        probes.extend(lock_holders(table, index.1, &holders));
    }
    Some(probes)
}
