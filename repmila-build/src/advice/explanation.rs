//! What `repmila explain` says about one function.

use repmila_core::__private::{GroupLock, GroupRole, Plan, TemplateId};
use repmila_core::{Confirmation, Level};

use super::problems::AdviceProblem;
use super::{Adviser, mends};
use crate::base::Problem;
use crate::derive::with_ids;
use crate::plan::{GroupAdvice, OptOut, Reason, counterexample_without, reason_for_level};
use crate::report::Report;

/// What a snapshot function does without. It follows the subject of a sentence.
const GIVEN_UP: &str = "may see a state that no serial order of the other calls passes through: \
    one call's changes, without those of a call that must come before it";

/// How many of the lowered functions the offer of a snapshot names in words.
const GAINS_SHOWN: usize = 5;

/// How many functions are left out, one after another, in the search for a confirmed counterexample.
const MAX_LEFT_OUT: usize = 4;

pub struct Explanation {
    pub name: String,
    pub level: Level,
    /// One sentence that says why the function has that level.
    pub verdict: String,
    /// The counterexample to the next lower level, if there is one.
    pub report: Option<Report>,
    pub remedies: Vec<String>,
    /// The opt-out that the last of `remedies` offers, if there is one.
    pub snapshot: Option<SnapshotOffer>,
}

/// The functions to give `consistency = "snapshot"`, and the levels that would then come down.
pub struct SnapshotOffer {
    pub functions: Vec<String>,
    pub lowered: Vec<(String, Level)>,
}

impl Explanation {
    pub(crate) fn new(
        id: TemplateId,
        plan: &Plan,
        opt_out: Option<OptOut>,
        group_locks: Option<GroupAdvice>,
        adviser: &Adviser<'_>,
    ) -> Self {
        let name = adviser.name(id);
        let level = plan.level(id);
        let runs = format!("`{name}` runs at {level}");
        let mut report = None;
        let mut remedies = Vec::new();
        let verdict = match reason_for_level(id, plan, adviser.functions) {
            Reason::Snapshot => format!(
                "{runs} because it has `consistency = \"snapshot\"`. It raises no other function, and {GIVEN_UP}."
            ),
            Reason::Lowest => {
                format!("{runs}, the lowest level.{}", group_locks_in_words(id, plan))
            }
            Reason::Pinned { lower } => {
                format!("{runs} because it is pinned there. It would be safe at {lower}.")
            }
            Reason::Recorded { lower } => {
                format!("{runs} because the lock file records that. It would be safe at {lower}.")
            }
            Reason::Unsafe { lower, counterexample, locks } => {
                let first = adviser.report(&counterexample, &plan.remedies);
                let shown = confirmed_instead(&first, id, lower, plan, adviser).unwrap_or(first);
                let anomaly = shown.counterexample.anomaly;
                remedies.extend(mends::name_conflict_target(adviser, &shown.counterexample));
                report = Some(shown);
                if let Some(locks) = locks {
                    let advice = mends::add_locks(adviser, &locks);
                    remedies.push(format!("to run it at {lower}, {advice}"));
                }
                format!("{anomaly}: {runs}, because {lower} allows this")
            }
        };
        remedies.extend(group_locks.map(|advice| group_advice_in_words(&advice, adviser)));
        let snapshot = opt_out.map(|opt_out| SnapshotOffer::new(&opt_out, adviser));
        remedies.extend(snapshot.iter().map(SnapshotOffer::in_words));
        Self { name: name.to_owned(), level, verdict, report, remedies, snapshot }
    }
}

fn group_advice_in_words(advice: &GroupAdvice, adviser: &Adviser<'_>) -> String {
    let lowest = Level::ReadCommitted;
    match advice {
        GroupAdvice::Allow(sharing) => {
            format!("to run it at {lowest}, {}", mends::allow_group_locks(adviser, sharing))
        }
        GroupAdvice::NotEnough { groupings, rivals } => {
            let groupings: Vec<_> = groupings.iter().map(|own| format!("`{own}`")).collect();
            let rivals: Vec<_> =
                rivals.iter().map(|id| format!("`{}`", adviser.name(*id))).collect();
            format!(
                "a group lock on {} would leave a race with {}. Where such a function searches or writes that table, have it name one group with `=`. To see the race, pin this one to {lowest}",
                groupings.join(" and "),
                rivals.join(" and ")
            )
        }
    }
}

/// A sentence for each group lock of a function, each with a space before it.
fn group_locks_in_words(id: TemplateId, plan: &Plan) -> String {
    let sentence = |lock: &GroupLock| match lock.role {
        GroupRole::Read => {
            format!(" It locks a group of `{}` before it reads that group.", lock.grouping)
        }
        GroupRole::Write => format!(" It locks each group of `{}` that it writes.", lock.grouping),
    };
    plan.group_locks_of(id).map(sentence).collect()
}

/// A confirmed counterexample to show in place of `first`, if that one rests on a guess about the SQL of another
/// function than `id`. The search cannot know of such guesses, so it runs again without that function.
fn confirmed_instead(
    first: &Report,
    id: TemplateId,
    lower: Level,
    plan: &Plan,
    adviser: &Adviser<'_>,
) -> Option<Report> {
    let mut left_out = vec![doubted_function(first)?];
    while left_out.len() <= MAX_LEFT_OUT && !left_out.contains(&id) {
        let found = counterexample_without(id, lower, plan, &left_out)?;
        let report = adviser.report(&found, &plan.remedies);
        if report.counterexample.confirmation == Confirmation::Confirmed {
            return Some(report);
        }
        left_out.push(doubted_function(&report)?);
    }
    None
}

/// The function whose step an unconfirmed counterexample makes its assumption about.
fn doubted_function(report: &Report) -> Option<TemplateId> {
    let found = &report.counterexample;
    let Confirmation::Unconfirmed { step, .. } = found.confirmation else { return None };
    Some(found.transactions[found.steps[step?].transaction].template_id())
}

impl SnapshotOffer {
    fn new(opt_out: &OptOut, adviser: &Adviser<'_>) -> Self {
        let name = |id: TemplateId| adviser.name(id).to_owned();
        Self {
            functions: opt_out.readers.iter().copied().map(name).collect(),
            lowered: opt_out.lowered.iter().map(|(id, level)| (name(*id), *level)).collect(),
        }
    }

    fn in_words(&self) -> String {
        let readers: Vec<_> = self.functions.iter().map(|name| format!("`{name}`")).collect();
        let shown = self.lowered.iter().take(GAINS_SHOWN);
        let mut gains: Vec<_> = shown.map(|(name, level)| format!("`{name}` at {level}")).collect();
        if self.lowered.len() > GAINS_SHOWN {
            gains.push(format!("and {} more at lower levels", self.lowered.len() - GAINS_SHOWN));
        }
        format!(
            "to run {}, give {} `#[transaction(consistency = \"snapshot\")]`. Such a function sees one snapshot, but {GIVEN_UP}",
            gains.join(", "),
            readers.join(" and ")
        )
    }
}

/// `typed` is the name of a function, or the end of its path if only one function has that.
pub fn find_function(typed: &str, adviser: &Adviser<'_>) -> Result<TemplateId, Problem> {
    let ending = format!("::{typed}");
    let mut with_ending = Vec::new();
    for (id, function) in with_ids(adviser.functions) {
        if adviser.name(id) == typed || function.name() == typed {
            return Ok(id);
        }
        if adviser.name(id).ends_with(&ending) {
            with_ending.push(id);
        }
    }
    if let [only] = with_ending.as_slice() {
        return Ok(*only);
    }
    let known = with_ids(adviser.functions).map(|(id, _)| adviser.name(id).to_owned()).collect();
    Err(AdviceProblem::UnknownFunction { name: typed.to_owned(), known }.into())
}
