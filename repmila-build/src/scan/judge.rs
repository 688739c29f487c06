//! Decides which of the gathered transactions can race, and how sure that is.
//!
//! The search runs twice. The first run finds whatever may race. It leaves out only the operations that are
//! assumed for triggers and functions that cannot be read. The second has
//! only the operations that name their row by key, in transactions that were read in full, so that its
//! counterexamples assume nothing about which rows a predicate matches.

use std::collections::BTreeSet;
use std::path::Path;

use repmila_core::__private::{
    Actor, Finding, Flow, Remedy, TemplateId, replace_leaves, simplify, survey,
};
use repmila_core::{Assumption, Confirmation, Counterexample, Operation, Template, Workload};

use super::gather::Gathered;
use super::{ScannedTransaction, Suggestion, Verdict};
use crate::derive::Derived;
use crate::report::{Report, Sources, Written};
use crate::schema::Schema;

/// The transactions with their verdicts, the most certain races first.
pub(super) fn judge(
    gathered: &[Gathered],
    schema: &Schema,
    base: &Path,
) -> Vec<ScannedTransaction> {
    let levels: Vec<_> = gathered.iter().map(|transaction| transaction.level).collect();
    let whole = Workload::new(gathered.iter().map(whole_template).collect());
    let keyed = Workload::new(gathered.iter().map(keyed_template).collect());
    let findings = survey(&whole, &levels).into_iter().zip(survey(&keyed, &levels));
    let report = |counterexample| report(counterexample, gathered, schema, base);

    let mut judged = Vec::new();
    for (transaction, (possible, by_key)) in gathered.iter().zip(findings) {
        let mut scanned = without_counterexample(transaction);
        if let Some(Finding { counterexample, locks, level }) = possible {
            let certain = by_key.filter(|finding| is_confirmed(&finding.counterexample));
            let derived = &transaction.derived;
            if let Some(locks) = &locks {
                let places = places(locks, &whole, derived, base);
                scanned.suggestions.push(Suggestion::LockForAll(places));
            } else if let Some(Finding { locks: Some(locks), .. }) = &certain {
                let places = places(locks, &keyed, derived, base);
                scanned.suggestions.push(Suggestion::LockForShown(places));
            }
            scanned.suggestions.push(Suggestion::Raise(level));
            let shown = report(certain.map_or(counterexample, |certain| certain.counterexample));
            scanned.verdict =
                if is_confirmed(&shown.counterexample) { Verdict::Races } else { Verdict::MayRace };
            scanned.report = Some(shown);
        }
        judged.push(scanned);
    }
    judged.sort_by_key(|scanned| {
        let counterexample = scanned.report.as_ref().map(|report| &report.counterexample);
        let complexity =
            counterexample.map(|found| (found.transactions.len(), found.anomaly as u8));
        (scanned.verdict, scanned.gaps.len(), complexity, scanned.location.clone())
    });
    judged
}

fn without_counterexample(transaction: &Gathered) -> ScannedTransaction {
    ScannedTransaction {
        name: transaction.derived.template.name.clone(),
        location: transaction.location.clone(),
        extent: transaction.extent,
        level: transaction.level,
        verdict: if transaction.gaps.is_empty() { Verdict::Safe } else { Verdict::Unread },
        report: None,
        suggestions: Vec::new(),
        gaps: transaction.gaps.clone(),
    }
}

/// The transaction's template for the search that finds whatever may race.
fn whole_template(transaction: &Gathered) -> Template {
    let derived = &transaction.derived;
    template_with(derived, |operation| !assumes_the_worst(derived, operation))
}

/// The transaction's template for the search that assumes nothing. It is empty if the transaction has gaps.
fn keyed_template(transaction: &Gathered) -> Template {
    template_with(&transaction.derived, |operation| {
        transaction.gaps.is_empty() && operation.variable().is_some()
    })
}

/// Whether the database is only assumed to do this, for a statement whose triggers or functions cannot be
/// read. Such a statement conflicts with everything, and would drown every other finding.
fn assumes_the_worst(derived: &Derived, operation: &Operation) -> bool {
    operation.origin.is_some_and(|origin| {
        origin.actor == Actor::Database && !derived[origin.statement].effects.unbounded.is_empty()
    })
}

/// The template with only the operations that `keep` accepts. It is empty if it is too large to search.
fn template_with(derived: &Derived, keep: impl Fn(&Operation) -> bool) -> Template {
    let name = derived.template.name.clone();
    if derived.is_too_large() {
        return Template::new(name, Vec::new());
    }
    let body = replace_leaves(derived.template.body(), &mut |operations: &Vec<Operation>| {
        let kept: Vec<_> = operations.iter().filter(|operation| keep(operation)).cloned().collect();
        if kept.is_empty() { Vec::new() } else { vec![Flow::Do(kept)] }
    });
    Template::new(name, simplify(body))
}

fn is_confirmed(found: &Counterexample) -> bool {
    found.confirmation == Confirmation::Confirmed
}

/// No counterexample is confirmed that has a transaction with gaps.
fn report(
    counterexample: Counterexample,
    gathered: &[Gathered],
    schema: &Schema,
    base: &Path,
) -> Report {
    let with_gaps = counterexample.steps.iter().position(|step| {
        !gathered[counterexample.transactions[step.transaction].template].gaps.is_empty()
    });
    let derived = |id: TemplateId| Some(&gathered[id.0].derived);
    let sources = Sources { schema, derived: &derived };
    let mut report = Report::of_application(counterexample, &sources, |template, event| {
        Written::new(&gathered[template.0].derived, event, base)
    });
    if let Some(step) = with_gaps {
        report.doubt(Assumption::TemplateIsTrue, step);
    }
    report
}

/// The `file:line` of each statement that gets one of these locks, which are remedies for `workload`.
fn places(
    locks: &[Remedy],
    workload: &Workload,
    derived: &Derived,
    base: &Path,
) -> BTreeSet<String> {
    let reads = locks.iter().flat_map(|lock| lock.operations_in(workload.template(lock.template)));
    let origins = reads.filter_map(|read| read.origin);
    origins.map(|origin| derived[origin.send].site.location.shown(base)).collect()
}
