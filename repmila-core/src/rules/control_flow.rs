//! **Branches and loops.** Every path to a commit is tested, and all share one level.
//!
//! An operation that may not happen can be a step of a cycle, but cannot rule a cycle out. Listing the
//! paths one by one keeps an operation certain on the paths that have it. Past 64 paths they are
//! merged into one list of *scopes*: stretches that may be skipped, whose operations are certain only
//! to one another. No path is ever dropped.
//!
//! A cycle enters a transaction once and leaves it once, so it uses at most two passes of a loop. Each
//! pass is a scope. A variable that appears only inside the loop names a new row in each pass, and the
//! same goes for the name of a value.

use std::collections::HashMap;

use crate::Operation;
use crate::access::{Line, Passes, Scope, Scopes};
use crate::template::ValueName;
use crate::template::flow::{Flow, Label, leaves};

/// The most operations that a template may have with each loop run twice.
pub const MAX_OPERATIONS: usize = 4096;
const MAX_LISTED_PATHS: usize = 64;

type Element = Flow<Vec<Operation>>;

/// The number of operations with each loop run twice.
pub fn unrolled_size(sequence: &[Element]) -> usize {
    let size = |flow: &Element| {
        let inner =
            flow.parts().iter().map(|part| unrolled_size(part)).fold(0, usize::saturating_add);
        match flow {
            Flow::Do(operations) => operations.len(),
            Flow::Repeat(_) => inner.saturating_add(1).saturating_mul(2),
            _ => inner,
        }
    };
    sequence.iter().map(size).fold(0, usize::saturating_add)
}

/// The operations on one path, in order.
#[derive(Clone)]
pub(crate) struct Listing<'w> {
    pub lines: Vec<Line<'w>>,
    pub scopes: Scopes,
}

/// The paths through `body`. Whatever two steps a cycle can use in a run that commits, one of the paths
/// has both.
pub(crate) fn list(body: &[Element]) -> Vec<Listing<'_>> {
    let start = Partial {
        listing: Listing { lines: Vec::new(), scopes: Scopes::new() },
        scope: Scopes::ROOT,
        leaving: None,
    };
    let mut lister = Lister {
        uses: uses(body),
        value_uses: value_uses(body),
        rows: HashMap::new(),
        passes: Passes::default(),
        next_row: 0,
        next_pass: 0,
        statements: 0,
    };
    match lister.branch(body, vec![start.clone()]) {
        Some(paths) => paths.into_iter().map(|path| path.listing).collect(),
        None => {
            let mut listing = start.listing;
            lister.flatten(body, &mut listing, Scopes::ROOT);
            vec![listing]
        }
    }
}

/// A path that is still being listed.
#[derive(Clone)]
struct Partial<'w> {
    listing: Listing<'w>,
    scope: Scope,
    /// The block that the path has jumped out of, until the listing reaches the end of that block.
    leaving: Option<Label>,
}

/// The name of a variable, and that of its table.
type Variable<'w> = (&'w str, &'w str);

/// How many operations of `sequence` use each variable.
fn uses(sequence: &[Element]) -> HashMap<Variable<'_>, usize> {
    let mut uses = HashMap::new();
    for operation in leaves(sequence).into_iter().flatten() {
        if let Some(name) = operation.variable() {
            *uses.entry((name, operation.table.as_str())).or_default() += 1;
        }
    }
    uses
}

/// How many terms of `sequence` name each value.
fn value_uses(sequence: &[Element]) -> HashMap<&ValueName, usize> {
    let mut uses = HashMap::new();
    for operation in leaves(sequence).into_iter().flatten() {
        for name in operation.terms.all().filter_map(|(_, term)| term.name()) {
            *uses.entry(name).or_default() += 1;
        }
    }
    uses
}

struct Lister<'w> {
    uses: HashMap<Variable<'w>, usize>,
    value_uses: HashMap<&'w ValueName, usize>,
    rows: HashMap<Variable<'w>, usize>,
    /// The passes of the loops that are being listed.
    passes: Passes<'w>,
    next_row: usize,
    next_pass: usize,
    statements: usize,
}

impl<'w> Lister<'w> {
    /// Extends each path through `sequence`, or gives up when there are too many.
    fn branch(
        &mut self,
        sequence: &'w [Element],
        mut paths: Vec<Partial<'w>>,
    ) -> Option<Vec<Partial<'w>>> {
        for flow in sequence {
            let (running, left): (Vec<_>, _) = paths.into_iter().partition(|p| p.leaving.is_none());
            paths = left;
            match flow {
                Flow::Either(branches) => {
                    for branch in branches {
                        paths.extend(self.branch(branch, running.clone())?);
                    }
                }
                Flow::Block(label, body) => {
                    for mut path in self.branch(body, running)? {
                        path.leaving.take_if(|leaving| leaving == label);
                        paths.push(path);
                    }
                }
                Flow::Leave(label) => {
                    paths.extend(
                        running.into_iter().map(|p| Partial { leaving: Some(*label), ..p }),
                    );
                }
                Flow::Do(_) | Flow::Repeat(_) => {
                    for mut path in running {
                        let exits =
                            self.flatten(std::slice::from_ref(flow), &mut path.listing, path.scope);
                        for exit in exits {
                            paths.push(Partial { leaving: Some(exit), ..path.clone() });
                        }
                        paths.push(path);
                    }
                }
            }
            if paths.len() > MAX_LISTED_PATHS {
                return None;
            }
        }
        Some(paths)
    }

    /// Appends all of `sequence` to one listing, and returns the blocks that it may leave.
    fn flatten(
        &mut self,
        sequence: &'w [Element],
        listing: &mut Listing<'w>,
        mut scope: Scope,
    ) -> Vec<Label> {
        let mut all_exits = Vec::new();
        for flow in sequence {
            let mut exits = Vec::new();
            match flow {
                Flow::Do(operations) => {
                    self.statements += 1;
                    for operation in operations {
                        let row =
                            operation.variable().map(|name| self.row((name, &operation.table)));
                        listing.lines.push(Line {
                            operation,
                            row,
                            statement: self.statements,
                            horizon: self.statements,
                            scope,
                            passes: self.passes.clone(),
                        });
                    }
                }
                Flow::Leave(label) => exits.push(*label),
                Flow::Block(label, body) => {
                    exits = self.flatten(body, listing, scope);
                    exits.retain(|exit| exit != label);
                }
                Flow::Either(branches) => {
                    let scopes = listing.scopes.alternatives(scope, branches.len());
                    for (branch, scope) in branches.iter().zip(scopes) {
                        exits.extend(self.flatten(branch, listing, scope));
                    }
                }
                Flow::Repeat(body) => exits = self.flatten_loop(body, listing, scope),
            }
            if !exits.is_empty() {
                scope = listing.scopes.optional(scope);
            }
            for exit in exits {
                if !all_exits.contains(&exit) {
                    all_exits.push(exit);
                }
            }
        }
        all_exits
    }

    /// Appends two passes of a loop, and returns the blocks that they may leave.
    fn flatten_loop(
        &mut self,
        body: &'w [Element],
        listing: &mut Listing<'w>,
        scope: Scope,
    ) -> Vec<Label> {
        let mut own_rows = uses(body);
        own_rows.retain(|variable, count| self.uses.get(variable) == Some(count));
        let mut own_values = value_uses(body);
        own_values.retain(|name, count| self.value_uses.get(name) == Some(count));

        let outside = self.passes.clone();
        let start = listing.lines.len();
        let mut exits = Vec::new();
        for _ in 0..2 {
            self.rows.retain(|variable, _| !own_rows.contains_key(variable));
            self.next_pass += 1;
            self.passes = outside.inside(own_values.keys().copied(), self.next_pass);
            let pass = listing.scopes.optional(scope);
            exits = self.flatten(body, listing, pass);
        }
        self.passes = outside;
        listing.lines[start..].iter_mut().for_each(|line| line.horizon = self.statements);
        exits
    }

    fn row(&mut self, variable: Variable<'w>) -> usize {
        self.next_row += 1;
        *self.rows.entry(variable).or_insert(self.next_row)
    }
}

#[cfg(test)]
mod tests {
    use crate::rules::testing::*;

    /// Where the write of X happens, it makes one of two calls fail. Where it does not, write skew commits.
    #[test]
    fn a_write_on_one_branch_protects_only_that_branch() {
        assert_eq!(lowest("T: R[X: t{a}] W[X: t{a}] W[Y: t{a}]"), "SI");
        assert_eq!(lowest("T: R[X: t{a}] either { W[X: t{a}] } or { } W[Y: t{a}]"), "SSI");
    }

    /// The loop can commit before the write of X.
    #[test]
    fn a_write_after_an_early_return_protects_nothing() {
        assert_eq!(
            lowest("T: R[X: t{a}] W[Y: t{a}] repeat { either { return } or { } } W[X: t{a}]"),
            "SSI"
        );
    }

    /// Forty choices make too many paths to list. The lock is still certain to the write beside it.
    #[test]
    fn too_many_paths_keep_what_is_certain_and_no_more() {
        let branches = "either { R[Z: other{z}] } or { } ".repeat(40);
        let locked = "either { L[X: t{a}] W[X: t{a}] } or { }";
        assert_eq!(lowest(&format!("T: {branches} {locked}")), "RC");
        let skew = "R[X: t{a}] W[Y: t{a}] either { return } or { } W[X: t{a}]";
        assert_eq!(lowest(&format!("T: {branches} {skew}")), "SSI");
    }

    /// Sum can read one row before Move and the other after it. T can read one row and write another.
    #[test]
    fn each_pass_of_a_loop_has_its_own_rows() {
        assert_eq!(lowest("Sum: repeat { R[X: t{a}] } Move: U[X: t{a}{a}] U[Y: t{a}{a}]"), "SI RC");
        assert_eq!(lowest("T: repeat { R[X: t{a}] either { W[X: t{a}] } or { } }"), "SSI");
    }
}
