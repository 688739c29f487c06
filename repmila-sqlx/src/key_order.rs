//! Locks the rows of one table in the order of their keys, so that opposite calls do not deadlock.
//!
//! Before a statement locks a row, the attempt locks each row with a lower key that a later statement will lock, if
//! it knows that key already. That costs a round trip, so it is done only for a function that has lately run into its
//! lock timeout. No level rests on these locks.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;
use std::time::Duration;

use dashmap::DashMap;
use sqlx::postgres::PgArguments;
use sqlx::query::Query;
use sqlx::{Postgres, query};
use tokio::time::Instant;

use crate::__private::{Hashing, KeySource, LockAhead, Plan};
use crate::arguments::{BoundValue, BoundValues};
use crate::guard::Advance;

/// For how long after a lock timeout a function orders its locks.
const ORDERS_FOR: Duration = Duration::from_secs(10);

/// When each function last ran into a lock timeout or a deadlock, by the address of its plan.
static LAST_CONTENDED: LazyLock<DashMap<usize, Instant>> = LazyLock::new(DashMap::new);

pub(crate) fn note_contention(plan: &'static Plan) {
    LAST_CONTENDED.insert(plan.address(), Instant::now());
}

fn is_contended(plan: &'static Plan) -> bool {
    LAST_CONTENDED.get(&plan.address()).is_some_and(|at| at.elapsed() < ORDERS_FOR)
}

/// The value in one column of a key.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum KeyValue {
    Integer(i64),
    Text(String),
    Uuid(u128),
}

impl KeyValue {
    /// It is `None` for NULL, and for a value that is not of the column's family.
    fn of(value: &BoundValue, family: Hashing) -> Option<Self> {
        if value.hashing() != Some(family) {
            return None;
        }
        let bytes = value.bytes()?;
        Some(match family {
            Hashing::Integer => Self::Integer(value.integer()?),
            Hashing::Text => Self::Text(String::from_utf8(bytes.to_vec()).ok()?),
            Hashing::Uuid => Self::Uuid(u128::from_be_bytes(bytes.try_into().ok()?)),
        })
    }
}

/// The lock of one row. Those of one table sort by their keys.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct RowLock {
    sql: &'static str,
    key: Vec<KeyValue>,
}

impl RowLock {
    pub fn query(self) -> Query<'static, Postgres, PgArguments> {
        let mut lock = query(self.sql);
        for value in self.key {
            lock = match value {
                KeyValue::Integer(number) => lock.bind(number),
                KeyValue::Text(text) => lock.bind(text),
                KeyValue::Uuid(bits) => lock.bind(format!("{bits:032x}")),
            };
        }
        lock
    }
}

/// The arguments of a call that are keys, by their positions in the function's signature.
pub(crate) type KeyArguments = BTreeMap<usize, BoundValue>;

/// The rows that one attempt locks ahead of their statements.
#[derive(Default)]
pub(crate) struct KeyOrder {
    /// This is empty if the attempt does not order its locks.
    locks: &'static [LockAhead],
    arguments: KeyArguments,
    taken: BTreeSet<RowLock>,
}

impl KeyOrder {
    pub fn new(plan: &'static Plan, locks: &'static [LockAhead], arguments: &KeyArguments) -> Self {
        if !locks.is_empty() && is_contended(plan) {
            Self { locks, arguments: arguments.clone(), taken: BTreeSet::new() }
        } else {
            Self::default()
        }
    }

    pub fn is_on(&self) -> bool {
        !self.locks.is_empty()
    }

    /// The rows to lock before a statement that has these `values`, in order.
    pub fn locks_before(&mut self, statement: &Advance, values: &BoundValues) -> BTreeSet<RowLock> {
        let here = self.locks.iter().filter(|lock| Some(lock.before) == statement.waypoint());
        let mut due: BTreeSet<_> =
            here.filter_map(|lock| self.if_lower(lock, statement, values)).collect();
        due.retain(|lock| self.taken.insert(lock.clone()));
        due
    }

    /// The later statement's row, if its key is known and below that of this statement's row.
    fn if_lower(
        &self,
        lock: &LockAhead,
        statement: &Advance,
        values: &BoundValues,
    ) -> Option<RowLock> {
        let mut own_key = Vec::new();
        let mut later_key = Vec::new();
        for column in lock.key {
            let later = match column.later {
                KeySource::Slot(slot) => statement.value_in(slot)?,
                KeySource::Argument(position) => self.arguments.get(&position)?,
            };
            own_key.push(KeyValue::of(values.parameter(column.parameter)?, column.family)?);
            later_key.push(KeyValue::of(later, column.family)?);
        }
        if later_key < own_key { Some(RowLock { sql: lock.sql, key: later_key }) } else { None }
    }
}
