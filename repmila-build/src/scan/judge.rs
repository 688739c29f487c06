//! Decides which of the gathered transactions can race, and how sure that is.

use std::path::Path;

use repmila_core::__private::{Finding, Flow, replace_leaves, simplify, survey};
use repmila_core::{Counterexample, Level, Operation, Template, Workload};

use super::{Scanned, Verdict};
use crate::derive::{Derived, Models};
use crate::report::{Report, Written};

fn keeping(derived: &Derived, keep: impl Fn(&Operation) -> bool) -> Template {
    // A statement that may touch everything would drown every other finding.
    let bounded = |operation: &Operation| {
        operation.origin.is_none_or(|origin| {
            origin.actor == repmila_core::__private::Actor::Statement
                || derived.statements[origin.statement.0].effects.unbounded.is_empty()
        })
    };
    let body = replace_leaves(&derived.template.body, &mut |operations: &Vec<Operation>| {
        let kept: Vec<_> = operations
            .iter()
            .filter(|operation| bounded(operation) && keep(operation))
            .cloned()
            .collect();
        if kept.is_empty() { Vec::new() } else { vec![Flow::Do(kept)] }
    });
    let template = Template::new(derived.template.name.clone(), simplify(body));
    if derived.is_too_large() { Template::new(template.name, Vec::new()) } else { template }
}

/// Whether PostgreSQL would let these very steps run: nothing waits, and every row is there.
fn is_shown(found: &Counterexample) -> bool {
    let events =
        || found.steps.iter().filter_map(|step| Some((step.transaction, step.event.as_ref()?)));
    let prefix: Vec<_> =
        events().take_while(|(transaction, _)| *transaction == 0).map(|(_, event)| event).collect();
    let holds = |operation: &Operation| operation.kind != repmila_core::Kind::Read;
    let waits = events()
        .filter(|(transaction, event)| *transaction != 0 && holds(&event.operation))
        .any(|(_, event)| {
            prefix.iter().any(|held| {
                holds(&held.operation)
                    && (&held.operation.table, held.row) == (&event.operation.table, event.row)
            })
        });
    let plain = |step: usize| found.steps[step].event.as_ref().is_some_and(|event| !event.missed);
    found.transactions.len() == 2
        && !waits
        && found
            .dependencies
            .iter()
            .all(|edge| plain(edge.from) && plain(edge.to) && !edge.columns.is_empty())
}

pub(super) fn judge(
    gathered: Vec<(Scanned, Derived)>,
    models: &Models,
    base: &Path,
) -> Vec<Scanned> {
    let (mut all, derived): (Vec<_>, Vec<_>) = gathered.into_iter().unzip();
    let levels: Vec<_> = all.iter().map(|scanned| scanned.level).collect();
    let sure: Vec<_> = all.iter().map(|scanned| scanned.doubts.is_empty()).collect();
    let keyed = |(derived, sure): (&Derived, &bool)| {
        keeping(derived, |operation| *sure && operation.variable().is_some())
    };
    let shown = survey(&Workload::new(derived.iter().zip(&sure).map(keyed).collect()), &levels);
    let whole = Workload::new(derived.iter().map(|derived| keeping(derived, |_| true)).collect());
    for (position, (finding, shown)) in survey(&whole, &levels).into_iter().zip(shown).enumerate() {
        let scanned = &mut all[position];
        if derived[position].is_too_large() {
            scanned.doubts.push("it has too many operations".to_owned());
        }
        let Some(Finding { counterexample, locks, level }) = finding else {
            scanned.verdict =
                if scanned.doubts.is_empty() { Verdict::Safe } else { Verdict::Unread };
            continue;
        };
        let shown = shown.filter(|shown| is_shown(&shown.counterexample));
        scanned.verdict = if shown.is_some() { Verdict::Races } else { Verdict::MayRace };
        let advice = |locks: Vec<repmila_core::Read>, workload: &Workload, what: &str| {
            let origins: Vec<_> = workload.templates()[position]
                .operations()
                .map(|operation| operation.origin)
                .collect();
            let sites = locks
                .iter()
                .flat_map(|read| &read.operations)
                .filter_map(|operation| origins[*operation]);
            let places: std::collections::BTreeSet<_> = sites
                .map(|origin| derived[position].sends[origin.send.0].site.location.shown(base))
                .collect();
            format!(
                "{what}add FOR NO KEY UPDATE to the SELECT at {}",
                places.into_iter().collect::<Vec<_>>().join(" and ")
            )
        };
        let (found, own_locks) =
            shown.map_or((counterexample, None), |shown| (shown.counterexample, shown.locks));
        let keyed_alone = || Workload::new(derived.iter().zip(&sure).map(keyed).collect());
        scanned.remedies.extend(
            locks
                .map(|locks| advice(locks, &whole, ""))
                .or_else(|| Some(advice(own_locks?, &keyed_alone(), "for this race alone, "))),
        );
        scanned.remedies.push(match level {
            Level::Serializable => "run it at SERIALIZABLE with retries, and so too the transactions that it races with".to_owned(),
            level => format!("run it at {level} with retries"),
        });
        scanned.story = Some(Report::new(found, |template, event| {
            Written::new(&derived[template], event, &models.schema, base)
        }));
    }
    let rank = |scanned: &Scanned| {
        scanned.story.as_ref().map(|story| {
            (story.counterexample.transactions.len(), story.counterexample.anomaly as u8)
        })
    };
    all.sort_by_key(|scanned| {
        (scanned.verdict, scanned.doubts.len(), rank(scanned), scanned.location.clone())
    });
    all
}
