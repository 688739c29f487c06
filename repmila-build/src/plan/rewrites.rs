//! The SQL that a plan sends for a function's statements: promoted reads, and probes.

use std::collections::{BTreeMap, BTreeSet};

use repmila_core::{Form, Read};

use super::{Decision, Member, Sources};
use crate::base::{Diagnostic, Problem};
use crate::derive::{Statement, find_table};
use crate::project::settings::spell_promotion;
use crate::rewrite::{Probe, Purpose, promote};

/// What is sent for one statement: first the probes, then `sql`.
#[derive(Clone, Debug, Default)]
pub struct Rewrite {
    pub probes: Vec<String>,
    pub sql: String,
}

impl Sources {
    /// The rewrites of the member at `position`, by the position of the statement.
    pub fn rewrites(
        &self,
        member: &Member,
        position: usize,
        decision: &Decision,
    ) -> Result<BTreeMap<usize, Rewrite>, Diagnostic> {
        let mut rewrites = BTreeMap::new();
        for (read, form) in decision.promoted_in(position) {
            for (statement, sql) in self.promoted_statements(member, read, *form)? {
                rewrites.insert(statement, Rewrite { probes: Vec::new(), sql });
            }
        }
        for (statement, probe) in self.probes(member, position, decision) {
            if let Some(sql) = &member.derived.statements[statement].sql {
                let unchanged = || Rewrite { probes: Vec::new(), sql: sql.to_string() };
                rewrites.entry(statement).or_insert_with(unchanged).probes.push(probe.sql);
            }
        }
        Ok(rewrites)
    }

    /// The tables on which the plan's locks and probes need the UPDATE privilege, although no
    /// statement of the application updates or locks their rows.
    pub fn extra_privileges(&self, decision: &Decision) -> BTreeSet<String> {
        let mut needed = BTreeSet::new();
        for (position, member) in self.members.iter().enumerate() {
            let operations: Vec<_> = member.derived.template.operations().collect();
            for (read, _) in decision.promoted_in(position) {
                needed.extend(read.operations.iter().map(|at| operations[*at].table.clone()));
            }
            let probes = self.probes(member, position, decision);
            let locked = probes.iter().filter_map(|(_, probe)| probe.locks);
            needed.extend(locked.map(|table| self.models.schema.template_name(table)));
        }
        for operation in self.members.iter().flat_map(|own| own.derived.template.operations()) {
            use repmila_core::Kind::{Lock, Update, Upsert};
            // A foreign key acts with the privileges of the table's owner.
            if matches!(operation.kind, Lock | Update | Upsert) && !operation.cascade {
                needed.remove(&operation.table);
            }
        }
        needed
    }

    /// The new text of each statement that has `read`, with the statement's position.
    fn promoted_statements(
        &self,
        Member { derived, .. }: &Member,
        read: &Read,
        form: Form,
    ) -> Result<Vec<(usize, String)>, Diagnostic> {
        let operations: Vec<_> = derived.template.operations().collect();
        let mut promoted = Vec::new();
        for origin in read.operations.iter().filter_map(|at| operations[*at].origin) {
            let effects = &derived.statements[origin.statement.0].effects;
            let sql = promote(&self.models.schema, effects, form, &read.columns);
            let sql = sql.map_err(|reason| {
                let lock = spell_promotion(&read.name, Form::Lock);
                let problem = Problem::uncoded(
                    format!("`{}` cannot be promoted to a write: {reason}", read.name),
                    format!("list it as \"{lock}\" under `promote`, or not at all"),
                );
                derived.at_send(origin.send.0, problem, &self.project.folder)
            })?;
            promoted.push((origin.statement.0, sql));
        }
        Ok(promoted)
    }

    /// The member's probes, each with the position of the statement that it goes before.
    fn probes(&self, member: &Member, position: usize, decision: &Decision) -> Vec<(usize, Probe)> {
        let mut all = Vec::new();
        for (text, purpose) in probed_statements(member, position, decision) {
            for probe in self.probes_for(&member.derived.statements[text], &purpose) {
                if !all.contains(&(text, probe.clone())) {
                    all.push((text, probe));
                }
            }
        }
        all
    }

    fn probes_for(&self, statement: &Statement, purpose: &Purpose) -> Vec<Probe> {
        let schema = &self.models.schema;
        match (statement.probes.get(purpose), purpose) {
            (Some(probes), _) => probes.to_vec(),
            (None, Purpose::OldKeys(table)) => {
                let place = find_table(schema, table).zip(statement.sql.as_deref());
                Vec::from_iter(place.map(|(table, sql)| Probe::of_whole_table(schema, table, sql)))
            }
            // The plan marks an operation for another purpose only if its probes can be written.
            (None, _) => Vec::new(),
        }
    }
}

/// The positions of the statements that the plan probes, each with the purpose.
pub(super) fn probed_statements(
    member: &Member,
    position: usize,
    decision: &Decision,
) -> BTreeSet<(usize, Purpose)> {
    let mut probed = BTreeSet::new();
    let mut in_every_statement = BTreeSet::new();
    for operation in decision.workload.templates()[position].operations() {
        if operation.probed
            && let Some(origin) = operation.origin
        {
            probed.insert((origin.statement.0, Purpose::LatestRows));
        }
        if operation.keys.new_key_probed {
            in_every_statement.insert(Purpose::NewKeys(operation.table.clone()));
        }
        if operation.keys.old_key_probed {
            in_every_statement.insert(Purpose::OldKeys(operation.table.clone()));
        }
    }
    // One operation can stand for several statements, in branches that the template has merged.
    for text in 0..member.derived.statements.len() {
        probed.extend(in_every_statement.iter().map(|purpose| (text, purpose.clone())));
    }
    probed
}
