//! Checks that a schedule which has run has the dependencies that it was made for.

use super::history::{Change, Deed, Outcome};
use super::serial::columns_seen;
use super::server::Server;
use crate::{Columns, DependencyKind, Kind};

/// A dependency between two deeds, which are given by their positions in the history.
pub(super) struct Edge {
    pub from: usize,
    pub to: usize,
    pub kind: DependencyKind,
    /// It is empty if the two meet on the row's existence.
    pub columns: Columns,
}

/// The dependency that leads from one of two actions to the other, if the schedule has it.
pub(super) fn edge(server: &mut Server<'_, '_>, actions: [usize; 2]) -> Option<Edge> {
    let from = server.history.deed_of(actions[0])?;
    let to = server.history.deed_of(actions[1])?;
    let [first, second] = [from, to].map(|deed| server.history.deeds[deed]);
    let edge = |kind, columns| Edge { from, to, kind, columns };
    if is_write(&first) && second.saw > first.saw {
        if let Some(columns) = affects(server, &first, &second) {
            return Some(edge(DependencyKind::WriteRead, columns));
        }
        if let Some(columns) = overwrites(server, &first, &second) {
            if inserts_unknown_key(server, &second) {
                server.guesses.push(second.action);
            }
            return Some(edge(DependencyKind::WriteWrite, columns));
        }
    }
    if is_write(&second) && first.saw <= second.saw {
        return Some(edge(DependencyKind::ReadWrite, affects(server, &second, &first)?));
    }
    None
}

fn is_write(deed: &Deed) -> bool {
    matches!(deed.outcome, Outcome::Changed(_))
}

/// An insert whose key the template does not give may be unable to take the key that the cycle needs.
fn inserts_unknown_key(server: &Server<'_, '_>, deed: &Deed) -> bool {
    let action = &server.cycle.actions[deed.action];
    deed.outcome == Outcome::Changed(Change::Create)
        && action.operation.kind != Kind::Append
        && action.key.is_empty()
        && action.other_keys.is_empty()
}

/// The columns by which it matters to `read` whether it sees `write`. It is `None` if that does not matter.
fn affects(server: &mut Server<'_, '_>, write: &Deed, read: &Deed) -> Option<Columns> {
    let actions = &server.cycle.actions;
    let reader = &actions[read.action];
    let sees_it = read.saw > write.saw;
    let other_side = if sees_it { write.saw } else { write.saw + 1 };
    let existed = server.history.rows[read.row].exists(read.saw);
    let inserts = read.outcome == Outcome::Changed(Change::Create);
    let is_left_out = read.outcome == Outcome::Missed
        && matches!(reader.operation.kind, Kind::Insert | Kind::Append);
    if inserts || is_left_out || reader.operation.kind == Kind::MoveKey {
        return None;
    }
    let mut columns = Columns::new();
    match write.outcome {
        Outcome::Changed(Change::Create) if existed == sees_it => {}
        Outcome::Changed(Change::Remove) if existed != sees_it => {}
        Outcome::Changed(Change::Update) if existed => {
            let written = &actions[write.action].operation.writes;
            for column in columns_seen(reader.operation, read.outcome) {
                if written.contains(column) && would_differ(server, read, other_side, column) {
                    columns.insert(column.to_owned());
                }
            }
            if columns.is_empty() {
                return None;
            }
        }
        _ => return None,
    }
    if !reader.key.is_empty() && inserts_unknown_key(server, write) {
        server.guesses.push(read.action);
    }
    if read.outcome == Outcome::Missed && !reader.operation.kind.creates() {
        // A search that has missed the row must be one that finds it on the other side of the write.
        server.require(read.action, &reader.key, read.row, other_side).ok()?;
        server.require_filter(read.action, read.row, other_side).ok()?;
    }
    Some(columns)
}

/// Whether a read would have found another value in a column of the `other` version.
fn would_differ<'w>(
    server: &mut Server<'_, 'w>,
    read: &Deed,
    other: usize,
    column: &'w str,
) -> bool {
    let seen = server.cell(read.row, read.saw, column);
    let unseen = server.cell(read.row, other, column);
    !server.world.values.are_equal(seen, unseen)
}

/// The columns in which `second` replaces what `first` has written. There are none if it takes the key that
/// `first` has freed.
fn overwrites(server: &Server<'_, '_>, first: &Deed, second: &Deed) -> Option<Columns> {
    let written = |deed: &Deed| &server.cycle.actions[deed.action].operation.writes;
    match (first.outcome, second.outcome) {
        (Outcome::Changed(Change::Remove), Outcome::Changed(Change::Create)) => {
            Some(Columns::new())
        }
        (Outcome::Changed(Change::Update), Outcome::Changed(Change::Update)) => {
            Some(written(first) & written(second)).filter(|columns| !columns.is_empty())
        }
        _ => None,
    }
}
