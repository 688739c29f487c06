//! Spells a function's blueprint as a Rust expression of the run time's `Plan`.

use repmila_core::__private::StatementId;

use super::{level, list, literals};
use crate::running::{
    Blueprint, EarlyLock, Framing, KeyColumn, KeyOutput, KeyParameter, KeySource, KnownParameter,
    LockAhead, Lookup, PlannedStatement, Sights, TableUse, Transition, Variant, Waypoint,
};

pub(super) fn plan(blueprint: &Blueprint, workload: u64) -> String {
    let Blueprint { name, statements, waypoints, tables, variants } = blueprint;
    format!(
        "Plan {{\n    name: {name:?},\n    workload: {workload},\n    statements: {},\n    \
         waypoints: {},\n    tables: {},\n    variants: {},\n}}\n",
        list(statements.iter().map(statement)),
        list(waypoints.iter().map(waypoint)),
        list(tables.iter().map(table)),
        list(variants.iter().map(variant)),
    )
}

fn statement(statement: &PlannedStatement) -> String {
    let PlannedStatement { sql, repeated, on_error_path, takes_session_lock, counts_rows, lookups } =
        statement;
    format!(
        "PlannedStatement {{ sql: {sql:?}, repeated: {}, on_error_path: {on_error_path}, \
         takes_session_lock: {takes_session_lock}, counts_rows: {counts_rows}, lookups: {} }}",
        list(repeated.iter().map(|part| format!(
            "::core::ops::Range {{ start: {}, end: {} }}",
            part.start, part.end
        ))),
        list(lookups.iter().map(lookup)),
    )
}

fn lookup(Lookup { indexes, parameters, shown_by_result }: &Lookup) -> String {
    format!(
        "Lookup {{ indexes: {}, parameters: {}, shown_by_result: {shown_by_result} }}",
        literals(indexes),
        list(parameters),
    )
}

fn waypoint(waypoint: &Waypoint) -> String {
    let Waypoint { statement, location, expected, keys, known, outputs, next, may_commit, .. } =
        waypoint;
    let key = |KeyParameter { parameter, slot }: &KeyParameter| {
        format!("KeyParameter {{ parameter: {parameter}, slot: Slot({slot}) }}")
    };
    let known_parameter = |KnownParameter { parameter, value }: &KnownParameter| {
        format!("KnownParameter {{ parameter: {parameter}, value: KnownValue::{value:?} }}")
    };
    let output = |KeyOutput { column, slot }: &KeyOutput| {
        format!("KeyOutput {{ column: {column}, slot: Slot({slot}) }}")
    };
    let transition = |Transition { to, keeps }: &Transition| {
        let keeps = list(keeps.iter().map(|slot| format!("Slot({slot})")));
        format!("Transition {{ to: WaypointIndex({to}), keeps: {keeps} }}")
    };
    format!(
        "Waypoint {{ statement: StatementIndex({statement}), location: {location:?}, \
         expected: Expected::{expected:?}, keys: {}, known: {}, outputs: {}, next: {}, may_commit: {may_commit} }}",
        list(keys.iter().map(key)),
        list(known.iter().map(known_parameter)),
        list(outputs.iter().map(output)),
        list(next.iter().map(transition)),
    )
}

fn table(TableUse { name, changes }: &TableUse) -> String {
    format!("TableUse {{ name: {name:?}, changes: {changes} }}")
}

fn variant(Variant { running, may_deadlock, locks_ahead, sights }: &Variant) -> String {
    let rewrites = running.rewrites.iter().map(|(StatementId(statement), rewrite)| {
        format!(
            "Rewrite {{ statement: StatementIndex({statement}), early_locks: {}, old_row_locks: {}, \
             probes: {}, sql: {:?}, hides_rows: {} }}",
            list(rewrite.groups.before.iter().map(early_lock)),
            literals(&rewrite.groups.of_old_row),
            literals(&rewrite.probes),
            rewrite.sql,
            rewrite.hides_rows,
        )
    });
    let framing = match &running.framing {
        Framing::Bare { writes } => {
            let writes = list(writes.iter().map(|write| format!("StatementIndex({})", write.0)));
            format!("Framing::Bare {{ writes: {writes} }}")
        }
        Framing::Transaction => "Framing::Transaction".to_owned(),
    };
    format!(
        "Variant {{ level: {}, read_only: {}, promoted: {}, rewrites: {}, \
         may_deadlock: {may_deadlock}, locks_ahead: {}, own_lock_timeout: {}, \
         snapshot_first: {}, locks_tables: {:?}, framing: {framing}, sights: {} }}",
        level(running.level),
        running.read_only,
        literals(&running.promoted),
        list(rewrites),
        list(locks_ahead.iter().map(lock_ahead)),
        running.own_lock_timeout,
        running.snapshot_first,
        running.locks_tables,
        list(sights.iter().map(statement_sights)),
    )
}

fn lock_ahead(LockAhead { before, sql, key }: &LockAhead) -> String {
    let column = |KeyColumn { family, parameter, later }: &KeyColumn| {
        let later = match later {
            KeySource::Slot(slot) => format!("KeySource::Slot(Slot({slot}))"),
            KeySource::Argument(position) => format!("KeySource::Argument({position})"),
        };
        format!(
            "KeyColumn {{ family: Hashing::{family:?}, parameter: {parameter}, later: {later} }}"
        )
    };
    let key = list(key.iter().map(column));
    format!("LockAhead {{ before: WaypointIndex({before}), sql: {sql:?}, key: {key} }}")
}

fn early_lock(EarlyLock { sql, first_key, is_shared, parameters }: &EarlyLock) -> String {
    let parameters = match parameters {
        Some(all) => {
            let each =
                all.iter().map(|(number, hashing)| format!("({number}, Hashing::{hashing:?})"));
            format!("Some({})", list(each))
        }
        None => "None".to_owned(),
    };
    format!(
        "EarlyLock {{ sql: {sql:?}, first_key: {first_key}, is_shared: {is_shared}, parameters: {parameters} }}"
    )
}

fn statement_sights(Sights { with_row, without_row, looks_before_writing }: &Sights) -> String {
    format!(
        "Sights {{ with_row: Sight::{with_row:?}, without_row: Sight::{without_row:?}, \
         looks_before_writing: {looks_before_writing} }}"
    )
}
