//! The values that expressions have, and what casts and columns make of them.
//!
//! During a walk, a parameter is spelled as the SQL has it. [`Domain::take`] gives it its final spelling.

use super::SqlValue;
use super::access::{Conversion, Parameter};
use super::builtins::only_builtin;
use super::walk::LocalValues;
use crate::schema::{Family, RelationId, Schema};
use crate::sql::Expr;

/// The functions by which applications put a text into a normal form before they use it as a key.
const NORMALISERS: [&str; 3] = ["btrim", "lower", "upper"];

/// The value of a literal or a leaf, with any casts and [`NORMALISERS`] around it. `leaf` gives the value of a
/// parameter or a name.
pub(super) fn value_of(
    schema: &Schema,
    expr: &Expr,
    leaf: &mut dyn FnMut(&Expr) -> Option<SqlValue>,
) -> Option<SqlValue> {
    match expr {
        Expr::Parameter(_) | Expr::Column(_) => leaf(expr),
        Expr::Constant(text) => Some(SqlValue::Literal(text.clone())),
        Expr::Cast(inner, to) => match value_of(schema, inner, leaf)? {
            // A local value gets a name of its own in each family, so one cast to a family needs no record.
            local @ SqlValue::Local(_) if matches!(**inner, Expr::Column(_)) => {
                let family = schema.lossless_family(to)?;
                matches!(family, Family::Integer | Family::Text | Family::Uuid).then_some(local)
            }
            value => cast(schema, value, to),
        },
        Expr::Call(name, arguments) if NORMALISERS.contains(&name.name.as_str()) => {
            only_builtin(schema, name)?;
            let [argument] = arguments.as_slice() else { return None };
            let SqlValue::Parameter(inner) = value_of(schema, argument, leaf)? else { return None };
            let text = without_casts_to(schema, &inner.spelling, &Family::Text);
            Some(respelled(&inner, format!("{}({text})", name.name)))
        }
        // A trigger for several events has `COALESCE(NEW.id, OLD.id)`, where one row is NULL or both agree.
        Expr::Call(name, arguments) if name.name == "coalesce" && name.schema.is_none() => {
            let mut values: Vec<_> =
                arguments.iter().map(|own| value_of(schema, own, leaf)).collect::<Option<_>>()?;
            values.retain(|value| !value.is_null());
            values.dedup();
            let are_names = arguments.iter().all(|own| matches!(own, Expr::Column(_)));
            if are_names && values.len() == 1 { values.pop() } else { None }
        }
        _ => match expr.operands_of("- _")? {
            [Expr::Constant(digits)] if digits.parse::<u64>().is_ok() => {
                Some(SqlValue::Literal(format!("-{digits}")))
            }
            _ => None,
        },
    }
}

/// The parameter of the application's statement that has this number.
pub(super) fn parameter(number: usize) -> SqlValue {
    SqlValue::Parameter(Parameter {
        number,
        spelling: "$".to_owned(),
        conversion: Conversion::None,
        depends_on_settings: false,
    })
}

fn respelled(parameter: &Parameter, spelling: String) -> SqlValue {
    SqlValue::Parameter(Parameter { spelling, conversion: Conversion::Other, ..*parameter })
}

/// The parameter with a new spelling, which casts it to the type `to`.
fn converted(schema: &Schema, parameter: &Parameter, to: &str, spelling: String) -> SqlValue {
    SqlValue::Parameter(Parameter {
        number: parameter.number,
        spelling,
        conversion: Conversion::Other,
        depends_on_settings: parameter.depends_on_settings || schema.casts_by_settings(to),
    })
}

/// A parameter or a literal after a cast to the type `to`.
pub(super) fn cast(schema: &Schema, value: SqlValue, to: &str) -> Option<SqlValue> {
    match &value {
        SqlValue::Parameter(own) => {
            Some(converted(schema, own, to, format!("{}::{to}", own.spelling)))
        }
        SqlValue::Literal(_) if value.is_null() => Some(value),
        // Other literals, such as `'now'::timestamptz`, can differ from one statement to the next.
        SqlValue::Literal(text) => {
            schema.lossless_family(to)?.canonical_literal(text).map(SqlValue::Literal)
        }
        _ => None,
    }
}

/// The spelling without the casts at its end that leave a value of this family as it is.
pub(super) fn without_casts_to<'t>(
    schema: &Schema,
    mut spelling: &'t str,
    family: &Family,
) -> &'t str {
    while let Some((inner, to)) = spelling.rsplit_once("::")
        && schema.lossless_family(to).as_ref() == Some(family)
    {
        spelling = inner;
    }
    spelling
}

/// What a column holds once it has stored `value`, if that is known. A parameter that the column may round
/// becomes another value, which is the same each time.
pub(super) fn stored(
    schema: &Schema,
    relation: RelationId,
    column: &str,
    value: SqlValue,
) -> Option<SqlValue> {
    let table = &schema[relation];
    // A `timestamp` that is stored in a `date` is rounded, although no date is.
    let is_of_another_family = |own: &Parameter| {
        let comparison = schema.comparison(table, column);
        match (own.spelling.rsplit_once("::"), comparison.family()) {
            (Some((_, to)), Some(family)) => {
                *family != Family::Text && schema.lossless_family(to).as_ref() != Some(family)
            }
            _ => false,
        }
    };
    let may_change = schema.rounds(table, column)
        || matches!(&value, SqlValue::Parameter(own) if is_of_another_family(own));
    match &value {
        SqlValue::Literal(text) => {
            (value.is_null() || schema.keeps_literal(table, column, text)).then_some(value)
        }
        _ if !may_change => Some(value),
        SqlValue::Parameter(own) => {
            let stored_as =
                schema.base_type_sql(table, column).unwrap_or_else(|| column.to_owned());
            Some(converted(
                schema,
                own,
                &stored_as,
                format!("CAST({} AS {stored_as})", own.spelling),
            ))
        }
        _ => None,
    }
}

impl Parameter {
    /// SQL for the value that an access has in a column. It still needs a cast to a type of that column's family.
    pub fn sql(&self, schema: &Schema, relation: RelationId, column: &str) -> Option<String> {
        let ending = Domain::of_column(schema, relation, column).spelling("");
        let mut written = self.spelling.strip_suffix(&ending)?.to_owned();
        // The spelling leaves out a cast to text inside a call.
        for normaliser in NORMALISERS {
            written =
                written.replace(&format!("{normaliser}($)"), &format!("{normaliser}($::text)"));
        }
        Some(written.replacen('$', &format!("${}", self.number), 1))
    }
}

/// The values among which a term is compared. Terms of two domains never have one name, since values that are
/// equal in one can differ in the other.
pub(super) enum Domain {
    Family(Family),
    /// A column or an index's expression that has an equality of its own, as `citext` does.
    Own {
        table: String,
        column: String,
    },
}

impl Domain {
    pub fn of_column(schema: &Schema, relation: RelationId, column: &str) -> Self {
        match schema.comparison(&schema[relation], column).family() {
            Some(family) => Self::Family(family.clone()),
            None => Self::Own { table: schema.template_name(relation), column: column.to_owned() },
        }
    }

    /// The final spelling of a parameter that the SQL spells `written`.
    pub fn spelling(&self, written: &str) -> String {
        match self {
            Self::Family(family) => format!("{written}::{family}"),
            Self::Own { table, column } => format!("{written} in {table}.{column}"),
        }
    }

    /// The value as an access has it.
    pub fn take(&self, schema: &Schema, locals: &mut LocalValues, value: &SqlValue) -> SqlValue {
        match value {
            SqlValue::Parameter(own) => {
                let written = match self {
                    Self::Family(family) => without_casts_to(schema, &own.spelling, family),
                    Self::Own { .. } => &own.spelling,
                };
                let conversion = match written {
                    "$" if own.spelling == "$" => Conversion::None,
                    "$" => Conversion::Lossless,
                    _ => Conversion::Other,
                };
                SqlValue::Parameter(Parameter {
                    spelling: self.spelling(written),
                    conversion,
                    ..*own
                })
            }
            SqlValue::Local(id) => SqlValue::Local(locals.in_domain(*id, self.spelling(""))),
            _ => value.clone(),
        }
    }
}
