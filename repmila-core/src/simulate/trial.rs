//! Tries one cycle in each order, and with other rows at the start where the first ones get in the way.

use std::collections::VecDeque;

use super::cycle::{Cycle, Extent, can_reach_many_rows};
use super::edges::{Edge, edge};
use super::guesses::first_guess;
use super::history::{Change, History, Outcome};
use super::order::{Move, orders};
use super::serial::has_serial_order;
use super::server::Server;
use super::tracking::aborts_a_call;
use super::world::World;
use crate::template::{Shown, Term};
use crate::{Assumption, DependencyKind, Kind, Operation};

/// How many sets of choices are tried for one order.
const MAX_ATTEMPTS: usize = 12;

/// Something that a schedule leaves open, and that can be decided the other way.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Choice {
    /// Whether this row exists at the start.
    Existence(usize),
    /// Whether the action at this position passes over its row.
    PassesOver(usize),
}

/// The choices that are decided the less likely way, in order.
#[derive(Clone, Default, PartialEq, Eq)]
pub(super) struct Choices(Vec<Choice>);

impl Choices {
    pub fn passes_over(&self, cycle: &Cycle<'_>, action: usize) -> bool {
        self.0.contains(&Choice::PassesOver(action)) && can_pass_over(cycle, action)
    }

    /// Whether each row exists at the start. Most likely it does, unless it is inserted before it is removed.
    pub fn rows_at_start(&self, cycle: &Cycle<'_>, world: &World<'_>, moves: &[Move]) -> Vec<bool> {
        let mut needs = vec![None; world.rows.count()];
        let mut is_new = vec![false; world.rows.count()];
        for next in moves {
            if let Move::Act(action) = *next {
                let action = &cycle.actions[action];
                let row = world.row_of(action);
                needs[row] = needs[row].or(needs_row(action.operation));
                is_new[row] |= action.operation.kind == Kind::Append;
            }
        }
        let exists = |row: usize| {
            let is_turned = |own: &Choice| matches!(own, Choice::Existence(own) if world.rows.first(*own) == row);
            !is_new[row] && needs[row].unwrap_or(true) != self.0.iter().any(is_turned)
        };
        (0..needs.len()).map(exists).collect()
    }

    fn with(&self, choice: Choice) -> Option<Self> {
        let position = self.0.binary_search(&choice).err()?;
        let mut more = self.clone();
        more.0.insert(position, choice);
        Some(more)
    }
}

/// Whether the operation is likelier to run with its row or without. It is `None` if either will do.
fn needs_row(operation: &Operation) -> Option<bool> {
    match operation.kind {
        _ if operation.caught => Some(true),
        Kind::Insert | Kind::Append | Kind::InsertIfAbsent => Some(false),
        Kind::Read if operation.cascade => Some(false),
        _ if operation.shown == Some(Shown::Missed) => Some(false),
        Kind::Delete | Kind::KeyCheck => Some(true),
        Kind::Upsert => None,
        _ if operation.may_miss || operation.variable().is_none() => None,
        _ => Some(true),
    }
}

fn can_pass_over(cycle: &Cycle<'_>, action: usize) -> bool {
    let action = &cycle.actions[action];
    let operation = action.operation;
    let has_filter =
        !action.filter.is_empty() && (operation.may_miss || operation.variable().is_none());
    operation.condition.is_some() || has_filter || can_reach_many_rows(operation)
}

/// Why a schedule does not get through, or shows nothing.
#[derive(Clone)]
pub(super) struct Obstacle {
    /// What would have to be true for it to go on.
    pub assumption: Assumption,
    /// The position of the action that is stopped.
    pub action: Option<usize>,
    pub ways_round: Vec<Choice>,
}

/// A schedule that the model has run to its end.
pub(super) struct Execution<'w> {
    pub world: World<'w>,
    pub history: History,
    pub edges: Vec<Edge>,
    /// What it takes on trust, with the position of the deed that needs it.
    pub guess: Option<(Assumption, usize)>,
}

/// How many more schedules may be run.
pub(super) struct Budget(pub usize);

/// The first execution of `cycle` that needs no guess, or else the first that needs one. If there is none, it
/// fails with the obstacle of the first attempt.
pub(super) fn execute<'w>(
    cycle: &Cycle<'w>,
    budget: &mut Budget,
) -> Result<Execution<'w>, Obstacle> {
    let stopped_at =
        |action| Obstacle { assumption: Assumption::ValuesMatch, action, ways_round: Vec::new() };
    budget.0 = budget.0.saturating_sub(1);
    let mut world = cycle.world.clone();
    world.apply_keys(&cycle.actions).map_err(|action| stopped_at(Some(action)))?;
    let mut first_obstacle = None;
    let mut guessed = None;
    for moves in orders(cycle) {
        let mut pending = VecDeque::from([Choices::default()]);
        let mut known = Vec::new();
        for _ in 0..MAX_ATTEMPTS {
            let Some(choices) = pending.pop_front() else { break };
            budget.0 = budget.0.saturating_sub(1);
            let obstacle = match attempt(cycle, world.clone(), &choices, &moves) {
                Ok(execution) if execution.guess.is_none() => return Ok(execution),
                Ok(execution) => {
                    guessed.get_or_insert(execution);
                    continue;
                }
                Err(obstacle) => obstacle,
            };
            for &choice in &obstacle.ways_round {
                let is_open =
                    !matches!(choice, Choice::PassesOver(own) if !can_pass_over(cycle, own));
                if let Some(more) =
                    choices.with(choice).filter(|more| is_open && !known.contains(more))
                {
                    known.push(more.clone());
                    pending.push_back(more);
                }
            }
            first_obstacle.get_or_insert(obstacle);
        }
    }
    guessed.ok_or(first_obstacle.unwrap_or(stopped_at(None)))
}

/// Runs one order. A run makes values equal, which can make rows one, so it is repeated until nothing changes.
fn attempt<'w>(
    cycle: &Cycle<'w>,
    mut world: World<'w>,
    choices: &Choices,
    moves: &[Move],
) -> Result<Execution<'w>, Obstacle> {
    let mut guesses = Vec::new();
    loop {
        let joins = world.joins();
        let mut server = Server::new(cycle, &mut world, &mut guesses, choices, moves);
        server.run(moves)?;
        let edges = edges_of(&mut server)?;
        if server.world.joins() == joins {
            let guess = judge(&mut server, &edges)?;
            let history = server.history;
            return Ok(Execution { world, history, edges, guess });
        }
        world.apply_keys(&cycle.actions).map_err(|action| Obstacle {
            assumption: Assumption::ValuesMatch,
            action: Some(action),
            ways_round: ways_round(cycle, &[action]),
        })?;
    }
}

/// The choices that decide what these actions do.
fn ways_round(cycle: &Cycle<'_>, actions: &[usize]) -> Vec<Choice> {
    let existence = actions.first().map(|action| Choice::Existence(cycle.actions[*action].row));
    existence.into_iter().chain(actions.iter().map(|action| Choice::PassesOver(*action))).collect()
}

fn edges_of(server: &mut Server<'_, '_>) -> Result<Vec<Edge>, Obstacle> {
    let cycle = server.cycle;
    let mut edges = Vec::new();
    for ends in &cycle.edges {
        let can_start = |found: &Edge| !edges.is_empty() || found.kind == DependencyKind::ReadWrite;
        match edge(server, *ends).filter(can_start) {
            Some(found) => edges.push(found),
            None => {
                return Err(Obstacle {
                    assumption: Assumption::ValuesMatch,
                    action: Some(ends[1]),
                    ways_round: ways_round(cycle, ends),
                });
            }
        }
    }
    Ok(edges)
}

/// Applies the tests that need the whole history. It returns what the schedule takes on trust.
fn judge(
    server: &mut Server<'_, '_>,
    edges: &[Edge],
) -> Result<Option<(Assumption, usize)>, Obstacle> {
    let cycle = server.cycle;
    let obstacle = |assumption, action: Option<usize>| {
        let ways_round = ways_round(cycle, action.as_slice());
        Err(Obstacle { assumption, action, ways_round })
    };
    if let Some(action) = idle_computation(server) {
        return obstacle(Assumption::ValuesMatch, Some(action));
    }
    if let Some(action) = duplicate_key(server) {
        return obstacle(Assumption::NoViolation, Some(action));
    }
    if aborts_a_call(cycle, &server.history) {
        return obstacle(Assumption::NoSerializationFailure, None);
    }
    if cycle.extent == Extent::Beginning {
        return Ok(None);
    }
    if has_serial_order(server) {
        return obstacle(Assumption::ResultsDiffer, None);
    }
    Ok(first_guess(server, edges))
}

/// A write that works out a new value, as an increment does, although the schedule needs the old one to stay.
fn idle_computation(server: &mut Server<'_, '_>) -> Option<usize> {
    let actions = &server.cycle.actions;
    let mut updates = server.history.deeds.clone();
    updates.retain(|deed| deed.outcome == Outcome::Changed(Change::Update));
    let idle = updates.into_iter().find(|deed| {
        let operation = actions[deed.action].operation;
        operation.writes.iter().any(|column| {
            let is_given =
                operation.terms.sets.get(column).is_some_and(|term| *term != Term::Incremented);
            let before = server.cell(deed.row, deed.saw, column);
            let after = server.cell(deed.row, deed.saw + 1, column);
            !is_given && server.world.values.are_equal(before, after)
        })
    })?;
    Some(idle.action)
}

/// A change of a unique key that leaves two rows with the same value in it.
fn duplicate_key(server: &mut Server<'_, '_>) -> Option<usize> {
    let actions = &server.cycle.actions;
    let mut moves = server.history.deeds.clone();
    moves.retain(|deed| actions[deed.action].operation.kind == Kind::MoveKey);
    let clash = moves.into_iter().find(|deed| {
        let operation = actions[deed.action].operation;
        actions.iter().filter(|other| other.operation.table == operation.table).any(|other| {
            let rows = [deed.row, server.world.row_of(other)];
            let versions = rows.map(|row| server.history.rows[row].last());
            rows[0] != rows[1]
                && (0..2).all(|own| server.history.rows[rows[own]].exists(versions[own]))
                && operation.writes.iter().all(|column| {
                    let [a, b] = [0, 1].map(|own| server.cell(rows[own], versions[own], column));
                    server.world.values.are_equal(a, b)
                })
        })
    })?;
    Some(clash.action)
}
