//! Why a function cannot run one level lower.

use repmila_core::{Counterexample, Form, Level, Read, Workload};

use super::{Decision, Member, Sources};
use crate::base::{Problem, nearest};
use crate::report::{Story, Written};

pub struct Explanation {
    pub name: String,
    pub level: Level,
    /// One sentence.
    pub verdict: String,
    pub story: Option<Story>,
    pub remedies: Vec<String>,
}

/// A minimal set of locks, within the first `editable` templates, that makes `levels` robust.
/// Functions that only read are left alone if possible.
pub fn locks_that_mend(
    workload: &Workload,
    levels: &[Level],
    editable: usize,
) -> Option<Vec<Read>> {
    [workload.lockable_reads(), workload.promotable_reads()].into_iter().find_map(|mut reads| {
        let mends = |reads: &[Read]| {
            !reads.is_empty()
                && workload
                    .promote(reads.iter().map(|read| (read, Form::Lock)))
                    .check(levels)
                    .is_none()
        };
        reads.retain(|read| read.template < editable);
        mends(&reads).then(|| workload.needed_locks(reads, levels)).filter(|needed| mends(needed))
    })
}

impl Sources {
    /// A counterexample with the users' own SQL.
    pub(super) fn story(
        &self,
        members: &[Member],
        found: &Counterexample,
        promoted: &[(Read, Form)],
    ) -> Story {
        let mut found = found.clone();
        for transaction in &mut found.transactions {
            transaction.name = self.project.local(&transaction.name).to_owned();
        }
        Story::new(found, |template, event| {
            let derived = &members.get(template)?.derived;
            let mut written =
                Written::new(derived, event, &self.models.schema, &self.project.folder)?;
            let (text, model) = derived
                .statement(event.operation.origin?.send.0)
                .map(|(text, statement)| (text, &statement.effects))?;
            let is_it = |read: &Read| {
                derived
                    .template
                    .operations()
                    .nth(read.operations[0])
                    .and_then(|operation| operation.origin)
                    .is_some_and(|origin| origin.statement.0 == text)
            };
            if let Some((read, form)) =
                promoted.iter().find(|(read, _)| read.template == template && is_it(read))
            {
                written.promoted = true;
                written.sql =
                    crate::rewrite::promote(&self.models.schema, model, *form, &read.columns)
                        .ok()?;
            }
            Some(written)
        })
    }

    pub fn explain(&self, decision: &Decision, name: &str) -> Result<Explanation, Problem> {
        let names: Vec<_> = self
            .members
            .iter()
            .map(|member| self.project.local(&member.derived.template.name))
            .collect();
        let ending: Vec<_> = (0..names.len())
            .filter(|position| names[*position].ends_with(&format!("::{name}")))
            .collect();
        let exact = (0..names.len()).find(|position| {
            names[*position] == name || self.members[*position].derived.template.name == name
        });
        let position =
            exact.or(ending.first().copied().filter(|_| ending.len() == 1)).ok_or_else(|| {
                Problem::uncoded(
                    format!("no one transaction function is named `{name}`"),
                    nearest(name, &names).unwrap_or_else(|| "`repmila plan` lists them".to_owned()),
                )
            })?;
        let (name, level) = (names[position].to_owned(), decision.levels[position]);
        let mut explanation = Explanation {
            verdict: format!("`{name}` runs at {level}, the lowest level."),
            name: name.clone(),
            level,
            story: None,
            remedies: Vec::new(),
        };
        let Some(lower) = level.lower() else { return Ok(explanation) };
        let mut levels = decision.levels.clone();
        levels[position] = lower;
        let Some(found) = decision.workload.check(&levels) else {
            let why = if self.members[position].pin.is_some() {
                "it is pinned there"
            } else {
                "the lock file records that"
            };
            explanation.verdict =
                format!("`{name}` runs at {level} because {why}. It would be safe at {lower}.");
            return Ok(explanation);
        };
        explanation.verdict =
            format!("{}: `{name}` runs at {level}, because {lower} allows this", found.anomaly);
        explanation.story = Some(self.story(&self.members, &found, &decision.promoted));
        let locks = locks_that_mend(&decision.workload, &levels, self.members.len());
        explanation.remedies.extend(locks.map(|locks| {
            format!("to run it at {lower}, {}", self.lock_advice(&self.members, &locks))
        }));
        Ok(explanation)
    }
}
