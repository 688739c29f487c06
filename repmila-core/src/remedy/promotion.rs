//! Read promotion: making a read hold its row, so that levels can come down.

use std::collections::HashMap;

use super::{Action, Options, Promotion, Remedy, choose, fewest};
use crate::access::Tables;
use crate::template::TemplateId;
use crate::{Columns, Kind, Level, Operation, Template, Workload};

/// How a read is promoted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Form {
    /// `FOR NO KEY UPDATE`, which makes no new row version and fires no trigger.
    Lock,
    /// The paper's identity `UPDATE … RETURNING`.
    Write,
}

/// A read that can be promoted, from [`Workload::promotable_reads`].
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Read {
    /// The template's position in the workload.
    pub template: usize,
    /// The positions in [`Template::operations`] that are promoted together.
    pub operations: Vec<usize>,
    /// The template's name and the row's variable, as in `WriteCheck.Y`.
    pub name: String,
    /// The columns that it reads and some template writes. The write form writes them back.
    pub columns: Columns,
}

impl Read {
    /// The id of its template.
    #[doc(hidden)]
    pub fn template_id(&self) -> TemplateId {
        TemplateId(self.template)
    }
}

impl Workload {
    /// The reads of written columns whose lock would be sure to take hold.
    pub fn promotable_reads(&self) -> Vec<Read> {
        let tables = Tables::new(self);
        let mut reads = Vec::new();
        for (position, template) in self.templates.iter().enumerate() {
            let keyed = keyed_reads(position, template, &tables).into_iter();
            reads.extend(keyed.filter(|read| is_worth_promoting(read, template, &tables)));
        }
        reads
    }

    /// The same workload with these reads promoted.
    pub fn promote<'r>(&self, reads: impl IntoIterator<Item = (&'r Read, Form)>) -> Self {
        let remedies: Vec<_> =
            reads.into_iter().map(|(read, form)| self.promotion(read, form)).collect();
        self.with_remedies(&remedies)
    }

    /// The candidates that `auto` may lock: those in templates that write.
    pub fn lockable_reads(&self) -> Vec<Read> {
        let mut reads = self.promotable_reads();
        reads.retain(|read| !self.templates[read.template].is_read_only());
        reads
    }

    /// A minimal subset of `reads` whose locks keep `levels` robust, given that all of them do.
    /// Where there is a choice, the earlier reads of a template stay.
    pub fn needed_locks(&self, reads: Vec<Read>, levels: &[Level]) -> Vec<Read> {
        let mut levels = levels.to_vec();
        levels.resize(self.templates.len(), Level::ReadCommitted);
        let kept = fewest(self, self.locks(&reads), &levels);
        self.locked_by(reads, &kept)
    }

    /// The `auto` choice: the fewest locks that reach the lowest levels that locks can reach.
    pub fn auto_promotions(&self) -> Vec<Read> {
        let reads = self.lockable_reads();
        let options = Options { optional: self.locks(&reads), ..Options::default() };
        match choose(self, options, |_| Vec::new()) {
            Ok(plan) => self.locked_by(reads, &plan.remedies),
            Err(_) => Vec::new(),
        }
    }

    /// A minimal set of locks, within the first `editable` templates, that makes `levels` robust.
    /// Templates that only read get no lock, unless there is no other way.
    #[doc(hidden)]
    pub fn locks_that_mend(&self, levels: &[Level], editable: usize) -> Option<Vec<Remedy>> {
        for mut reads in [self.lockable_reads(), self.promotable_reads()] {
            reads.retain(|read| read.template < editable);
            let fixed = levels.iter().copied().map(Some).collect();
            let options = Options { fixed, optional: self.locks(&reads), ..Options::default() };
            if let Ok(plan) = choose(self, options, |_| Vec::new())
                && !plan.remedies.is_empty()
            {
                return Some(plan.remedies);
            }
        }
        None
    }

    /// The remedy that promotes a read of this workload.
    #[doc(hidden)]
    pub fn promotion(&self, read: &Read, form: Form) -> Remedy {
        let all = self.templates.get(read.template).into_iter().flat_map(Template::operations);
        let own = all.enumerate().filter(|(position, _)| read.operations.contains(position));
        let promotion = Promotion { name: read.name.clone(), columns: read.columns.clone(), form };
        Remedy {
            template: TemplateId(read.template),
            operations: own.map(|(_, operation)| operation.id).collect(),
            action: Action::Promote(promotion),
        }
    }

    /// The remedy that locks each of these reads.
    #[doc(hidden)]
    pub fn locks(&self, reads: &[Read]) -> Vec<Remedy> {
        reads.iter().map(|read| self.promotion(read, Form::Lock)).collect()
    }

    /// Those of `reads` whose lock is among `remedies`.
    fn locked_by(&self, mut reads: Vec<Read>, remedies: &[Remedy]) -> Vec<Read> {
        reads.retain(|read| remedies.contains(&self.promotion(read, Form::Lock)));
        reads
    }
}

/// The template's plain reads of one row, gathered by the name that they are promoted under.
///
/// Promotion rewrites a statement's text. So all reads that one text makes have one name, that of the
/// first, even if they are of different rows.
fn keyed_reads(position: usize, template: &Template, tables: &Tables<'_>) -> Vec<Read> {
    let mut reads: Vec<Read> = Vec::new();
    let mut names_by_statement = HashMap::new();
    for (place, operation) in template.operations().enumerate() {
        let Some(variable) = operation.variable() else { continue };
        let can_be_rewritten = operation.origin.is_none_or(|origin| origin.promotable);
        if operation.kind != Kind::Read || !can_be_rewritten {
            continue;
        }
        let mut name = format!("{}.{variable}", template.name);
        if let Some(origin) = operation.origin {
            name = names_by_statement.entry(origin.statement).or_insert(name).clone();
        }
        let table = tables.of(operation);
        let columns = operation.reads.iter().filter(|column| table.is_written(column)).cloned();
        match reads.iter_mut().find(|read| read.name == name) {
            Some(read) => {
                read.operations.push(place);
                read.columns.extend(columns);
            }
            None => reads.push(Read {
                template: position,
                operations: vec![place],
                name,
                columns: columns.collect(),
            }),
        }
    }
    reads
}

/// Whether some template can change what the read sees, and its lock would take hold and do no harm.
fn is_worth_promoting(read: &Read, template: &Template, tables: &Tables<'_>) -> bool {
    let all: Vec<_> = template.operations().collect();
    let operations: Vec<_> = read.operations.iter().map(|place| all[*place]).collect();
    let table = tables.of(operations[0]);
    let is_contested = !read.columns.is_empty() || table.loses_rows;
    let takes_hold = |own: &&Operation| own.condition.is_none() && !table.can_miss(own);
    // An optional read either finds its row and holds it, or misses a row that can never come.
    let is_settled = |own: &&Operation| {
        own.condition.is_none() && own.shown.is_none() && !table.can_gain_row_for(own)
    };
    // A lock that waits for a row which is then replaced finds nothing, where the plain read would have
    // found the old row. So in such a table every one of the operations must be sure of its row.
    let rows_are_replaced = table.replaces_rows || table.key_moves(operations[0]);
    let is_harmless = !rows_are_replaced || operations.iter().all(takes_hold);
    is_contested && is_harmless && operations.iter().any(|own| takes_hold(own) || is_settled(own))
}
