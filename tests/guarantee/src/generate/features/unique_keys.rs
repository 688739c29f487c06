//! A second unique key, of one column or two.

use super::Feature;
use crate::generate::author::Author;
use crate::generate::schema::{Column, Key};
use crate::generate::{chance, changes, reads};

pub static FEATURE: Feature = Feature {
    name: "secondary unique keys",
    percent: 18,
    add,
    is_in: |application| application.schema.contains("UNIQUE (u"),
};

fn add(author: &mut Author) {
    let terms: &[_] = if author.chance(25) { &["u", "h"] } else { &["u"] };
    let table = author.schema.focus();
    table.keys.push(Key::of(terms));
    table.columns.push(Column {
        name: "u",
        constraints: "",
        is_unique: true,
        start: |rng, row| chance(rng, 75).then_some(row.distinct),
        written: Some(|writer| writer.key_or_null()),
    });
    if terms.contains(&"h") {
        table.columns.push(Column {
            name: "h",
            constraints: "NOT NULL",
            is_unique: false,
            start: |rng, _| Some(rng.i32(0..2)),
            written: Some(|writer| writer.second_key()),
        });
    }
    author.schema.define(&format!("ALTER TABLE $TABLE ADD UNIQUE ({});", terms.join(", ")));
    // A key matters most where some statement takes it away.
    if author.chance(50) {
        author.shapes.push(changes::move_key);
        author.add_one_of(&[changes::insert, changes::upsert, reads::by_key]);
    }
}
