//! An UPDATE or a DELETE of all the rows of a group, and then a read of that group.

use super::groups::{self, CHANGES, INSERT, SUM};
use super::script::{execute, one};
use crate::generate::author::Author;
use crate::generate::features::Feature;

pub static FEATURE: Feature =
    Feature { name: NAME, percent: 5, add, is_in: |application| application.notes(NAME) };

const NAME: &str = "writes of a whole group";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Miss {
    /// Each call writes one group and reads another.
    TwoSweepersReadEachOther,
    PolicyHidesRows,
    ViewHidesRows,
    TriggerSkipsRows,
    SomeRowsOnly,
    RowsAreInserted,
    StrayWrite,
    StrayRead,
    ReadComesFirst,
    RowsLeaveTheGroup,
}

const MISSES: [Miss; 10] = [
    Miss::TwoSweepersReadEachOther,
    Miss::PolicyHidesRows,
    Miss::ViewHidesRows,
    Miss::TriggerSkipsRows,
    Miss::SomeRowsOnly,
    Miss::RowsAreInserted,
    Miss::StrayWrite,
    Miss::StrayRead,
    Miss::ReadComesFirst,
    Miss::RowsLeaveTheGroup,
];

fn add(author: &mut Author) {
    author.note(NAME);
    groups::add_members(author);
    let miss = author.near_miss(48, &MISSES);
    let action = match miss {
        Some(Miss::RowsLeaveTheGroup) => "UPDATE member SET p = $K1",
        _ => author.pick(&[
            "UPDATE member SET b = $X",
            "UPDATE member SET a = a + 1",
            "DELETE FROM member",
        ]),
    };
    let filter = match miss {
        Some(Miss::SomeRowsOnly) => author.pick(&[
            "p = $K0 AND id <> $K1",
            "p = $K0 AND id % 2 = $X % 2",
            "p = $K0 AND $X % 2 = 0",
            "p = $K0 AND id IN (SELECT id FROM member ORDER BY id LIMIT 1)",
        ]),
        _ => "p = $K0",
    };
    let action = hide_rows(author, action, miss);
    let read = match miss {
        Some(Miss::TwoSweepersReadEachOther) => one(&SUM.replace("$K0", "$K1")),
        Some(Miss::StrayRead) => groups::stray_read(author),
        _ => groups::read(author),
    };
    let mut sweeper = vec![execute(&format!("{action} WHERE {filter}")), read, one(SUM)];
    if miss == Some(Miss::ReadComesFirst) {
        sweeper.swap(0, 1);
    }
    let rival = match miss {
        Some(Miss::RowsAreInserted) => execute(INSERT),
        Some(Miss::StrayWrite) => groups::stray_write(author),
        _ if author.chance(60) => {
            execute("UPDATE member SET a = (a * 3 + $X) % 1009 WHERE id = $K1")
        }
        _ => execute(author.pick(&CHANGES)),
    };
    let mut rival = vec![rival];
    // Under a snapshot, the sweeper's reads can start a cycle only with a writer that also misses its writes.
    if miss.is_some() && author.chance(60) {
        rival.push(one("SELECT coalesce(sum(a + b), 0)::int FROM member"));
    }
    author.finish_scene(vec![sweeper, rival]);
}

/// Keeps the action from some rows that the reads see, if that is the near miss. It gives the action to send.
fn hide_rows(author: &mut Author, action: &str, miss: Option<Miss>) -> String {
    match miss {
        Some(Miss::TriggerSkipsRows) => {
            author.add_trigger(
                "UPDATE OF b OR DELETE",
                "member",
                "IF OLD.id = 1 THEN RETURN NULL; END IF;",
            );
        }
        Some(Miss::ViewHidesRows) => {
            author.schema.define("CREATE VIEW others AS SELECT * FROM member WHERE id <> 1;");
            return action.replace("member", "others");
        }
        Some(Miss::PolicyHidesRows) => {
            author.schema.define("ALTER TABLE member ENABLE ROW LEVEL SECURITY;");
            author.schema.define("CREATE POLICY anyone ON member USING (true);");
            author
                .schema
                .define("CREATE POLICY spare ON member AS RESTRICTIVE FOR DELETE USING (id <> 1);");
            return "DELETE FROM member".to_owned();
        }
        _ => {}
    }
    action.to_owned()
}
