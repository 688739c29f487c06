//! How one function runs under a decision: the SQL that is sent, and how it is framed.
//!
//! The modules below work out the rest of what the run time needs, and [`Blueprint`] gathers it.

mod automaton;
mod blueprint;
mod lookups;
mod sight;

use std::collections::{BTreeMap, BTreeSet};

pub use automaton::{KeyParameter, Transition, Waypoint};
pub use blueprint::{Blueprint, Blueprints, PlannedStatement, TableUse, Variant};
pub use lookups::Lookup;
use repmila_core::__private::leaves;
use repmila_core::{Kind, Level};
pub use sight::{Sight, Sights};

use crate::base::Diagnostic;
use crate::derive::Derived;
use crate::plan::{Decision, Member, Rewrite, Sources};

#[derive(Clone, Debug)]
pub struct Running {
    pub level: Level,
    pub read_only: bool,
    /// The names of the promoted reads.
    pub promoted: Vec<String>,
    /// By the position of the statement.
    pub rewrites: BTreeMap<usize, Rewrite>,
    /// The function's own SQL may have NOWAIT or set `lock_timeout`.
    pub own_lock_timeout: bool,
    /// If it needs no BEGIN and COMMIT, the positions of the statements that write.
    pub bare: Option<Vec<usize>>,
}

impl Sources {
    /// How `member` runs. `position` is that of its template in the decision's workload.
    pub fn running(
        &self,
        member: &Member,
        position: usize,
        decision: &Decision,
    ) -> Result<Running, Diagnostic> {
        let derived = &member.derived;
        let level = decision.levels[position];
        self.check_handlers(member, decision.levels[position], decision)?;
        let rewrites = self.rewrites(member, position, decision)?;
        let runs_as_written = rewrites.is_empty() && !derived.trusted;
        let traits = || derived.statements.iter().map(|statement| statement.effects.traits);
        let bare = if runs_as_written && level == Level::ReadCommitted {
            bare_writes(derived)
        } else {
            None
        };
        Ok(Running {
            level,
            read_only: runs_as_written && traits().all(|traits| !traits.writes),
            promoted: decision
                .promoted_in(position)
                .map(|(read, _)| self.project.local(&read.name).to_owned())
                .collect(),
            own_lock_timeout: derived.trusted || traits().any(|traits| traits.limits_waiting),
            bare,
            rewrites,
        })
    }
}

/// The statements that write, if the function can do without BEGIN and COMMIT.
///
/// At READ COMMITTED, plain reads gain nothing from a transaction block, and one last write commits
/// or fails as a whole.
fn bare_writes(derived: &Derived) -> Option<Vec<usize>> {
    let on_paths_to_commit = leaves(&derived.flow);
    let mut writes = BTreeSet::new();
    for send in 0..derived.sends.len() {
        let Some((position, statement)) = derived.statement(send) else { continue };
        let effects = &statement.effects;
        if effects.traits.needs_transaction || effects.traits.takes_session_lock {
            return None;
        }
        if !effects.traits.writes
            && effects.operations().all(|operation| operation.kind == Kind::Read)
        {
            continue;
        }
        let places: Vec<_> = on_paths_to_commit.iter().filter(|sent| sent.send.0 == send).collect();
        // A write that is on no path to a commit counts on being rolled back.
        let is_last_act = !places.is_empty() && places.iter().all(|sent| sent.last_act);
        if !(is_last_act && derived.sends[send].decodes_nothing && effects.traits.reports_changes) {
            return None;
        }
        writes.insert(position);
    }
    Some(writes.into_iter().collect())
}
