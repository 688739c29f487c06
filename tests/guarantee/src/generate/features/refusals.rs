//! Code that can end in an error which only a race brings about.

use super::Feature;
use crate::application::{Block, Exit, Fetch, Step, Value, Variable};
use crate::generate::author::{Author, Passage};
use crate::generate::schema::Table;
use crate::generate::writer::{NewRow, Writer, Yield};
use crate::generate::{changes, reads};

pub static FEATURE: Feature = Feature {
    name: "errors that depend on reads",
    percent: 12,
    add,
    is_in: |application| application.steps().into_iter().any(is_check_then_fail),
};

fn add(author: &mut Author) {
    let passage = author.pick::<Passage>(&[insert_if_missing, read_twice_and_decline]);
    author.passages.push(passage);
    if author.chance(30) {
        author.passages.push(replace_row);
    }
}

/// Whether a branch of the step inserts, or declines after reads of its own.
fn is_check_then_fail(step: &Step) -> bool {
    step.blocks().iter().any(|block| match block.as_slice() {
        [Step::Send(statement, ..)] => {
            matches!(step, Step::Send(..)) && statement.sql.starts_with("INSERT")
        }
        [Step::Send(..), Step::Send(..), Step::Exit(Exit::RollBack)] => true,
        _ => false,
    })
}

/// Run alone, this never meets a duplicate primary key. It may lock another row first.
fn insert_if_missing(author: &mut Author) -> Block {
    let mut steps = Block::new();
    if author.chance(40) {
        let other = author.schema.neighbour().clone();
        steps.push(author.hold(&other));
    }
    let table = author.focus();
    let (look, _) = author.write(look_up, &table);
    let insert = author.send_unchecked(insert, &table);
    steps.push(Step::Send(look, Fetch::IsNone, [Block::new(), vec![insert]]));
    steps
}

/// The branch rolls back, so its reads raise no level, and its error holds what they saw.
fn read_twice_and_decline(author: &mut Author) -> Block {
    let table = author.focus();
    let declining = vec![
        author.send_unchecked(reads::by_key, &table),
        author.send_unchecked(reads::by_key, &table),
        Step::Exit(Exit::RollBack),
    ];
    let going_on = vec![author.send_unchecked(changes::update, &table)];
    vec![Step::If(Value::Parity(Variable::X), [declining, going_on])]
}

/// A call that waits for this one can miss a row that existed at all times.
fn replace_row(author: &mut Author) -> Block {
    let table = author.focus();
    vec![author.send_unchecked(delete, &table), author.send_unchecked(insert, &table)]
}

fn own_row(writer: &mut Writer<'_>, table: &Table) -> String {
    let id = writer.bind(Value::Of(Variable::K0));
    writer.row_with_id(table, "", &id)
}

fn look_up(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    (format!("SELECT a FROM {} WHERE {}", table.name, own_row(writer, table)), Yield::Row)
}

fn delete(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    (format!("DELETE FROM {} WHERE {}", table.name, own_row(writer, table)), Yield::ChangedRow)
}

fn insert(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    let id = writer.bind(Value::Of(Variable::K0));
    let x = writer.x();
    let NewRow { columns, values } = writer.new_row(table, &id, &x);
    (format!("INSERT INTO {} ({columns}) VALUES ({values})", table.name), Yield::ChangedRow)
}
