//! Works out the keys of group locks, so that several can be sent together, with BEGIN, and each only once.
//!
//! The build writes the same formula as SQL, which the server evaluates where a value is of another type. The two
//! must agree, and no release may change either: `docs/groups.md` has the format.

use sha2::{Digest, Sha256};

use crate::__private::{EarlyLock, Hashing};
use crate::arguments::{BoundValue, BoundValues};

/// The first of the two integers in every key. It is "RPML" in ASCII.
const KEY_SPACE: i32 = 0x5250_4D4C;
const BUCKETS: i64 = 1021;
const MULTIPLIER: i64 = 101;

/// The group locks that an attempt has asked for. A function takes all locks of one grouping in one mode.
#[derive(Default)]
pub(crate) struct HeldGroups {
    keys: Vec<i32>,
}

/// The group locks that a statement still needs.
#[derive(Default)]
pub(crate) struct Wanted {
    /// The key of each, and whether it is shared. They are in the order in which every call takes them.
    keys: Vec<(i32, bool)>,
    /// The SQL of each lock whose key only the server can work out.
    pub by_server: Vec<&'static str>,
}

impl HeldGroups {
    /// Those of `locks` that have not been asked for yet. From now on they count as held.
    pub fn ask_for(&mut self, locks: &'static [EarlyLock], values: &BoundValues) -> Wanted {
        let mut wanted = Wanted::default();
        for lock in locks {
            match key_of(lock, values) {
                Some(key) if self.keys.contains(&key) => {}
                Some(key) => {
                    self.keys.push(key);
                    wanted.keys.push((key, lock.is_shared));
                }
                None => wanted.by_server.push(lock.sql),
            }
        }
        wanted.keys.sort_unstable();
        wanted
    }
}

impl Wanted {
    /// How many locks [`statement`](Self::statement) takes.
    pub fn count(&self) -> usize {
        self.keys.len()
    }

    /// The one statement that takes all locks whose keys are known, if there are any.
    pub fn statement(&self) -> Option<String> {
        let call = |(key, is_shared): &(i32, bool)| {
            let mode = if *is_shared { "_shared" } else { "" };
            format!("pg_catalog.pg_advisory_xact_lock{mode}({KEY_SPACE}, {key})")
        };
        let calls: Vec<_> = self.keys.iter().map(call).collect();
        if calls.is_empty() { None } else { Some(format!("SELECT {}", calls.join(", "))) }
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
