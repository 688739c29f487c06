//! Looks for a split of one template that some cycle can close.
//!
//! Only transactions on the stale or the closing row are constrained. Once a cycle can leave both
//! rows, it can always be completed, if need be through a second run of the split template. So a
//! verdict needs a walk over two tables, and a route across the workload is needed only to show the cycle.

use std::ops::ControlFlow;

use super::hidden_cycle::hidden_cycle;
use super::index::{Class, Index};
use super::route::{Route, shortest_route};
use crate::access::{Access, Effect, Path};
use crate::rules::freed_keys::rests_on_probe_of_taker;
use crate::rules::paths_of;
use crate::rules::split_schedule::{Blind, Closure, Ends, RowView, Rows, Split};
use crate::{Level, Operation, Template};

/// The transactions that can stand at one end of the cycle.
pub(super) struct End<'a> {
    pub class: &'a Class,
    /// Whether members at SERIALIZABLE qualify. Those at READ COMMITTED always do.
    pub admits_serializable: bool,
    /// Whether members above READ COMMITTED qualify.
    pub admits_snapshot: bool,
    /// For the last end, how it closes the cycle.
    pub closure: Option<Closure>,
}

impl End<'_> {
    pub fn accepts(&self, level: Level) -> bool {
        match level {
            Level::ReadCommitted => true,
            Level::RepeatableRead => self.admits_snapshot,
            Level::Serializable => self.admits_snapshot && self.admits_serializable,
        }
    }
}

/// A split with ends that satisfy conditions 2 to 8 in every combination.
pub(super) struct Opening<'a> {
    pub split: Split<'a>,
    pub firsts: Vec<End<'a>>,
    pub lasts: Vec<End<'a>>,
    /// Whether both ends can get off their rows, which proves that a cycle exists.
    pub roams: bool,
}

impl Opening<'_> {
    pub fn route(&self, index: &Index<'_>, levels: &[Level]) -> Option<Route> {
        shortest_route(index, self, levels, usize::MAX)
    }
}

/// Whether `template`, standing in for the one at `position`, can be the split transaction.
pub(crate) fn can_be_split(
    index: &Index<'_>,
    position: usize,
    template: &Template,
    levels: &[Level],
) -> bool {
    let paths = paths_of(position, template, &index.tables);
    has_cycle(index, &paths, levels[position], levels)
}

/// Whether a transaction that runs one of `paths` at `level` can be split, while the others run at `levels`.
pub(super) fn has_cycle(
    index: &Index<'_>,
    paths: &[Path<'_>],
    level: Level,
    levels: &[Level],
) -> bool {
    let found = openings(index, paths, level, levels, &mut |opening| {
        let closes = opening.roams || opening.route(index, levels).is_some();
        if closes { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    found.is_break() || level == Level::Serializable && hidden_cycle(index, paths, levels).is_some()
}

/// Calls `visit` with each opening of a transaction that runs one of `paths` at `level`, until it breaks.
pub(super) fn openings<'a, B>(
    index: &'a Index<'a>,
    paths: &'a [Path<'a>],
    level: Level,
    levels: &[Level],
    visit: &mut impl FnMut(Opening<'a>) -> ControlFlow<B>,
) -> ControlFlow<B> {
    openings_between(index, paths, level, levels, &|_, _| true, visit)
}

/// The same for the openings whose stale read and closing operation `is_wanted` accepts. It is first asked about each read
/// with no closing operation.
pub(super) fn openings_between<'a, B>(
    index: &'a Index<'a>,
    paths: &'a [Path<'a>],
    level: Level,
    levels: &[Level],
    is_wanted: &dyn Fn(&Operation, Option<&Operation>) -> bool,
    visit: &mut impl FnMut(Opening<'a>) -> ControlFlow<B>,
) -> ControlFlow<B> {
    let can_happen =
        |access: &Access| level == Level::ReadCommitted || !access.only_at_read_committed;
    for path in paths {
        for (stale, read) in path.accesses.iter().enumerate() {
            let reading = path.lines[read.line].operation;
            if !read.can_go_stale() || !can_happen(read) || !is_wanted(reading, None) {
                continue;
            }
            let alone = Split::new(path, level, Ends { stale, closing: stale }, Rows::One);
            if !index.classes[read.table].iter().any(|class| alone.admits_first(&class.role)) {
                continue;
            }
            for (closing, access) in path.accesses.iter().enumerate() {
                let is_wanted = is_wanted(reading, Some(path.lines[access.line].operation));
                if !is_wanted || !path.compatible(stale, closing) || !can_happen(access) {
                    continue;
                }
                let ends = Ends { stale, closing };
                if read.table == access.table {
                    openings_of(index, Split::new(path, level, ends, Rows::One), levels, visit)?;
                }
                let share_a_variable = read.row.is_some() && read.row == access.row;
                if !share_a_variable {
                    openings_of(index, Split::new(path, level, ends, Rows::Two), levels, visit)?;
                }
            }
        }
    }
    ControlFlow::Continue(())
}

/// The end of a cycle whose dependency SERIALIZABLE is allowed to track. It aborts the cycle only if it tracks
/// the dependencies at both ends.
#[derive(Clone, Copy, PartialEq, Eq)]
enum TrackedEnd {
    First,
    Last,
}

fn openings_of<'a, B>(
    index: &'a Index<'a>,
    split: Split<'a>,
    levels: &[Level],
    visit: &mut impl FnMut(Opening<'a>) -> ControlFlow<B>,
) -> ControlFlow<B> {
    let on_stale_table = &index.classes[split.stale_access().table];
    let on_closing_table = &index.classes[split.closing_access().table];
    let has_member = |end: &End<'_>| {
        let mut members = end.class.members.iter();
        end.accepts(Level::Serializable)
            || members.any(|place| end.accepts(levels[index.template_at(*place)]))
    };
    let choices: &[TrackedEnd] = match split.level {
        Level::Serializable => &[TrackedEnd::First, TrackedEnd::Last],
        // Nothing is tracked below SERIALIZABLE, so one choice is as good as the other.
        _ => &[TrackedEnd::First],
    };
    for &tracked in choices {
        let lasts = on_closing_table
            .iter()
            .filter_map(|class| as_last(index, &split, class, tracked, levels));
        let lasts: Vec<_> = lasts.filter(has_member).collect();
        if lasts.is_empty() {
            continue;
        }
        let firsts = on_stale_table.iter().filter_map(|class| as_first(&split, class, tracked));
        let firsts: Vec<_> = firsts.filter(has_member).collect();
        if firsts.is_empty() {
            continue;
        }
        let roams = leaves_row(&firsts, on_stale_table, &split.stale_row)
            && leaves_row(&lasts, on_closing_table, &split.closing_row);
        if roams || split.one_row {
            visit(Opening { split, firsts, lasts, roams })?;
        }
    }
    ControlFlow::Continue(())
}

/// The transactions with an access of this class, if they can be the first of the cycle.
fn as_first<'a>(split: &Split<'_>, class: &'a Class, tracked: TrackedEnd) -> Option<End<'a>> {
    if !split.admits_first(&class.role) {
        return None;
    }
    let admits_serializable = if split.condition_6_tracks_first() {
        tracked == TrackedEnd::First
            && split.stale_row.condition_7_no_dependency_back(&class.role.certain)
    } else {
        true
    };
    Some(End { class, admits_serializable, admits_snapshot: true, closure: None })
}

/// The transactions with an access of this class, if they can be the last of the cycle.
fn as_last<'a>(
    index: &Index<'_>,
    split: &Split<'_>,
    class: &'a Class,
    tracked: TrackedEnd,
    levels: &[Level],
) -> Option<End<'a>> {
    let mut closure = split.admits_last(&class.role)?;
    let closing = split.closing_access();
    if split.condition_6_tracks_last(closure)
        && rests_on_probe_of_taker(&class.role, closing, split.path.lines[closing.line].operation)
        && index.has_unseen_taker(closing.table, split.path.template, levels)
    {
        closure.blind = Some(Blind::FreedKey);
    }
    let admits_serializable = if split.condition_6_tracks_last(closure) {
        tracked == TrackedEnd::Last && split.condition_8_no_dependency_forward(&class.role, closure)
    } else {
        true
    };
    // A verdict on READ COMMITTED must not depend on the other levels, so it takes every member.
    let admits_snapshot = split.level == Level::ReadCommitted || !class.role.only_at_read_committed;
    Some(End { class, admits_serializable, admits_snapshot, closure: Some(closure) })
}

/// Whether a chain of transactions on one row leads from `ends` to one that has another row.
fn leaves_row(ends: &[End<'_>], classes: &[Class], row: &RowView) -> bool {
    let mut reached = Effect::default();
    for end in ends {
        if end.class.role.branches_off {
            return true;
        }
        reached |= end.class.role.possible;
    }
    loop {
        let before = reached;
        for Class { role, .. } in classes {
            if role.effect.conflicts(&reached) && row.condition_1_no_shortcut(&role.certain) {
                if role.branches_off {
                    return true;
                }
                reached |= role.possible;
            }
        }
        if reached == before {
            return false;
        }
    }
}
