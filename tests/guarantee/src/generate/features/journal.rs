//! A table whose keys come from a sequence. They are outside the guarantee, so nothing reads them.

use super::Feature;
use crate::generate::author::Author;
use crate::generate::schema::Table;
use crate::generate::writer::{Writer, Yield};

pub static FEATURE: Feature = Feature {
    name: "sequence keys",
    percent: 7,
    add,
    is_in: |application| application.sends("journal"),
};

fn add(author: &mut Author) {
    author.schema.define("CREATE TABLE journal (serial bigserial PRIMARY KEY, a int NOT NULL);");
    author.schema.other_tables.push("journal".to_owned());
    author.shapes.push(append_or_sum);
}

fn append_or_sum(writer: &mut Writer<'_>, _: &Table) -> (String, Yield) {
    if writer.chance(30) {
        ("SELECT coalesce(sum(a), 0)::int FROM journal".to_owned(), Yield::Row)
    } else {
        (format!("INSERT INTO journal (a) VALUES ({})", writer.x()), Yield::ChangedRow)
    }
}
