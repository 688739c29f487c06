//! Reads by key that the plan can promote though they are in a subquery, or may find no row.

use super::script::{all, change, execute, one, send};
use crate::application::{Block, Fetch, Promote};
use crate::generate::author::Author;
use crate::generate::features::Feature;
use crate::generate::schema::Table;

pub static FEATURE: Feature =
    Feature { name: NAME, percent: 7, add, is_in: |application| application.notes(NAME) };

const NAME: &str = "promotion of subqueries";

/// `$READ` stands for the subquery that reads the row `k0`.
const STATEMENTS: [&str; 8] = [
    "UPDATE stock SET a = (a + coalesce(($READ), 0)) % 1009 WHERE id = $K1",
    "UPDATE stock SET a = $X WHERE id = $K1 AND ($READ) % 2 = 0",
    "UPDATE stock SET a = $X WHERE id = $K1 AND EXISTS ($READ AND a % 2 = 0)",
    "UPDATE stock SET a = (o.a + $X) % 1009 FROM ($READ) o WHERE id = $K1",
    "WITH o AS ($READ) UPDATE stock SET a = (o.a + $X) % 1009 FROM o WHERE id = $K1",
    "SELECT coalesce(($READ), 0)",
    "SELECT o.a FROM ($READ) o",
    "SELECT s.b + coalesce(($READ), 0) FROM stock s WHERE s.id = $K1",
];

/// Statements in which PostgreSQL may skip the subquery, refuse a lock in it, or lock and still use an older value.
const AWKWARD_STATEMENTS: [&str; 8] = [
    "SELECT CASE WHEN $X % 2 = 0 THEN coalesce(($READ), 0) ELSE 0 END",
    "WITH unused AS ($READ) SELECT 1",
    "SELECT coalesce((SELECT sum(a)::int FROM stock WHERE id = $K0), 0)",
    "SELECT coalesce(o.a, 0) FROM (SELECT 1) one LEFT JOIN stock o ON o.id = $K0",
    "SELECT a FROM ($READ UNION ALL SELECT 0) o",
    "SELECT coalesce((SELECT DISTINCT a FROM stock WHERE id = $K0), 0)",
    "SELECT coalesce(($READ), 0) + coalesce((SELECT sum(a)::int FROM stock), 0)",
    "SELECT coalesce((SELECT o.a FROM stock o WHERE o.id = s.a % 2), 0) FROM stock s WHERE s.id = $K0",
];

const READ: &str = "SELECT a FROM stock WHERE id = $K0";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Miss {
    AwkwardStatement,
    RowsAreInserted,
    RowsAreReplaced,
}

const MISSES: [Miss; 3] = [Miss::AwkwardStatement, Miss::RowsAreInserted, Miss::RowsAreReplaced];

fn add(author: &mut Author) {
    author.note(NAME);
    author.add_table(Table::new("stock", &[]));
    author.promote = Some(Promote::Auto);
    let miss = author.near_miss(45, &MISSES);
    let statements =
        if miss == Some(Miss::AwkwardStatement) { AWKWARD_STATEMENTS } else { STATEMENTS };
    let sql = author.pick(&statements).replace("$READ", READ);
    let write =
        execute(&format!("UPDATE stock SET a = $X WHERE id = {}", author.pick(&["$K0", "$K1"])));
    let body = if miss != Some(Miss::AwkwardStatement) && author.chance(20) {
        vec![send(READ, Fetch::Match, [Block::new(), Block::new()]), write]
    } else if sql.contains("UPDATE") {
        vec![execute(&sql)]
    } else if author.chance(50) {
        vec![one(&sql), write]
    } else {
        vec![all(&sql), write]
    };
    let insert = execute("INSERT INTO stock (id, a, b) VALUES ($K0, $X, 0)");
    let rival = match miss {
        Some(Miss::RowsAreInserted) => {
            vec![insert, all("SELECT a FROM stock WHERE id = $K1 FOR SHARE")]
        }
        Some(Miss::RowsAreReplaced) => vec![change("DELETE FROM stock WHERE id = $K0"), insert],
        _ => vec![execute("UPDATE stock SET a = (a * 3 + $X) % 1009 WHERE id = $K0")],
    };
    author.finish_scene(vec![body, rival]);
}
