//! Interns table and column names, and records what the whole workload does to each table.

use std::collections::HashMap;

use super::effect::Bits;
use crate::{Columns, Kind, Operation, Template};

#[derive(Default)]
pub(crate) struct Table<'w> {
    pub id: usize,
    /// Only written columns get a bit, since no other column can conflict. Past 128 they share
    /// bits, which only adds conflicts.
    written: HashMap<&'w str, Bits>,
    pub gains_rows: bool,
    pub loses_rows: bool,
    /// One transaction can remove a row and create another, so a statement that waits for it can
    /// see neither.
    pub replaces_rows: bool,
}

impl Table<'_> {
    pub(crate) fn bits(&self, columns: &Columns) -> Bits {
        let known = columns.iter().filter_map(|column| self.written.get(column.as_str()));
        known.fold(0, |all, bit| all | bit)
    }

    pub fn is_written(&self, column: &str) -> bool {
        self.written.contains_key(column)
    }

    /// Whether the key that `operation` goes by can pass from one row to another.
    pub fn key_moves(&self, operation: &Operation) -> bool {
        self.bits(&operation.by) != 0
    }

    /// Whether a row that `operation` fails to find can be there at another time.
    pub fn can_miss(&self, operation: &Operation) -> bool {
        operation.may_miss && (self.gains_rows || self.loses_rows || self.key_moves(operation))
    }
}

pub(crate) struct Tables<'w> {
    known: HashMap<&'w str, Table<'w>>,
    unused: Table<'w>,
}

impl<'w> Tables<'w> {
    pub fn new(templates: &'w [Template]) -> Self {
        let mut known: HashMap<&str, Table<'_>> = HashMap::new();
        for template in templates {
            let operations: Vec<_> = template.operations().collect();
            for operation in &operations {
                let id = known.len() + 1;
                let table =
                    known.entry(&operation.table).or_insert(Table { id, ..Table::default() });
                for column in &operation.writes {
                    let bit = 1 << (table.written.len() % Bits::BITS as usize);
                    table.written.entry(column).or_insert(bit);
                }
                table.gains_rows |= operation.kind.creates();
                if operation.kind == Kind::Delete {
                    table.loses_rows = true;
                    table.replaces_rows |= operations.iter().any(|other| {
                        other.kind.creates()
                            && other.kind != Kind::Append
                            && other.table == operation.table
                    });
                }
            }
        }
        Self { known, unused: Table::default() }
    }

    pub fn of(&self, operation: &Operation) -> &Table<'w> {
        self.known.get(operation.table.as_str()).unwrap_or(&self.unused)
    }

    /// One more than the highest id.
    pub fn count(&self) -> usize {
        self.known.len() + 1
    }
}
