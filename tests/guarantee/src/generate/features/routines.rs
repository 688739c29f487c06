//! PL/pgSQL functions that run one of the application's statements.

use super::Feature;
use crate::application::{Block, Statement};
use crate::generate::author::Author;
use crate::generate::reads;
use crate::generate::writer::Yield;

pub static FEATURE: Feature = Feature {
    name: "PL/pgSQL functions",
    percent: 8,
    add,
    is_in: |application| application.sends("routine"),
};

/// What follows the statement in a function.
#[derive(Clone, Copy)]
pub enum Ending<'a> {
    Plain,
    /// A handler for these conditions, which runs these statements and returns NULL.
    Handler {
        conditions: &'a str,
        statements: &'a str,
    },
}

fn add(author: &mut Author) {
    author.passages.push(if author.rng.bool() { any_statement } else { read_beside_subquery });
}

fn any_statement(author: &mut Author) -> Block {
    let shape = author.any_shape();
    let table = author.table();
    let (statement, yields) = author.write(shape, &table);
    let call = in_routine(author, statement, yields, Ending::Plain);
    vec![author.receive(call, Yield::Row)]
}

/// Reads in a function's DECLARE. A volatile function does not share the snapshot of the subquery.
fn read_beside_subquery(author: &mut Author) -> Block {
    let table = author.table();
    let name = next_name(author);
    let volatility = author.pick(&["STABLE", "VOLATILE"]);
    let variable = author.pick(&["seen", "cursor_value"]);
    author.schema.define(&format!(
        "CREATE FUNCTION {name}(k int) RETURNS int LANGUAGE plpgsql {volatility} AS $$ \
         DECLARE {variable} int := (SELECT a FROM {} WHERE {}); \
         BEGIN RETURN coalesce({variable}, 0); END $$;",
        table.name,
        table.row_with_id("k")
    ));
    let (mut statement, _) = author.write(reads::by_key, &table);
    statement.binds.push(author.key());
    statement.sql =
        format!("SELECT {name}(${}) + coalesce(({}), 0)", statement.binds.len(), statement.sql);
    vec![author.receive(statement, Yield::Row)]
}

fn next_name(author: &Author) -> String {
    format!("routine{}", author.schema.definitions.len())
}

/// Defines a function that runs `statement`, and gives the statement that calls it. That one has a
/// row unless the function returns NULL.
pub fn in_routine(
    author: &mut Author,
    statement: Statement,
    yields: Yield,
    ending: Ending<'_>,
) -> Statement {
    let Statement { sql, binds } = statement;
    let mut body = match yields {
        Yield::Row | Yield::Keys => {
            format!("FOR result IN {sql} LOOP total := total + result; END LOOP;")
        }
        _ => format!("{sql}; GET DIAGNOSTICS total = ROW_COUNT;"),
    };
    body += " RETURN total;";
    if let Ending::Handler { conditions, statements } = ending {
        body += &format!(" EXCEPTION WHEN {conditions} THEN {statements}RETURN NULL;");
    }
    let mut parameters = Vec::new();
    let mut arguments = Vec::new();
    for number in 1..=binds.len() {
        body = body.replace(&format!("${number}"), &format!("given{number}"));
        parameters.push(format!("given{number} int"));
        arguments.push(format!("${number}"));
    }
    let name = next_name(author);
    author.schema.define(&format!(
        "CREATE FUNCTION {name}({}) RETURNS int LANGUAGE plpgsql AS $$ \
         DECLARE result int; total int := 0; BEGIN {body} END $$;",
        parameters.join(", ")
    ));
    let sql = format!("SELECT n FROM {name}({}) n WHERE n IS NOT NULL", arguments.join(", "));
    Statement { sql, binds }
}
