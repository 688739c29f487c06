//! Turns a function's remedies into the SQL that is sent: promoted reads, group locks and probes.

use std::collections::{BTreeMap, BTreeSet};

use repmila_core::__private::{Action, Hold, ProbeKind, Promotion, Remedy, StatementId};
use repmila_core::Kind;

use super::PlannedFunction;
use super::problems::RunningProblem;
use crate::base::Diagnostic;
use crate::derive::{Derived, Statement, find_table};
use crate::rewrite::{GroupLocking, Probe, Purpose, promote};
use crate::schema::Schema;

/// What is sent for one statement: first its group locks, then the probes, then `sql`.
#[derive(Clone, Debug, Default)]
pub struct Rewrite {
    pub groups: GroupLocking,
    pub probes: Vec<String>,
    pub sql: String,
    /// `sql` returns rows only for its group locks, and the application must not see them.
    pub hides_rows: bool,
}

impl Rewrite {
    fn of(sql: String) -> Self {
        Self { sql, ..Self::default() }
    }

    /// Each text that is sent with the statement's arguments.
    pub fn texts(&self) -> impl Iterator<Item = &String> {
        let early = self.groups.before.iter().map(|lock| &lock.sql);
        early.chain(&self.groups.of_old_row).chain(&self.probes).chain([&self.sql])
    }
}

/// The statements that do not run as they are written. It adds an error for each promotion that cannot
/// be written.
pub(super) fn rewrites(
    planned: PlannedFunction<'_>,
    errors: &mut Vec<Diagnostic>,
) -> BTreeMap<StatementId, Rewrite> {
    let derived = &planned.function.derived;
    let mut rewrites = BTreeMap::new();
    for remedy in planned.remedies() {
        // A level rests on each remedy, so a new kind must not compile until it is sent.
        match &remedy.action {
            Action::Promote(promotion) => {
                for statement in statements_of(remedy, derived) {
                    match promoted(planned, statement, promotion) {
                        Ok(sql) => {
                            rewrites.insert(statement, Rewrite::of(sql));
                        }
                        Err(problem) => {
                            errors.extend(derived.at_statement(
                                statement,
                                problem,
                                &planned.project.folder,
                            ));
                        }
                    }
                }
            }
            // These are gathered below, since two remedies can need the same lock or probe.
            Action::LockGroup(_) | Action::Probe(_) => {}
            Action::Accept => {}
        }
    }
    add_group_locks(planned, &mut rewrites);
    for (statement, probe) in probes(planned) {
        if let Some(sql) = &derived[statement].sql {
            let as_written = || Rewrite::of(sql.to_string());
            rewrites.entry(statement).or_insert_with(as_written).probes.push(probe.sql);
        }
    }
    rewrites
}

/// One operation can stand for several statements, so every statement that can have one of the function's group
/// locks gets it.
fn add_group_locks(planned: PlannedFunction<'_>, rewrites: &mut BTreeMap<StatementId, Rewrite>) {
    let derived = &planned.function.derived;
    for id in derived.statement_ids() {
        let effects = &derived[id].effects;
        let mut groups = GroupLocking::default();
        for lock in planned.plan.group_locks_of(planned.id).filter(|lock| lock.hold != Hold::Table)
        {
            groups.add(&planned.models.schema, effects, lock);
        }
        if groups.is_empty() {
            continue;
        }
        let rewrite = rewrites.entry(id).or_insert_with(|| Rewrite::of(effects.text.clone()));
        if let Some(sql) = groups.with_returning(effects) {
            rewrite.sql = sql;
            rewrite.hides_rows = effects.returning.as_ref().is_some_and(|own| !own.has_list);
        }
        rewrite.groups = groups;
    }
}

/// The tables that the function locks before it takes its snapshot, in order.
pub(super) fn locked_tables(planned: PlannedFunction<'_>) -> BTreeSet<&str> {
    let locks = planned.plan.group_locks_of(planned.id).filter(|lock| lock.hold == Hold::Table);
    locks.map(|lock| lock.grouping.table.as_str()).collect()
}

fn promoted(
    planned: PlannedFunction<'_>,
    statement: StatementId,
    Promotion { name, columns, form }: &Promotion,
) -> Result<String, RunningProblem> {
    let effects = &planned.function.derived[statement].effects;
    promote(&planned.models.schema, effects, *form, columns)
        .map_err(|reason| RunningProblem::CannotPromoteToWrite { read: name.clone(), reason })
}

/// The statements whose read the plan promotes.
pub(super) fn promoted_statements(planned: PlannedFunction<'_>) -> BTreeSet<StatementId> {
    let promotions = planned.remedies().iter().filter(|remedy| remedy.promotion().is_some());
    promotions.flat_map(|remedy| statements_of(remedy, &planned.function.derived)).collect()
}

/// The statements that the plan probes, each with the purpose.
pub(super) fn probed_statements(planned: PlannedFunction<'_>) -> BTreeSet<(StatementId, Purpose)> {
    let derived = &planned.function.derived;
    let mut probed = BTreeSet::new();
    for remedy in planned.remedies() {
        let Action::Probe(kind) = remedy.action else { continue };
        for operation in remedy.operations_in(&derived.template) {
            let table = operation.table.clone();
            let purpose = match kind {
                ProbeKind::LatestRows => {
                    probed.extend(operation.origin.map(|at| (at.statement, Purpose::LatestRows)));
                    continue;
                }
                ProbeKind::NewKeys => Purpose::NewKeys(table),
                ProbeKind::OldKeys => Purpose::OldKeys(table),
            };
            // One operation can stand for several statements, in branches that the template has merged.
            probed.extend(derived.statement_ids().map(|statement| (statement, purpose.clone())));
        }
    }
    probed
}

/// The tables on which the plan's locks and probes need the UPDATE privilege, although no statement of
/// the application updates or locks their rows.
pub fn extra_privileges(functions: &[PlannedFunction<'_>]) -> BTreeSet<String> {
    let mut tables = BTreeSet::new();
    for planned in functions {
        for remedy in planned.remedies().iter().filter(|remedy| remedy.promotion().is_some()) {
            let reads = remedy.operations_in(&planned.function.derived.template);
            tables.extend(reads.map(|read| read.table.clone()));
        }
        tables.extend(locked_tables(*planned).into_iter().map(str::to_owned));
        let locked = probes(*planned).into_iter().filter_map(|(_, probe)| probe.locks);
        tables.extend(locked.map(|table| planned.models.schema.template_name(table)));
    }
    for operation in functions.iter().flat_map(|own| own.function.derived.template.operations()) {
        // A foreign key acts with the privileges of the table's owner.
        if matches!(operation.kind, Kind::Lock | Kind::Update | Kind::Upsert) && !operation.cascade
        {
            tables.remove(&operation.table);
        }
    }
    tables
}

fn statements_of(remedy: &Remedy, derived: &Derived) -> BTreeSet<StatementId> {
    let origins = remedy.operations_in(&derived.template).filter_map(|operation| operation.origin);
    origins.map(|origin| origin.statement).collect()
}

/// The function's probes, each with the statement that it goes before.
fn probes(planned: PlannedFunction<'_>) -> Vec<(StatementId, Probe)> {
    let mut all = Vec::new();
    for (id, purpose) in probed_statements(planned) {
        let statement = &planned.function.derived[id];
        for probe in probes_for(statement, &purpose, &planned.models.schema) {
            if !all.contains(&(id, probe.clone())) {
                all.push((id, probe));
            }
        }
    }
    all
}

fn probes_for(statement: &Statement, purpose: &Purpose, schema: &Schema) -> Vec<Probe> {
    if let Some(probes) = statement.probes.get(purpose) {
        return probes.to_vec();
    }
    // For the other purposes, a probe is chosen only where it can be written.
    if let Purpose::OldKeys(table) = purpose
        && let Some(table) = find_table(schema, table)
        && let Some(sql) = &statement.sql
    {
        return vec![Probe::of_whole_table(schema, table, sql)];
    }
    Vec::new()
}
