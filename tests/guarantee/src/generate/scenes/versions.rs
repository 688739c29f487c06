//! A read of a row with its `version`, and a write that checks the version and increments it.

use super::script::{change, execute, keep, one, send};
use crate::application::{Block, Count, Fetch, Kept};
use crate::generate::author::Author;
use crate::generate::features::Feature;
use crate::generate::schema::{Column, Table};

pub static FEATURE: Feature =
    Feature { name: NAME, percent: 10, add, is_in: |application| application.notes(NAME) };

const NAME: &str = "version columns";

const VERSION: Column = Column {
    name: "version",
    constraints: "NOT NULL DEFAULT 0",
    is_unique: false,
    start: |_, _| Some(0),
    written: None,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Miss {
    TriggerUndoesTheIncrement,
    IncrementOfOtherValue,
    /// A read checks the version, without a lock that keeps writers off the row.
    CheckHoldsNothing,
    NotChecked,
    FailedCheckIsIgnored,
    LooseCheck,
    CheckOfOtherRow,
    VersionReadAfterData,
    DataOfOtherRow,
    EditorDoesNotIncrement,
    RivalDoesNotIncrement,
    RivalIncrementsSometimes,
    VersionGoesBack,
    /// The row is deleted and inserted again, at the first version.
    Reborn,
    /// Another row, which has the same version, is given the key.
    KeyIsReused,
    /// The function writes all the same where its check has failed.
    WriteAfterALostCheck,
}

const MISSES: [Miss; 16] = [
    Miss::TriggerUndoesTheIncrement,
    Miss::IncrementOfOtherValue,
    Miss::CheckHoldsNothing,
    Miss::NotChecked,
    Miss::FailedCheckIsIgnored,
    Miss::LooseCheck,
    Miss::CheckOfOtherRow,
    Miss::VersionReadAfterData,
    Miss::DataOfOtherRow,
    Miss::EditorDoesNotIncrement,
    Miss::RivalDoesNotIncrement,
    Miss::RivalIncrementsSometimes,
    Miss::VersionGoesBack,
    Miss::Reborn,
    Miss::KeyIsReused,
    Miss::WriteAfterALostCheck,
];

fn add(author: &mut Author) {
    author.note(NAME);
    author.add_table(Table::new("doc", &[VERSION]));
    let miss = author.near_miss(48, &MISSES);
    if miss == Some(Miss::TriggerUndoesTheIncrement) {
        author.add_trigger("UPDATE", "doc", "NEW.version := OLD.version;");
    }
    let editor = [reads(author, miss), checked_write(author, miss)].concat();
    let rival = rival(author, miss);
    author.finish_scene(vec![editor, rival]);
}

fn reads(author: &mut Author, miss: Option<Miss>) -> Block {
    let version = keep("SELECT version FROM doc WHERE id = $K0", Kept::Number);
    let data = one("SELECT a FROM doc WHERE id = $K0");
    match miss {
        Some(Miss::VersionReadAfterData) => vec![data, version],
        Some(Miss::DataOfOtherRow) => vec![version, one("SELECT a FROM doc WHERE id = $K1")],
        _ if author.chance(30) => vec![version, data],
        _ => vec![keep("SELECT a, version FROM doc WHERE id = $K0", Kept::SecondNumber)],
    }
}

fn checked_write(author: &mut Author, miss: Option<Miss>) -> Block {
    let increment = match miss {
        Some(Miss::EditorDoesNotIncrement) => author.pick(&["", ", version = $KEPT"]),
        _ => author.pick(&[
            ", version = version + 1",
            ", version = version + 1",
            ", version = 1 + doc.version",
        ]),
    };
    let filter = match miss {
        Some(Miss::NotChecked) => "id = $K0",
        Some(Miss::LooseCheck) => author.pick(&[
            "id = $K0 AND version >= $KEPT",
            "id = $K0 AND (version = $KEPT OR $X % 2 = 0)",
            "id = $K0 AND version = version",
        ]),
        Some(Miss::CheckOfOtherRow) => "id = $K1 AND version = $KEPT",
        _ => "id = $K0 AND version = $KEPT",
    };
    let update = format!("UPDATE doc SET a = $X{increment} WHERE {filter}");
    match miss {
        Some(Miss::CheckHoldsNothing) => check_then_write(author.pick(&["", " FOR KEY SHARE"])),
        None if author.chance(15) => check_then_write(author.pick(&[" FOR UPDATE", " FOR SHARE"])),
        Some(Miss::FailedCheckIsIgnored) => vec![execute(&update)],
        Some(Miss::WriteAfterALostCheck) => {
            let retry =
                vec![execute("UPDATE doc SET a = $X, version = version + 1 WHERE id = $K0")];
            vec![send(&update, Fetch::Affected(Count::One), [Block::new(), retry])]
        }
        _ if author.chance(40) => vec![one(&format!("{update} RETURNING a"))],
        _ => vec![change(&update)],
    }
}

fn check_then_write(lock: &str) -> Block {
    vec![
        one(&format!("SELECT 1 FROM doc WHERE id = $K0 AND version = $KEPT{lock}")),
        execute("UPDATE doc SET a = $X, version = version + 1 WHERE id = $K0"),
    ]
}

fn rival(author: &mut Author, miss: Option<Miss>) -> Block {
    let update = |version| {
        execute(&format!("UPDATE doc SET a = (a * 3 + $X) % 1009{version} WHERE id = $K0"))
    };
    match miss {
        Some(Miss::RivalDoesNotIncrement) => vec![update("")],
        Some(Miss::RivalIncrementsSometimes) => vec![update(", version = version + $X % 2")],
        Some(Miss::VersionGoesBack) if author.chance(50) => vec![update(", version = 0")],
        Some(Miss::VersionGoesBack) => vec![
            update(", version = version + 1"),
            execute("UPDATE doc SET version = version - 1 WHERE id = $K0"),
        ],
        Some(Miss::IncrementOfOtherValue) => vec![execute(author.pick(&[
            "UPDATE doc SET a = $X, version = o.version + 1 FROM (SELECT -1 AS version) o WHERE id = $K0",
            "INSERT INTO doc (id, a, b, version) VALUES ($K0, $X, 0, -1) ON CONFLICT (id) \
             DO UPDATE SET a = $X, version = excluded.version + 1",
        ]))],
        Some(Miss::Reborn) => vec![
            change("DELETE FROM doc WHERE id = $K0"),
            execute("INSERT INTO doc (id, a, b) VALUES ($K0, $X, 0)"),
        ],
        Some(Miss::KeyIsReused) => vec![
            change("UPDATE doc SET id = $X + 3, version = version + 1 WHERE id = $K0"),
            execute("INSERT INTO doc (id, a, b) VALUES ($K0, $X, 0)"),
        ],
        _ if author.chance(20) => vec![execute("UPDATE doc SET b = $X WHERE id = $K0")],
        _ => vec![update(", version = version + 1")],
    }
}
