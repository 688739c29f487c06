//! The tables of an application, and random rows for them.

use fastrand::Rng;

use super::writer::Writer;
use super::{chance, pick};

pub struct Schema {
    /// Parents before children.
    pub tables: Vec<Table>,
    /// Updatable views, each with the columns and keys of its table.
    pub views: Vec<Table>,
    /// What the migration says after it has created `tables`, one line each.
    pub definitions: Vec<String>,
    /// Tables that `definitions` create.
    pub other_tables: Vec<String>,
    /// The statements that can fill `other_tables`. A scenario has some of them.
    pub other_rows: Vec<String>,
    /// The percentage of the possible rows that a scenario has is one of these.
    pub densities: &'static [u8],
    /// The position of the table that features are added to, and that most statements use, so that
    /// they meet.
    pub focus: usize,
}

/// Has the columns of its primary key, `a`, `b`, and what features have added.
#[derive(Clone)]
pub struct Table {
    pub name: String,
    /// The same as `name`, except in a view.
    pub stored_in: String,
    /// `id`, or `id` and one more column.
    pub primary: Vec<&'static str>,
    pub columns: Vec<Column>,
    /// Its other unique keys.
    pub keys: Vec<Key>,
    /// The position of the table that its columns in [`REFERENCE`] refer to.
    pub parent: Option<usize>,
}

/// The columns of a foreign key. It has as many of them as the parent's primary key has columns.
pub const REFERENCE: [&str; 2] = ["p", "q"];

/// A column of type `int` that a feature adds.
#[derive(Clone)]
pub struct Column {
    pub name: &'static str,
    /// What follows the type in CREATE TABLE.
    pub constraints: &'static str,
    /// Whether an index or a constraint can refuse a row for its value in this column.
    pub is_unique: bool,
    /// Its value in a starting row.
    pub start: fn(&mut Rng, &StartingRow) -> Option<i32>,
    /// Writes the value that an INSERT or a change of key gives it. Without this, it keeps its default.
    pub written: Option<fn(&mut Writer<'_>) -> String>,
}

#[derive(Clone)]
pub struct Key {
    /// Columns or expressions.
    pub terms: Vec<&'static str>,
    /// The condition of a partial index.
    pub predicate: Option<&'static str>,
}

/// What is known of a starting row while its values are drawn.
pub struct StartingRow {
    /// A small number that no other row of the table has. Mostly it is the row's `id`.
    pub distinct: i32,
    /// The primary key of a row of the parent table, or nothing.
    pub parent: Vec<i32>,
    /// The columns that have been drawn so far.
    pub values: Vec<(&'static str, Option<i32>)>,
}

impl StartingRow {
    pub fn get(&self, column: &str) -> Option<i32> {
        self.values.iter().find(|(name, _)| *name == column)?.1
    }
}

impl Key {
    pub fn of(terms: &[&'static str]) -> Self {
        Self { terms: terms.to_vec(), predicate: None }
    }
}

impl Table {
    pub fn new(name: &str, columns: &[Column]) -> Self {
        Self {
            name: name.to_owned(),
            stored_in: name.to_owned(),
            primary: vec!["id"],
            columns: columns.to_vec(),
            keys: Vec::new(),
            parent: None,
        }
    }

    pub fn has(&self, column: &str) -> bool {
        self.columns.iter().any(|own| own.name == column)
    }

    fn needs_parent(&self) -> bool {
        self.columns.iter().any(|own| own.name == REFERENCE[0] && own.constraints == "NOT NULL")
    }

    /// A condition for one row with this `id`, for SQL that has no parameters.
    pub fn row_with_id(&self, id: &str) -> String {
        let rest: String =
            self.primary[1..].iter().map(|column| format!(" AND {column} = 0")).collect();
        format!("id = {id}{rest}")
    }

    fn definition(&self) -> String {
        let mut parts: Vec<_> = self.primary.iter().map(|column| format!("{column} int")).collect();
        parts.push("a int NOT NULL, b int NOT NULL".to_owned());
        for Column { name, constraints, .. } in &self.columns {
            parts.push(format!("{name} int {constraints}").trim_end().to_owned());
        }
        parts.push(format!("PRIMARY KEY ({})", self.primary.join(", ")));
        format!("CREATE TABLE {} ({});", self.name, parts.join(", "))
    }

    /// The primary keys that starting rows can have.
    fn possible_keys(&self) -> Vec<Vec<i32>> {
        match self.primary.len() {
            1 => vec![vec![0], vec![1], vec![2]],
            _ => vec![vec![0, 0], vec![0, 1], vec![1, 0], vec![1, 1]],
        }
    }

    fn starting_row(&self, rng: &mut Rng, key: &[i32], mut row: StartingRow) -> String {
        row.values.extend(self.primary.iter().zip(key).map(|(name, value)| (*name, Some(*value))));
        row.values.extend(["a", "b"].map(|name| (name, Some(rng.i32(0..100)))));
        for column in &self.columns {
            let value = (column.start)(rng, &row);
            row.values.push((column.name, value));
        }
        let literal = |(_, value): &(_, Option<i32>)| match value {
            Some(number) => number.to_string(),
            None => "NULL".to_owned(),
        };
        let values: Vec<_> = row.values.iter().map(literal).collect();
        format!("INSERT INTO {} VALUES ({});", self.name, values.join(", "))
    }
}

impl Schema {
    pub fn new(rng: &mut Rng) -> Self {
        let count = pick(rng, &[1, 1, 2, 2, 2, 2, 2, 3]);
        let mut schema = Self {
            tables: Vec::new(),
            views: Vec::new(),
            definitions: Vec::new(),
            other_tables: Vec::new(),
            other_rows: Vec::new(),
            densities: &[100, 100, 75, 50],
            focus: rng.usize(..count),
        };
        schema.grow_to(count);
        schema
    }

    /// Adds plain tables until there are at least `count`.
    pub fn grow_to(&mut self, count: usize) {
        for number in self.tables.len()..count {
            self.tables.push(Table::new(&format!("t{number}"), &[]));
        }
    }

    pub fn focus(&mut self) -> &mut Table {
        &mut self.tables[self.focus]
    }

    /// The table after the focus, which is the focus itself if there is only one.
    pub fn neighbour(&self) -> &Table {
        &self.tables[(self.focus + 1) % self.tables.len()]
    }

    /// A table or view for a statement.
    pub fn draw(&self, rng: &mut Rng) -> &Table {
        if !self.views.is_empty() && chance(rng, 40) {
            &self.views[rng.usize(..self.views.len())]
        } else if chance(rng, 30) {
            &self.tables[self.focus]
        } else {
            &self.tables[rng.usize(..self.tables.len())]
        }
    }

    /// Adds a definition in which `$TABLE` stands for the focus.
    pub fn define(&mut self, definition: &str) {
        self.definitions.push(match self.tables.get(self.focus) {
            Some(focus) => definition.replace("$TABLE", &focus.name),
            None => definition.to_owned(),
        });
    }

    pub fn migration(&self) -> String {
        let tables = self.tables.iter().map(Table::definition);
        tables.chain(self.definitions.iter().cloned()).map(|line| line + "\n").collect()
    }

    pub fn table_names(&self) -> Vec<String> {
        let names = self.tables.iter().map(|table| &table.name);
        names.chain(&self.other_tables).cloned().collect()
    }

    /// One INSERT for each row. Some keys are left absent.
    pub fn rows(&self, rng: &mut Rng) -> Vec<String> {
        let density = pick(rng, self.densities);
        let mut inserts = Vec::new();
        let mut keys_of_tables: Vec<Vec<Vec<i32>>> = Vec::new();
        for table in &self.tables {
            let mut keys = table.possible_keys();
            let mut distinct: Vec<i32> = (0..).take(keys.len()).collect();
            if chance(rng, 35) {
                rng.shuffle(&mut distinct);
            }
            keys.retain(|_| chance(rng, density));
            if table.needs_parent()
                && table.parent.is_some_and(|own| keys_of_tables[own].is_empty())
            {
                keys.clear();
            }
            for (key, distinct) in keys.iter().zip(distinct) {
                let parent = table.parent.and_then(|parent| rng.choice(&keys_of_tables[parent]));
                let parent = parent.cloned().unwrap_or_default();
                let row = StartingRow { distinct, parent, values: Vec::new() };
                inserts.push(table.starting_row(rng, key, row));
            }
            keys_of_tables.push(keys);
        }
        inserts.extend(self.other_rows.iter().filter(|_| chance(rng, density)).cloned());
        inserts
    }
}
