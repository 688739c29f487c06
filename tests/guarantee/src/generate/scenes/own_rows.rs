//! A function that inserts a row, and then reads and updates it.

use super::Sideshow;
use super::script::{all, execute, one, send};
use crate::application::{Block, Count, Fetch};
use crate::generate::author::Author;
use crate::generate::features::Feature;
use crate::generate::schema::Table;

pub static FEATURE: Feature =
    Feature { name: NAME, percent: 7, add, is_in: |application| application.notes(NAME) };

const NAME: &str = "own rows";

const INSERT: &str = "INSERT INTO lease (id, a, b) VALUES ($K0, $X, 0)";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Miss {
    ResultIsNotTested,
    OnTheOtherBranch,
    OtherKey,
    InsertUnderACondition,
    /// The statement has two rows, and its count shows only that one was inserted.
    OneOfTwoRows,
    TriggerSkipsTheInsert,
    TriggerChangesTheKey,
    KeyIsFreed,
}

const MISSES: [Miss; 8] = [
    Miss::ResultIsNotTested,
    Miss::OnTheOtherBranch,
    Miss::OtherKey,
    Miss::InsertUnderACondition,
    Miss::OneOfTwoRows,
    Miss::TriggerSkipsTheInsert,
    Miss::TriggerChangesTheKey,
    Miss::KeyIsFreed,
];

fn add(author: &mut Author) {
    author.note(NAME);
    author.add_table(Table::new("lease", &[]));
    author.schema.densities = &[100, 75, 50, 25];
    let miss = author.near_miss(48, &MISSES);
    match miss {
        Some(Miss::TriggerSkipsTheInsert) => {
            author.add_trigger("INSERT", "lease", "IF NEW.a % 2 = 0 THEN RETURN NULL; END IF;")
        }
        Some(Miss::TriggerChangesTheKey) => {
            author.add_trigger("INSERT", "lease", "NEW.id := NEW.a + 3;")
        }
        _ => {}
    }
    let mut functions = vec![claimer(author, miss)];
    if miss == Some(Miss::KeyIsFreed) {
        functions.push(vec![execute("DELETE FROM lease WHERE id = $K0")]);
        if author.chance(60) {
            // A row that was deleted after the snapshot shows only above READ COMMITTED.
            author.add_sideshow(Sideshow::LostUpdate, &mut functions);
            author.scene = functions;
            return;
        }
    } else {
        functions.push(vec![execute("UPDATE lease SET a = (a * 3 + $X) % 1009 WHERE id = $K0")]);
    }
    author.finish_scene(functions);
}

fn claimer(author: &mut Author, miss: Option<Miss>) -> Block {
    let key = if miss == Some(Miss::OtherKey) { "$K1" } else { "$K0" };
    let read = format!("SELECT a FROM lease WHERE id = {key}");
    // `fetch_one` would hide a second row with the same key.
    let read =
        if miss == Some(Miss::KeyIsFreed) || author.chance(50) { all(&read) } else { one(&read) };
    let using = vec![read, execute(&format!("UPDATE lease SET a = $X WHERE id = {key}"))];
    let if_absent = format!("{INSERT} ON CONFLICT {}DO NOTHING", author.pick(&["", "(id) "]));
    let untested = |sql: &str| [vec![execute(sql)], using.clone()].concat();
    let count =
        Fetch::Affected(author.pick(&[Count::Zero, Count::Positive, Count::One, Count::NotOne]));
    match miss {
        Some(Miss::ResultIsNotTested) => untested(&if_absent),
        Some(Miss::OnTheOtherBranch) => vec![send(&if_absent, count, [Block::new(), using])],
        Some(Miss::InsertUnderACondition) => {
            untested("INSERT INTO lease (id, a, b) SELECT $K0, $X, 0 WHERE $X % 2 = 0")
        }
        Some(Miss::OneOfTwoRows) => {
            let two = format!("{INSERT}, ($X + 3, $X, 0) ON CONFLICT DO NOTHING");
            vec![send(&two, count, [using, Block::new()])]
        }
        Some(Miss::TriggerSkipsTheInsert) => untested(INSERT),
        _ => match author.rng.u8(..4) {
            0 => untested(INSERT),
            1 => {
                vec![send(&format!("{if_absent} RETURNING a"), Fetch::Match, [using, Block::new()])]
            }
            _ => vec![send(&if_absent, count, [using, Block::new()])],
        },
    }
}
