//! The statements that change rows, and that any application may have.

use super::schema::Table;
use super::writer::{NewRow, Shape, Writer, Yield};

pub const ALL: [Shape; 15] = [
    update,
    guarded_update,
    update_with_subquery,
    update_from,
    update_where,
    move_key,
    delete,
    guarded_delete,
    delete_where,
    insert,
    insert_select,
    upsert,
    insert_if_absent,
    merge,
    chain,
];

pub fn update(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    let filter = writer.row(table);
    (writer.update(table, &filter), Yield::ChangedRow)
}

fn guarded_update(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    let filter = writer.guarded_row(table);
    (writer.update(table, &filter), Yield::ChangedRow)
}

fn update_with_subquery(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    let scalar = writer.scalar();
    let set = writer.set(table, &scalar);
    (format!("UPDATE {} {set} WHERE {}", table.name, writer.row(table)), Yield::ChangedRow)
}

fn update_from(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    let other = writer.table();
    let sql = format!(
        "UPDATE {} {} FROM (SELECT id AS k, a AS amount FROM {} WHERE {}{}) o WHERE {}",
        table.name,
        writer.set(table, "o.amount + 1"),
        other.name,
        writer.row(other),
        writer.maybe_lock(),
        writer.row_with_id(table, "", "o.k")
    );
    (sql, Yield::ChangedRow)
}

fn update_where(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    let filter = writer.predicate(table);
    (writer.update(table, &filter), Yield::ChangedRows)
}

/// Sets one column of the primary key or, more often, one that a feature has added.
pub fn move_key(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    let added: Vec<_> =
        table.columns.iter().filter_map(|column| Some((column.name, column.written?))).collect();
    let assignment = if !added.is_empty() && writer.chance(80) {
        let (column, write) = writer.pick(&added);
        format!("{column} = {}", write(writer))
    } else {
        format!("{} = {}", writer.pick(&table.primary), writer.key())
    };
    (
        format!("UPDATE {} SET {assignment} WHERE {}", table.name, writer.row(table)),
        Yield::ChangedRow,
    )
}

pub fn delete(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    (format!("DELETE FROM {} WHERE {}", table.name, writer.row(table)), Yield::ChangedRow)
}

fn guarded_delete(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    (format!("DELETE FROM {} WHERE {}", table.name, writer.guarded_row(table)), Yield::ChangedRow)
}

fn delete_where(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    (format!("DELETE FROM {} WHERE {}", table.name, writer.predicate(table)), Yield::ChangedRows)
}

pub fn insert(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    (writer.insert(table), Yield::ChangedRow)
}

pub fn insert_select(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    let other = writer.table();
    let id = writer.new_id(table);
    let a = writer.scalar();
    let NewRow { columns, values } = writer.new_row(table, &id, &a);
    let sql = format!(
        "INSERT INTO {} ({columns}) SELECT {values} WHERE {}EXISTS (SELECT FROM {} WHERE {})",
        table.name,
        writer.pick(&["", "NOT "]),
        other.name,
        writer.row(other)
    );
    (sql, Yield::ChangedRow)
}

pub fn upsert(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    let mut sql = format!(
        "{} ON CONFLICT {} DO UPDATE {}",
        writer.insert(table),
        writer.arbiter(table),
        writer.set(table, "excluded.a")
    );
    if writer.chance(35) {
        sql += &format!(" WHERE {}.{}", table.name, writer.guard());
    }
    (sql, Yield::ChangedRow)
}

pub fn insert_if_absent(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    let arbiter = if writer.chance(50) { writer.arbiter(table) + " " } else { String::new() };
    (format!("{} ON CONFLICT {arbiter}DO NOTHING", writer.insert(table)), Yield::ChangedRow)
}

pub fn merge(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    // Before version 17, PostgreSQL cannot merge into a view.
    let table = &Table { name: table.stored_in.clone(), ..table.clone() };
    let key = writer.key();
    let x = writer.x();
    let matches = writer.row_with_id(table, "", "s.k");
    let update = format!("UPDATE {}", writer.set(table, &x));
    let action = writer.pick(&[&update, &update, "DELETE"]);
    let NewRow { columns, values } = writer.new_row(table, "s.k", &x);
    let sql = format!(
        "MERGE INTO {} USING (SELECT {key} AS k) s ON {matches} WHEN MATCHED THEN {action} \
         WHEN NOT MATCHED THEN INSERT ({columns}) VALUES ({values})",
        table.name
    );
    (sql, Yield::Count)
}

/// An UPDATE that uses what a data-modifying CTE returns.
fn chain(writer: &mut Writer<'_>, table: &Table) -> (String, Yield) {
    let other = writer.table();
    let first = writer.pick::<Shape>(&[update, guarded_update, delete]);
    let sql = format!(
        "WITH changed AS ({} RETURNING a AS amount) UPDATE {} {} FROM changed WHERE {}",
        first(writer, other).0,
        table.name,
        writer.set(table, "changed.amount + 1"),
        writer.row(table)
    );
    (sql, Yield::ChangedRow)
}
