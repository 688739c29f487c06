//! Warns of the statements that the guarantee does not wholly cover, or covers at a high price.

use std::collections::BTreeSet;

use super::rewrites::probed_statements;
use super::{Decision, Member, Sources};
use crate::base::{Diagnostic, Problem};
use crate::effects::{Caveat, CaveatKind};
use crate::rewrite::Purpose;

impl Sources {
    /// The warnings that follow from the member's statements alone.
    pub(super) fn statement_warnings(&self, member: &Member) -> Vec<Diagnostic> {
        let mut warnings = Vec::new();
        for (text, statement) in member.derived.statements.iter().enumerate() {
            let mut problems = Vec::new();
            for reason in &statement.effects.unbounded {
                problems.push(Problem::uncoded(
                    format!(
                        "taken to touch every table, because {reason}; no probe covers what it does"
                    ),
                    "define it in the schema with SQL that can be read, to get lower levels",
                ));
            }
            let caveats = statement.effects.caveats.iter();
            problems.extend(caveats.filter_map(caveat_warning));
            if !self.is_accepted(member, Some(statement)) {
                warnings.extend(problems.into_iter().filter_map(|one| self.at(member, text, one)));
            }
        }
        warnings
    }

    /// The warnings about the probes that `decision` gives the member at `position`, or cannot give it.
    pub(super) fn probe_warnings(&self, position: usize, decision: &Decision) -> Vec<Diagnostic> {
        let member = &self.members[position];
        let (statements, name) =
            (&member.derived.statements, self.project.local(&member.derived.template.name));
        let accept =
            format!("or take the gap on trust with `accept = [\"{name}\"]` in repmila.toml");
        let mut warnings = Vec::new();
        for (text, purpose) in probed_statements(member, position, decision) {
            if let Purpose::OldKeys(table) = &purpose
                && statements[text].probes.get(&purpose).is_none()
            {
                let problem = Problem::uncoded(
                    format!(
                        "the plan reads all of `{table}` before this statement, so that SERIALIZABLE notices if a concurrent call takes a unique key that it frees"
                    ),
                    format!(
                        "to avoid that, change `{table}` with plain statements, outside triggers, functions, views and row policies\n{accept}"
                    ),
                );
                warnings.extend(self.at(member, text, problem));
            }
        }
        let accepted =
            decision.workload.templates()[position].operations().filter(|own| own.accepted);
        let gaps: BTreeSet<_> = accepted
            .filter_map(|own| Some((own.origin?.statement.0, own.table.as_str())))
            .collect();
        for (text, table) in gaps {
            let statement = &statements[text];
            if !self.is_accepted(member, Some(statement)) && statement.effects.unbounded.is_empty()
            {
                let problem = Problem::uncoded(
                    format!(
                        "this statement can take a unique key of `{table}` that a concurrent call has freed, which SERIALIZABLE may not notice, and no probe can be written"
                    ),
                    format!("write the SQL of both as constants that the build can read\n{accept}"),
                );
                warnings.extend(self.at(member, text, problem));
            }
        }
        warnings
    }

    /// Places a problem where the member first sends the statement at position `text`.
    fn at(
        &self,
        Member { derived, .. }: &Member,
        text: usize,
        problem: Problem,
    ) -> Option<Diagnostic> {
        let send = derived.statement_of.iter().position(|statement| *statement == Some(text))?;
        Some(derived.at_send(send, problem, &self.project.folder))
    }
}

/// `None` for what stops the build unless the settings allow it.
fn caveat_warning(Caveat { kind, function }: &Caveat) -> Option<Problem> {
    let within = function.as_ref().map(|name| format!(" in `{name}`")).unwrap_or_default();
    let accept = "or list the function under `accept` in repmila.toml, to silence this";
    let (message, help) = match kind {
        CaveatKind::Executes | CaveatKind::ReplacesRows { .. } => return None,
        CaveatKind::TriesLock { builtin } => (
            format!(
                "`{builtin}`{within} can answer \"busy\", which no serial order does, so the guarantee does not cover what follows from that answer"
            ),
            format!("wait for the lock with `{}`", waiting_form(builtin)),
        ),
        CaveatKind::CatchesBusy => (
            format!(
                "a handler{within} catches the failure of NOWAIT or of a lock timeout, which no serial order has, so the guarantee does not cover what follows from it"
            ),
            "wait for the lock, or let the error through".to_owned(),
        ),
        CaveatKind::CatchesConflicts { locked, .. } if locked.is_empty() => return None,
        CaveatKind::CatchesConflicts { .. } => (
            format!(
                "a handler{within} can catch a deadlock, so the call goes on instead of being retried, and the guarantee does not cover that"
            ),
            "name the conditions that it is meant for, in place of OTHERS".to_owned(),
        ),
        CaveatKind::SessionLock { builtin } => (
            format!(
                "`{builtin}`{within} takes a lock that outlasts the transaction, even one that is rolled back"
            ),
            format!(
                "use `{}`, which the transaction releases",
                builtin.replace("advisory_lock", "advisory_xact_lock")
            ),
        ),
    };
    Some(Problem::uncoded(message, format!("{help}\n{accept}")))
}

fn waiting_form(try_lock: &str) -> String {
    try_lock.replace("pg_try_", "pg_").replace("advisory_lock", "advisory_xact_lock")
}
