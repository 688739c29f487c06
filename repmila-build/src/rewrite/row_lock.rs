//! Writes the lock of one row by its key, which goes ahead of the statement that will lock that row.

use super::table_name;
use crate::schema::{Hashing, Relation};
use crate::sql::quote;

/// The lock has a parameter for each column of `key`, in order. The run time binds a UUID as text.
pub fn lock_row(table: &Relation, key: &[(&String, Hashing)]) -> String {
    let mut equalities = Vec::new();
    for (position, (column, family)) in key.iter().enumerate() {
        let cast = if *family == Hashing::Uuid { "::uuid" } else { "" };
        equalities.push(format!("{} = ${}{cast}", quote(column), position + 1));
    }
    format!(
        "SELECT FROM {} WHERE {} FOR NO KEY UPDATE /* in key order */",
        table_name(table),
        equalities.join(" AND ")
    )
}
