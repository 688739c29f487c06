//! Describes all of a table that can make a term true or false.

use repmila_core::Columns;

use super::types::CollationName;
use super::{Attach, Column, Formula, Index, Relation, RelationId, Schema, ValueSource};
use crate::sql::Nulls;

impl Schema {
    /// A text that changes when one of these columns changes, or a trigger, a policy, a rule, or a unique
    /// index with an expression or a predicate. Lock files store its digest.
    pub fn premises_of(&self, id: RelationId, columns: &Columns) -> String {
        let table = &self[id];
        let mut lines = Vec::new();
        for (name, column) in table.live_columns().filter(|(name, _)| columns.contains(*name)) {
            let refuses_nulls = column.nulls == Nulls::Refused && self.is_known_not_null(id, name);
            let nulls = if refuses_nulls { " not null" } else { "" };
            lines.push(format!("{name} {}{nulls}\n", self.of_column(table, column)));
        }
        for index in table.indexes.iter().filter(|own| own.is_unique() && own.key().is_none()) {
            lines.push(format!("index {}\n", self.of_index(table, index)));
        }
        for attached in &table.attachments {
            lines.push(format!("{} {}\n", attached.name, self.of_attachment(table, attached)));
        }
        for (name, _) in table.live_columns() {
            lines.extend(
                self.constant_default(id, name).map(|own| format!("{name} default {own}\n")),
            );
        }
        if self.family(id).into_iter().any(|member| self[member].keys_may_be_off) {
            lines.push("foreign keys may be off\n".to_owned());
        }
        lines.sort();
        lines.concat()
    }

    fn of_column(&self, table: &Relation, column: &Column) -> String {
        let collation = match self.catalog_collation(column) {
            CollationName::Named { name, deterministic: false } => name.to_string(),
            _ => String::new(),
        };
        let source = match &column.value {
            ValueSource::Null | ValueSource::Default(_) => String::new(),
            ValueSource::Fresh(generator) => format!("{generator:?}"),
            ValueSource::Generated(formula) => self.of_formula(table, formula),
        };
        format!("{} {collation} {source}", self.catalog_type(column).unwrap_or_default())
    }

    fn of_index(&self, table: &Relation, index: &Index) -> String {
        let formulas = index.parts.iter().map(|part| &part.value).chain(&index.predicate);
        formulas.map(|formula| self.of_formula(table, formula)).collect::<Vec<_>>().join(", ")
    }

    fn of_attachment(&self, table: &Relation, attached: &Attach) -> String {
        let what = &attached.what;
        let routine = attached.function.and_then(|id| self.routine(id));
        let body = routine.map_or("", |routine| &routine.definition.source);
        format!(
            "{} {} {:?} {:?} {:?} {} {}",
            what.before,
            what.each_row,
            what.events,
            what.columns,
            attached.firing,
            self.of_formula(table, &attached.formula),
            body.split_whitespace().collect::<Vec<_>>().join(" "),
        )
    }

    fn of_formula(&self, table: &Relation, formula: &Formula) -> String {
        self.spell(table, formula).unwrap_or_else(|| table.list(&formula.columns).join(", "))
    }
}
