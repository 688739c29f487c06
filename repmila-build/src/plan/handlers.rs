//! Refuses a level at which a PL/pgSQL handler could swallow a serialization failure.
//!
//! Above READ COMMITTED, PostgreSQL stops an anomaly by failing a statement. `EXCEPTION WHEN OTHERS`
//! catches that failure like any other, and the transaction then commits an answer that no serial order
//! gives.

use repmila_core::{Kind, Level, Template, Workload};

use super::{Decision, Member, Sources};
use crate::base::{Diagnostic, Problem};
use crate::effects::{Caveat, CaveatKind};

impl Sources {
    pub fn check_handlers(
        &self,
        member: &Member,
        level: Level,
        decision: &Decision,
    ) -> Result<(), Diagnostic> {
        let derived = &member.derived;
        for send in 0..derived.sends.len() {
            let Some((_, statement)) = derived.statement(send) else { continue };
            for Caveat { kind, function } in &statement.effects.caveats {
                let CaveatKind::CatchesConflicts { used, locked } = kind else { continue };
                let can_fail = match level {
                    Level::ReadCommitted => continue,
                    Level::RepeatableRead => locked,
                    _ => used,
                };
                if let Some(table) =
                    can_fail.iter().find(|own| is_contested(&decision.workload, own))
                    && !self.is_accepted(member, Some(statement))
                {
                    let name = self.project.local(&derived.template.name);
                    let within =
                        function.as_ref().map(|own| format!(" in `{own}`")).unwrap_or_default();
                    let problem = Problem::uncoded(
                        format!(
                            "`{name}` runs at {level}, where a handler{within} can catch a serialization failure on `{table}`, so the call would commit instead of being retried"
                        ),
                        format!(
                            "name the conditions that the handler is meant for, in place of OTHERS\nor take that on trust with `accept = [\"{name}\"]` in repmila.toml"
                        ),
                    );
                    return Err(derived.at_send(send, problem, &self.project.folder));
                }
            }
        }
        Ok(())
    }
}

/// Whether two calls can conflict on the table: something changes it, and not only by adding rows that
/// nothing looks at.
fn is_contested(workload: &Workload, table: &str) -> bool {
    let operations = workload.templates().iter().flat_map(Template::operations);
    let kinds: Vec<_> = operations.filter(|own| own.table == table).map(|own| own.kind).collect();
    kinds.iter().any(|kind| kind.changes()) && kinds.iter().any(|kind| *kind != Kind::Append)
}
