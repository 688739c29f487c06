//! The rows of `member` that agree on `p`, and the statements on such a group that several scenes use.

use super::NEAR_MISS;
use super::script::{all, execute, one};
use crate::application::{Block, Step};
use crate::generate::author::Author;
use crate::generate::features::Feature;
use crate::generate::schema::{Column, Table};

pub static FEATURE: Feature =
    Feature { name: NAME, percent: 5, add, is_in: |application| application.notes(NAME) };

const NAME: &str = "groups with any locks";

/// The column that puts a row into a group: its parent's key, or a tenant where there is no parent.
pub const GROUP: Column = Column {
    name: "p",
    constraints: "NOT NULL",
    is_unique: false,
    start: |rng, row| row.parent.first().copied().or_else(|| Some(rng.i32(0..2))),
    written: Some(|writer| writer.key()),
};

pub const COUNT: &str = "SELECT count(*)::int FROM member WHERE p = $K0";
pub const SUM: &str = "SELECT coalesce(sum(a), 0)::int FROM member WHERE p = $K0";
pub const INSERT: &str = "INSERT INTO member (id, a, b, p) VALUES ($X, $X, 0, $K0)";

/// Writes of rows that are in the group `k0` and stay there.
pub const CHANGES: [&str; 4] = [
    "UPDATE member SET a = (a * 3 + $X) % 1009 WHERE id = $K1 AND p = $K0",
    "UPDATE member SET a = (a * 3 + $X) % 1009 WHERE p = $K0",
    "DELETE FROM member WHERE id = $K1 AND p = $K0",
    "DELETE FROM member WHERE p = $K0 AND a % 2 = 0",
];

/// Writes that can reach a group other than `k0`.
const STRAY_WRITES: [&str; 8] = [
    "UPDATE member SET a = (a * 3 + $X) % 1009 WHERE id = $K1",
    "DELETE FROM member WHERE id = $K1",
    "UPDATE member SET p = $K1 WHERE p = $K0",
    "UPDATE member SET p = $K0 WHERE id = $K1",
    "UPDATE member SET p = (p + 1) % 2 WHERE p = $K0",
    "UPDATE member SET a = (a * 3 + $X) % 1009 WHERE p = $K0 OR id = $K1",
    "INSERT INTO member (id, a, b, p) VALUES ($X, $X, 0, $K1)",
    "INSERT INTO member (id, a, b, p) VALUES ($K1, $X, 0, $K0) ON CONFLICT (id) DO UPDATE SET a = $X",
];

/// Reads that can reach a group other than `k0`.
const STRAY_READS: [&str; 6] = [
    "SELECT coalesce(sum(a), 0)::int FROM member WHERE p = $K1",
    "SELECT coalesce(sum(a), 0)::int FROM member WHERE p IN ($K0, $K1)",
    "SELECT coalesce(sum(a), 0)::int FROM member WHERE p >= $K0",
    "SELECT coalesce(sum(a), 0)::int FROM member",
    "SELECT coalesce(sum(a), 0)::int FROM (SELECT a, p FROM member ORDER BY id DESC LIMIT 2) m WHERE p = $K0",
    "SELECT coalesce(sum(r.a), 0)::int FROM member l JOIN member r ON r.id >= l.id WHERE l.p = $K0",
];

pub fn add_members(author: &mut Author) {
    author.add_table(Table::new("member", &[GROUP]));
}

/// A read of the group `k0`.
pub fn read(author: &mut Author) -> Step {
    match author.rng.u8(..8) {
        0 => one(COUNT),
        1 => all("SELECT a FROM member WHERE p = $K0 ORDER BY id"),
        2 => all("SELECT a FROM member WHERE p = $K0 ORDER BY a DESC, id LIMIT 1"),
        _ => one(SUM),
    }
}

/// A write within the group `k0`.
pub fn write(author: &mut Author) -> Step {
    execute(if author.chance(55) { INSERT } else { author.pick(&CHANGES) })
}

pub fn stray_read(author: &mut Author) -> Step {
    one(author.pick(&STRAY_READS))
}

pub fn stray_write(author: &mut Author) -> Step {
    execute(author.pick(&STRAY_WRITES))
}

/// Functions of random statements on groups and of random locks, for the mistakes that no near miss foresees.
fn add(author: &mut Author) {
    author.note(NAME);
    author.note(&format!("{NEAR_MISS}: any"));
    author.add_table(Table::new("team", &[]));
    add_members(author);
    let usual_lock = any_lock(author);
    let functions = (0..author.rng.u8(2..=3)).map(|_| any_body(author, &usual_lock)).collect();
    author.finish_scene(functions);
}

fn any_body(author: &mut Author, usual_lock: &Step) -> Block {
    let mut body = Block::new();
    for _ in 0..author.rng.u8(1..=3) {
        body.push(match author.rng.u8(..20) {
            0 => stray_read(author),
            1 => stray_write(author),
            2 => any_lock(author),
            3 => one("SELECT a FROM team WHERE id = $K0"),
            4..12 => read(author),
            _ => write(author),
        });
    }
    let position = if author.chance(80) { 0 } else { author.rng.usize(..=body.len()) };
    body.insert(position, usual_lock.clone());
    body
}

fn any_lock(author: &mut Author) -> Step {
    match author.rng.u8(..8) {
        0 => one("SELECT a FROM team WHERE id = $K0 FOR UPDATE"),
        1 => one("SELECT a FROM team WHERE id = $K0 FOR SHARE"),
        2 => one("UPDATE team SET a = (a * 3 + $X) % 1009 WHERE id = $K0 RETURNING a"),
        3 => one("SELECT a FROM member WHERE id = $K0 FOR UPDATE"),
        4 => execute("SELECT pg_advisory_xact_lock_shared($K0)"),
        5 => execute("SELECT pg_advisory_xact_lock(1)"),
        _ => execute("SELECT pg_advisory_xact_lock($K0)"),
    }
}
