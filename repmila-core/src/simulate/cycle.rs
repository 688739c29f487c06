//! A cycle to try: some calls, and the operations at which each is meant to meet the next.

use std::collections::HashMap;

use super::runs::{Line, Run};
use super::values::{Source, ValueId};
use super::world::World;
use crate::template::{ByColumn, Term};
use crate::{Kind, Level, Operation};

/// One transaction of a cycle.
#[derive(Clone, Copy)]
pub(super) struct Call<'w> {
    pub template: usize,
    pub level: Level,
    pub run: &'w Run<'w>,
    /// The line that meets the call before.
    pub enter: usize,
    /// The line that meets the call after.
    pub leave: usize,
    /// `enter` and `leave` are one line, which meets the two calls on different rows.
    pub on_two_rows: bool,
}

impl<'w> Call<'w> {
    pub fn entering(&self) -> &'w Operation {
        self.run.lines[self.enter].operation
    }

    pub fn leaving(&self) -> &'w Operation {
        self.run.lines[self.leave].operation
    }
}

/// Whether the last call of a [`Cycle`] meets the first.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Extent {
    Whole,
    /// More calls are to follow. If these cannot run, no cycle that starts with them can.
    Beginning,
}

/// Columns with their values.
pub(super) type Cells<'w> = Vec<(&'w str, ValueId)>;

/// One operation of one call, with values in place of its terms.
pub(super) struct Action<'w> {
    pub call: usize,
    pub statement: usize,
    pub operation: &'w Operation,
    /// Its row, which [`World`] may have joined with others.
    pub row: usize,
    /// The values that name its row for the whole schedule.
    pub key: Cells<'w>,
    /// The values that its row must hold when it looks. A key that the schedule changes is among them.
    pub filter: Cells<'w>,
    pub sets: Cells<'w>,
    pub returns: Cells<'w>,
    pub other_keys: Vec<Cells<'w>>,
}

/// The actions of some calls. The first call is the one that pauses.
pub(super) struct Cycle<'w> {
    /// The calls on the cycle, and then any bystander.
    pub calls: Vec<Call<'w>>,
    pub extent: Extent,
    /// Those of each call are together and in order.
    pub actions: Vec<Action<'w>>,
    /// For each dependency, the positions of the two actions that it leads from and to.
    pub edges: Vec<[usize; 2]>,
    /// The position of the bystander's write.
    pub bystander: Option<usize>,
    /// The rows and values before anything has run.
    pub world: World<'w>,
}

impl<'w> Cycle<'w> {
    pub fn new(on_cycle: &[Call<'w>], bystander: Option<Call<'w>>, extent: Extent) -> Self {
        let mut cycle = Self {
            calls: on_cycle.iter().copied().chain(bystander).collect(),
            extent,
            actions: Vec::new(),
            edges: Vec::new(),
            bystander: None,
            world: World::default(),
        };
        let ends: Vec<_> = (0..cycle.calls.len()).map(|call| cycle.add_actions(call)).collect();
        let count = on_cycle.len();
        let edge = |from: usize| [ends[from].leave, ends[(from + 1) % count].enter];
        let edge_count = if extent == Extent::Whole { count } else { count - 1 };
        cycle.edges = (0..edge_count).map(edge).collect();
        cycle.bystander = ends.get(count).map(|ends| ends.enter);
        cycle.treat_moving_keys_as_filters();
        for [from, to] in cycle.edges.clone() {
            cycle.put_on_one_row(from, to);
            cycle.give_one_parent(from, to);
            cycle.give_one_parent(to, from);
        }
        if let Some(write) = cycle.bystander {
            cycle.put_on_one_row(cycle.stale(), write);
        }
        cycle
    }

    /// The position of the first call's read that goes stale.
    pub fn stale(&self) -> usize {
        self.edges[0][0]
    }

    pub fn is_on_an_edge(&self, action: usize) -> bool {
        self.edges.iter().any(|edge| edge.contains(&action))
    }

    /// The positions of all actions of the statement that this action is in.
    pub fn statement_of(&self, action: usize) -> impl Iterator<Item = usize> {
        let Action { call, statement, .. } = self.actions[action];
        let actions = self.actions.iter().enumerate();
        actions
            .filter(move |(_, own)| own.call == call && own.statement == statement)
            .map(|(position, _)| position)
    }

    /// For a cascade, the change of the parent that causes it.
    pub fn cause_of(&self, cascade: usize) -> Option<usize> {
        if !self.actions[cascade].operation.cascade {
            return None;
        }
        self.statement_of(cascade).find(|own| {
            let operation = self.actions[*own].operation;
            !operation.cascade && operation.kind.changes() && !operation.kind.creates()
        })
    }

    /// The checks of foreign keys that go with a write of a child.
    pub fn checks_of(&self, write: usize) -> impl Iterator<Item = usize> {
        self.statement_of(write).filter(|own| self.actions[*own].operation.kind == Kind::KeyCheck)
    }

    fn add_actions(&mut self, position: usize) -> Ends {
        let call = self.calls[position];
        let mut names = Names { call: position, rows: HashMap::new(), values: HashMap::new() };
        let mut ends = Ends { enter: 0, leave: 0 };
        for (number, line) in call.run.lines.iter().enumerate() {
            if number == call.leave {
                ends.leave = self.actions.len();
                if call.on_two_rows {
                    self.actions.push(names.action(line, &mut self.world));
                }
            }
            if number == call.enter {
                ends.enter = self.actions.len();
            }
            self.actions.push(names.action(line, &mut self.world));
        }
        ends
    }

    /// A key that the schedule changes can name one row now and another later.
    fn treat_moving_keys_as_filters(&mut self) {
        let operations: Vec<_> = self.actions.iter().map(|action| action.operation).collect();
        for action in &mut self.actions {
            let Operation { table, by, kind, .. } = action.operation;
            let moves_key = |own: &&Operation| own.table == *table && !own.writes.is_disjoint(by);
            if !kind.creates() && operations.iter().any(moves_key) {
                action.filter.append(&mut action.key);
            }
        }
    }

    fn put_on_one_row(&mut self, a: usize, b: usize) {
        self.world.rows.join(self.actions[a].row, self.actions[b].row);
    }

    /// A child that a cascade meets belongs to the parent that causes the cascade. So that is also the parent
    /// which the `other` action on the child has checked or changed.
    fn give_one_parent(&mut self, cascade: usize, other: usize) {
        let Some(parent) = self.cause_of(cascade) else { return };
        let table = &self.actions[parent].operation.table;
        let candidates = self.cause_of(other).into_iter().chain(self.checks_of(other));
        let same: Vec<_> =
            candidates.filter(|own| self.actions[*own].operation.table == *table).collect();
        if let Some(same) = same.first() {
            self.put_on_one_row(parent, *same);
        }
    }
}

/// The positions of the actions by which a cycle enters and leaves one call.
struct Ends {
    enter: usize,
    leave: usize,
}

/// The rows and values that the numbers in one call's run stand for.
struct Names {
    call: usize,
    rows: HashMap<usize, usize>,
    values: HashMap<usize, ValueId>,
}

impl Names {
    fn action<'w>(&mut self, line: &Line<'w>, world: &mut World<'w>) -> Action<'w> {
        let row = match line.row {
            Some(variable) => *self.rows.entry(variable).or_insert_with(|| world.rows.add()),
            None => world.rows.add(),
        };
        let mut cells = |terms: &'w ByColumn<Term>| -> Cells<'w> {
            let values =
                terms.iter().map(|(column, term)| (&**column, self.value(term, line, world)));
            values.collect()
        };
        let terms = &line.operation.terms;
        Action {
            key: cells(&terms.key),
            filter: cells(&terms.filter),
            sets: cells(&terms.sets),
            returns: cells(&terms.returns),
            other_keys: terms.other_keys.iter().map(cells).collect(),
            call: self.call,
            statement: line.statement,
            operation: line.operation,
            row,
        }
    }

    fn value<'w>(&mut self, term: &'w Term, line: &Line<'w>, world: &mut World<'w>) -> ValueId {
        let source = match term {
            Term::Constant(text) => Source::Constant(text),
            Term::Bound(_) | Term::Computed(_) => Source::Argument,
            Term::Random(_) => Source::Random(self.call),
            Term::Incremented => Source::Unknown,
        };
        match term.name() {
            Some(name) => {
                *self.values.entry(line.values[name]).or_insert_with(|| world.values.add(source))
            }
            None => world.values.add(source),
        }
    }
}

/// Whether one run of the operation can reach several rows. A statement with a whole key cannot. An insert may
/// have several rows, but its template does not tell.
pub(super) fn can_reach_many_rows(operation: &Operation) -> bool {
    let searches = matches!(
        operation.kind,
        Kind::Read | Kind::Lock | Kind::Write | Kind::Update | Kind::Delete
    );
    searches && operation.variable().is_none() && operation.terms.key.is_empty()
}
