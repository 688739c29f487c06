//! Functions that are known to touch no table.
//!
//! `builtins.txt` has what `pg_proc` says of each function. This file has what it does not say.

use std::collections::HashMap;
use std::sync::LazyLock;

use crate::schema::{RoutineId, Schema};
use crate::sql::Name;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Builtin {
    /// The same arguments give the same value throughout a statement.
    Plain,
    Aggregate,
    /// It returns rows.
    Set,
    /// It may give another value each time, and has no effect.
    Volatile,
    /// Its value depends on the transaction that it runs in.
    Transaction,
    /// It acts on something other than rows: a sequence, a lock, a setting.
    Session,
}

/// These run SQL that they are given, or use rows that the statement does not name. `pg_proc` does
/// not tell them from the others. A `*` stands for any ending.
const REACH_TABLES: [&str; 14] = [
    // They take a query as text.
    "crosstab*",
    "dblink*",
    "query_to_xml*",
    "ts_rewrite",
    "ts_stat",
    // They read the tables or the cursor that an argument names.
    "connectby",
    "currtid2",
    "cursor_to_xml*",
    "database_to_xml*",
    "schema_to_xml*",
    "table_to_xml*",
    // Large objects are shared data, which the schema does not describe.
    "lo_*",
    "loread",
    "lowrite",
];

/// These are marked stable, but give one value for a whole transaction or connection. So a
/// statement that calls one means something else when it is sent without BEGIN.
const OF_THE_TRANSACTION: [&str; 7] = [
    "current_setting",
    "now",
    "pg_backend_pid",
    "pg_current_snapshot",
    "pg_current_xact_id*",
    "transaction_timestamp",
    "txid_current*",
];

/// These are volatile only because they read the clock or draw random numbers. Any other volatile
/// function is taken to act on the session.
const WITHOUT_EFFECT: [&str; 16] = [
    "array_sample",
    "array_shuffle",
    "clock_timestamp",
    "gen_random_bytes",
    "gen_random_uuid",
    "gen_salt",
    "pgp_pub_encrypt*",
    "pgp_sym_encrypt*",
    "random",
    "random_normal",
    "timeofday",
    "uuid_generate_v1",
    "uuid_generate_v1mc",
    "uuid_generate_v4",
    "uuidv4",
    "uuidv7",
];

/// These look like calls but are SQL's own syntax or casts, so `pg_proc` does not have them.
const SYNTAX: [(&str, Builtin); 9] = [
    ("coalesce", Builtin::Plain),
    ("greatest", Builtin::Plain),
    ("grouping", Builtin::Aggregate),
    ("json", Builtin::Plain),
    ("jsonb", Builtin::Plain),
    ("least", Builtin::Plain),
    ("nullif", Builtin::Plain),
    ("row", Builtin::Plain),
    ("uuid", Builtin::Plain),
];

/// The class of each function as `pg_proc` gives it, before the exceptions above.
static CATALOG: LazyLock<HashMap<&str, Builtin>> = LazyLock::new(|| {
    let mut catalog = HashMap::from(SYNTAX);
    let mut class = None;
    for line in include_str!("builtins.txt").lines().filter(|line| !line.starts_with('#')) {
        match (line, class) {
            ("[plain]", _) => class = Some(Builtin::Plain),
            ("[volatile]", _) => class = Some(Builtin::Session),
            ("[set]", _) => class = Some(Builtin::Set),
            ("[aggregate]", _) => class = Some(Builtin::Aggregate),
            // No class says both that a function returns rows and that it cannot be sent again.
            ("[volatile set]", _) => class = None,
            (_, Some(class)) => catalog.extend(line.split_whitespace().map(|name| (name, class))),
            (_, None) => {}
        }
    }
    catalog
});

fn is_among(patterns: &[&str], name: &str) -> bool {
    patterns.iter().any(|pattern| match pattern.strip_suffix('*') {
        Some(start) => name.starts_with(start),
        None => name == *pattern,
    })
}

/// The class of a function of PostgreSQL or of a common extension, if it touches no table.
pub(super) fn builtin(name: &Name) -> Option<Builtin> {
    // Extensions are installed in `public`, or by convention in `extensions`.
    if !matches!(name.schema.as_deref(), None | Some("pg_catalog" | "public" | "extensions")) {
        return None;
    }
    let name = name.name.as_str();
    let class = *CATALOG.get(name)?;
    if is_among(&REACH_TABLES, name) {
        None
    } else if is_among(&OF_THE_TRANSACTION, name) {
        Some(Builtin::Transaction)
    } else if is_among(&WITHOUT_EFFECT, name) {
        Some(Builtin::Volatile)
    } else {
        Some(class)
    }
}

/// The class of a call that cannot mean a function of the user's.
pub(super) fn only_builtin(schema: &Schema, name: &Name) -> Option<Builtin> {
    if schema.routines_named(name).is_empty() { builtin(name) } else { None }
}

/// Whether a call can give no row, or several.
pub fn returns_set(schema: &Schema, name: &Name) -> bool {
    let is_set = |id: &RoutineId| schema[*id].definition.returns_set;
    builtin(name) == Some(Builtin::Set) || schema.routines_named(name).iter().any(is_set)
}

/// Whether a second call of the function changes nothing, and leads to the same rows.
pub fn is_steady(schema: &Schema, function: &Name) -> bool {
    match only_builtin(schema, function) {
        // A fresh value differs the second time, but it is in no row either time.
        Some(Builtin::Volatile) => schema.makes_fresh_values(function),
        Some(class) => class != Builtin::Session,
        None => {
            let overloads = schema.routines_named(function);
            let is_volatile = |id: &RoutineId| schema[*id].definition.volatile;
            !overloads.is_empty() && !overloads.iter().any(is_volatile)
        }
    }
}
