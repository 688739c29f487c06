//! Finds each ON CONFLICT DO NOTHING that can meet a row only by losing a race.
//!
//! If a call has searched for a key in vain, then in every serial order its DO NOTHING on that key inserts. So
//! the guard retries an attempt in which it does not, and the template can count on the insert.

use std::collections::HashSet;

use repmila_core::__private::{Actor, Flow, SendId, Shown, leaves, replace_leaves, simplify};
use repmila_core::Kind;

use super::Ignore;
use super::identity::{Identities, RowIdentity};
use crate::effects::Access;
use crate::rust::{Expected, Sent};

/// The rows that every path so far has found to be absent, and has not written since.
type Absent = HashSet<RowIdentity>;

/// The function's flow, in which each such insert must have a row or be retried.
pub(super) fn retry_lost_races(identities: &Identities<'_>, ignore: &Ignore) -> Vec<Flow<Sent>> {
    let flow = &identities.derived.flow;
    let mut marker = Marker { identities, ignore, goes_on_with_row: HashSet::new() };
    let mut marked = replace_leaves(flow, &mut |sent| vec![Flow::Do((*sent, Race::None))]);
    marker.walk(&mut marked, &mut Absent::new());
    if leaves(&marked).iter().all(|(_, race)| *race == Race::None) {
        return flow.clone();
    }
    let flow = replace_leaves(&marked, &mut |(sent, race)| match race {
        Race::None => vec![Flow::Do(*sent)],
        // The code that handles the lost race is never reached.
        Race::Possible
            if sent.expected == Expected::NoRow && marker.goes_on_with_row.contains(&sent.send) =>
        {
            vec![Flow::ABORT]
        }
        Race::Possible => vec![Flow::Do(Sent { expected: Expected::RowOrRetry, ..*sent })],
    });
    simplify(flow)
}

/// Whether a send is an insert that can lose a race for a key which the call has missed.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Race {
    None,
    Possible,
}

struct Marker<'a> {
    identities: &'a Identities<'a>,
    ignore: &'a Ignore,
    /// The marked sends after which the function can commit if they insert their row.
    goes_on_with_row: HashSet<SendId>,
}

impl Marker<'_> {
    fn walk(&mut self, sequence: &mut [Flow<(Sent, Race)>], absent: &mut Absent) {
        for flow in sequence {
            match flow {
                Flow::Do((sent, race)) => *race = self.pass(sent, absent),
                Flow::Leave(_) => {}
                Flow::Either(branches) => {
                    let mut after: Option<Absent> = None;
                    for branch in branches {
                        let mut own = absent.clone();
                        self.walk(branch, &mut own);
                        if branch.iter().all(Flow::falls_through) {
                            own.retain(|row| after.as_ref().is_none_or(|all| all.contains(row)));
                            after = Some(own);
                        }
                    }
                    *absent = after.unwrap_or_default();
                }
                // The end of a block can be reached from anywhere inside it.
                Flow::Block(_, body) => {
                    self.walk(body, absent);
                    absent.clear();
                }
                // A second pass can find the row of the first.
                Flow::Repeat(body) => {
                    self.walk(body, &mut Absent::new());
                    absent.clear();
                }
            }
        }
    }

    fn pass(&mut self, sent: &Sent, absent: &mut Absent) -> Race {
        let derived = self.identities.derived;
        let Some(statement) = derived.statement_at(sent.send) else { return Race::None };
        let flow = derived[statement].effects.flow(sent.answer());
        let accesses: Vec<&Access> = leaves(&flow).into_iter().flatten().collect();
        let row_of = |access: &Access| self.identities.row(access, sent.send);

        let changes: Vec<_> = accesses.iter().filter(|own| own.operation.kind.changes()).collect();
        let is_lost_race = |insert: &Access| {
            let is_alone_on_table =
                changes.iter().filter(|own| own.operation.table == insert.operation.table).count()
                    == 1;
            insert.operation.kind == Kind::InsertIfAbsent
                && insert.conflicts_only_on_key
                && insert.shown_by_result
                && is_alone_on_table
                && row_of(insert).is_some_and(|row| absent.contains(&row))
        };
        let race =
            if changes.iter().any(|own| is_lost_race(own)) { Race::Possible } else { Race::None };
        if race == Race::Possible && sent.expected != Expected::NoRow {
            self.goes_on_with_row.insert(sent.send);
        }

        absent.extend(
            accesses.iter().filter(|own| self.shows_absence(own)).filter_map(|own| row_of(own)),
        );
        for change in changes.iter().filter(|own| own.operation.shown != Some(Shown::Missed)) {
            absent.retain(|row| row.table != change.operation.table);
        }
        race
    }

    /// Whether the access has searched by a key alone, and is known to have found nothing.
    fn shows_absence(&self, access: &Access) -> bool {
        let operation = &access.operation;
        operation.shown == Some(Shown::Missed)
            && !operation.kind.creates()
            && operation.condition.is_none()
            && access.actor == Actor::Statement
            && !self.ignore.has_table(&operation.table)
    }
}
