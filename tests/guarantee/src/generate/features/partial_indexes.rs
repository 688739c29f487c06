//! A column `v` that is unique only among the rows that are `live`.

use super::Feature;
use crate::application::Variable::{K0, K1};
use crate::application::{Block, Step, Value};
use crate::generate::author::Author;
use crate::generate::changes;
use crate::generate::schema::{Column, Key, Table};
use crate::generate::writer::{Writer, Yield};

pub static FEATURE: Feature = Feature {
    name: "partial unique indexes",
    percent: 10,
    add,
    is_in: |application| application.schema.contains("(v) WHERE live = 1"),
};

fn add(author: &mut Author) {
    let table = author.schema.focus();
    table.keys.push(Key { terms: vec!["v"], predicate: Some("live = 1") });
    table.columns.push(Column {
        name: "live",
        constraints: "NOT NULL",
        is_unique: false,
        start: |rng, _| Some(rng.i32(0..2)),
        written: Some(|writer| writer.bit()),
    });
    table.columns.push(Column {
        name: "v",
        constraints: "NOT NULL",
        is_unique: true,
        start: |rng, row| match row.get("live") {
            Some(1) => Some(row.distinct),
            _ => Some(rng.i32(0..2)),
        },
        written: Some(|writer| writer.key()),
    });
    author.schema.define("CREATE UNIQUE INDEX ON $TABLE (v) WHERE live = 1;");
    if author.chance(50) {
        author.passages.push(hold_then_read_without_predicate);
    }
    if author.chance(60) {
        author.add_one_of(&[
            changes::move_key,
            changes::insert,
            changes::upsert,
            changes::insert_if_absent,
        ]);
    }
}

/// The second statement can see rows that the first does not hold, though both fix `v`. The third
/// can close a cycle.
fn hold_then_read_without_predicate(author: &mut Author) -> Block {
    let table = author.focus();
    let other = author.table();
    vec![
        author.send_insisting(update_live_row, &table),
        author.send_insisting(sum_of_all_rows, &table),
        Step::Shadow(K0, Value::Of(K1)),
        author.send_unchecked(changes::update, &other),
    ]
}

fn update_live_row(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    let filter = format!("v = {} AND live = 1", writer.key());
    (writer.update(table, &filter), Yield::ChangedRow)
}

fn sum_of_all_rows(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    let key = writer.key();
    (format!("SELECT coalesce(sum(a), 0)::int FROM {} WHERE v = {key}", table.name), Yield::Row)
}
