//! Works out the keys of group locks, so that they can be sent with BEGIN, in order, and each only once.
//!
//! The build writes the same formula as SQL, which the server evaluates where a value is of another type. The two
//! must agree, and no release may change either: `docs/groups.md` has the format.

use std::collections::BTreeSet;

use sha2::{Digest, Sha256};

use crate::__private::{EarlyLock, Hashing};
use crate::arguments::{BoundValue, BoundValues};

/// The first of the two integers in every key. It is "RPML" in ASCII.
const KEY_SPACE: i32 = 0x5250_4D4C;
const BUCKETS: i64 = 251;
const MULTIPLIER: i64 = 101;

/// One lock, in one mode.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct GroupKey {
    key: i32,
    is_shared: bool,
}

/// The group locks of one attempt.
///
/// Calls that wait for locks only in the order of their keys cannot deadlock on them. So an attempt that may
/// deadlock does not wait for a key below one that it holds. If that lock is busy, the attempt goes on without it,
/// only to learn its other keys. It is then retried, and the next attempt starts by taking them all in order.
pub(crate) struct GroupLocks {
    /// Those that have been asked for.
    asked: BTreeSet<GroupKey>,
    /// Those that the attempt before has asked for, until they are asked for again.
    foreseen: BTreeSet<GroupKey>,
    waits: Waits,
    /// A lock was busy, so the attempt must not commit.
    pub has_missed_one: bool,
}

/// When an attempt may wait for a group lock.
#[derive(Clone, Copy)]
pub(crate) enum Waits {
    Always,
    /// Only if its key is above those of all locks that are held.
    InOrder,
    /// Only as it begins. After that it holds a whole table, which the holder of the group is about to write.
    WithBegin,
}

/// The group locks that a statement still needs.
#[derive(Default)]
pub(crate) struct Wanted {
    keys: BTreeSet<GroupKey>,
    /// The attempt may not wait for them.
    pub is_only_tried: bool,
    /// The SQL of each lock whose key only the server can work out.
    pub by_server: Vec<&'static str>,
}

impl GroupLocks {
    pub fn new(foreseen: BTreeSet<GroupKey>, waits: Waits) -> Self {
        Self { asked: BTreeSet::new(), foreseen, waits, has_missed_one: false }
    }

    /// The locks to send before a statement that has these `locks` and `values`.
    pub fn ask_for(
        &mut self,
        locks: &'static [EarlyLock],
        values: &BoundValues,
        has_begun: bool,
    ) -> Wanted {
        let mut wanted = Wanted { keys: std::mem::take(&mut self.foreseen), ..Wanted::default() };
        for lock in locks {
            match key_of(lock, values) {
                Some(key) => drop(wanted.keys.insert(GroupKey { key, is_shared: lock.is_shared })),
                None => wanted.by_server.push(lock.sql),
            }
        }
        wanted.keys.retain(|key| !self.asked.contains(key));
        let is_out_of_order =
            wanted.keys.first().is_some_and(|lowest| Some(lowest) < self.asked.last());
        wanted.is_only_tried = match self.waits {
            Waits::Always => false,
            Waits::InOrder => is_out_of_order,
            Waits::WithBegin => has_begun,
        };
        self.asked.extend(&wanted.keys);
        if self.has_missed_one { Wanted::default() } else { wanted }
    }

    /// The locks that a next attempt is likely to need.
    pub fn take_known(&mut self) -> BTreeSet<GroupKey> {
        self.asked.append(&mut self.foreseen);
        std::mem::take(&mut self.asked)
    }
}

impl Wanted {
    /// How many locks [`statement`](Self::statement) takes.
    pub fn count(&self) -> usize {
        self.keys.len()
    }

    /// The one text that takes all locks whose keys are known, if there are any. It takes them in order. If they
    /// are only tried, it returns whether it got them.
    pub fn statement(&self) -> Option<String> {
        match self.count() {
            0 => None,
            _ if self.is_only_tried => {
                Some(format!("SELECT {}", self.calls("pg_try_advisory_xact_lock").join(" AND ")))
            }
            _ => Some(self.statements("pg_advisory_xact_lock").join("; ")),
        }
    }

    /// For each key in order, a statement that calls an advisory lock function, or its shared form.
    pub fn statements(&self, function: &str) -> Vec<String> {
        self.calls(function).iter().map(|call| format!("SELECT {call}")).collect()
    }

    fn calls(&self, function: &str) -> Vec<String> {
        let call = |GroupKey { key, is_shared }: &GroupKey| {
            let mode = if *is_shared { "_shared" } else { "" };
            format!("pg_catalog.{function}{mode}({KEY_SPACE}, {key})")
        };
        self.keys.iter().map(call).collect()
    }
}

/// It is `None` unless each value is bound with a type of its column's family.
fn key_of(lock: &EarlyLock, values: &BoundValues) -> Option<i32> {
    let mut bucket = 0;
    for (number, hashing) in lock.parameters? {
        let hash = hash_of(values.parameter(*number)?, *hashing)?;
        bucket = (bucket * MULTIPLIER + hash.rem_euclid(BUCKETS)) % BUCKETS;
    }
    Some(lock.first_key + i32::try_from(bucket).ok()?)
}

fn hash_of(value: &BoundValue, hashing: Hashing) -> Option<i64> {
    let Some(mut bytes) = value.bytes() else { return Some(0) };
    if value.hashing() != Some(hashing) {
        return None;
    }
    match hashing {
        Hashing::Integer => return value.integer(),
        Hashing::Text => {
            while let [start @ .., b' '] = bytes {
                bytes = start;
            }
        }
        Hashing::Uuid => {}
    }
    let digest = Sha256::digest(bytes);
    Some(i64::from(u32::from_be_bytes(*digest.first_chunk()?) >> 4))
}
