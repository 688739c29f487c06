//! Tables that refer to an earlier table, with each kind of action.

use super::Feature;
use crate::generate::author::Author;
use crate::generate::schema::{Column, REFERENCE};
use crate::generate::{changes, reads};

pub static FEATURE: Feature = Feature {
    name: "foreign keys",
    percent: 20,
    add,
    is_in: |application| application.schema.contains("REFERENCES"),
};

const ACTIONS: [&str; 7] = [
    "",
    " DEFERRABLE INITIALLY DEFERRED",
    " ON DELETE CASCADE",
    " ON DELETE CASCADE",
    " ON DELETE SET NULL",
    " ON DELETE RESTRICT",
    " ON DELETE CASCADE ON UPDATE CASCADE",
];

const COLUMNS: [Column; 2] = [
    Column {
        name: REFERENCE[0],
        constraints: "",
        is_unique: false,
        start: |_, row| row.parent.first().copied(),
        written: Some(|writer| writer.key_or_null()),
    },
    Column {
        name: REFERENCE[1],
        constraints: "",
        is_unique: false,
        start: |_, row| row.parent.get(1).copied(),
        written: Some(|writer| writer.second_key()),
    },
];

fn add(author: &mut Author) {
    refer_to_a_parent(author, 1);
    if author.schema.tables.len() > 2 && author.chance(50) {
        refer_to_a_parent(author, 2);
    }
    // A reference matters most where some statement takes the parent away.
    if author.chance(60) {
        author.shapes.push(changes::delete);
        author.add_one_of(&[changes::insert, changes::move_key, reads::aggregate]);
    }
}

/// Gives the table at position `child` a foreign key, unless it has the column for one.
pub fn refer_to_a_parent(author: &mut Author, child: usize) {
    author.schema.grow_to(child + 1);
    if author.schema.tables[child].has(REFERENCE[0]) {
        return;
    }
    let parent = author.rng.usize(..child);
    let action = author.pick(&ACTIONS);
    let width = author.schema.tables[parent].primary.len();
    let table = &mut author.schema.tables[child];
    table.parent = Some(parent);
    table.columns.extend_from_slice(&COLUMNS[..width]);
    let columns = REFERENCE[..width].join(", ");
    let [child, parent] = [child, parent].map(|table| author.schema.tables[table].name.clone());
    author.schema.define(&format!(
        "ALTER TABLE {child} ADD FOREIGN KEY ({columns}) REFERENCES {parent}{action};"
    ));
}
