//! Groups under a lock on their parent's row, which a writer takes itself or through its foreign key.

use super::exclusion::{Locks, Writes, write_functions};
use super::groups::{self, CHANGES, GROUP, INSERT, SUM};
use super::script::{all, change, execute, one};
use crate::application::{Promote, Step};
use crate::generate::author::Author;
use crate::generate::features::Feature;
use crate::generate::schema::{Column, Table};

pub static FEATURE: Feature =
    Feature { name: NAME, percent: 16, add, is_in: |application| application.notes(NAME) };

const NAME: &str = "parent locks";

const STRENGTHS: [&str; 4] = ["UPDATE", "NO KEY UPDATE", "SHARE", "KEY SHARE"];
const PLAIN_READ: &str = "SELECT a FROM team WHERE id = $K0";
const UPDATE: &str = "UPDATE team SET a = (a * 3 + $X) % 1009 WHERE id = $K0";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Miss {
    /// The foreign key is on another column than the one that makes the group.
    CheckOfOtherColumn,
    CheckIsDisabled,
    AnyStrengths,
    /// A foreign key locks FOR KEY SHARE, which only FOR UPDATE conflicts with.
    CheckAgainstWeakLock,
    /// An update or a delete of a child checks no foreign key.
    ChildChangedWithoutLock,
    UpsertWithoutLock,
    NullInForeignKey,
    NoForeignKey,
    ParentMayBeAbsent,
    LockUnderACondition,
    /// A function deletes the parent and inserts it again.
    ParentReplaced,
    /// A function gives the key of the parent to another row.
    ParentRekeyed,
    CascadeFromElsewhere,
    ReadInTheSameStatement,
}

const MISSES: [Miss; 14] = [
    Miss::CheckOfOtherColumn,
    Miss::CheckIsDisabled,
    Miss::AnyStrengths,
    Miss::CheckAgainstWeakLock,
    Miss::ChildChangedWithoutLock,
    Miss::UpsertWithoutLock,
    Miss::NullInForeignKey,
    Miss::NoForeignKey,
    Miss::ParentMayBeAbsent,
    Miss::LockUnderACondition,
    Miss::ParentReplaced,
    Miss::ParentRekeyed,
    Miss::CascadeFromElsewhere,
    Miss::ReadInTheSameStatement,
];

fn add(author: &mut Author) {
    author.note(NAME);
    let miss = author.near_miss(30, &MISSES);
    let has_foreign_key = add_tables(author, miss);
    let reporter = vec![lock("UPDATE"), groups::read(author), one(SUM)];
    let locks = match miss {
        None if has_foreign_key && author.chance(45) => relying_on_the_check(lock("UPDATE")),
        None => conflicting_locks(author),
        Some(Miss::AnyStrengths) => {
            let [checker, reporter, writer] = [(); 3].map(|()| vec![lock(author.pick(&STRENGTHS))]);
            Locks { checker, reporter, writer, writes: Writes::Any }
        }
        Some(Miss::CheckAgainstWeakLock) if author.chance(40) => {
            relying_on_the_check(change(UPDATE))
        }
        Some(Miss::CheckAgainstWeakLock) => {
            relying_on_the_check(lock(author.pick(&STRENGTHS[1..])))
        }
        Some(
            Miss::NoForeignKey
            | Miss::NullInForeignKey
            | Miss::CheckIsDisabled
            | Miss::CheckOfOtherColumn,
        ) => relying_on_the_check(lock("UPDATE")),
        Some(Miss::ParentMayBeAbsent) if author.chance(40) => Locks::alike(vec![execute(UPDATE)]),
        Some(Miss::ParentMayBeAbsent) => {
            Locks::alike(vec![all(&format!("{PLAIN_READ} FOR UPDATE"))])
        }
        Some(Miss::LockUnderACondition) => {
            Locks::alike(vec![all(&format!("{PLAIN_READ} AND a % 2 = 0 FOR UPDATE"))])
        }
        Some(Miss::ChildChangedWithoutLock) => {
            let writer = vec![execute(author.pick(&CHANGES))];
            return author.finish_scene(vec![reporter, writer]);
        }
        Some(Miss::UpsertWithoutLock) => {
            let upsert = "INSERT INTO member (id, a, b, p) VALUES ($K1, $X, 0, $K0) ON CONFLICT (id) \
                          DO UPDATE SET a = $X WHERE member.p = $K0";
            return author.finish_scene(vec![reporter, vec![execute(upsert)]]);
        }
        Some(Miss::ReadInTheSameStatement) => {
            let read = one(&format!("SELECT ({SUM}) FROM team WHERE id = $K0 FOR UPDATE"));
            return author.finish_scene(vec![vec![read, execute(INSERT)]]);
        }
        Some(miss @ (Miss::ParentReplaced | Miss::ParentRekeyed | Miss::CascadeFromElsewhere)) => {
            let checker = vec![lock("UPDATE"), one(SUM), execute(INSERT)];
            let rival = match miss {
                Miss::ParentReplaced => vec![
                    execute("DELETE FROM team WHERE id = $K0"),
                    execute("INSERT INTO team (id, a, b) VALUES ($K0, $X, 0)"),
                ],
                Miss::ParentRekeyed => vec![
                    execute("UPDATE team SET id = $X + 3 WHERE id = $K0"),
                    execute("UPDATE team SET id = $K0 WHERE id = $K1"),
                ],
                _ => vec![execute("DELETE FROM sponsor WHERE id = $K1")],
            };
            return author.finish_scene(vec![checker, reporter, rival]);
        }
    };
    write_functions(author, locks);
}

/// Adds the parent and the child, and says whether the child has a foreign key.
fn add_tables(author: &mut Author, miss: Option<Miss>) -> bool {
    let has_foreign_key = match miss {
        Some(Miss::NoForeignKey) => false,
        Some(Miss::ParentMayBeAbsent) => author.chance(25),
        None | Some(Miss::AnyStrengths | Miss::ParentReplaced | Miss::ParentRekeyed) => {
            author.chance(70)
        }
        Some(_) => true,
    };
    if miss == Some(Miss::ParentMayBeAbsent) {
        author.schema.densities = &[75, 50, 50];
    }
    let q = |constraints| Column {
        name: "q",
        constraints,
        is_unique: false,
        start: |_, _| Some(0),
        written: None,
    };
    let mut member = Table::new("member", &[GROUP]);
    let mut team = Table::new("team", &[]);
    let mut reference = "(p) REFERENCES team";
    if miss == Some(Miss::CheckOfOtherColumn) {
        member.columns.push(q("NOT NULL DEFAULT 0"));
        author.schema.densities = &[100];
        reference = "(q) REFERENCES team";
    } else if miss == Some(Miss::NullInForeignKey) || author.chance(15) {
        // An insert leaves out `q`, so its foreign key is checked only if `q` has a default.
        let is_null = miss == Some(Miss::NullInForeignKey);
        member.columns.push(q(if is_null { "" } else { "NOT NULL DEFAULT 0" }));
        team.columns.push(q("NOT NULL DEFAULT 0"));
        author.schema.define("CREATE UNIQUE INDEX ON team (id, q);");
        reference = "(p, q) REFERENCES team (id, q)";
    } else if author.chance(25) {
        member.columns[0].constraints = "";
    }
    let parent = author.add_table(team);
    if has_foreign_key {
        member.parent = Some(parent);
        let action = author.pick(&[
            "",
            " ON DELETE CASCADE",
            " ON DELETE CASCADE ON UPDATE CASCADE",
            " DEFERRABLE INITIALLY DEFERRED",
        ]);
        author.schema.define(&format!("ALTER TABLE member ADD FOREIGN KEY {reference}{action};"));
    }
    if miss == Some(Miss::CheckIsDisabled) {
        author.schema.define("ALTER TABLE member DISABLE TRIGGER ALL;");
    }
    if miss == Some(Miss::CascadeFromElsewhere) {
        member.columns.push(Column { name: "s", start: |rng, _| Some(rng.i32(0..2)), ..q("") });
        author.schema.tables.push(Table::new("sponsor", &[]));
        author.schema.densities = &[100];
        author
            .schema
            .define("ALTER TABLE member ADD FOREIGN KEY (s) REFERENCES sponsor ON DELETE CASCADE;");
    }
    author.add_table(member);
    has_foreign_key
}

fn lock(strength: &str) -> Step {
    one(&format!("{PLAIN_READ} FOR {strength}"))
}

/// The writer only inserts, and has no lock but that of its foreign key's check.
fn relying_on_the_check(lock: Step) -> Locks {
    Locks { writer: Vec::new(), writes: Writes::Inserts, ..Locks::alike(vec![lock]) }
}

fn conflicting_locks(author: &mut Author) -> Locks {
    let exclusive = |author: &mut Author| match author.rng.u8(..5) {
        0 => change(UPDATE),
        1 => one(&format!("{UPDATE} RETURNING a")),
        2 => lock("NO KEY UPDATE"),
        _ => lock("UPDATE"),
    };
    let [checker, reporter, writer] = [(); 3].map(|()| vec![exclusive(author)]);
    let locks = Locks { checker, reporter, writer, writes: Writes::Any };
    match author.rng.u8(..8) {
        0 => Locks { reporter: vec![lock("SHARE")], ..locks },
        1 => Locks { writer: vec![lock("SHARE")], ..locks },
        2 => Locks { writer: vec![lock("KEY SHARE")], ..Locks::alike(vec![lock("UPDATE")]) },
        3 => {
            // The readers have no lock unless the plan promotes their read of the parent.
            author.promote = Some(Promote::Auto);
            Locks { writer: vec![change(UPDATE)], ..Locks::alike(vec![one(PLAIN_READ)]) }
        }
        _ => locks,
    }
}
