//! Read promotion: making a read hold its row, so that levels can come down.

use std::collections::HashMap;

use crate::access::Tables;
use crate::search::{Index, can_be_split};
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

impl Workload {
    /// The reads of written columns whose lock would be sure to take hold.
    pub fn promotable_reads(&self) -> Vec<Read> {
        let tables = Tables::new(&self.templates);
        let reads = |(position, template)| promotable_reads(position, template, &tables);
        self.templates.iter().enumerate().flat_map(reads).collect()
    }

    /// The same workload with these reads promoted.
    pub fn promote<'r>(&self, reads: impl IntoIterator<Item = (&'r Read, Form)>) -> Self {
        let mut promoted = self.clone();
        for (read, form) in reads {
            if let Some(template) = promoted.templates.get_mut(read.template) {
                promote(template, read, form);
            }
        }
        promoted
    }

    /// The candidates that `auto` may lock: those in templates that write.
    pub fn lockable_reads(&self) -> Vec<Read> {
        let mut reads = self.promotable_reads();
        reads.retain(|read| !self.templates[read.template].is_read_only());
        reads
    }

    /// A minimal subset of `reads` whose locks keep `levels` robust, given that all of them do.
    /// Where there is a choice, the earlier reads of a template stay.
    pub fn needed_locks(&self, mut reads: Vec<Read>, levels: &[Level]) -> Vec<Read> {
        let mut levels = levels.to_vec();
        levels.resize(self.templates.len(), Level::ReadCommitted);
        drop_spare_locks(&Index::new(self), &self.templates, &mut reads, &levels);
        reads
    }

    /// The `auto` choice: the fewest locks that reach the lowest levels that locks can reach.
    pub fn auto_promotions(&self) -> Vec<Read> {
        let reads = self.lockable_reads();
        match self.promote(reads.iter().map(|read| (read, Form::Lock))).lowest() {
            Ok(levels) => self.needed_locks(reads, &levels),
            Err(_) => Vec::new(),
        }
    }
}

/// To other transactions a lock is a read, so dropping one can only expose its own template.
pub(crate) fn drop_spare_locks(
    index: &Index<'_>,
    templates: &[Template],
    reads: &mut Vec<Read>,
    levels: &[Level],
) {
    for position in (0..reads.len()).rev() {
        let dropped = reads.remove(position);
        if is_exposed(index, templates, dropped.template, reads, levels) {
            reads.insert(position, dropped);
        }
    }
}

/// Whether a template can be split when those of `locks` that are its own are taken.
pub(crate) fn is_exposed(
    index: &Index<'_>,
    templates: &[Template],
    position: usize,
    locks: &[Read],
    levels: &[Level],
) -> bool {
    templates.get(position).cloned().is_some_and(|mut template| {
        for read in locks.iter().filter(|read| read.template == position) {
            promote(&mut template, read, Form::Lock);
        }
        can_be_split(index, position, &template, levels)
    })
}

fn promote(template: &mut Template, read: &Read, form: Form) {
    let operations = template.operations_mut().enumerate();
    for (_, operation) in operations.filter(|(position, _)| read.operations.contains(position)) {
        if let Some(tested) = &mut operation.condition {
            tested.extend(operation.reads.iter().cloned());
        }
        match form {
            Form::Lock => operation.kind = Kind::Lock,
            Form::Write => {
                (operation.kind, operation.writes) = (Kind::Update, read.columns.clone())
            }
        }
    }
}

fn promotable_reads(position: usize, template: &Template, tables: &Tables<'_>) -> Vec<Read> {
    let operations: Vec<_> = template.operations().collect();
    let rewritable = |operation: &Operation| {
        operation.kind == Kind::Read
            && operation.variable().is_some()
            && operation.origin.is_none_or(|origin| origin.promotable)
    };
    let mut reads: Vec<Read> = Vec::new();
    let mut named_by_text = HashMap::new();
    for (index, operation) in
        operations.iter().enumerate().filter(|(_, operation)| rewritable(operation))
    {
        let mut name = format!("{}.{}", template.name, operation.variable().unwrap_or_default());
        if let Some(origin) = operation.origin {
            name = named_by_text.entry(origin.statement).or_insert(name).clone();
        }
        let table = tables.of(operation);
        let columns = operation.reads.iter().filter(|column| table.is_written(column)).cloned();
        match reads.iter_mut().find(|read| read.name == name) {
            Some(read) => {
                read.operations.push(index);
                read.columns.extend(columns);
            }
            None => reads.push(Read {
                template: position,
                operations: vec![index],
                name,
                columns: columns.collect(),
            }),
        }
    }
    reads.retain(|read| {
        let table = tables.of(operations[read.operations[0]]);
        let holds = |index: &usize| {
            operations[*index].condition.is_none() && !table.can_miss(operations[*index])
        };
        // Where rows are replaced, a lock that may miss is weaker than the plain read.
        let replaced = table.replaces_rows || table.key_moves(operations[read.operations[0]]);
        let harmless = !replaced || read.operations.iter().all(holds);
        let contested = !read.columns.is_empty() || table.loses_rows;
        contested && harmless && read.operations.iter().any(holds)
    });
    reads
}
