//! Functions that each look at one table and write the other. Whether that is write skew depends on
//! what a lock does and does not prevent.

use super::Feature;
use crate::application::{Block, Step};
use crate::generate::author::Author;
use crate::generate::schema::Table;
use crate::generate::writer::Shape;
use crate::generate::{changes, reads};

pub static FEATURE: Feature = Feature {
    name: "a lock and then a write",
    percent: 5,
    add,
    is_in: |application| application.functions.iter().any(|body| locks_and_then_writes(body)),
};

fn add(author: &mut Author) {
    author.schema.grow_to(2);
    author.passages.push(|author| {
        let seen = author.focus();
        let written = author.schema.neighbour().clone();
        look_and_write(author, reads::by_key, &seen, &written)
    });
    author.passages.push(|author| {
        let seen = author.schema.neighbour().clone();
        let written = author.focus();
        look_and_write(author, reads::lock, &seen, &written)
    });
}

fn look_and_write(author: &mut Author, look: Shape, seen: &Table, written: &Table) -> Block {
    vec![author.send_insisting(look, seen), author.send_insisting(changes::update, written)]
}

fn locks_and_then_writes(body: &[Step]) -> bool {
    body.windows(2).any(|pair| match pair {
        [Step::Send(first, ..), Step::Send(second, ..)] => {
            first.sql.contains(" FOR ") && second.sql.starts_with("UPDATE")
        }
        _ => false,
    })
}
