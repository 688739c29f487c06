//! The SELECT statements that any application may have.

use super::schema::Table;
use super::writer::{Shape, Writer, Yield};

pub const ALL: [Shape; 8] = [by_key, lock, guarded, aggregate, scan, first, join, with_subquery];

fn select(writer: &mut Writer<'_>, table: &Table) -> String {
    format!("SELECT {} FROM {} WHERE", writer.column(), table.name)
}

pub fn by_key(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    (format!("{} {}", select(writer, table), writer.row(table)), Yield::Row)
}

pub fn lock(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    (by_key(writer, table).0 + writer.lock(), Yield::Row)
}

fn guarded(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    let select = select(writer, table);
    (format!("{select} {}{}", writer.guarded_row(table), writer.maybe_lock()), Yield::Row)
}

pub fn aggregate(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    let sum = format!("coalesce(sum({}), 0)", writer.column());
    let list = writer.pick(&["count(*)", &sum]);
    let filter = writer.predicate(table);
    (format!("SELECT {list}::int FROM {} WHERE {filter}", table.name), Yield::Row)
}

fn scan(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    let filter = writer.predicate(table);
    let lock = writer.maybe_lock();
    (format!("SELECT id FROM {} WHERE {filter} ORDER BY id{lock}", table.name), Yield::Keys)
}

fn first(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    let select = select(writer, table);
    let filter = writer.predicate(table);
    let order = format!("{}, {}", writer.column(), table.primary.join(", "));
    (format!("{select} {filter} ORDER BY {order} LIMIT 1{}", writer.maybe_lock()), Yield::Row)
}

fn join(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    let other = writer.table();
    let link = match table.parent {
        Some(_) => "l.p",
        None => writer.pick(&["l.id", "l.id", "l.b % 2"]),
    };
    let sql = format!(
        "SELECT l.{} + r.a FROM {} l JOIN {} r ON {} WHERE {}{}",
        writer.column(),
        table.name,
        other.name,
        writer.row_with_id(other, "r.", link),
        writer.row_as(table, "l."),
        writer.pick(&["", "", " FOR UPDATE", " FOR UPDATE OF l", " FOR SHARE OF r"])
    );
    (sql, Yield::Row)
}

fn with_subquery(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    let sql = format!(
        "SELECT {} + {} FROM {} WHERE {}{}",
        writer.column(),
        writer.scalar(),
        table.name,
        writer.row(table),
        writer.maybe_lock()
    );
    (sql, Yield::Row)
}
