//! Rows whose key `token` is a random UUID, with children. No other call can name them before they are committed.

use super::script::{all, execute, keep, one};
use crate::application::{Block, Kept};
use crate::generate::author::Author;
use crate::generate::features::Feature;

pub static FEATURE: Feature =
    Feature { name: NAME, percent: 7, add, is_in: |application| application.notes(NAME) };

const NAME: &str = "random keys";

const SUM_OF_LINES: &str = "SELECT coalesce(sum(a), 0)::int FROM line WHERE token =";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Miss {
    ReadByOtherKey,
    /// The read finds its token in a subquery, so it can see a row that is new.
    TokenFoundByTheStatement,
    TokenIsAnArgument,
    TokenIsMadeFromAName,
    TokenIsSometimesRandom,
    LineForAnOlderTicket,
    LineForAFoundTicket,
}

const MISSES: [Miss; 7] = [
    Miss::ReadByOtherKey,
    Miss::TokenFoundByTheStatement,
    Miss::TokenIsAnArgument,
    Miss::TokenIsMadeFromAName,
    Miss::TokenIsSometimesRandom,
    Miss::LineForAnOlderTicket,
    Miss::LineForAFoundTicket,
];

fn add(author: &mut Author) {
    author.note(NAME);
    let miss = author.near_miss(48, &MISSES);
    add_tables(author);
    let mut creator = vec![keep(&insert_ticket(author, miss), Kept::Token)];
    if author.chance(75) {
        creator.push(execute("INSERT INTO line (token, a) VALUES ($KEPT, $X)"));
    }
    if author.chance(40) {
        creator.push(one(&format!("{SUM_OF_LINES} $KEPT")));
        creator.push(execute("UPDATE ticket SET a = $X WHERE token = $KEPT"));
    }
    let mut functions = vec![reader(author, miss), creator];
    match miss {
        Some(Miss::LineForAnOlderTicket) => {
            functions.push(vec![execute("INSERT INTO line (token, a) VALUES ($TOKEN, $X)")]);
        }
        Some(Miss::LineForAFoundTicket) => functions.push(vec![
            keep("SELECT token FROM ticket WHERE token = $TOKEN", Kept::Token),
            execute("INSERT INTO line (token, a) VALUES ($KEPT, $X)"),
        ]),
        _ => {}
    }
    author.finish_scene(functions);
}

fn add_tables(author: &mut Author) {
    let schema = &mut author.schema;
    // The other features and the plain statements need a table with the usual columns.
    schema.grow_to(1);
    schema.define("CREATE TABLE ticket (token uuid PRIMARY KEY DEFAULT gen_random_uuid(), u int NOT NULL UNIQUE, a int NOT NULL);");
    schema.define("CREATE TABLE line (serial bigserial PRIMARY KEY, token uuid NOT NULL REFERENCES ticket, a int NOT NULL);");
    schema.other_tables.extend(["ticket", "line"].map(str::to_owned));
    schema.densities = &[100, 50, 50];
    for key in 0..2 {
        schema.other_rows.push(format!(
            "INSERT INTO ticket VALUES ('{key:032}', 1{key}, 5); INSERT INTO line (token, a) VALUES ('{key:032}', 7);"
        ));
    }
}

fn insert_ticket(author: &mut Author, miss: Option<Miss>) -> String {
    let token = match miss {
        Some(Miss::TokenIsAnArgument) => "$TOKEN",
        Some(Miss::TokenIsMadeFromAName) => "lpad($K0::text, 32, '0')::uuid",
        Some(Miss::TokenIsSometimesRandom) => author.pick(&[
            "coalesce($TOKEN, gen_random_uuid())",
            "CASE WHEN $X % 2 = 0 THEN gen_random_uuid() ELSE $TOKEN END",
        ]),
        _ if author.chance(60) => {
            return "INSERT INTO ticket (u, a) VALUES ($K0, $X) RETURNING token".to_owned();
        }
        _ => author.pick(&["gen_random_uuid()", "DEFAULT"]),
    };
    format!("INSERT INTO ticket (token, u, a) VALUES ({token}, $K0, $X) RETURNING token")
}

fn reader(author: &mut Author, miss: Option<Miss>) -> Block {
    let ticket = all("SELECT a FROM ticket WHERE token = $TOKEN");
    let lines = one(&format!("{SUM_OF_LINES} $TOKEN"));
    match miss {
        Some(Miss::ReadByOtherKey) => vec![all("SELECT a FROM ticket WHERE u = $K0"); 2],
        Some(Miss::TokenFoundByTheStatement) => {
            vec![one(&format!("{SUM_OF_LINES} (SELECT token FROM ticket WHERE u = $K0)")); 2]
        }
        Some(Miss::LineForAnOlderTicket | Miss::LineForAFoundTicket) => vec![lines.clone(), lines],
        _ if author.chance(50) => vec![ticket, lines],
        _ => vec![lines, ticket],
    }
}
