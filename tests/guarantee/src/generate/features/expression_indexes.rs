//! A column `w` whose last digit is unique, so that two different values can clash.

use super::Feature;
use crate::generate::author::Author;
use crate::generate::changes;
use crate::generate::schema::{Column, Key};

pub static FEATURE: Feature = Feature {
    name: "expression unique indexes",
    percent: 7,
    add,
    is_in: |application| application.schema.contains("((w % 10))"),
};

fn add(author: &mut Author) {
    let table = author.schema.focus();
    table.keys.push(Key::of(&["w % 10"]));
    table.columns.push(Column {
        name: "w",
        constraints: "NOT NULL",
        is_unique: true,
        start: |rng, row| Some(row.distinct + 10 * rng.i32(0..2)),
        written: Some(|writer| writer.key() + writer.pick(&["", " + 10"])),
    });
    author.schema.define("CREATE UNIQUE INDEX ON $TABLE ((w % 10));");
    if author.chance(70) {
        author.add_one_of(&[changes::move_key, changes::delete]);
        author.add_one_of(&[changes::insert, changes::upsert, changes::insert_if_absent]);
    }
}
