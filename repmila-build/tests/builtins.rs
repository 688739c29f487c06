//! Compares the list of built-in functions with the catalog of a live server.

#[allow(dead_code, reason = "the `analysis` tests use the rest")]
#[path = "analysis/support.rs"]
mod support;

use std::collections::{BTreeMap, BTreeSet};
use std::{env, fs};

use repmila_test_postgres::Database;
use sqlx::{AssertSqlSafe, PgPool};
use support::{Crate, function};

const LIST: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/src/effects/builtins.txt");

const SCHEMA: &str = "CREATE TABLE account (id int PRIMARY KEY, name text NOT NULL);";

/// The extensions that the list covers, each after those that it needs. A server may lack some.
const EXTENSIONS: [&str; 15] = [
    "btree_gist",
    "citext",
    "cube",
    "dblink",
    "earthdistance",
    "fuzzystrmatch",
    "hstore",
    "intarray",
    "ltree",
    "pg_trgm",
    "pgcrypto",
    "tablefunc",
    "unaccent",
    "uuid-ossp",
    "vector",
];

/// Of two overloads of one name, the later class holds, since the analysis assumes less of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Class {
    Plain,
    Volatile,
    Set,
    Aggregate,
    VolatileSet,
}

const HEADINGS: [(&str, Class); 5] = [
    ("[aggregate]", Class::Aggregate),
    ("[set]", Class::Set),
    ("[volatile]", Class::Volatile),
    ("[volatile set]", Class::VolatileSet),
    ("[plain]", Class::Plain),
];

type Classes = BTreeMap<String, Class>;

/// Every function of the server, but for those that only the server itself can call.
async fn catalog(pool: &PgPool) -> Classes {
    let available: Vec<String> =
        sqlx::query_scalar("SELECT name::text FROM pg_available_extensions")
            .fetch_all(pool)
            .await
            .unwrap();
    for extension in EXTENSIONS {
        if available.iter().any(|name| name == extension) {
            let create = AssertSqlSafe(format!("CREATE EXTENSION \"{extension}\""));
            sqlx::raw_sql(create).execute(pool).await.unwrap();
        }
    }
    let rows: Vec<(String, bool, bool, bool)> = sqlx::query_as(
        "SELECT proname::text, bool_or(prokind IN ('a', 'w')), bool_or(proretset),
                bool_or(provolatile = 'v')
         FROM pg_proc
         WHERE pronamespace IN ('pg_catalog'::regnamespace, 'public'::regnamespace)
           AND 'internal'::regtype <> ALL (proargtypes)
           AND prorettype::regtype::text !~ '^(internal|trigger|event_trigger|.*_handler)$'
         GROUP BY proname",
    )
    .fetch_all(pool)
    .await
    .unwrap();
    let mut classes = Classes::new();
    for (name, aggregates, returns_rows, volatile) in rows {
        let class = match (aggregates, returns_rows, volatile) {
            (_, true, true) => Class::VolatileSet,
            (true, _, _) => Class::Aggregate,
            (_, true, false) => Class::Set,
            (_, false, true) => Class::Volatile,
            (_, false, false) => Class::Plain,
        };
        classes.insert(name, class);
    }
    classes
}

fn parse(list: &str) -> Classes {
    let mut classes = Classes::new();
    let mut class = None;
    for line in list.lines().filter(|line| !line.starts_with('#')) {
        match HEADINGS.iter().find(|(heading, _)| *heading == line) {
            Some((_, next)) => class = Some(*next),
            None => classes
                .extend(line.split_whitespace().map(|name| (name.to_owned(), class.unwrap()))),
        }
    }
    classes
}

/// The list with a line for each run of names that start alike, so that additions are easy to see.
fn print(old: &str, classes: &Classes) -> String {
    let comments: Vec<_> = old.lines().filter(|line| line.starts_with('#')).collect();
    let mut lines = vec![comments.join("\n")];
    for (heading, wanted) in HEADINGS {
        lines.push(format!("\n{heading}"));
        let mut line = String::new();
        for (name, _) in classes.iter().filter(|(_, class)| **class == wanted) {
            if line.is_empty() {
                line = name.clone();
            } else if line[..1] == name[..1] && line.len() + name.len() < 100 {
                line = format!("{line} {name}");
            } else {
                lines.push(std::mem::replace(&mut line, name.clone()));
            }
        }
        lines.push(line);
    }
    lines.join("\n") + "\n"
}

#[tokio::test]
async fn every_function_of_the_server_is_listed_as_its_catalog_describes_it() {
    let database = Database::new().await.unwrap();
    let catalog = catalog(&database.pool(1).await.unwrap()).await;
    assert!(catalog.len() > 2000, "the query has lost most functions");
    let list = fs::read_to_string(LIST).unwrap();
    let mut listed = parse(&list);
    let wrong: Classes = catalog
        .into_iter()
        .filter(|(name, class)| listed.get(name).is_none_or(|listed| listed < class))
        .collect();
    if env::var_os("REPMILA_UPDATE_BUILTINS").is_some() {
        listed.extend(wrong);
        fs::write(LIST, print(&list, &listed)).unwrap();
    } else {
        assert_eq!(wrong, Classes::new(), "the head of {LIST} says how to add these");
    }
}

/// Those of the functions that the build step takes to touch every table.
fn distrusted<'n>(names: &[&'n str]) -> BTreeSet<&'n str> {
    let calls: Vec<_> = names.iter().map(|name| format!("\"{name}\"(1)")).collect();
    let select = format!("SELECT {}", calls.join(", "));
    let outcome = Crate::new("", &function("call", &[&select])).plan();
    assert_eq!(outcome.errors, "");
    let is_named = |name: &&str| outcome.warnings.contains(&format!("`{name}` is neither"));
    names.iter().copied().filter(is_named).collect()
}

#[test]
fn a_listed_function_is_trusted_unless_it_reaches_tables_or_is_a_volatile_set() {
    let mut listed = parse(&fs::read_to_string(LIST).unwrap());
    // Its arguments are checked, so it cannot be called in the same way as the others.
    listed.remove("set_config");
    let reaches_tables = |name: &str| {
        let families = ["crosstab", "dblink", "lo_"];
        let others = ["connectby", "currtid2", "loread", "lowrite", "ts_rewrite", "ts_stat"];
        name.contains("_to_xml")
            || families.iter().any(|start| name.starts_with(start))
            || others.contains(&name)
    };
    let names: Vec<_> = listed.keys().map(String::as_str).collect();
    let is_expected = |name: &&str| reaches_tables(name) || listed[*name] == Class::VolatileSet;
    let expected: BTreeSet<_> = names.iter().copied().filter(is_expected).collect();
    let found: BTreeSet<_> = names.chunks(200).flat_map(distrusted).collect();
    assert_eq!(found, expected);
}

/// The server itself shows that the exceptions are needed: each of these locks the table.
#[tokio::test]
async fn a_function_that_reads_a_table_named_in_a_string_is_taken_to_touch_every_table() {
    let database = Database::new().await.unwrap();
    let pool = database.pool(1).await.unwrap();
    sqlx::raw_sql(SCHEMA).execute(&pool).await.unwrap();
    for select in [
        "SELECT ts_stat('SELECT to_tsvector(name) FROM account')",
        "SELECT ts_rewrite('a', 'SELECT name::tsquery, name::tsquery FROM account')",
    ] {
        let mut transaction = pool.begin().await.unwrap();
        sqlx::raw_sql(select).execute(&mut *transaction).await.unwrap();
        let locks = "SELECT count(*) FROM pg_locks
                     WHERE relation = 'account'::regclass AND pid = pg_backend_pid()";
        let locks: i64 = sqlx::query_scalar(locks).fetch_one(&mut *transaction).await.unwrap();
        assert_eq!(locks, 1, "{select}");
        transaction.rollback().await.unwrap();

        let outcome = Crate::new(SCHEMA, &function("call", &[select])).plan();
        assert!(outcome.warnings.contains("taken to touch every table"), "{select}");
    }
}

#[test]
fn a_string_function_leaves_a_single_update_at_read_committed() {
    for call in ["btrim(name)", "starts_with(name, 'a')::text", "array_cat('{}', '{}')::text"] {
        let update = format!("UPDATE account SET name = {call} WHERE id = $1");
        let outcome = Crate::new(SCHEMA, &function("tidy", &[&update])).plan();
        assert_eq!((outcome.brief().as_str(), outcome.warnings.as_str()), ("RC", ""), "{call}");
    }
}
