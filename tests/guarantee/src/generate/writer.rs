//! The parts of random SQL. Every result is one `int` column, and is determined by the rows alone.

use fastrand::Rng;

use super::schema::{Key, Schema, Table};
use super::{chance, pick};
use crate::application::{MODULUS, Value, Variable};

/// Writes one kind of statement on a table or view.
pub type Shape = fn(&mut Writer<'_>, &Table) -> (String, Yield);

/// What a statement can give back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Yield {
    /// At most one row.
    Row,
    /// Any number of keys, in order.
    Keys,
    /// A count, or with RETURNING at most one row.
    ChangedRow,
    /// A count, or with RETURNING any number of rows.
    ChangedRows,
    /// Only a count.
    Count,
}

const LOCKS: [&str; 6] = [
    " FOR UPDATE",
    " FOR UPDATE",
    " FOR NO KEY UPDATE",
    " FOR NO KEY UPDATE",
    " FOR SHARE",
    " FOR KEY SHARE",
];

/// Writes one statement, and collects the values that it binds.
pub struct Writer<'a> {
    pub rng: &'a mut Rng,
    pub schema: &'a Schema,
    /// The values that a key is drawn from.
    pub keys: &'a [Value],
    /// The names that a column to read or write is drawn from.
    pub columns: &'a [&'static str],
    pub binds: Vec<Value>,
}

/// The columns of an INSERT, and their values.
pub struct NewRow {
    pub columns: String,
    pub values: String,
}

impl<'a> Writer<'a> {
    pub fn chance(&mut self, percent: u8) -> bool {
        chance(self.rng, percent)
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        pick(self.rng, choices)
    }

    /// The parameter that holds `value`.
    pub fn bind(&mut self, value: Value) -> String {
        if let Some(position) = self.binds.iter().position(|bind| *bind == value) {
            return format!("${}", position + 1);
        }
        self.binds.push(value);
        format!("${}", self.binds.len())
    }

    pub fn bit(&mut self) -> String {
        self.rng.i32(0..2).to_string()
    }

    pub fn key(&mut self) -> String {
        if self.chance(6) {
            return self.bit();
        }
        let value = self.pick(self.keys);
        self.bind(value)
    }

    pub fn key_or_null(&mut self) -> String {
        if self.chance(75) { self.key() } else { "NULL::int".to_owned() }
    }

    /// A value for the second column of a key. It is mostly `k1`, so that statements agree on it.
    pub fn second_key(&mut self) -> String {
        if self.chance(70) { self.bind(Value::Of(Variable::K1)) } else { self.key() }
    }

    pub fn x(&mut self) -> String {
        self.bind(Value::Of(Variable::X))
    }

    pub fn table(&mut self) -> &'a Table {
        self.schema.draw(self.rng)
    }

    pub fn column(&mut self) -> &'static str {
        self.pick(self.columns)
    }

    fn unique_key(&mut self, table: &Table) -> Key {
        if !table.keys.is_empty() && self.chance(45) {
            table.keys[self.rng.usize(..table.keys.len())].clone()
        } else {
            Key::of(&table.primary)
        }
    }

    /// A condition that fixes a whole unique key.
    pub fn row(&mut self, table: &Table) -> String {
        self.row_as(table, "")
    }

    /// The same, with `qualifier` (such as `l.`) before each column.
    pub fn row_as(&mut self, table: &Table, qualifier: &str) -> String {
        let key = self.unique_key(table);
        let first = self.key();
        self.key_is(&key, qualifier, &first)
    }

    /// A condition for one row whose `id` is the given expression.
    pub fn row_with_id(&mut self, table: &Table, qualifier: &str, id: &str) -> String {
        self.key_is(&Key::of(&table.primary), qualifier, id)
    }

    fn key_is(&mut self, key: &Key, qualifier: &str, first: &str) -> String {
        let mut conditions = vec![format!("{qualifier}{} = {first}", key.terms[0])];
        for term in &key.terms[1..] {
            conditions.push(format!("{qualifier}{term} = {}", self.second_key()));
        }
        if let Some(predicate) = key.predicate {
            conditions.push(format!("{qualifier}{predicate}"));
        }
        conditions.join(" AND ")
    }

    /// A condition that holds for about half of all rows.
    pub fn guard(&mut self) -> String {
        format!("{} % 2 = {}", self.column(), self.bit())
    }

    pub fn guarded_row(&mut self, table: &Table) -> String {
        format!("{} AND {}", self.row(table), self.guard())
    }

    /// A condition for any number of rows.
    pub fn predicate(&mut self, table: &Table) -> String {
        match self.rng.u8(..6) {
            0..3 if table.parent.is_some() => format!("p = {}", self.key()),
            0 => "true".to_owned(),
            1 => format!("id <> {}", self.key()),
            2 => format!("id IN ({}, {})", self.key(), self.key()),
            _ => self.guard(),
        }
    }

    pub fn lock(&mut self) -> &'static str {
        self.pick(&LOCKS)
    }

    pub fn maybe_lock(&mut self) -> &'static str {
        if self.chance(40) { self.lock() } else { "" }
    }

    /// A subquery on any table, which gives one number.
    pub fn scalar(&mut self) -> String {
        let table = self.table();
        let name = &table.name;
        let column = self.column();
        let query = if self.chance(70) {
            format!("SELECT {column} FROM {name} WHERE {}{}", self.row(table), self.maybe_lock())
        } else {
            format!("SELECT sum({column})::int FROM {name} WHERE {}", self.predicate(table))
        };
        format!("coalesce(({query}), 0)")
    }

    /// A SET clause that stores `value`, or mixes it into the row.
    pub fn set(&mut self, table: &Table, value: &str) -> String {
        let column = self.column();
        let old = if self.chance(80) { column } else { self.column() };
        if self.chance(75) {
            format!("SET {column} = ({}.{old} * 3 + {value}) % {MODULUS}", table.name)
        } else {
            format!("SET {column} = {value}")
        }
    }

    pub fn update(&mut self, table: &Table, filter: &str) -> String {
        let x = self.x();
        format!("UPDATE {} {} WHERE {filter}", table.name, self.set(table, &x))
    }

    pub fn new_row(&mut self, table: &Table, id: &str, a: &str) -> NewRow {
        let mut pairs = vec![("id", id.to_owned()), ("a", a.to_owned()), ("b", "0".to_owned())];
        for column in &table.primary[1..] {
            pairs.push((column, self.second_key()));
        }
        for column in &table.columns {
            if let Some(write) = column.written {
                pairs.push((column.name, write(self)));
            }
        }
        let (columns, values): (Vec<_>, Vec<_>) = pairs.into_iter().unzip();
        NewRow { columns: columns.join(", "), values: values.join(", ") }
    }

    /// The `id` of a new row. If the table has other keys, it is often one that no starting row
    /// has, so that the row contends for those keys alone.
    pub fn new_id(&mut self, table: &Table) -> String {
        let key = self.key();
        let has_more_keys = table.columns.iter().any(|column| column.is_unique);
        if has_more_keys && self.chance(60) { format!("{key} + 3") } else { key }
    }

    pub fn insert(&mut self, table: &Table) -> String {
        let id = self.new_id(table);
        let x = self.x();
        let NewRow { columns, values } = self.new_row(table, &id, &x);
        format!("INSERT INTO {} ({columns}) VALUES ({values})", table.name)
    }

    /// What follows ON CONFLICT to name a unique key.
    pub fn arbiter(&mut self, table: &Table) -> String {
        let key = self.unique_key(table);
        let element = |term: &&str| {
            if term.contains(' ') { format!("({term})") } else { (*term).to_owned() }
        };
        let elements = key.terms.iter().map(element).collect::<Vec<_>>().join(", ");
        match key.predicate {
            Some(predicate) => format!("({elements}) WHERE {predicate}"),
            None => format!("({elements})"),
        }
    }
}
