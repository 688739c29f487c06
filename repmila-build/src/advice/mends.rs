//! Says in one line each what the user can change to get a safe plan.

use std::collections::BTreeSet;

use repmila_core::__private::{Promotion, Remedy, Sharing, TemplateId};
use repmila_core::{Counterexample, Level};

use super::Adviser;
use crate::base::document::quoted;
use crate::base::relative;
use crate::effects::{ChangeDetails, LoggedChange};
use crate::plan::{Diagnosis, Mend, PlanChange};
use crate::project::settings::{GroupLocks, Promote, spell_group, spell_promotion};

/// The lines of help for a plan that is not safe.
pub(super) fn help(adviser: &Adviser<'_>, diagnosis: &Diagnosis) -> Vec<String> {
    let mut lines: Vec<_> = diagnosis.mends.iter().map(|mend| in_words(adviser, mend)).collect();
    // The user has turned group locks off, and may want a way out that does without them.
    if diagnosis.mends.iter().all(|mend| matches!(mend, Mend::LockGroups(_))) {
        lines.extend(for_blind_spot(adviser, diagnosis).into_iter().flatten());
    }
    lines.extend(name_conflict_target(adviser, &diagnosis.failure.counterexample));
    if lines.is_empty() {
        lines.push("change one of the functions in this counterexample".to_owned());
    }
    lines
}

/// Advice for an ON CONFLICT in the counterexample that names no key, on a table that has several.
pub(super) fn name_conflict_target(
    adviser: &Adviser<'_>,
    found: &Counterexample,
) -> Option<String> {
    found.steps.iter().find_map(|step| {
        let operation = &step.event.as_ref()?.operation;
        let derived = &adviser.functions.get(found.transactions[step.transaction].template)?.derived;
        let changes = derived.statement_of(operation)?.effects.parts.iter().flat_map(|part| &part.log.changes);
        let has_several_keys = |change: &LoggedChange| match &change.details {
            ChangeDetails::Insert(insertion) => insertion.taken.arbiters.as_ref().is_some_and(|keys| keys.len() > 1),
            _ => false,
        };
        if !changes.into_iter().any(has_several_keys) {
            return None;
        }
        let place = derived[operation.origin?.send].site.location.shown(&adviser.project.folder);
        Some(format!(
            "the ON CONFLICT at {place} can meet a row by any unique key of its table, so no lock covers it. If one key is meant, name its columns"
        ))
    })
}

fn in_words(adviser: &Adviser<'_>, mend: &Mend) -> String {
    match mend {
        Mend::Lock(locks) => add_locks(adviser, locks),
        Mend::LockGroups(sharing) => allow_group_locks(adviser, sharing),
        Mend::Raise(raised) => raise(adviser, raised),
        Mend::RaiseElsewhere(raised) => raise_elsewhere(adviser, raised),
        Mend::Lower(id) => format!(
            "lower `{}` to READ COMMITTED with `#[transaction(level = \"read_committed\")]`: at a higher level its snapshot is older than its lock",
            adviser.name(*id)
        ),
        Mend::Relock(changes) => relock(adviser, changes),
    }
}

pub(super) fn add_locks(adviser: &Adviser<'_>, locks: &[Remedy]) -> String {
    let mut places = Vec::new();
    for lock in locks {
        let derived = &adviser.functions[lock.template.0].derived;
        for place in derived.places_of(lock, &adviser.project.folder) {
            if !places.contains(&place) {
                places.push(place);
            }
        }
    }
    format!(
        "promote {}: add FOR NO KEY UPDATE to the SELECT at {}",
        as_settings(adviser, locks.iter().filter_map(Remedy::promotion)),
        places.join(" and ")
    )
}

pub(super) fn allow_group_locks(adviser: &Adviser<'_>, sharing: &Sharing) -> String {
    let settings = &adviser.project.settings;
    let entries: Vec<_> =
        sharing.iter().map(|(grouping, side)| quoted(&spell_group(grouping, *side))).collect();
    let mut steps = Vec::new();
    if settings.group_locks == GroupLocks::Off {
        steps.push("remove `group_locks = false`");
    }
    if !matches!(settings.promote, Promote::Auto) {
        steps.push("list that under `promote`");
    }
    format!("let the plan lock {}: {} in repmila.toml", entries.join(" and "), steps.join(" and "))
}

fn raise(adviser: &Adviser<'_>, raised: &[(TemplateId, Level)]) -> String {
    let mut steps = Vec::new();
    for (id, level) in raised {
        let name = adviser.name(*id);
        let option = level.option();
        steps.push(format!("`{name}` to {level} with `#[transaction(level = \"{option}\")]`"));
    }
    format!("raise {}", steps.join(", and "))
}

fn raise_elsewhere(adviser: &Adviser<'_>, raised: &[(TemplateId, Level)]) -> String {
    let mut steps = Vec::new();
    let mut lock_files = BTreeSet::new();
    for (id, level) in raised {
        steps.push(format!("`{}` to {level}", adviser.name(*id)));
        if let Some(position) = id.0.checked_sub(adviser.functions.len()) {
            lock_files.insert(relative(&adviser.others[position].file, &adviser.project.folder));
        }
    }
    format!(
        "raise {}, deploy that first, and update {}",
        steps.join(", and "),
        Vec::from_iter(lock_files).join(" and ")
    )
}

fn relock(adviser: &Adviser<'_>, changes: &[PlanChange]) -> String {
    let mut clauses = Vec::new();
    for change in changes {
        clauses.push(match change {
            PlanChange::Moves(id, level) => format!("moves `{}` to {level}", adviser.name(*id)),
            PlanChange::LocksGroups(id) => format!("gives `{}` a group lock", adviser.name(*id)),
            PlanChange::Promotes(added) => {
                format!("promotes {}", as_settings(adviser, added.iter()))
            }
        });
    }
    let advice = "accept the new plan with `repmila lock`";
    if clauses.is_empty() {
        advice.to_owned()
    } else {
        format!("{advice}, which {}", clauses.join(", "))
    }
}

/// The promotions as the setting `promote` spells them, where a name alone would mean the write form.
fn as_settings<'p>(
    adviser: &Adviser<'_>,
    promotions: impl Iterator<Item = &'p Promotion>,
) -> String {
    let spelled = promotions.map(|promotion| {
        format!("\"{}\"", spell_promotion(adviser.project.local(&promotion.name), promotion.form))
    });
    spelled.collect::<Vec<_>>().join(" and ")
}

/// `None` if the counterexample has no blind spot.
fn for_blind_spot(adviser: &Adviser<'_>, diagnosis: &Diagnosis) -> Option<Vec<String>> {
    let counterexample = &diagnosis.failure.counterexample;
    let operation = &counterexample.steps[counterexample.blind_spot?].event.as_ref()?.operation;
    let blind = diagnosis.in_blind_spot()?;
    let ignore = format!(
        "or take the table out of the guarantee with `ignore = [{}]` in repmila.toml",
        quoted(&operation.table)
    );
    let Some(function) = adviser.functions.get(blind.0) else {
        let replan = "plan that service with this one under its `others`, and deploy it first";
        return Some(vec![replan.to_owned(), ignore]);
    };
    let has_list = function
        .derived
        .statement_of(operation)
        .is_some_and(|own| !own.effects.repeated.is_empty());
    let rewrite = if operation.caught {
        "do not catch the violation: use ON CONFLICT, or look for the row first and let the error through".to_owned()
    } else if has_list {
        "bind whole arrays in place of the QueryBuilder's list, as in `SELECT * FROM unnest($1, $2)` or `id = ANY($1)`, so that a read can be added before the statement".to_owned()
    } else {
        let verb = if operation.kind.creates() { "INSERT" } else { "DELETE or UPDATE" };
        format!(
            "send the {verb} as a constant statement of its own, outside any trigger, function, view, row policy or changing CTE and with no volatile call, so that a read can be added before it"
        )
    };
    let accept = format!(
        "or run it as plain SERIALIZABLE would, with this gap, by `accept = [\"{}\"]` in repmila.toml",
        adviser.name(blind)
    );
    Some(vec![rewrite, ignore, accept])
}
