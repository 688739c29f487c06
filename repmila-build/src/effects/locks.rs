//! The advisory locks and table locks that a statement is sure to take, and to hold until the commit.

use repmila_core::__private::{Actor, LockStrength};
use repmila_core::{Kind, Operation, Row};

use super::builtins::only_builtin;
use super::query::{QueryReader, evaluated_once};
use super::values::{Domain, without_casts_to};
use super::walk::{Context, Walk};
use super::{Access, SqlValue};
use crate::schema::{Family, RelationId, Schema};
use crate::sql::{Expr, HOLE, Query, TableLock};

pub(super) fn add_table_locks(walk: &mut Walk<'_>, context: Context<'_>, lock: &TableLock) {
    let schema = walk.schema;
    for name in &lock.tables {
        if let Ok(Some(table)) = context.names.relation(schema, name)
            && covers_its_family(schema, table)
        {
            walk.notes.relations.extend(schema.family(table));
            walk.notes.locks.push(access(
                Kind::TableLock,
                schema.template_name(table),
                lock.strength,
            ));
        }
    }
}

/// A lock on a table is also taken on all that inherit from it.
fn covers_its_family(schema: &Schema, table: RelationId) -> bool {
    let is_covered =
        |member: RelationId| member == table || schema.ancestors(member).contains(&table);
    schema[table].view.is_none() && schema.family(table).into_iter().all(is_covered)
}

fn access(kind: Kind, table: String, strength: LockStrength) -> Access {
    let mut operation = Operation::new(kind, Row::Any, table);
    if operation.strength() != Some(strength) {
        operation.chosen_strength = Some(strength);
    }
    Access::new(operation, Actor::Statement)
}

pub(super) fn add_advisory_locks(reader: &mut QueryReader<'_, '_>, statement: &Query) {
    for expr in evaluated_once(reader.walk.schema, statement) {
        let lock = advisory_lock(reader, expr);
        reader.walk.notes.locks.extend(lock);
    }
}

fn advisory_lock(reader: &mut QueryReader<'_, '_>, call: &Expr) -> Option<Access> {
    let Expr::Call(name, arguments) = call else { return None };
    let strength = match name.name.as_str() {
        "pg_advisory_xact_lock" => LockStrength::Update,
        "pg_advisory_xact_lock_shared" => LockStrength::Share,
        _ => return None,
    };
    only_builtin(reader.walk.schema, name)?;
    let mut formula = Formula { reader, values: Vec::new() };
    let arguments = arguments.iter().map(|argument| formula.argument(argument));
    let arguments: Vec<_> = arguments.collect::<Option<_>>()?;
    if formula.values.iter().any(SqlValue::is_null) {
        return None;
    }
    let text = format!("pg_advisory_xact_lock({})", arguments.join(", "));
    let mut lock = access(Kind::AdvisoryLock, text, strength);
    lock.terms.key = (1..).map(|number: usize| number.to_string()).zip(formula.values).collect();
    Some(lock)
}

/// Spells the key of a lock with a hole for each value. Each function that it accepts gives one result for
/// equal arguments, in every session.
struct Formula<'r, 'w, 's> {
    reader: &'r mut QueryReader<'w, 's>,
    values: Vec<SqlValue>,
}

impl Formula<'_, '_, '_> {
    fn hole(&mut self, family: Family, value: &SqlValue) -> String {
        let Walk { schema, locals, .. } = &mut *self.reader.walk;
        self.values.push(Domain::Family(family).take(schema, locals, value));
        HOLE.to_owned()
    }

    fn argument(&mut self, expr: &Expr) -> Option<String> {
        match self.reader.value(expr) {
            Some(SqlValue::Literal(text)) => {
                let number = SqlValue::Literal(Family::Integer.canonical(&text)?);
                Some(self.hole(Family::Integer, &number))
            }
            _ => self.integer(expr),
        }
    }

    fn integer(&mut self, expr: &Expr) -> Option<String> {
        let schema = self.reader.walk.schema;
        match self.reader.value(expr) {
            Some(SqlValue::Literal(text)) if !has_names(expr) => {
                return Family::Integer.canonical(&text);
            }
            Some(value) => return Some(self.hole(Family::Integer, &value)),
            None => {}
        }
        match expr {
            Expr::Cast(inner, to) if schema.lossless_family(to) == Some(Family::Integer) => {
                match &**inner {
                    // The width of the integer decides the sign that the first bit gives it.
                    Expr::Cast(digits, bits) if bits.starts_with("bit (") => {
                        Some(format!("({})::{}::{to}", self.text(digits)?, bits.replace(' ', "")))
                    }
                    _ => self.integer(inner),
                }
            }
            Expr::Call(name, arguments) if only_builtin(schema, name).is_some() => {
                match (name.name.as_str(), arguments.as_slice()) {
                    ("hashtext", [text]) => Some(format!("hashtext({})", self.text(text)?)),
                    ("hashtextextended", [text, seed]) => Some(format!(
                        "hashtextextended({}, {})",
                        self.text(text)?,
                        self.integer(seed)?
                    )),
                    ("abs", [number]) => Some(format!("abs({})", self.integer(number)?)),
                    _ => None,
                }
            }
            Expr::Operator(operator, operands)
                if ["_ + _", "_ - _", "_ * _", "_ % _"].contains(&operator.as_str()) =>
            {
                let [left, right] = operands.as_slice() else { return None };
                let sign = operator.trim_matches(['_', ' ']);
                Some(format!("({} {sign} {})", self.integer(left)?, self.integer(right)?))
            }
            _ => None,
        }
    }

    fn text(&mut self, expr: &Expr) -> Option<String> {
        let schema = self.reader.walk.schema;
        match self.reader.value(expr) {
            Some(SqlValue::Literal(text)) if !has_names(expr) => {
                return Family::Text.canonical_literal(&text);
            }
            Some(SqlValue::Parameter(mut own)) => {
                // An integer or a UUID has just one text, so the key is a function of that integer or UUID.
                own.spelling = without_casts_to(schema, &own.spelling, &Family::Text).to_owned();
                let family = match own.spelling.rsplit_once("::") {
                    Some((_, to)) => schema
                        .lossless_family(to)
                        .filter(|own| matches!(own, Family::Integer | Family::Uuid))?,
                    None => Family::Text,
                };
                return Some(self.hole(family, &SqlValue::Parameter(own)));
            }
            Some(value) => return Some(self.hole(Family::Text, &value)),
            None => {}
        }
        match expr {
            Expr::Cast(inner, to) if schema.lossless_family(to) == Some(Family::Text) => {
                self.text(inner)
            }
            Expr::Call(name, arguments) if only_builtin(schema, name).is_some() => {
                let (first, others) = arguments.split_first()?;
                let mut texts = vec![self.text(first)?];
                for other in others {
                    texts.push(match name.name.as_str() {
                        "concat" => self.text(other)?,
                        _ => self.integer(other)?,
                    });
                }
                let is_known = ["concat", "left", "md5", "substr"].contains(&name.name.as_str());
                is_known.then(|| format!("{}({})", name.name, texts.join(", ")))
            }
            _ => {
                let [left, right] = expr.operands_of("_ || _")? else { return None };
                Some(format!("{} || {}", self.text(left)?, self.text(right)?))
            }
        }
    }
}

/// Whether an expression has a parameter or a variable, which may hold another constant in another call.
fn has_names(expr: &Expr) -> bool {
    expr.parts().iter().any(|part| matches!(part, Expr::Column(_) | Expr::Parameter(_)))
}
