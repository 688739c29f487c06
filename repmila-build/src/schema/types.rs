//! What the model and the probes need to know of a column's type.

use super::{Epoch, Relation, Schema};

/// How `=` behaves on a column.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Comparison {
    /// Equal values are identical, as with integers, UUIDs and text in a deterministic collation.
    Exact(TypeFamily),
    /// Equal values may be stored differently, as `1.0` and `1.00` are in a `numeric`.
    ByValue(TypeFamily),
    /// What is equal depends on the other operand's type or on a collation, as with `citext` and
    /// `char(n)`. A type that is not known is here too.
    Custom,
}

/// Types whose values PostgreSQL compares with one another without loss, such as `int4` and `int8`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TypeFamily(&'static str);

impl Schema {
    /// The column's type as a cast must spell it once all migrations have run.
    pub fn type_sql(&self, table: &Relation, column: &str) -> Option<String> {
        table.columns[table.column(column, Epoch::NOW)?].type_text.clone()
    }

    pub fn comparison(&self, table: &Relation, column: &str) -> Comparison {
        let written = self.type_sql(table, column).unwrap_or_default().to_lowercase();
        match written.split('(').next().unwrap_or_default().trim() {
            "smallint" | "int" | "integer" | "bigint" | "int2" | "int4" | "int8" => {
                Comparison::Exact(TypeFamily("integer"))
            }
            "text" | "varchar" | "character varying" => Comparison::Exact(TypeFamily("text")),
            "uuid" => Comparison::Exact(TypeFamily("uuid")),
            "numeric" | "decimal" => Comparison::ByValue(TypeFamily("numeric")),
            _ => Comparison::Custom,
        }
    }
}
