//! When two values of a column are surely equal or surely different, and when a cast or a store keeps a value.

use std::fmt;

use super::entity::EntityKind;
use super::types::DataType;
use super::{Column, Comparison, Epoch, Relation, RelationId, Schema, ValueSource};
use crate::sql::{self, Expr, IndexKind, Nulls};

/// Types whose values PostgreSQL compares with one another without loss, such as `int4` and `int8`. It
/// displays as the name of a type.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Family {
    Integer,
    Text,
    Uuid,
    Boolean,
    Enum(String),
    Other(String),
}

impl fmt::Display for Family {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Integer => "integer",
            Self::Text => "text",
            Self::Uuid => "uuid",
            Self::Boolean => "boolean",
            Self::Enum(name) | Self::Other(name) => name,
        })
    }
}

impl Family {
    /// The one spelling of a literal's value. It is `None` if the family has none, or the literal is unusual.
    pub fn canonical(&self, literal: &str) -> Option<String> {
        let string = plain_string(literal);
        let text = string.as_deref().unwrap_or(literal);
        match self {
            Self::Integer => text.trim().parse::<i64>().ok().map(|number| number.to_string()),
            Self::Boolean => match text.to_ascii_lowercase().as_str() {
                "true" | "t" => Some("true".to_owned()),
                "false" | "f" => Some("false".to_owned()),
                _ => None,
            },
            Self::Uuid => canonical_uuid(&string?),
            Self::Text | Self::Enum(_) => string,
            Self::Other(_) => None,
        }
    }

    /// The same as a literal of SQL.
    pub fn canonical_literal(&self, literal: &str) -> Option<String> {
        let value = self.canonical(literal)?;
        match self {
            Self::Integer | Self::Boolean => Some(value),
            _ => Some(format!("'{}'", value.replace('\'', "''"))),
        }
    }
}

/// The content of a string in single quotes, unless it is continued on another line.
fn plain_string(literal: &str) -> Option<String> {
    let content = literal.strip_prefix('\'')?.strip_suffix('\'')?;
    if content.replace("''", "").contains('\'') { None } else { Some(content.replace("''", "'")) }
}

fn canonical_uuid(text: &str) -> Option<String> {
    let mut digits = text.replace(['-', '{', '}'], "").to_ascii_lowercase();
    if digits.len() != 32 || !digits.chars().all(|digit| digit.is_ascii_hexdigit()) {
        return None;
    }
    for position in [20, 16, 12, 8] {
        digits.insert(position, '-');
    }
    Some(digits)
}

impl Comparison {
    pub fn family(&self) -> Option<&Family> {
        match self {
            Self::Exact(family) | Self::ByValue(family) => Some(family),
            Self::Custom => None,
        }
    }

    /// Whether values that are equal in a column with this comparison are equal in one with `other`, and no
    /// others are.
    pub fn agrees_with(&self, other: &Self) -> bool {
        self.family().is_some() && self == other
    }
}

impl Schema {
    /// The one spelling of the value that `literal`, which is SQL, has in a column. So two different results are
    /// two different values. It is `None` if that cannot be promised.
    ///
    /// `table` and `column` are spelled as in terms. So they may be an advisory lock's formula and the number of
    /// one of its values, and `column` may be the predicate of an index.
    pub fn canonical_constant(&self, table: &str, column: &str, literal: &str) -> Option<String> {
        if table.starts_with("pg_advisory_xact_lock(") {
            let family = if literal.starts_with('\'') { Family::Text } else { Family::Integer };
            return family.canonical(literal);
        }
        let is_meant = |id: &RelationId| self[*id].current_name().to_string() == table;
        let table = &self[self.ids().find(is_meant)?];
        if table.column(column, Epoch::NOW).is_none() {
            return (literal == "true" && !table.open).then(|| literal.to_owned());
        }
        self.comparison(table, column).family()?.canonical(literal)
    }

    /// The family of the type that a cast names, if the cast leaves each value of that family as it is.
    pub fn lossless_family(&self, cast: &str) -> Option<Family> {
        let data_type = self.resolve_type(&sql::type_name(cast)?, &["public".to_owned()]);
        if self.can_round(&data_type) {
            return None;
        }
        let column = Column { data_type: Some(data_type), ..Column::new(Epoch::NOW, "") };
        self.column_comparison(&column).family().cloned()
    }

    /// Whether a cast to this type, or from it, can depend on the session's time zone or on its style of dates or
    /// numbers. It is also true for a type that is not known.
    pub fn casts_by_settings(&self, cast: &str) -> bool {
        const STEADY: [&str; 11] = [
            "bool", "bpchar", "citext", "inet", "int2", "int4", "int8", "numeric", "text", "uuid",
            "varchar",
        ];
        let Some(written) = sql::type_name(cast) else { return true };
        let data_type = self.resolve_type(&written, &["public".to_owned()]);
        let base = self.layers(&data_type).last().map(|layer| self.base_name(&layer.base).name);
        let is_enum = matches!(self.lossless_family(cast), Some(Family::Enum(_)));
        !is_enum && !base.is_some_and(|name| STEADY.contains(&name.as_str()))
    }

    /// Whether the column may round or cut a value of its own family when it stores it.
    pub fn rounds(&self, table: &Relation, column: &str) -> bool {
        let data_type = column_of(table, column).and_then(|column| column.data_type.as_ref());
        data_type.is_none_or(|data_type| self.can_round(data_type))
    }

    /// Whether the column holds exactly the value of this literal, once it has stored it.
    pub fn keeps_literal(&self, table: &Relation, column: &str, literal: &str) -> bool {
        let Some(data_type) = column_of(table, column).and_then(|own| own.data_type.as_ref())
        else {
            return false;
        };
        match self.comparison(table, column) {
            Comparison::Exact(Family::Integer) => Family::Integer.canonical(literal).is_some(),
            // A `varchar(n)` cuts nothing but spaces, and refuses any other text that is too long.
            Comparison::Exact(Family::Text) if self.can_round(data_type) => {
                plain_string(literal).is_some_and(|text| !text.ends_with(' '))
            }
            _ => !self.can_round(data_type),
        }
    }

    fn can_round(&self, data_type: &DataType) -> bool {
        self.layers(data_type).into_iter().any(|layer| {
            let name = self.base_name(&layer.base).name;
            // An interval can name the fields that it keeps, as in `interval day`.
            let has_fields = name == "interval" && layer.written.written.contains(' ');
            !layer.written.modifiers.is_empty()
                || has_fields
                || ["char", "float4", "money", "name"].contains(&name.as_str())
        })
    }

    /// Whether a client that decodes a value of the column and binds it again sends the same bytes.
    pub fn survives_decoding(&self, table: &Relation, column: &str) -> bool {
        const TYPES: [&str; 12] = [
            "bool",
            "bytea",
            "citext",
            "date",
            "int2",
            "int4",
            "int8",
            "text",
            "timestamp",
            "timestamptz",
            "uuid",
            "varchar",
        ];
        let Some(data_type) = column_of(table, column).and_then(|own| own.data_type.as_ref())
        else {
            return false;
        };
        let layers = self.layers(data_type);
        let is_listed = layers
            .last()
            .is_some_and(|base| TYPES.contains(&self.base_name(&base.base).name.as_str()));
        let is_enum = matches!(self.comparison(table, column).family(), Some(Family::Enum(_)));
        (is_listed || is_enum) && !layers.iter().any(|layer| layer.written.array)
    }

    /// It is also true for a type that no migration defines.
    pub fn may_be_of_a_domain(&self, column: &Column) -> bool {
        let is_plain =
            |own: &DataType| self.layers(own).len() == 1 && self.catalog_type(column).is_some();
        !column.data_type.as_ref().is_some_and(is_plain)
    }

    /// The default of a column in the predicate of a unique index, as a literal, if it is one plain word or number.
    /// It decides whether a new row is in that index, and `Db::verify` checks it.
    pub fn constant_default(&self, id: RelationId, name: &str) -> Option<String> {
        let table = &self[id];
        let position = table.column(name, Epoch::NOW)?;
        let ValueSource::Default(formula) = &table.columns[position].value else { return None };
        let mut predicates =
            table.indexes.iter().filter(|own| own.is_unique()).flat_map(|own| &own.predicate);
        if !predicates.any(|own| own.columns.contains(&position)) || self.family(id).len() > 1 {
            return None;
        }
        let comparison = self.comparison(table, name);
        let family = comparison.family()?;
        let default = sql::expression(&self.spell(table, formula)?)?;
        if self.may_have_former_label(&default) {
            return None;
        }
        let literal = match default {
            Expr::Constant(literal) => literal,
            Expr::Cast(inner, to) if self.lossless_family(&to).as_ref() == Some(family) => {
                let Expr::Constant(literal) = *inner else { return None };
                literal
            }
            _ => return None,
        };
        let is_word =
            family.canonical(&literal)?.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
        if is_word { family.canonical_literal(&literal) } else { None }
    }

    /// Whether an expression that the schema has stored may spell an enum's value by a name that it has lost.
    pub fn may_have_former_label(&self, stored: &Expr) -> bool {
        // A label can also be part of an array's text, or be spelled with escapes.
        let may_spell = |literal: &str, label: &str| {
            literal.contains(label) || literal.contains(['\\', '&']) || label.contains('\'')
        };
        stored.parts().into_iter().any(|part| match part {
            Expr::Constant(literal) => {
                self.former_labels.iter().any(|label| may_spell(literal, label))
            }
            _ => false,
        })
    }

    /// Whether some collation takes different texts for equal.
    pub fn has_loose_collation(&self) -> bool {
        self.live_entities()
            .any(|(_, own)| matches!(own.kind, EntityKind::Collation { deterministic: false }))
    }

    /// Whether the column compares text, and changes its case, as a parameter does.
    pub fn has_default_collation(&self, table: &Relation, column: &str) -> bool {
        column_of(table, column).is_some_and(|column| self.effective_collation(column).is_none())
    }

    /// Whether a level may rest on the column never being NULL. `Db::verify` checks each such column. To let
    /// migrations relax the others, they are only those that can name a row, a group of rows or a version.
    pub fn is_known_not_null(&self, id: RelationId, name: &str) -> bool {
        let table = &self[id];
        let Some(position) = table.column(name, Epoch::NOW) else { return false };
        let indexes =
            || table.indexes.iter().filter(|index| index.formula.columns.contains(&position));
        if indexes().any(|index| index.kind == IndexKind::Primary && !index.doubtful) {
            return true;
        }
        let can_name_rows = indexes().any(|index| index.is_unique())
            || table.foreign_keys.iter().any(|key| key.columns.contains(&position))
            || matches!(
                self.comparison(table, name),
                Comparison::Exact(Family::Integer | Family::Uuid)
            );
        let has_heirs = table.partition_key.is_none() && self.children(id).next().is_some();
        let is_plain_table = !table.open && !has_heirs && table.parents.is_empty();
        can_name_rows && is_plain_table && table.columns[position].nulls == Nulls::Refused
    }
}

fn column_of<'t>(table: &'t Relation, name: &str) -> Option<&'t Column> {
    table.column(name, Epoch::NOW).map(|position| &table.columns[position])
}
