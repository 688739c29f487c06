//! Finds the cycles that SERIALIZABLE would abort, were it not for a writer at a lower level. The rule
//! is in [`row_versions`](crate::rules::row_versions).

use std::ops::ControlFlow;

use super::index::{Index, Place};
use super::openings::{Opening, openings};
use super::route::Route;
use crate::Level;
use crate::access::Path;
use crate::rules::row_versions::is_noticed_by_version;
use crate::rules::split_schedule::Split;

pub(super) struct Hidden<'a> {
    pub split: Split<'a>,
    pub route: Route,
    /// The write that replaces the version which the split transaction read.
    pub bystander: Place,
}

/// A cycle that splits a SERIALIZABLE transaction on one of `paths`, and a writer that hides it.
pub(super) fn hidden_cycle<'a>(
    index: &'a Index<'a>,
    paths: &'a [Path<'a>],
    levels: &[Level],
) -> Option<Hidden<'a>> {
    let weaker_writer = |table: usize| {
        index.rewriters[table]
            .iter()
            .copied()
            .find(|place| levels[index.template_at(*place)] != Level::Serializable)
    };
    let mut tables: Vec<_> = paths
        .iter()
        .flat_map(|path| &path.accesses)
        .filter(|access| access.can_go_stale())
        .map(|access| access.table)
        .collect();
    tables.dedup();
    tables.into_iter().find_map(weaker_writer)?;
    // With the bystander, SERIALIZABLE notices no more than REPEATABLE READ does.
    let found =
        openings(index, paths, Level::RepeatableRead, levels, &mut |mut opening: Opening<'a>| {
            let stale = opening.split.stale_access().clone();
            opening
                .firsts
                .retain(|first| is_noticed_by_version(&stale.effect, &first.class.role.effect));
            // No bystander can replace a row that the split transaction holds.
            if opening.split.stale_row.is_held() || opening.firsts.is_empty() {
                return ControlFlow::Continue(());
            }
            let bystander = weaker_writer(stale.table);
            match bystander.and_then(|bystander| Some((bystander, opening.route(index, levels)?))) {
                Some((bystander, route)) => {
                    ControlFlow::Break(Hidden { split: opening.split, route, bystander })
                }
                None => ControlFlow::Continue(()),
            }
        });
    found.break_value()
}
