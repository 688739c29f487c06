//! The key of a group lock. It is a stored format: all versions and services must work it out alike.
//!
//! The lock is PostgreSQL's advisory lock on two integers. The first is [`KEY_SPACE`]. The second is the first key of
//! the grouping plus the group's bucket. To find the bucket, start with 0. Then for each column, in the order of
//! their names, multiply by [`MULTIPLIER`], add the hash of the value and take the remainder by [`BUCKETS`].
//!
//! | value | hash |
//! | --- | --- |
//! | NULL | 0 |
//! | An integer | The integer |
//! | A UUID | The first 28 bits of the SHA-256 of its bytes |
//! | A text | The same for its UTF-8, without the spaces at its end |
//! | Any other | PostgreSQL's hash of an array that holds just the value |
//!
//! The run time has the same formula in Rust, for the first four.

use repmila_core::__private::{Grouping, Hold};

use crate::base::stable_hash;
use crate::schema::{Hashing, Relation, Schema};

/// "RPML" in ASCII.
const KEY_SPACE: i32 = 0x5250_4D4C;

/// A transaction holds at most this many locks of one grouping. With its default settings, the server has room for that
/// many on each of its connections. It is a prime, so that ids with a common factor still spread.
const BUCKETS: i32 = 251;

const MULTIPLIER: i32 = 101;

/// The keys of all locks of one grouping.
pub struct GroupKeys {
    /// The second integer of the lock on bucket 0.
    pub first: i32,
    /// How each column is hashed, in the order of their names.
    pub hashings: Vec<Hashing>,
}

impl GroupKeys {
    /// It is `None` if `table` cannot be grouped by some column of `grouping`.
    pub fn of(schema: &Schema, table: &Relation, grouping: &Grouping) -> Option<Self> {
        let hashings = grouping.columns.iter().map(|column| schema.hashing(table, column));
        let hashings: Vec<_> = hashings.collect::<Option<_>>()?;
        // Each grouping has 256 keys, and the sign bit stays clear.
        let range = stable_hash(&grouping.to_string()) % (1 << 23);
        Some(Self { first: range as i32 * 256, hashings })
    }

    /// The keys as the lock file records them. Two plans with the same text agree on every key.
    pub fn summary(&self) -> String {
        let types = self.hashings.iter().map(|hashing| match hashing {
            Hashing::Integer => "integer",
            Hashing::Text => "text",
            Hashing::Uuid => "uuid",
            Hashing::ByServer(name) => name,
        });
        format!("{BUCKETS} keys from {} by ({})", self.first, types.collect::<Vec<_>>().join(", "))
    }

    /// The call that locks the group with these values, each of which is SQL.
    pub fn lock_call(&self, hold: Hold, values: &[String]) -> String {
        let mut bucket = "0".to_owned();
        for (hashing, value) in self.hashings.iter().zip(values) {
            // The remainder of a negative number is negative in SQL.
            let hash = format!("coalesce({} % {BUCKETS} + {BUCKETS}, 0)", hash(hashing, value));
            bucket = format!("({bucket} * {MULTIPLIER} + {hash}) % {BUCKETS}");
        }
        let mode = if hold == Hold::Shared { "_shared" } else { "" };
        format!(
            "pg_catalog.pg_advisory_xact_lock{mode}({KEY_SPACE}, ({} + {bucket})::int4)",
            self.first
        )
    }
}

fn hash(hashing: &Hashing, value: &str) -> String {
    let bytes = match hashing {
        Hashing::Integer => return format!("({value})::int8"),
        Hashing::ByServer(name) => {
            return format!("pg_catalog.hash_array(ARRAY[({value})::{name}])");
        }
        Hashing::Text => {
            format!("pg_catalog.convert_to(pg_catalog.rtrim(({value})::text), 'UTF8')")
        }
        Hashing::Uuid => format!("pg_catalog.uuid_send(({value})::uuid)"),
    };
    format!("('x' || pg_catalog.encode(pg_catalog.sha256({bytes}), 'hex'))::bit(28)::int4")
}
