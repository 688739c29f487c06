//! PL/pgSQL functions that catch a violated constraint. The caller learns something of a row, and
//! the rollback of the block releases it.

use super::routines::{Ending, in_routine};
use super::{Feature, foreign_keys};
use crate::application::{Block, Fetch, Step};
use crate::generate::author::Author;
use crate::generate::changes;
use crate::generate::schema::Table;
use crate::generate::writer::{Shape, Writer, Yield};

pub static FEATURE: Feature = Feature {
    name: "exception handlers",
    percent: 12,
    add,
    is_in: |application| application.schema.contains("RETURN total; EXCEPTION"),
};

fn add(author: &mut Author) {
    author.schema.grow_to(2);
    match author.rng.u8(..3) {
        0 => {
            author.passages.push(catch_duplicate);
            author.add_one_of(&[changes::delete, changes::move_key, changes::update]);
        }
        1 => {
            foreign_keys::refer_to_a_parent(author, 1);
            author.passages.push(catch_broken_reference);
            author.add_one_of(&[changes::insert, changes::delete]);
        }
        _ => {
            author.schema.define("ALTER TABLE $TABLE ADD CHECK (a >= 0);");
            author.passages.push(catch_overdraft);
        }
    }
}

fn catch_duplicate(author: &mut Author) -> Block {
    let table = author.focus();
    let shape = author.pick::<Shape>(&[changes::insert, changes::insert, changes::move_key]);
    catch(author, shape, &table, "unique_violation")
}

fn catch_broken_reference(author: &mut Author) -> Block {
    let (shape, position) = author.pick::<(Shape, _)>(&[
        (changes::insert, 1),
        (changes::move_key, 1),
        (changes::delete, 0),
    ]);
    let table = author.schema.tables[position].clone();
    catch(author, shape, &table, "foreign_key_violation OR restrict_violation")
}

fn catch_overdraft(author: &mut Author) -> Block {
    let table = author.focus();
    catch(author, withdraw, &table, "check_violation")
}

fn withdraw(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    (format!("UPDATE {} SET a = a - 60 WHERE {}", table.name, writer.row(table)), Yield::ChangedRow)
}

/// Calls a function that catches `conditions`, and then writes a row on which another call can meet it.
fn catch(author: &mut Author, shape: Shape, table: &Table, conditions: &str) -> Block {
    let conditions = author.pick(&[
        conditions,
        conditions,
        conditions,
        "integrity_constraint_violation",
        "OTHERS",
    ]);
    let other = if author.chance(75) { author.schema.neighbour().clone() } else { author.table() };
    let mut statements = String::new();
    if author.chance(20) {
        statements =
            format!("UPDATE {} SET b = b + 1 WHERE {}; ", other.name, other.row_with_id("0"));
    }
    let (statement, yields) = author.write(shape, table);
    let ending = Ending::Handler { conditions, statements: &statements };
    let call = in_routine(author, statement, yields, ending);
    let mut steps = vec![Step::Send(call, Fetch::All, Default::default())];
    if author.chance(85) {
        steps.push(author.send(changes::update, &other));
    }
    steps
}
