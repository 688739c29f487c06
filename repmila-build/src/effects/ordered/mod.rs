//! The statements of triggers and functions in their real order, keyed by NEW, OLD and the arguments.
//!
//! The walk of a statement takes a routine to run any of its statements on any rows, any number of times.
//! Where it is known when the routine runs, and its body has no loop and no handler, this module walks the body
//! again, one statement at a time. The result then replaces the first account in the statement's flow.

mod body;
mod triggers;

use body::run_body;
use repmila_core::__private::leaves;
use repmila_core::{Columns, Kind};

use super::builtins::{builtin, only_builtin};
use super::order::{Statements, perhaps};
use super::query::{QueryReader, evaluated_once};
use super::values::cast;
use super::walk::{Context, Draft, Stage, Variables, Walk};
use super::{Access, SqlValue};
use crate::schema::Schema;
use crate::sql::{Expr, Query, StatementKind};

/// How many routines deep the statements are put in order. Those further down stay on any rows.
const DEEPEST: usize = 3;

/// All that the database runs for one statement.
#[derive(Clone, Debug)]
pub enum Ordered {
    /// Statements of their own, before and after that statement's operations.
    Around { before: Statements, after: Statements, runs: Runs },
    /// The reads of a STABLE function, which share that statement's snapshot. They stand for all of its operations.
    Within(Vec<Access>),
}

impl Ordered {
    pub fn accesses(&self) -> Vec<&Access> {
        match self {
            Self::Around { before, after, .. } => {
                leaves(before).into_iter().chain(leaves(after)).flatten().collect()
            }
            Self::Within(reads) => reads.iter().collect(),
        }
    }
}

/// How often the statements after a change run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Runs {
    Once,
    /// Once if the statement writes its one row, and otherwise not at all.
    IfRowIsWritten,
    ForEachRow,
}

/// `walk` has just been through `statement`.
pub(super) fn ordered<'s>(
    walk: &mut Walk<'s>,
    context: Context<'s>,
    statement: &StatementKind,
) -> Option<Ordered> {
    let StatementKind::Query(query) = statement else { return None };
    let may_run_unnamed_routine =
        walk.schema.ambient.iter().any(|name| only_builtin(walk.schema, name).is_none());
    if context.depth >= DEEPEST || !walk.notes.unbounded.is_empty() || may_run_unnamed_routine {
        return None;
    }
    if walk.notes.own_changes.is_empty() {
        of_call(walk, context, query)
    } else {
        triggers::of_change(walk, context)
    }
}

/// For a statement that does nothing but call one function once.
fn of_call<'s>(walk: &mut Walk<'s>, context: Context<'s>, query: &Query) -> Option<Ordered> {
    let schema = walk.schema;
    let [Expr::Call(name, given)] = evaluated_once(schema, query)[..] else { return None };
    let [routine] = schema.routines_named(name)[..] else { return None };
    let definition = &schema[routine].definition;
    // A built-in function of the same name may be the one that is meant.
    let is_only_meaning = builtin(name).is_none() && !definition.aggregate;
    let is_of_the_function = |id| {
        let draft: &Draft = &walk.drafts[id];
        draft.indirect && (draft.stage != Stage::Main) == definition.volatile
    };
    if walk.notes.own_calls != 1
        || !is_only_meaning
        || !walk.drafts.real().into_iter().all(is_of_the_function)
        || walk.notes.has_own_source
    {
        return None;
    }
    let mut variables = Variables::default();
    let parameters = definition.argument_names.iter().zip(&definition.arguments);
    for (position, ((name, data_type), argument)) in parameters.zip(given).enumerate() {
        let names: Vec<_> = name.iter().cloned().chain([format!("${}", position + 1)]).collect();
        if names.iter().all(|name| definition.body.leaves_alone(name)) {
            let value = QueryReader::new(walk, context).value(argument);
            let value = schema.argument_type(data_type).and_then(|to| as_type(schema, value, &to));
            let value = value.unwrap_or_else(|| walk.locals.fresh());
            for name in &names {
                variables.fix(&[name], value.clone());
            }
        }
    }
    let mut statements = run_body(walk, context, routine, variables, None)?;
    if !definition.volatile {
        return in_one_snapshot(&statements).map(Ordered::Within);
    }
    if definition.strict {
        statements = vec![perhaps(statements)];
    }
    Some(Ordered::Around { before: Vec::new(), after: statements, runs: Runs::Once })
}

/// The reads of these statements, none of which is sure to run. Their locks count for nothing, since the
/// snapshot is older.
fn in_one_snapshot(statements: &Statements) -> Option<Vec<Access>> {
    let mut reads = Vec::new();
    for access in
        leaves(statements).into_iter().flatten().filter(|own| own.operation.kind.is_on_rows())
    {
        if access.operation.kind != Kind::Read {
            return None;
        }
        let mut read = access.clone();
        read.operation.may_miss = read.names_row;
        read.operation.condition = read.names_row.then(Columns::new);
        if !reads.contains(&read) {
            reads.push(read);
        }
    }
    Some(reads)
}

/// The value of a variable of this type that is given `value`.
fn as_type(schema: &Schema, value: Option<SqlValue>, data_type: &str) -> Option<SqlValue> {
    match value? {
        own @ (SqlValue::Local(_) | SqlValue::Random(_)) => {
            schema.lossless_family(data_type).map(|_| own)
        }
        other => cast(schema, other, data_type),
    }
}
