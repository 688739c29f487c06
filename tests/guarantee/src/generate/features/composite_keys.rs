//! A primary key of two columns, and statements that fix only one of them.

use super::Feature;
use crate::application::Variable::{K0, K1, X};
use crate::application::{Block, Step, Value};
use crate::generate::author::Author;
use crate::generate::schema::Table;
use crate::generate::writer::{Writer, Yield};
use crate::generate::{changes, reads};

pub static FEATURE: Feature = Feature {
    name: "composite keys",
    percent: 12,
    add,
    is_in: |application| application.schema.contains("PRIMARY KEY (id, g)"),
};

fn add(author: &mut Author) {
    author.schema.focus().primary.push("g");
    match author.rng.u8(..3) {
        0 => author.add_one_of(&[read_by_part, update_by_part]),
        1 => author.passages.push(hold_then_read_sibling),
        _ => {}
    }
}

/// Updates one row, and reads another that has the same `id`.
fn hold_then_read_sibling(author: &mut Author) -> Block {
    let table = author.focus();
    vec![
        // Calls with opposite keys then often agree on `id` and differ in the other column.
        Step::Shadow(K0, Value::Parity(X)),
        author.send_insisting(changes::update, &table),
        Step::Shadow(K1, Value::Other(K1)),
        author.send(reads::by_key, &table),
    ]
}

fn part(writer: &mut Writer<'_>, table: &Table) -> String {
    format!("{} = {}", writer.pick(&table.primary), writer.key())
}

fn read_by_part(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    let filter = part(writer, table);
    let order = table.primary.join(", ");
    let lock = writer.maybe_lock();
    (
        format!("SELECT a FROM {} WHERE {filter} ORDER BY {order} LIMIT 1{lock}", table.name),
        Yield::Row,
    )
}

fn update_by_part(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    let filter = part(writer, table);
    (writer.update(table, &filter), Yield::ChangedRows)
}
