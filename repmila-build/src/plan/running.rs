//! How one function runs under a decision: the SQL that is sent, and how it is framed.

use std::collections::BTreeMap;

use repmila_core::__private::leaves;
use repmila_core::{Kind, Level};

use super::{Decision, Member, Rewrite, Sources};
use crate::diagnostic::Diagnostic;
use crate::rust::Sent;

#[derive(Clone, Debug)]
pub struct Running {
    pub level: Level,
    pub read_only: bool,
    pub promoted: Vec<String>,
    /// By the position of the statement.
    pub rewrites: BTreeMap<usize, Rewrite>,
    pub own_lock_timeout: bool,
    /// If it needs no BEGIN and COMMIT, the positions of the statements that write.
    pub bare: Option<Vec<usize>>,
}

impl Sources {
    pub fn running(
        &self,
        member: &Member,
        position: usize,
        decision: &Decision,
    ) -> Result<Running, Diagnostic> {
        let (derived, level) = (&member.derived, decision.levels[position]);
        let rewrites = self.rewrites(member, position, decision)?;
        let as_written = rewrites.is_empty() && !derived.trusted;
        Ok(Running {
            level,
            read_only: as_written
                && derived.statements.iter().all(|statement| !statement.model.traits.writes),
            promoted: decision
                .promoted_in(position)
                .map(|(read, _)| self.project.local(&read.name).to_owned())
                .collect(),
            own_lock_timeout: derived.trusted
                || derived.statements.iter().any(|statement| statement.model.traits.limits_waiting),
            bare: bare_writes(member).filter(|_| as_written && level == Level::ReadCommitted),
            rewrites,
        })
    }
}

/// At READ COMMITTED, plain reads gain nothing from a transaction block, and one last write commits
/// or fails as a whole.
fn bare_writes(Member { derived, .. }: &Member) -> Option<Vec<usize>> {
    let sent = leaves(&derived.flow);
    let mut writes = Vec::new();
    for (send, position) in derived
        .statement_of
        .iter()
        .enumerate()
        .filter_map(|(send, position)| Some((send, (*position)?)))
    {
        let model = &derived.statements[position].model;
        let reads = !model.traits.writes
            && model.operations().all(|operation| operation.kind == Kind::Read);
        // A send that is on no path to a commit counts on being rolled back.
        let places: Vec<&&Sent> = sent.iter().filter(|sent| sent.send == send).collect();
        let last = !places.is_empty()
            && places.iter().all(|sent| sent.last_act)
            && derived.sends[send].decodes_nothing
            && model.traits.reports_changes;
        if model.traits.needs_transaction || !reads && !last {
            return None;
        }
        writes.extend((!reads && !writes.contains(&position)).then_some(position));
    }
    Some(writes)
}
