//! A key that one call frees while another takes it.
//!
//! SERIALIZABLE notices this only if the remover's search read an index page that the taker writes.
//! In a small table every index has one page, so here the remover searches a partial index on `tag`,
//! which new rows do not go into. That stands for a large table.

use super::Feature;
use super::routines::{Ending, in_routine};
use crate::application::{Block, Fetch, Statement, Step};
use crate::generate::author::{Author, Passage};
use crate::generate::schema::{Column, Table};
use crate::generate::writer::{NewRow, Shape, Writer, Yield};
use crate::generate::{chance, changes, reads};

pub static FEATURE: Feature = Feature {
    name: "freed keys",
    percent: 10,
    add,
    is_in: |application| application.sends("WHERE tag ="),
};

/// Ways to keep the column `e` unique.
const CONSTRAINTS: [&str; 7] = [
    "ALTER TABLE $TABLE ADD UNIQUE (e);",
    "ALTER TABLE $TABLE ADD UNIQUE NULLS NOT DISTINCT (e);",
    "ALTER TABLE $TABLE ADD EXCLUDE USING btree (e WITH =);",
    "CREATE UNIQUE INDEX ON $TABLE (abs(e));",
    "CREATE UNIQUE INDEX ON $TABLE (e) WHERE e < 2;",
    "CREATE UNIQUE INDEX ON $TABLE (coalesce(e, 2));",
    "DO $$ BEGIN ALTER TABLE $TABLE ADD CONSTRAINT e_key UNIQUE (e); \
     EXCEPTION WHEN duplicate_table THEN NULL; END $$;",
];

fn add(author: &mut Author) {
    author.schema.focus().columns.push(Column {
        name: "tag",
        constraints: "",
        is_unique: false,
        start: |rng, row| chance(rng, 90).then_some(row.distinct),
        written: None,
    });
    author.schema.define("CREATE INDEX ON $TABLE (tag) WHERE tag IS NOT NULL;");
    if author.chance(65) {
        add_unique_column(author);
    }
    let take = author.pick::<Passage>(&[
        take_by_statement,
        take_by_statement,
        take_by_statement,
        take_by_statement,
        take_in_routine,
        take_by_volatile_expression,
        take_in_batch,
    ]);
    author.passages.extend([free, take]);
}

/// Adds `e`, whose value comes from the statement, from a default or from a trigger.
fn add_unique_column(author: &mut Author) {
    let mut column = Column {
        name: "e",
        constraints: "",
        is_unique: true,
        start: |_, row| (row.distinct != 2).then_some(row.distinct),
        written: None,
    };
    match author.rng.u8(..5) {
        0 => column.constraints = "DEFAULT 0",
        1 => {
            author.schema.define(
                "CREATE FUNCTION fill_e() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN \
                 NEW.e := NEW.a % 2; RETURN NEW; END $$;",
            );
            author.schema.define(
                "CREATE TRIGGER fill_e BEFORE INSERT ON $TABLE FOR EACH ROW EXECUTE FUNCTION fill_e();",
            );
        }
        _ => column.written = Some(|writer| writer.key_or_null()),
    }
    author.schema.focus().columns.push(column);
    let constraint = author.pick(&CONSTRAINTS);
    author.schema.define(constraint);
}

/// Frees a row's keys. It may write something else too, for the taker to have read.
fn free(author: &mut Author) -> Block {
    let table = author.focus();
    let shape = author.pick::<Shape>(&[delete_by_tag, delete_by_tag, move_by_tag]);
    let mut steps = vec![author.send(shape, &table)];
    if author.chance(40) {
        let other = author.table();
        steps.push(author.send(changes::update, &other));
    }
    steps
}

fn delete_by_tag(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    (format!("DELETE FROM {} WHERE tag = {}", table.name, writer.key()), Yield::ChangedRow)
}

fn move_by_tag(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    let column = unique_column(table);
    let key = writer.key();
    let sql =
        format!("UPDATE {} SET {column} = {key} + 5, tag = NULL WHERE tag = {key}", table.name);
    (sql, Yield::ChangedRow)
}

fn unique_column(table: &Table) -> &'static str {
    if table.has("e") { "e" } else { "id" }
}

/// A read that starts the taker's snapshot, and that the remover can overwrite.
fn look(author: &mut Author) -> Step {
    let table = if author.chance(60) { author.focus() } else { author.table() };
    let shape = author.pick::<Shape>(&[reads::by_key, reads::aggregate]);
    author.send_unchecked(shape, &table)
}

fn take_by_statement(author: &mut Author) -> Block {
    let table = author.focus();
    let shape = author.pick::<Shape>(&[
        changes::insert,
        changes::insert,
        changes::insert_select,
        changes::insert_if_absent,
        changes::upsert,
        changes::merge,
        insert_from_namesake,
        set_key,
        shift_key,
    ]);
    vec![look(author), author.send(shape, &table)]
}

fn take_in_routine(author: &mut Author) -> Block {
    let table = author.focus();
    let shape = author.pick::<Shape>(&[changes::insert, set_key]);
    let look = look(author);
    let (statement, yields) = author.write(shape, &table);
    let call = in_routine(author, statement, yields, Ending::Plain);
    vec![look, author.receive(call, Yield::Row)]
}

fn take_by_volatile_expression(author: &mut Author) -> Block {
    let table = author.focus();
    let insert: Shape = |writer, table| {
        let id = format!("{} + floor(random())::int", writer.new_id(table));
        let NewRow { columns, values } = writer.new_row(table, &id, "7");
        (format!("INSERT INTO {} ({columns}) VALUES ({values})", table.name), Yield::ChangedRow)
    };
    vec![look(author), author.send(insert, &table)]
}

fn take_in_batch(author: &mut Author) -> Block {
    let table = author.focus();
    let look = look(author);
    let (Statement { mut sql, binds }, _) = author.write(changes::insert, &table);
    for number in 1..=binds.len() {
        sql = sql.replace(&format!("${number}"), author.pick(&["0", "1"]));
    }
    let batch = Statement { sql: format!("SELECT 1; {sql}"), binds: Vec::new() };
    vec![look, Step::Send(batch, Fetch::Batch, Default::default())]
}

/// An INSERT whose rows come from a CTE with the name of the table.
fn insert_from_namesake(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    let name = &table.name;
    let key = writer.new_id(table);
    let NewRow { columns, values } = writer.new_row(table, "id", "7");
    let sql = format!(
        "WITH {name} AS (SELECT {key} AS id) INSERT INTO {name} ({columns}) SELECT {values} FROM {name}{}",
        writer.pick(&["", " ON CONFLICT DO NOTHING"])
    );
    (sql, Yield::ChangedRow)
}

fn set_key(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    let value = writer.second_key();
    update_key(writer, table, &value)
}

fn shift_key(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    update_key(writer, table, &format!("({} + 1) % 2", unique_column(table)))
}

fn update_key(writer: &mut Writer<'_>, table: &Table, value: &str) -> (String, Yield) {
    let column = unique_column(table);
    let filter = writer.row(table);
    (
        format!("UPDATE {} SET {column} = {value}, tag = NULL WHERE {filter}", table.name),
        Yield::ChangedRow,
    )
}
