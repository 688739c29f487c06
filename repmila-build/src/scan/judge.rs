//! Finds the races that start in each gathered transaction.
//!
//! The first search has only the checks for reads. A transaction in which it finds no race gets a second, with all its reads.

use std::path::Path;

use repmila_core::__private::{
    Actor, Fit, Flow, Focus, SendId, Survey, TemplateId, replace_leaves, simplify,
};
use repmila_core::{
    Anomaly, Assumption, Confirmation, Counterexample, Kind, Operation, Template, Workload,
};

use super::gather::Gathered;
use super::mends::Mends;
use super::operations::send_of;
use super::shapes::{Damage, Shape};
use super::{Extent, Gap, Harm, Suggestion, doubts, guards};
use crate::derive::Derived;
use crate::report::{Report, Sources, Written};
use crate::schema::Schema;

/// Tells what goes wrong in a race, if that is anything of the kind that is looked for.
type Assess = for<'a> fn(&Shape<'a>) -> Option<Damage<'a>>;

/// One race that starts in one transaction.
pub(super) struct Race {
    pub harm: Harm,
    pub report: Report,
    pub anomaly: Anomaly,
    /// The stale read, and the later statement with which things go wrong.
    pub read: SendId,
    pub act: SendId,
    pub table: String,
    /// Within one process, the two calls take turns.
    pub needs_two_processes: bool,
    pub suggestions: Vec<Suggestion>,
}

impl Race {
    pub fn is_confirmed(&self) -> bool {
        self.report.counterexample.confirmation == Confirmation::Confirmed
    }
}

/// The races of each transaction. Places in them are as seen from the folder `base`.
pub(super) fn judge(gathered: &[Gathered], schema: &Schema, base: &Path) -> Vec<Vec<Race>> {
    let levels: Vec<_> = gathered.iter().map(|transaction| transaction.level).collect();
    let of_checks =
        Workload::new(gathered.iter().map(|own| template_of_checks(own, schema)).collect());
    let of_reads =
        Workload::new(gathered.iter().map(|own| template_of_reads(own, schema)).collect());
    let judge = |workload| Judge { survey: Survey::new(workload, &levels), gathered, schema, base };
    let (by_checks, by_reads) = (judge(&of_checks), judge(&of_reads));

    let mut all = Vec::new();
    for (id, transaction) in (0..).map(TemplateId).zip(gathered) {
        let mut races = Vec::new();
        if !transaction.is_planned {
            races = by_checks.stale_checks(id);
        }
        if !transaction.is_planned && races.is_empty() {
            races.extend(by_reads.stale_answer(id));
        }
        races.sort_by_key(|race| (!race.is_confirmed(), race.harm));
        all.push(races);
    }
    all
}

pub(super) struct Judge<'a> {
    pub survey: Survey<'a>,
    pub gathered: &'a [Gathered],
    pub schema: &'a Schema,
    pub base: &'a Path,
}

impl Judge<'_> {
    /// The races in which one other call makes a check stale.
    fn stale_checks(&self, id: TemplateId) -> Vec<Race> {
        let Gathered { checks, derived, .. } = &self.gathered[id.0];
        if checks.is_empty() {
            return Vec::new();
        }
        let deletes_what_it_checks = derived.template.operations().any(|read| {
            checks.of(read).is_some_and(|check| {
                check.acts_on_table_of(derived, read).any(|act| act.kind == Kind::Delete)
            })
        });
        let closes_at = |read: &Operation, closing: &Operation| {
            let is_act = checks
                .of(read)
                .zip(send_of(closing))
                .is_some_and(|(check, send)| check.has_act_at(send));
            is_act || closing.kind == Kind::Read && send_of(closing) > send_of(read)
        };
        let focus = Focus {
            starts_at: &|read| checks.of(read).is_some(),
            closes_at: &closes_at,
            counts_removals: deletes_what_it_checks,
        };
        let found = self.search(id, &focus, |shape| shape.damage_of_check());
        found
            .into_iter()
            .filter_map(|own| self.race(id, own, &focus, |shape| shape.damage_of_check()))
            .collect()
    }

    /// The surest race at a read that no write is known to depend on.
    fn stale_answer(&self, id: TemplateId) -> Option<Race> {
        let Gathered { extent, derived, .. } = &self.gathered[id.0];
        if *extent != Extent::Block || derived.own_sends().count() < 2 {
            return None;
        }
        let is_read_only = derived.template.is_read_only();
        let starts_at = |read: &Operation| {
            read.kind == Kind::Read && (is_read_only || read.variable().is_some())
        };
        let closes_at = |read: &Operation, closing: &Operation| {
            is_read_only || closing.kind.changes() && closing.row == read.row
        };
        let focus =
            Focus { starts_at: &starts_at, closes_at: &closes_at, counts_removals: is_read_only };
        let found = self.search(id, &focus, |shape| shape.damage_of_read());
        let surest =
            found.into_iter().min_by_key(|own| own.confirmation != Confirmation::Confirmed)?;
        self.race(id, surest, &focus, |shape| shape.damage_of_read())
    }

    /// For each table, the counterexample with the worst damage. One that can happen within a process comes before any that
    /// cannot.
    fn search(&self, id: TemplateId, focus: &Focus<'_>, assess: Assess) -> Vec<Counterexample> {
        self.survey.races(id, focus, &|found| {
            let shape = Shape::of(found, self.gathered)?;
            let damage = assess(&shape)?;
            let fit = if shape.shows(damage) { Fit::Plain } else { Fit::Roundabout };
            Some(((shape.needs_two_processes(), damage.harm), fit))
        })
    }

    fn race(
        &self,
        id: TemplateId,
        found: Counterexample,
        focus: &Focus<'_>,
        assess: Assess,
    ) -> Option<Race> {
        let shape = Shape::of(&found, self.gathered)?;
        let damage @ Damage { harm, anomaly, at } = assess(&shape)?;
        if doubts::is_likely_locked_out(&shape, &found) {
            return None;
        }
        let mut report = self.report(found.clone());
        if let Some(assumption) = doubts::assumption(&shape, damage, self.schema) {
            report.doubt(assumption, found.dependencies.first()?.to);
        }
        let stale_read = found.stale_read()?;
        let read = send_of(stale_read)?;
        let is_this_read =
            |own: &Operation| send_of(own) == Some(read) && own.table == stale_read.table;
        let focus = Focus { starts_at: &is_this_read, ..*focus };
        let mends = Mends { judge: self, id, found: &found, read: stale_read, focus, anomaly };
        Some(Race {
            harm,
            anomaly,
            read,
            act: send_of(at)?,
            table: stale_read.table.clone(),
            needs_two_processes: shape.needs_two_processes(),
            suggestions: mends.smallest_first(),
            report,
        })
    }

    /// No counterexample is confirmed that has a transaction with gaps.
    fn report(&self, counterexample: Counterexample) -> Report {
        let with_gaps = counterexample.steps.iter().position(|step| {
            !self.gathered[counterexample.transactions[step.transaction].template].gaps.is_empty()
        });
        let derived = |id: TemplateId| Some(&self.gathered[id.0].derived);
        let sources = Sources { schema: self.schema, derived: &derived };
        let mut report = Report::of_application(counterexample, &sources, |template, event| {
            Written::new(&self.gathered[template.0].derived, event, self.base)
        });
        if let Some(step) = with_gaps {
            report.doubt(Assumption::TemplateIsTrue, step);
        }
        report
    }
}

fn template_of_checks(transaction: &Gathered, schema: &Schema) -> Template {
    let Gathered { derived, checks, .. } = transaction;
    template_with(transaction, schema, |operation| checks.narrow(derived, operation))
}

/// The statements of a span are in this workload one by one.
fn template_of_reads(transaction: &Gathered, schema: &Schema) -> Template {
    template_with(transaction, schema, |operation| {
        Some(operation.clone()).filter(|_| transaction.extent != Extent::Span)
    })
}

/// The template with what `change` leaves of each operation. It is empty if the transaction is too large to search, or
/// has gone to code that may take a lock unseen.
fn template_with(
    transaction: &Gathered,
    schema: &Schema,
    change: impl Fn(&Operation) -> Option<Operation>,
) -> Template {
    let derived = &transaction.derived;
    let name = derived.template.name.clone();
    if transaction.gaps.iter().any(|gap| matches!(gap, Gap::TooLarge | Gap::Untraced { .. })) {
        return Template::new(name, Vec::new());
    }
    let counts = |operation: &&Operation| {
        !assumes_the_worst(derived, operation) && !guards::is_guarded(derived, schema, operation)
    };
    let body = replace_leaves(derived.template.body(), &mut |operations: &Vec<Operation>| {
        let kept: Vec<_> = operations.iter().filter(counts).filter_map(&change).collect();
        if kept.is_empty() { Vec::new() } else { vec![Flow::Do(kept)] }
    });
    Template::new(name, simplify(body))
}

/// Whether the database is only assumed to do this, for a statement whose triggers or functions cannot be
/// read. Such a statement conflicts with everything, and would drown every other finding.
fn assumes_the_worst(derived: &Derived, operation: &Operation) -> bool {
    operation.origin.is_some_and(|origin| {
        origin.actor == Actor::Database && !derived[origin.statement].effects.unbounded.is_empty()
    })
}
