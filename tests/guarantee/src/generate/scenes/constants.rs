//! Reads of the rows whose `state` is 1, and writes of rows that have another state before and after.

use super::script::{all, execute, one};
use crate::application::Block;
use crate::generate::author::Author;
use crate::generate::features::Feature;
use crate::generate::schema::{Column, Table};

pub static FEATURE: Feature =
    Feature { name: NAME, percent: 10, add, is_in: |application| application.notes(NAME) };

const NAME: &str = "constants";

const STATE: Column = Column {
    name: "state",
    constraints: "NOT NULL DEFAULT 0",
    is_unique: false,
    start: |rng, _| Some(rng.i32(0..2)),
    written: Some(|writer| writer.bit()),
};

const SUM: &str = "SELECT coalesce(sum(a), 0)::int FROM";

const WRITES_APART: [&str; 9] = [
    "INSERT INTO post (id, a, b, state) VALUES ($X, $X, 0, $ZERO)",
    "UPDATE post SET a = $X WHERE id = $K0 AND state = $ZERO",
    "INSERT INTO post (id, a, b, state) VALUES ($X, $X, 0, 0)",
    "INSERT INTO post (id, a, b, state) VALUES ($X, $X, 0, 2)",
    "INSERT INTO post (id, a, b) VALUES ($X, $X, 0)",
    "UPDATE post SET a = (a * 3 + $X) % 1009 WHERE id = $K0 AND state = 0",
    "UPDATE post SET a = (a * 3 + $X) % 1009 WHERE state = 0",
    "UPDATE post SET state = 2, a = $X WHERE id = $K0 AND state = 0",
    "DELETE FROM post WHERE id = $K0 AND state = 0",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Miss {
    StateBeforeIsUnknown,
    RowEntersTheState,
    OtherSpelling,
    LooseCondition,
    Upsert,
    TriggerSetsTheState,
    FilterAboveALimit,
    ReadOfOtherStates,
    /// A write that meets no read replaces a row version that SERIALIZABLE was tracking.
    HiddenWriteSkew,
}

const MISSES: [Miss; 9] = [
    Miss::StateBeforeIsUnknown,
    Miss::RowEntersTheState,
    Miss::OtherSpelling,
    Miss::LooseCondition,
    Miss::Upsert,
    Miss::TriggerSetsTheState,
    Miss::FilterAboveALimit,
    Miss::ReadOfOtherStates,
    Miss::HiddenWriteSkew,
];

fn add(author: &mut Author) {
    author.note(NAME);
    author.add_table(Table::new("post", &[STATE]));
    let miss = author.near_miss(48, &MISSES);
    if miss == Some(Miss::HiddenWriteSkew) {
        let skew = vec![
            all("SELECT a FROM post WHERE id = $K0 AND state = 1"),
            execute("UPDATE post SET state = 1, a = $X WHERE id = $K1"),
        ];
        let touch = execute("UPDATE post SET b = $X WHERE id = $K0 AND state = 0");
        return author.finish_scene(vec![skew, vec![touch]]);
    }
    if miss == Some(Miss::TriggerSetsTheState) {
        author.add_trigger("INSERT OR UPDATE", "post", "NEW.state := 1;");
    }
    let read = one(&format!("{SUM} {}", rows_read(author, miss)));
    let write = execute(&write(author, miss));
    let functions: Vec<Block> = match author.rng.u8(..3) {
        0 => vec![vec![read, write]],
        _ => vec![vec![read.clone(), read], vec![write]],
    };
    author.finish_scene(functions);
}

fn rows_read(author: &mut Author, miss: Option<Miss>) -> &'static str {
    author.pick(match miss {
        Some(Miss::FilterAboveALimit) => &[
            "(SELECT a, state FROM post ORDER BY a DESC, id LIMIT 1) p WHERE state = 1",
            "(SELECT a, state FROM post ORDER BY a DESC, id OFFSET 1) p WHERE state = 1",
            "(SELECT DISTINCT ON (id % 2) a, state FROM post ORDER BY id % 2, a DESC, id) p WHERE state = 1",
            "(SELECT sum(a) OVER () AS a, state FROM post) p WHERE state = 1",
            "(SELECT sum(a) AS a, max(state) AS state FROM post) p WHERE state = 1",
        ],
        Some(Miss::ReadOfOtherStates) => &[
            "post WHERE state = 1 OR id = $K0",
            "post WHERE NOT state = 1",
            "post WHERE state IN (0, 1)",
            "post WHERE state = $K1",
            "post WHERE (state = 1) = (id = 0)",
            "post LEFT JOIN (SELECT 1) o ON state = 1",
            "(SELECT a, 1 AS state FROM post) p WHERE state = 1",
            "(SELECT a, state + 1 AS state FROM post) p WHERE state = 1",
        ],
        _ => &[
            "post WHERE state = $ONE",
            "post WHERE state = 1",
            "post WHERE state = 1 AND id = $K0",
            "(SELECT a FROM post WHERE state = 1 ORDER BY a DESC, id LIMIT 1) p",
            "(SELECT a, state FROM post) p WHERE state = 1",
        ],
    })
}

fn write(author: &mut Author, miss: Option<Miss>) -> String {
    let choices: &[&str] = match miss {
        Some(Miss::StateBeforeIsUnknown) => &[
            "UPDATE post SET state = 0 WHERE id = $K0",
            "UPDATE post SET state = 2, a = $X WHERE id = $K0",
        ],
        Some(Miss::RowEntersTheState) => &[
            "UPDATE post SET state = 1 WHERE id = $K0 AND state = 0",
            "UPDATE post SET state = state + 1 WHERE state = 0",
            "UPDATE post SET (a, state) = ($X, $K1) WHERE state = 0",
            "INSERT INTO post (id, a, b, state) VALUES ($X, $X, 0, 0), ($X + 1, $X, 0, 1)",
            "INSERT INTO post (id, a, b, state) SELECT $X, $X, 0, 0 UNION ALL SELECT $X + 1, $X, 0, 1",
        ],
        Some(Miss::OtherSpelling) => {
            let spelling = author.pick(&[
                "'1'", "01", "'01'", "' 1'", "1.0", "0.6", "1e0", "+1", "1.4::int", "2 - 1", "$ONE",
            ]);
            return match author.rng.u8(..3) {
                0 => format!("UPDATE post SET a = $X WHERE state = {spelling}"),
                _ => format!("INSERT INTO post (id, a, b, state) VALUES ($X, $X, 0, {spelling})"),
            };
        }
        Some(Miss::LooseCondition) => &[
            "UPDATE post SET a = $X WHERE state = 0 OR id = $K0",
            "DELETE FROM post WHERE state <> 0 AND id = $K0",
            "UPDATE post SET a = $X FROM post o WHERE o.state = 0 AND post.id = $K0",
            "DELETE FROM post WHERE id = $K0 AND EXISTS (SELECT FROM post WHERE state = 0)",
        ],
        Some(Miss::Upsert) => &[
            "INSERT INTO post (id, a, b, state) VALUES ($K0, $X, 0, 0) ON CONFLICT (id) DO UPDATE SET a = $X",
            "INSERT INTO post (id, a, b, state) VALUES ($K0, $X, 0, 0) ON CONFLICT (id) DO UPDATE SET state = 0",
        ],
        _ => &WRITES_APART,
    };
    author.pick(choices).to_owned()
}
