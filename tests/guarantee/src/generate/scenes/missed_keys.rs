//! A function that looks for a row by a unique key, and inserts it if it is missing.

use super::script::{all, execute, one, send, sometimes};
use crate::application::{Block, Fetch, Step};
use crate::generate::author::Author;
use crate::generate::features::Feature;
use crate::generate::schema::{Column, Key, Table};

pub static FEATURE: Feature =
    Feature { name: NAME, percent: 10, add, is_in: |application| application.notes(NAME) };

const NAME: &str = "a miss and then an insert";

const COLUMNS: [Column; 2] = [
    Column {
        name: "u",
        constraints: "NOT NULL",
        is_unique: true,
        start: |_, row| Some(row.distinct),
        written: Some(|writer| writer.key()),
    },
    Column {
        name: "live",
        constraints: "NOT NULL DEFAULT 1",
        is_unique: false,
        start: |_, _| Some(1),
        written: None,
    },
];

const INSERT: &str = "INSERT INTO handle (id, a, b, u) VALUES ($X + 3, $X, 0, $K0)";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Miss {
    /// The second DO NOTHING yields to the row of the first.
    InsertsTwice,
    /// DO NOTHING can yield to a row that the search was not for, however often it is retried.
    ClashOnOtherKey,
    NoIndex,
    /// The index is partial, and the new row does not satisfy its predicate.
    OutsideTheIndex,
    /// The index has a second column, in which the new rows differ.
    WiderIndex,
    InsertOfOtherKey,
    InsertsSometimes,
    Upsert,
    ViolationIsCaught,
    KeyIsFreed,
    FreesItsOwnKey,
    FoundRowChanges,
    /// The search has a further condition, so it can miss a row that has the key.
    SearchUnderACondition,
}

const MISSES: [Miss; 13] = [
    Miss::InsertsTwice,
    Miss::ClashOnOtherKey,
    Miss::NoIndex,
    Miss::OutsideTheIndex,
    Miss::WiderIndex,
    Miss::InsertOfOtherKey,
    Miss::InsertsSometimes,
    Miss::Upsert,
    Miss::ViolationIsCaught,
    Miss::KeyIsFreed,
    Miss::FreesItsOwnKey,
    Miss::FoundRowChanges,
    Miss::SearchUnderACondition,
];

fn add(author: &mut Author) {
    author.note(NAME);
    let miss = author.near_miss(48, &MISSES);
    add_table(author, miss);
    let mut functions = vec![getter(author, miss)];
    let rival = match miss {
        Some(Miss::KeyIsFreed) => author.pick(&[
            "DELETE FROM handle WHERE u = $K0",
            "DELETE FROM handle WHERE id = $K0",
            "UPDATE handle SET u = $X + 3 WHERE u = $K0",
        ]),
        Some(Miss::FoundRowChanges | Miss::SearchUnderACondition) => {
            "UPDATE handle SET a = $X WHERE u = $K0"
        }
        _ => INSERT,
    };
    if rival != INSERT || author.chance(40) {
        functions.push(vec![execute(rival)]);
    }
    author.finish_scene(functions);
}

fn add_table(author: &mut Author, miss: Option<Miss>) {
    let mut table = Table::new("handle", &COLUMNS);
    match miss {
        Some(Miss::NoIndex) => {}
        Some(Miss::OutsideTheIndex) => {
            author.schema.define("CREATE UNIQUE INDEX ON handle (u) WHERE live = 0;")
        }
        Some(Miss::WiderIndex) => author.schema.define("CREATE UNIQUE INDEX ON handle (u, a);"),
        _ => {
            table.keys.push(Key::of(&["u"]));
            author.schema.define("CREATE UNIQUE INDEX ON handle (u);");
        }
    }
    author.add_table(table);
    author.schema.densities = &[75, 50, 25, 0];
}

fn getter(author: &mut Author, miss: Option<Miss>) -> Block {
    let condition = if miss == Some(Miss::SearchUnderACondition) { " AND a % 2 = 0" } else { "" };
    let has_key = !matches!(miss, Some(Miss::NoIndex | Miss::OutsideTheIndex | Miss::WiderIndex));
    // Without a key there can be several rows, and the answer must not depend on their order.
    let column = if has_key { "a" } else { "1" };
    let search = format!("SELECT {column} FROM handle WHERE u = $K0{condition}");
    let if_missing = match miss {
        Some(Miss::InsertOfOtherKey) => vec![execute(&INSERT.replace("$K0", "$K1"))],
        Some(Miss::ClashOnOtherKey) => {
            let insert = INSERT.replace("$X + 3", "$K1");
            let arbiter = author.pick(&["", "(id) "]);
            vec![execute(&format!("{insert} ON CONFLICT {arbiter}DO NOTHING")), all(&search)]
        }
        Some(Miss::InsertsTwice) => {
            let insert = execute(&format!("{INSERT} ON CONFLICT (u) DO NOTHING"));
            let second =
                if author.chance(50) { insert.clone() } else { Step::For(vec![insert.clone()]) };
            vec![insert, second]
        }
        Some(Miss::InsertsSometimes) => vec![sometimes(vec![execute(INSERT)]), all(&search)],
        Some(Miss::Upsert) => {
            vec![execute(&format!("{INSERT} ON CONFLICT (u) DO UPDATE SET a = $X"))]
        }
        Some(Miss::ViolationIsCaught) => {
            author.schema.define(&format!(
                "CREATE FUNCTION register(k0 int, x int) RETURNS int LANGUAGE plpgsql AS $$ BEGIN {}; RETURN 1; \
                 EXCEPTION WHEN unique_violation THEN RETURN 0; END $$;",
                INSERT.replace("$K0", "k0").replace("$X", "x")
            ));
            vec![one("SELECT register($K0, $X)")]
        }
        Some(Miss::FreesItsOwnKey) => {
            vec![execute(INSERT), execute("DELETE FROM handle WHERE u = $K0")]
        }
        _ => match author.rng.u8(..6) {
            0 => {
                return vec![execute(&format!(
                    "INSERT INTO handle (id, a, b, u) SELECT $X + 3, $X, 0, $K0 WHERE NOT EXISTS ({search})"
                ))];
            }
            1 => vec![execute(&format!("{INSERT} ON CONFLICT DO NOTHING")), all(&search)],
            2 if has_key => {
                vec![execute(&format!("{INSERT} ON CONFLICT (u) DO NOTHING")), one(&search)]
            }
            _ => vec![execute(INSERT)],
        },
    };
    let if_found =
        if miss == Some(Miss::FoundRowChanges) { vec![all(&search)] } else { Block::new() };
    vec![send(&search, author.pick(&[Fetch::Match, Fetch::IsNone]), [if_found, if_missing])]
}
