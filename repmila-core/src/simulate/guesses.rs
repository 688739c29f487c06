//! Finds what a schedule that gets through still takes on trust.
//!
//! A template names the columns of a condition, but apart from equalities it does not say what the condition
//! is. The set-up can choose a row that meets one such condition. It cannot answer for a value that the schedule
//! writes, or for two conditions on one value.

use super::edges::Edge;
use super::history::{Deed, Outcome};
use super::server::Server;
use super::statements::columns_tested_blindly;
use super::values::Source;
use crate::template::{LockStrength, Term};
use crate::{Assumption, Kind};

/// The first assumption of a schedule, with the position of the deed that needs it.
pub(super) fn first_guess(
    server: &mut Server<'_, '_>,
    edges: &[Edge],
) -> Option<(Assumption, usize)> {
    if let Some(deed) = server.guesses.iter().find_map(|action| server.history.deed_of(*action)) {
        return Some((Assumption::ValuesMatch, deed));
    }
    let deeds = &server.history.deeds;
    if let Some(deed) = deeds.iter().position(|deed| checks_an_unknown_parent(server, deed)) {
        return Some((Assumption::ValuesMatch, deed));
    }
    let deed = (0..server.history.deeds.len()).find(|position| {
        let deed = server.history.deeds[*position];
        let is_on_cycle = edges.iter().any(|edge| edge.from == *position || edge.to == *position);
        tests_what_cannot_be_chosen(server, &deed, is_on_cycle) || inserts_on_a_guess(server, &deed)
    })?;
    Some((Assumption::ConditionHolds, deed))
}

fn tests_what_cannot_be_chosen(
    server: &mut Server<'_, '_>,
    deed: &Deed,
    is_on_cycle: bool,
) -> bool {
    let actions = &server.cycle.actions;
    let operation = actions[deed.action].operation;
    let mut columns = columns_tested_blindly(operation);
    if deed.outcome == Outcome::Missed && is_on_cycle {
        // The condition has to hold on the other side of a write.
        return columns.next().is_some();
    }
    if deed.outcome == Outcome::Started || !server.history.rows[deed.row].exists(deed.saw) {
        return false;
    }
    columns.any(|column| {
        let value = server.cell(deed.row, deed.saw, column);
        let tests_it_otherwise = |other: &Deed| {
            let own = actions[other.action].operation;
            let has_same_result =
                (other.outcome == Outcome::Missed) == (deed.outcome == Outcome::Missed);
            other.row == deed.row
                && !(std::ptr::eq(own, operation) && has_same_result)
                && columns_tested_blindly(own).any(|tested| tested == column)
        };
        server.world.values.source(value) != Source::SetUp
            || server.history.deeds.iter().any(tests_it_otherwise)
    })
}

/// Whether the deed is an insert whose condition may depend on a read that the cycle goes through, and whose
/// answer the template does not tell.
fn inserts_on_a_guess(server: &Server<'_, '_>, deed: &Deed) -> bool {
    let cycle = server.cycle;
    let operation = cycle.actions[deed.action].operation;
    let is_read_on_cycle = |own: usize| {
        let read = cycle.actions[own].operation;
        read.kind == Kind::Read && read.shown.is_none() && cycle.is_on_an_edge(own)
    };
    matches!(operation.kind, Kind::Insert | Kind::Append)
        && operation.condition.is_some()
        && cycle.statement_of(deed.action).any(is_read_on_cycle)
}

/// Whether the deed is a check of a foreign key whose parent the template does not name, while a row of the
/// parent's table is missing, is removed or is locked against such checks.
fn checks_an_unknown_parent(server: &Server<'_, '_>, deed: &Deed) -> bool {
    let actions = &server.cycle.actions;
    let check = &actions[deed.action];
    let may_be_in_the_way = |other: &Deed| {
        let action = &actions[other.action];
        let is_missing =
            !action.key.is_empty() && !server.history.rows[other.row].exists(other.saw);
        let keeps_checks_out =
            action.call != check.call && action.operation.strength() == Some(LockStrength::Update);
        action.operation.table == check.operation.table
            && !action.operation.kind.creates()
            && other.row != deed.row
            && (is_missing || keeps_checks_out)
    };
    let is_named =
        check.operation.terms.key.values().any(|term| !matches!(term, Term::Computed(_)))
            || server.history.deeds.iter().any(|other| {
                other.row == deed.row && actions[other.action].operation.kind != Kind::KeyCheck
            });
    check.operation.kind == Kind::KeyCheck
        && !is_named
        && server.history.deeds.iter().any(may_be_in_the_way)
}
