//! Interns table and column names, and records what the whole workload does to each table.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::effect::Bits;
use crate::template::{LockStrength, Shown, Term};
use crate::{Columns, Kind, Operation, Tracking, Workload};

#[derive(Default)]
pub(crate) struct Table<'w> {
    pub id: usize,
    /// Only written columns get a bit, since no other column can conflict. Past 128 they share
    /// bits, which only adds conflicts.
    written: HashMap<&'w str, Bits>,
    /// Two updates of one row get in each other's way only if they write the same column, as in the paper.
    pub contends_by_column: bool,
    pub gains_rows: bool,
    pub loses_rows: bool,
    /// One transaction can remove a row and create another, so a statement that waits for it can
    /// see neither.
    pub replaces_rows: bool,
    /// Some operation takes the one lock on a row that makes the check of a foreign key wait.
    pub blocks_key_checks: bool,
    /// The columns of each unique key that some operation goes by.
    keys: BTreeSet<Vec<&'w str>>,
    /// Some insert does not make up all its keys.
    takes_used_keys: bool,
    /// The columns that some update writes other than by adding one.
    overwritten: HashSet<&'w str>,
    /// The columns that some operation searches for a constant.
    searched_for_constant: HashSet<&'w str>,
    /// The columns to which some operation gives a random value.
    given_random: HashSet<&'w str>,
    /// The columns that are random in every new row. It is `None` until an insert has been recorded.
    random_in_new_rows: Option<HashSet<&'w str>>,
}

impl<'w> Table<'w> {
    fn record(&mut self, operation: &'w Operation) {
        let terms = &operation.terms;
        if !terms.key.is_empty()
            && (operation.variable().is_some() || operation.kind == Kind::KeyCheck)
        {
            self.keys.insert(terms.key.keys().map(String::as_str).collect());
        }
        for (column, term) in terms.key.iter().chain(&terms.filter) {
            if matches!(term, Term::Constant(_)) {
                self.searched_for_constant.insert(column);
            }
        }
        if operation.shown == Some(Shown::Missed) {
            return;
        }
        let random = terms.all().filter(|(_, term)| matches!(term, Term::Random(_)));
        let random: HashSet<_> = random.map(|(column, _)| column.as_str()).collect();
        self.given_random.extend(&random);
        if operation.kind.creates() {
            let in_all = self.random_in_new_rows.get_or_insert_with(|| random.clone());
            in_all.retain(|column| random.contains(column));
        }
        for column in &operation.writes {
            let bit = 1 << (self.written.len() % Bits::BITS as usize);
            self.written.entry(column).or_insert(bit);
            if terms.sets.get(column) != Some(&Term::Incremented) {
                self.overwritten.insert(column);
            }
        }
        self.blocks_key_checks |=
            !operation.kind.creates() && operation.strength() == Some(LockStrength::Update);
        self.gains_rows |= operation.kind.creates();
        self.takes_used_keys |= operation.kind.reuses_key();
        self.loses_rows |= operation.kind == Kind::Delete;
    }

    pub fn keys(&self) -> impl Iterator<Item = &Vec<&'w str>> {
        self.keys.iter()
    }

    /// Whether every update of the column adds one to it.
    pub fn only_grows(&self, column: &str) -> bool {
        !self.overwritten.contains(column)
    }

    pub fn is_searched_for_constant(&self, column: &str) -> bool {
        self.searched_for_constant.contains(column)
    }

    pub fn is_given_random(&self, column: &str) -> bool {
        self.given_random.contains(column)
    }

    /// Whether a row can come that `operation` has searched for in vain. One with a random key cannot.
    pub fn can_gain_row_for(&self, operation: &Operation) -> bool {
        let is_by_random_key = |(column, term): (&String, &Term)| {
            matches!(term, Term::Bound(_))
                && self.random_in_new_rows.as_ref().is_some_and(|all| all.contains(column.as_str()))
        };
        self.key_moves(operation)
            || self.gains_rows && !operation.terms.key.iter().any(is_by_random_key)
    }

    /// Whether a row can lose the key that `operation` goes by.
    pub fn frees_key(&self, operation: &Operation) -> bool {
        self.loses_rows || self.key_moves(operation)
    }

    /// Whether a value of the key that `operation` goes by can name one row, and later another.
    pub fn reuses_key(&self, operation: &Operation) -> bool {
        self.key_moves(operation) || self.loses_rows && self.takes_used_keys
    }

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
    pub fn new(workload: &'w Workload) -> Self {
        let contends_by_column = workload.tracking == Tracking::Paper;
        let mut known: HashMap<&str, Table<'_>> = HashMap::new();
        for template in &workload.templates {
            let operations: Vec<_> = template.operations().collect();
            for operation in &operations {
                let id = known.len() + 1;
                let table = known.entry(&operation.table).or_insert_with(|| Table {
                    id,
                    contends_by_column,
                    ..Table::default()
                });
                table.record(operation);
                if operation.kind == Kind::Delete {
                    table.replaces_rows |= operations
                        .iter()
                        .any(|other| other.kind.reuses_key() && other.table == operation.table);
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
