//! Groups under LOCK TABLE. Every write takes a lock on its table, so the writer needs none of its own.

use super::exclusion::{Locks, Writes, write_functions};
use super::groups;
use super::script::execute;
use crate::generate::author::Author;
use crate::generate::features::Feature;
use crate::generate::schema::Table;

pub static FEATURE: Feature =
    Feature { name: NAME, percent: 5, add, is_in: |application| application.notes(NAME) };

const NAME: &str = "LOCK TABLE";

const AGAINST_WRITES: [&str; 5] = [
    "",
    " IN ACCESS EXCLUSIVE MODE",
    " IN EXCLUSIVE MODE",
    " IN SHARE ROW EXCLUSIVE MODE",
    " IN SHARE MODE",
];

const BESIDE_WRITES: [&str; 4] = [
    " IN SHARE UPDATE EXCLUSIVE MODE",
    " IN ROW EXCLUSIVE MODE",
    " IN ROW SHARE MODE",
    " IN ACCESS SHARE MODE",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Miss {
    WeakMode,
    OtherTable,
    /// The lock is on the table alone, and the reads include a table that inherits from it.
    WritesToAnHeir,
}

const MISSES: [Miss; 3] = [Miss::WeakMode, Miss::OtherTable, Miss::WritesToAnHeir];

fn add(author: &mut Author) {
    author.note(NAME);
    groups::add_members(author);
    let miss = author.near_miss(28, &MISSES);
    let modes = if miss == Some(Miss::WeakMode) { &BESIDE_WRITES[..] } else { &AGAINST_WRITES };
    let mode = author.pick(modes);
    let table = match miss {
        Some(Miss::OtherTable) => {
            author.add_table(Table::new("team", &[]));
            "team"
        }
        Some(Miss::WritesToAnHeir) => return with_heir(author, mode),
        _ => "member",
    };
    let lock = vec![execute(&format!("LOCK TABLE {table}{mode}"))];
    let locks =
        Locks { checker: lock.clone(), reporter: lock, writer: Vec::new(), writes: Writes::Any };
    write_functions(author, locks);
}

fn with_heir(author: &mut Author, mode: &str) {
    author.schema.define("CREATE TABLE heir () INHERITS (member);");
    let lock = execute(&format!("LOCK TABLE {}member{mode}", author.pick(&["ONLY ", "ONLY ", ""])));
    let reporter = vec![lock, groups::read(author), groups::read(author)];
    author.finish_scene(vec![reporter, vec![execute(&groups::INSERT.replace("member", "heir"))]]);
}
