//! Subqueries in RETURNING, which see the changed row's new values and the other rows' old ones.

use super::Feature;
use crate::application::{Block, Step, Value, Variable};
use crate::generate::author::Author;
use crate::generate::schema::{Column, Table};
use crate::generate::writer::{Shape, Writer, Yield};
use crate::generate::{chance, changes};

pub static FEATURE: Feature = Feature {
    name: "subqueries in RETURNING",
    percent: 8,
    add,
    is_in: |application| application.sends("RETURNING coalesce((SELECT"),
};

fn add(author: &mut Author) {
    author.schema.grow_to(2);
    author.schema.focus().columns.push(Column {
        name: "link",
        constraints: "NOT NULL DEFAULT 0",
        is_unique: false,
        start: |rng, row| if chance(rng, 80) { row.get("id") } else { Some(rng.i32(0..2)) },
        written: None,
    });
    if author.chance(60) {
        author.passages.push(hold_then_relink);
    } else {
        author.shapes.push(change_returning_subquery);
    }
}

fn change_returning_subquery(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    let change = writer.pick::<Shape>(&[
        changes::update,
        changes::update,
        changes::move_key,
        changes::delete,
        changes::upsert,
    ]);
    let (sql, _) = change(writer, table);
    let other = writer.table();
    (sql + &returning(writer, other, &format!("{}.id", table.name)), Yield::Row)
}

/// Holds the row that `link` names, and then reads the one that it names after a change.
fn hold_then_relink(author: &mut Author) -> Block {
    let table = author.focus();
    let linked = author.schema.neighbour().clone();
    let mut steps = vec![author.hold(&linked), author.send(relink, &table)];
    if author.chance(50) {
        steps.push(Step::Shadow(Variable::K0, Value::Of(Variable::K1)));
        steps.push(author.send_unchecked(changes::update, &table));
    }
    steps
}

fn relink(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    let name = &table.name;
    let old = writer.bind(Value::Of(Variable::K0));
    let new = writer.bind(Value::Of(Variable::K1));
    let row = writer.row(table);
    let returning = returning(writer, writer.schema.neighbour(), &format!("{name}.link"));
    (format!("UPDATE {name} SET link = {new} WHERE {row} AND link = {old}{returning}"), Yield::Row)
}

fn returning(writer: &mut Writer<'_>, other: &Table, id: &str) -> String {
    let filter = writer.row_with_id(other, "s.", id);
    format!(" RETURNING coalesce((SELECT s.a FROM {} s WHERE {filter}), 0)", other.name)
}
