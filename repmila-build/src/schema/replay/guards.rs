//! Works out the value of a *guard*, the condition of an IF in a migration, from the schema so far.

use std::cmp::Ordering;
use std::collections::HashMap;

use super::catalogs::{self, CatalogRow, is_system_name};
use crate::schema::edit::Holder;
use crate::schema::entity::Namespace;
use crate::schema::types::BaseType;
use crate::schema::{Object, Presence, RelationId, Schema};
use crate::sql::{self, CatalogLookup, Guard, NAME_LIMIT, ObjectClass, TypeName, clip};

/// A value in a guard.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Datum {
    /// The value is not known, and may be NULL.
    Unknown,
    Null,
    Boolean(bool),
    Number(i64),
    Text(String),
    Oid(Oid),
    /// The name or the OID of any object that PostgreSQL makes by itself.
    System,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Oid {
    Object(Object),
    Index(RelationId, String),
    Schema(String),
}

pub(super) type Variables = HashMap<String, Datum>;

/// How many rows one guard may try before it counts as unknown.
const ROWS: usize = 2_000_000;

impl Datum {
    /// Whether IF and WHERE take this as true, or `None` if that is not known.
    pub fn holds(&self) -> Option<bool> {
        match self {
            Self::Boolean(value) => Some(*value),
            Self::Null => Some(false),
            _ => None,
        }
    }

    fn compare(&self, order: Ordering, other: &Self) -> Self {
        match (self, other) {
            (Self::Null, _) | (_, Self::Null) => Self::Null,
            (Self::Number(left), Self::Number(right)) => Self::Boolean(left.cmp(right) == order),
            _ if order != Ordering::Equal => Self::Unknown,
            // PostgreSQL cuts a long constant that it compares with a name, and not a long variable.
            (Self::Text(left), Self::Text(right))
                if left != right && clip(left, NAME_LIMIT) == clip(right, NAME_LIMIT) =>
            {
                Self::Unknown
            }
            (Self::Text(_), Self::Text(_))
            | (Self::Oid(_), Self::Oid(_))
            | (Self::Boolean(_), Self::Boolean(_)) => Self::Boolean(self == other),
            (Self::System, Self::Oid(_)) | (Self::Oid(_), Self::System) => Self::Boolean(false),
            (Self::System, Self::Text(name)) | (Self::Text(name), Self::System)
                if !is_system_name(name) =>
            {
                Self::Boolean(false)
            }
            _ => Self::Unknown,
        }
    }
}

pub(super) fn evaluate(
    guard: &Guard,
    schema: &Schema,
    path: &[String],
    variables: &Variables,
) -> Datum {
    Evaluation { schema, path, variables, joins: Vec::new(), rows_left: ROWS }.value(guard)
}

struct Evaluation<'a> {
    schema: &'a Schema,
    path: &'a [String],
    variables: &'a Variables,
    /// For each enclosing query, its aliases with the rows that have been chosen for them so far.
    joins: Vec<Vec<(String, Option<CatalogRow>)>>,
    rows_left: usize,
}

/// The rows that a query of the catalogs finds, each as the value that the query selects from it.
#[derive(Default)]
struct Found {
    sure: Vec<Datum>,
    /// The query may find other rows than the sure ones.
    is_incomplete: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Connective {
    And,
    Or,
}

impl Evaluation<'_> {
    fn value(&mut self, guard: &Guard) -> Datum {
        match guard {
            Guard::Unknown => Datum::Unknown,
            Guard::Null => Datum::Null,
            Guard::Boolean(value) => Datum::Boolean(*value),
            Guard::Number(value) => Datum::Number(*value),
            Guard::Text(value) => Datum::Text(value.clone()),
            Guard::Name(names) => self.named(names).cloned().unwrap_or(Datum::Unknown),
            Guard::CurrentSchema => {
                self.schema.current_schema(self.path).cloned().map_or(Datum::Null, Datum::Text)
            }
            Guard::Identify(class, name) => match self.value(name) {
                Datum::Text(name) => self.identify(*class, &name),
                oid @ (Datum::Oid(_) | Datum::System | Datum::Null) => oid,
                _ => Datum::Unknown,
            },
            Guard::Not(inner) => match self.value(inner) {
                Datum::Boolean(value) => Datum::Boolean(!value),
                Datum::Null => Datum::Null,
                _ => Datum::Unknown,
            },
            Guard::All(parts) => self.connect(parts, Connective::And),
            Guard::Any(parts) => self.connect(parts, Connective::Or),
            Guard::IsNull(inner) => match self.value(inner) {
                Datum::Unknown => Datum::Unknown,
                known => Datum::Boolean(known == Datum::Null),
            },
            Guard::Compare(left, order, right) => {
                self.value(left).compare(*order, &self.value(right))
            }
            Guard::Exists(lookup) => match self.find(lookup, &Guard::Null) {
                Found { sure, is_incomplete: true } if sure.is_empty() => Datum::Unknown,
                found => Datum::Boolean(!found.sure.is_empty()),
            },
            Guard::Count(lookup) => match self.find(lookup, &Guard::Null) {
                Found { is_incomplete: true, .. } => Datum::Unknown,
                found => i64::try_from(found.sure.len()).map_or(Datum::Unknown, Datum::Number),
            },
            Guard::Only(target, lookup) => match self.find(lookup, target) {
                Found { mut sure, is_incomplete: false } if sure.len() <= 1 => {
                    sure.pop().unwrap_or(Datum::Null)
                }
                _ => Datum::Unknown,
            },
        }
    }

    /// Evaluates AND or OR. One false part decides an AND, and one true part an OR.
    fn connect(&mut self, parts: &[Guard], connective: Connective) -> Datum {
        let deciding = connective == Connective::Or;
        let mut result = Datum::Boolean(!deciding);
        for part in parts {
            match self.value(part) {
                Datum::Boolean(value) if value == deciding => return Datum::Boolean(deciding),
                Datum::Boolean(_) => {}
                Datum::Null if result != Datum::Unknown => result = Datum::Null,
                _ => result = Datum::Unknown,
            }
        }
        result
    }

    fn named(&self, names: &[String]) -> Option<&Datum> {
        match names {
            // A bare name may be a column of the innermost query that the catalogs here lack, so
            // the enclosing queries are not tried.
            [name] => {
                let mut rows =
                    self.joins.last().into_iter().flatten().filter_map(|(_, row)| row.as_ref());
                rows.find_map(|row| row.get(name)).or_else(|| self.variables.get(name))
            }
            [.., alias, name] => {
                let mut aliases = self.joins.iter().rev().flatten();
                aliases.find(|(own, _)| own == alias)?.1.as_ref()?.get(name)
            }
            [] => None,
        }
    }

    fn identify(&self, class: ObjectClass, text: &str) -> Datum {
        let name = sql::name_in_string(text);
        let oid_of = |object| (Oid::Object(object), self.schema.presence(object));
        let found = match class {
            ObjectClass::Relation => {
                self.schema.holders_along(&name, self.path).first().map(|(holder, presence)| {
                    match *holder {
                        Holder::Relation(id) => oid_of(Object::Relation(id)),
                        Holder::Sequence(id) => oid_of(Object::Entity(id)),
                        Holder::Index(table) => {
                            (Oid::Index(table, name.name.clone()), Some(*presence))
                        }
                    }
                })
            }
            ObjectClass::Type => {
                let written = TypeName { name: name.clone(), ..TypeName::default() };
                let data_type = self.schema.resolve_type(&written, self.path);
                let is_plain_name = text.chars().all(|c| c.is_alphanumeric() || "._\"".contains(c));
                let keywords =
                    ["bigint", "boolean", "decimal", "float", "int", "integer", "real", "smallint"];
                if !is_plain_name
                    || keywords.contains(&text)
                    || matches!(data_type.base, BaseType::BuiltIn(_))
                {
                    return Datum::Unknown;
                }
                data_type.object().map(oid_of)
            }
            ObjectClass::Schema => {
                let Some(id) = self.schema.find_entity(Namespace::Schemas, &name, &[]) else {
                    return Datum::Unknown;
                };
                Some((Oid::Schema(name.name.clone()), self.schema.entity(id).presence))
            }
        };
        match found {
            Some((oid, Some(Presence::Sure))) => Datum::Oid(oid),
            Some(_) => Datum::Unknown,
            None if name.schema.as_ref().is_none_or(|it| is_system_name(it))
                && is_system_name(&name.name) =>
            {
                Datum::Unknown
            }
            None => Datum::Null,
        }
    }

    fn find(&mut self, lookup: &CatalogLookup, target: &Guard) -> Found {
        let tables = lookup.sources.iter().map(|(name, _)| catalogs::rows(self.schema, name));
        let Some(tables) = tables.collect::<Option<Vec<_>>>() else {
            return Found { sure: Vec::new(), is_incomplete: true };
        };
        self.joins.push(lookup.sources.iter().map(|(_, alias)| (alias.clone(), None)).collect());
        let mut found = Found::default();
        self.join(&tables, &lookup.filter, target, Presence::Sure, &mut found);
        self.joins.pop();
        found
    }

    /// Tries each row of the first of `tables`. The columns of the later ones are unknown meanwhile,
    /// so the filter rules out most rows early.
    fn join(
        &mut self,
        tables: &[Vec<CatalogRow>],
        filter: &Guard,
        target: &Guard,
        presence: Presence,
        found: &mut Found,
    ) {
        let holds = self.value(filter).holds();
        if holds == Some(false) {
            return;
        }
        let Some((rows, later)) = tables.split_first() else {
            if holds == Some(true) && presence == Presence::Sure {
                found.sure.push(self.value(target));
            } else {
                found.is_incomplete = true;
            }
            return;
        };
        let query = self.joins.len() - 1;
        let position = self.joins[query].len() - tables.len();
        for row in rows {
            if self.rows_left == 0 {
                found.is_incomplete = true;
                break;
            }
            self.rows_left -= 1;
            self.joins[query][position].1 = Some(row.clone());
            self.join(later, filter, target, presence.min(row.presence), found);
        }
        self.joins[query][position].1 = None;
    }
}
