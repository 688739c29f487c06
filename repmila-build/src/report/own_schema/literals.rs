//! Spells a value of a counterexample so that a column's type, and its plainest checks, accept it.

use repmila_core::__private::Value;

use crate::schema::{Epoch, PlainType, RelationId, Schema};
use crate::sql::quote;

const NUMBER_TYPES: [&str; 7] = ["int2", "int4", "int8", "numeric", "float4", "float8", "money"];
const TEXT_TYPES: [&str; 4] = ["text", "varchar", "bpchar", "citext"];
/// Made-up text is this long, which checks for a least length tend to accept.
const TEXT_LENGTH: usize = 8;

pub(super) fn is_number(plain: &PlainType) -> bool {
    matches!(plain, PlainType::Named { name, .. } if NUMBER_TYPES.contains(&name.as_str()))
}

pub(super) fn type_of(schema: &Schema, table: RelationId, column: &str) -> PlainType {
    match schema[table].column(column, Epoch::NOW) {
        Some(position) => schema.plain_type(&schema[table].columns[position]),
        None => PlainType::Unknown,
    }
}

/// An SQL expression for a value in a column. Different numbers give different values, as far as the column has
/// that many.
pub(super) fn for_column(
    schema: &Schema,
    table: RelationId,
    column: &str,
    value: &Value,
) -> String {
    let number = match value {
        Value::Constant(text) => return string(text),
        Value::Numbered(number) => *number,
    };
    let plain = type_of(schema, table, column);
    let checks = checks_on(schema, table, column);
    let listed: Vec<_> = checks.iter().flat_map(|check| listed_values(check, column)).collect();
    if !listed.is_empty() {
        return listed[(number - 1) % listed.len()].to_owned();
    }
    if is_number(&plain) {
        let bounded =
            checks.iter().fold(number, |number, check| within_bounds(number, check, column));
        return bounded.to_string();
    }
    for_type(&plain, number)
}

/// The type that a cast names, in the way that such a name is usually written.
pub(super) fn type_of_cast(name: &str) -> PlainType {
    let name = name.to_ascii_lowercase();
    if let Some(element) = name.strip_suffix("[]") {
        return PlainType::Array(Box::new(type_of_cast(element)));
    }
    let word = name.split([' ', '(']).next().unwrap_or(&name);
    PlainType::Named { name: word.to_owned(), modifiers: String::new() }
}

pub(super) fn for_type(plain: &PlainType, number: usize) -> String {
    let (name, modifiers) = match plain {
        PlainType::Named { name, modifiers } => (name.as_str(), modifiers),
        PlainType::Enum(name) => {
            let labels = format!("enum_range(NULL::{name})");
            return format!("({labels})[1 + {} % cardinality({labels})]", number - 1);
        }
        PlainType::Array(element) => {
            let element = for_type(element, number);
            let text = element.strip_prefix('\'').map(|text| text.trim_end_matches('\''));
            let plain_text = text.filter(|text| !text.contains('"'));
            return plain_text.map_or("'{}'".to_owned(), |text| format!("'{{\"{text}\"}}'"));
        }
        PlainType::Unknown => return format!("'{number}'"),
    };
    let day =
        |number: usize| format!("{}-01-{:02}", 2030 + (number - 1) / 28, 1 + (number - 1) % 28);
    let longest = modifiers.trim_matches(['(', ')']).parse().unwrap_or(TEXT_LENGTH);
    string(&match name {
        "uuid" => format!("00000000-0000-0000-0000-{number:012}"),
        "bool" | "boolean" => number.is_multiple_of(2).to_string(),
        "date" | "timestamp" | "timestamptz" => day(number),
        "time" | "timetz" => format!("{:02}:{:02}", number / 60 % 24, number % 60),
        "interval" => format!("{number} hours"),
        "inet" | "cidr" => format!("192.0.2.{}", number % 256),
        "json" | "jsonb" => format!("{{\"value\": {number}}}"),
        "int4range" | "int8range" | "numrange" => format!("[{number},{})", number + 1),
        "daterange" | "tsrange" | "tstzrange" => format!("[{},{})", day(number), day(number + 1)),
        "point" => format!("({number},0)"),
        _ if TEXT_TYPES.contains(&name) && longest >= TEXT_LENGTH => format!("value{number:03}"),
        _ => number.to_string(),
    })
}

fn string(text: &str) -> String {
    format!("'{}'", text.replace('\'', "''"))
}

/// The text of each check that is about this column alone.
fn checks_on(schema: &Schema, table: RelationId, column: &str) -> Vec<String> {
    let table = &schema[table];
    let formulas = table.checks.iter().map(|(_, formula)| formula);
    let own = formulas.filter(|formula| table.list(&formula.columns) == [column]);
    own.filter_map(|formula| schema.spell(table, formula)).collect()
}

/// The values of a check such as `state IN ('open', 'closed')`.
fn listed_values<'c>(check: &'c str, column: &str) -> Vec<&'c str> {
    let rest = check.trim_start_matches('(').strip_prefix(&quote(column)).map(str::trim_start);
    let list = rest.and_then(|rest| rest.strip_prefix("IN").or(rest.strip_prefix("in")));
    let inside = list.and_then(|list| list.trim().strip_prefix('(')?.split(')').next());
    let values: Vec<_> =
        inside.into_iter().flat_map(|list| list.split(',')).map(str::trim).collect();
    let is_whole = |value: &&str| value.matches('\'').count().is_multiple_of(2);
    if values.iter().all(is_whole) { values } else { Vec::new() }
}

/// The number nearest to `number` that meets the check's comparisons of the column with whole numbers.
fn within_bounds(mut number: usize, check: &str, column: &str) -> usize {
    for rest in check.split(&quote(column)).skip(1) {
        let rest = rest.trim_start().to_ascii_lowercase();
        let is_operator = |c: char| "<>=".contains(c) || c.is_ascii_alphabetic();
        let operator: String = rest.chars().take_while(|c| is_operator(*c)).collect();
        let words = rest[operator.len()..].split([' ', ')', '\n']).filter(|word| !word.is_empty());
        let bounds: Vec<Option<usize>> = words.take(3).map(|word| word.parse().ok()).collect();
        number = match (operator.as_str(), bounds.as_slice()) {
            (">", [Some(bound), ..]) => number.max(bound.saturating_add(1)),
            (">=", [Some(bound), ..]) => number.max(*bound),
            ("<", [Some(bound), ..]) => number.min(bound.saturating_sub(1)),
            ("<=", [Some(bound), ..]) => number.min(*bound),
            ("between", [Some(low), _, Some(high)]) => number.max(*low).min(*high),
            _ => number,
        };
    }
    number
}
