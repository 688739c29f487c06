//! The definition of a unique index or an exclusion constraint, as SQL that a probe can send.

use super::spelling::Word;
use super::types::{is_built_in_type, name_sql};
use super::{Index, IndexPart, Relation, Schema};
use crate::sql::Name;

/// Two rows clash in an index if both satisfy its predicate and every item's operator holds.
pub struct IndexSql {
    pub items: Vec<IndexItem>,
    pub predicate: Option<String>,
}

pub struct IndexItem {
    /// A column or an expression with any COLLATE, in today's names and with no table before them.
    pub expression: String,
    /// The `=` of the expression's type, or the operator of an exclusion constraint.
    pub operator: String,
    /// Today's names of the columns that the expression reads.
    pub columns: Vec<String>,
}

impl Schema {
    /// `None` if the index cannot be spelled in today's names. Each expression and the predicate
    /// can stand as an operand without more parentheses.
    pub fn index_sql(&self, table: &Relation, index: &Index) -> Option<IndexSql> {
        let items = index.parts.iter().map(|part| self.index_item(table, part));
        let predicate = match &index.predicate {
            Some(predicate) => Some(format!("({})", self.spell(table, predicate)?)),
            None => None,
        };
        Some(IndexSql { items: items.collect::<Option<_>>()?, predicate })
    }

    fn index_item(&self, table: &Relation, part: &IndexPart) -> Option<IndexItem> {
        let says_what_clashes = part.operator.is_some()
            || part.operator_class.as_ref().is_none_or(has_ordinary_equality);
        if !says_what_clashes {
            return None;
        }
        let mut expression = self.spell(table, &part.value)?;
        let mut equality = "=".to_owned();
        match part.value.spelling.as_ref()?.words.as_slice() {
            [Word::Column(column)] => {
                equality = self.equality_sql(&table.columns[*column]);
                // A domain over an enum can be indexed, and yet has no `=` of its own.
                if let Some(base) = self.enum_beneath(&table.columns[*column]) {
                    expression = format!("({expression}::{})", self.spell_type(base)?);
                }
            }
            _ => expression = format!("({expression})"),
        }
        if let Some(collation) = &part.collation {
            let collation = name_sql(&self.collation_name(collation));
            expression = format!("({expression} COLLATE {collation})");
        }
        Some(IndexItem {
            expression,
            operator: part.operator.clone().unwrap_or(equality),
            columns: table.list(&part.value.columns),
        })
    }
}

/// Whether all that this operator class finds equal is also equal under `=`. That holds for the
/// classes that are named for a built-in type, apart from `bpchar`, which ignores trailing spaces.
fn has_ordinary_equality(class: &Name) -> bool {
    let of_type = class.name.trim_end_matches("_ops").trim_end_matches("_pattern");
    class.name.ends_with("_ops") && is_built_in_type(of_type) && of_type != "bpchar"
}
