//! Lists the ways in which one call can go through its template, from its start to its commit.
//!
//! The analysis keeps only the operations that are sure to happen. A schedule that is shown must be one that a
//! call can really follow, so a run takes one branch of every choice and a whole number of passes of every loop.

use std::collections::{HashMap, HashSet};

use crate::template::flow::{Flow, Label};
use crate::template::{Term, ValueName};
use crate::{Operation, Template};

/// Past this many runs, a further one is kept only if it has an operation that no shorter one has.
const MAX_RUNS: usize = 24;
/// A cycle enters a transaction once and leaves it once, so it needs at most two passes of a loop.
const MAX_PASSES: u8 = 2;

type Element = Flow<Vec<Operation>>;

/// The operations of one call, in order.
pub(super) struct Run<'w> {
    pub lines: Vec<Line<'w>>,
}

/// One operation of a run.
pub(super) struct Line<'w> {
    pub operation: &'w Operation,
    /// Counts the statements of the run from 1.
    pub statement: usize,
    /// The number of its row variable. It is `None` for an operation on any rows.
    pub row: Option<usize>,
    /// The number of each named value in its terms. Equal numbers stand for one value throughout the run.
    pub values: HashMap<&'w ValueName, usize>,
}

/// The runs of a template, the shortest first.
pub(super) fn runs_of(template: &Template) -> Vec<Run<'_>> {
    let mut scopes = Scopes::default();
    scopes.visit(&template.body, &mut Vec::new());
    let ways = extend(vec![Way::default()], &template.body, &[]);
    ways.iter().map(|way| way.run(&scopes)).collect()
}

/// A row variable with its table, or the name of a value.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Name<'w> {
    Row(&'w str, &'w str),
    Value(&'w ValueName),
}

fn row_name(operation: &Operation) -> Option<Name<'_>> {
    Some(Name::Row(operation.variable()?, &operation.table))
}

fn value_names(operation: &Operation) -> impl Iterator<Item = &ValueName> {
    operation.terms.all().map(|(_, term)| term).filter_map(Term::name)
}

/// Knows for each name the loops that hold all its uses. The name is new in each pass of those loops.
#[derive(Default)]
struct Scopes<'w> {
    loops_around: HashMap<Name<'w>, Vec<usize>>,
    loop_count: usize,
}

impl<'w> Scopes<'w> {
    /// `loops` has the numbers of the loops around `sequence`, the outermost first.
    fn visit(&mut self, sequence: &'w [Element], loops: &mut Vec<usize>) {
        for flow in sequence {
            match flow {
                Flow::Do(operations) => {
                    let rows = operations.iter().filter_map(row_name);
                    let values = operations.iter().flat_map(value_names).map(Name::Value);
                    for name in rows.chain(values) {
                        let around = self.loops_around.entry(name).or_insert(loops.clone());
                        let shared = around.iter().zip(&*loops).take_while(|(a, b)| a == b).count();
                        around.truncate(shared);
                    }
                }
                Flow::Repeat(body) => {
                    self.loop_count += 1;
                    loops.push(self.loop_count);
                    self.visit(body, loops);
                    loops.pop();
                }
                _ => flow.parts().iter().for_each(|part| self.visit(part, loops)),
            }
        }
    }
}

/// A run that is still being listed.
#[derive(Clone, Default)]
struct Way<'w> {
    /// Each statement, with the pass that each loop around it is in.
    statements: Vec<(&'w [Operation], Vec<u8>)>,
    /// The block that the run has jumped out of, until the listing reaches the end of that block.
    leaving: Option<Label>,
}

impl<'w> Way<'w> {
    fn operations(&self) -> impl Iterator<Item = &'w Operation> {
        self.statements.iter().flat_map(|(operations, _)| *operations)
    }

    fn run(&self, scopes: &Scopes<'w>) -> Run<'w> {
        let mut numbers = HashMap::new();
        let mut lines = Vec::new();
        for (statement, (operations, passes)) in (1..).zip(&self.statements) {
            let mut number = |name: Name<'w>| {
                let next = numbers.len();
                *numbers.entry((name, &passes[..scopes.loops_around[&name].len()])).or_insert(next)
            };
            for operation in *operations {
                let row = row_name(operation).map(&mut number);
                let values = value_names(operation).map(|name| (name, number(Name::Value(name))));
                lines.push(Line { operation, statement, row, values: values.collect() });
            }
        }
        Run { lines }
    }
}

/// Takes each of `ways` through `sequence`, which lies in loops that are in these `passes`.
fn extend<'w>(mut ways: Vec<Way<'w>>, sequence: &'w [Element], passes: &[u8]) -> Vec<Way<'w>> {
    for flow in sequence {
        let (mut running, left): (Vec<_>, _) =
            ways.into_iter().partition(|way| way.leaving.is_none());
        ways = left;
        match flow {
            Flow::Do(operations) => {
                for mut way in running {
                    way.statements.push((operations, passes.to_vec()));
                    ways.push(way);
                }
            }
            Flow::Leave(label) => {
                ways.extend(running.into_iter().map(|way| Way { leaving: Some(*label), ..way }));
            }
            Flow::Block(label, body) => {
                for mut way in extend(running, body, passes) {
                    way.leaving.take_if(|leaving| leaving == label);
                    ways.push(way);
                }
            }
            Flow::Either(branches) => {
                for branch in branches {
                    ways.extend(extend(running.clone(), branch, passes));
                }
            }
            Flow::Repeat(body) => {
                for pass in 0..MAX_PASSES {
                    ways.extend(running.iter().filter(|way| way.leaving.is_none()).cloned());
                    running = extend(running, body, &[passes, &[pass]].concat());
                }
                ways.extend(running);
            }
        }
        thin_out(&mut ways);
    }
    ways
}

/// Sorts the ways by length, and drops those that repeat another or are too many.
fn thin_out(ways: &mut Vec<Way<'_>>) {
    if ways.len() < 2 {
        return;
    }
    ways.sort_by_cached_key(|way| way.operations().count());
    let mut kept = HashSet::new();
    let mut covered = HashSet::new();
    ways.retain(|way| {
        let ids: Vec<_> = way.operations().map(Operation::id).collect();
        let known = covered.len();
        covered.extend(ids.iter().map(|id| (Some(*id), way.leaving)));
        covered.insert((None, way.leaving));
        (kept.len() < MAX_RUNS || covered.len() > known) && kept.insert((ids, way.leaving))
    });
}
