//! Says which lock a step takes at the application's own request.

use repmila_core::__private::{LockStrength, Progress};
use repmila_core::{Event, Kind};

pub(super) fn row_lock_clause(strength: LockStrength) -> &'static str {
    match strength {
        LockStrength::KeyShare => "FOR KEY SHARE",
        LockStrength::Share => "FOR SHARE",
        LockStrength::NoKeyUpdate => "FOR NO KEY UPDATE",
        LockStrength::Update => "FOR UPDATE",
    }
}

/// Words such as `locks account row 2`. They show whether two transactions lock the same thing.
pub(super) fn lock_taken(event: &Event) -> Option<String> {
    let Event { operation, row, .. } = event;
    let table = &operation.table;
    let what = match operation.kind {
        Kind::Lock => format!("{table} row {row}"),
        Kind::AdvisoryLock => format!("advisory key {row} of {table}"),
        Kind::TableLock => format!("table {table}"),
        _ => return None,
    };
    Some(match event.progress {
        Progress::Begun => format!("takes its snapshot before it locks {what}"),
        Progress::Done if event.missed => format!("does not lock {what}"),
        Progress::Done if operation.strength() <= Some(LockStrength::Share) => {
            format!("shares a lock on {what}")
        }
        Progress::Done => format!("locks {what}"),
    })
}
