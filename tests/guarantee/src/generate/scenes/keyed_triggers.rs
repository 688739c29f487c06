//! Triggers whose statements go by `NEW.p` or `OLD.p`, and so lock or update the parent for every writer.

use super::exclusion::{Locks, Writes, write_functions};
use super::groups::{self, GROUP};
use super::script::{execute, one};
use crate::generate::author::Author;
use crate::generate::features::Feature;
use crate::generate::schema::Table;

pub static FEATURE: Feature =
    Feature { name: NAME, percent: 7, add, is_in: |application| application.notes(NAME) };

const NAME: &str = "keyed triggers";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Miss {
    OnlyOnInsert,
    UnderWhen,
    OtherColumn,
    /// A later trigger puts the new row into another group.
    GroupChangedByTrigger,
    Disabled,
}

const MISSES: [Miss; 5] = [
    Miss::OnlyOnInsert,
    Miss::UnderWhen,
    Miss::OtherColumn,
    Miss::GroupChangedByTrigger,
    Miss::Disabled,
];

fn add(author: &mut Author) {
    author.note(NAME);
    let miss = author.near_miss(28, &MISSES);
    let parent = author.add_table(Table::new("team", &[]));
    author.add_table(Table { parent: Some(parent), ..Table::new("member", &[GROUP]) });
    author.schema.define("ALTER TABLE member ADD FOREIGN KEY (p) REFERENCES team;");
    let only_inserts = miss == Some(Miss::OnlyOnInsert) || author.chance(50);
    let (events, mut key) = if only_inserts {
        ("INSERT", "NEW.p")
    } else {
        ("INSERT OR UPDATE OR DELETE", "COALESCE(NEW.p, OLD.p)")
    };
    if miss == Some(Miss::OtherColumn) {
        key = "COALESCE(NEW.b, OLD.b)";
    }
    let (statement, lock) = if author.chance(35) {
        (
            format!("PERFORM pg_advisory_xact_lock({key})"),
            execute("SELECT pg_advisory_xact_lock($K0)"),
        )
    } else {
        let lock = one("SELECT a FROM team WHERE id = $K0 FOR NO KEY UPDATE");
        (format!("UPDATE team SET a = a + 1 WHERE id = {key}"), lock)
    };
    author.schema.define(&format!(
        "CREATE FUNCTION count_in() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {statement}; \
         RETURN COALESCE(NEW, OLD); END $$;"
    ));
    let time = author.pick(&["BEFORE", "AFTER"]);
    let when = match miss {
        Some(Miss::UnderWhen) if only_inserts => " WHEN (NEW.a % 2 = 0)",
        Some(Miss::UnderWhen) => " WHEN (pg_trigger_depth() > 0)",
        _ => "",
    };
    author.schema.define(&format!(
        "CREATE TRIGGER count_in {time} {events} ON member FOR EACH ROW{when} EXECUTE FUNCTION count_in();"
    ));
    match miss {
        Some(Miss::GroupChangedByTrigger) => {
            author.add_trigger("INSERT", "member", "NEW.p := NEW.a % 2;")
        }
        Some(Miss::Disabled) => {
            author.schema.define("ALTER TABLE member DISABLE TRIGGER count_in;")
        }
        _ => {}
    }
    if author.chance(25) {
        // The read is of the row that the trigger has updated, if the trigger goes by the same key.
        let read = one("SELECT a FROM team WHERE id = $K0");
        let write = execute("UPDATE team SET a = $X WHERE id = $K0");
        return author.finish_scene(vec![vec![execute(groups::INSERT), read, write]]);
    }
    let writes = if only_inserts && miss != Some(Miss::OnlyOnInsert) {
        Writes::Inserts
    } else {
        Writes::Any
    };
    write_functions(author, Locks { writer: Vec::new(), writes, ..Locks::alike(vec![lock]) });
}
