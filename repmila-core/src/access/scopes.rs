//! Which parts of a path run together, and which never do.

/// A stretch of a path that either runs whole or is skipped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Scope(usize);

/// The scopes of one path, as a tree whose root is the whole path.
#[derive(Clone)]
pub(crate) struct Scopes {
    /// Each scope's parent and, for the branches of one choice, a number that they share.
    nodes: Vec<(usize, Option<usize>)>,
}

impl Scopes {
    pub const ROOT: Scope = Scope(0);

    pub fn new() -> Self {
        Self { nodes: vec![(0, None)] }
    }

    /// Adds a scope that may be skipped when `parent` runs.
    pub fn optional(&mut self, parent: Scope) -> Scope {
        self.nodes.push((parent.0, None));
        Scope(self.nodes.len() - 1)
    }

    /// Adds `count` scopes, of which exactly one runs when `parent` does.
    pub fn alternatives(&mut self, parent: Scope, count: usize) -> Vec<Scope> {
        let first = self.nodes.len();
        self.nodes.resize(first + count, (parent.0, Some(first)));
        (first..first + count).map(Scope).collect()
    }

    /// Whether `outer` runs whenever `inner` does.
    pub fn implied(&self, outer: Scope, mut inner: Scope) -> bool {
        while inner.0 > outer.0 {
            inner.0 = self.nodes[inner.0].0;
        }
        inner == outer
    }

    /// Whether the two lie in different branches of one choice.
    pub fn exclusive(&self, Scope(mut a): Scope, Scope(mut b): Scope) -> bool {
        while a != b {
            if self.nodes[a].1.is_some() && self.nodes[a].1 == self.nodes[b].1 {
                return true;
            }
            let later = if a > b { &mut a } else { &mut b };
            *later = self.nodes[*later].0;
        }
        false
    }
}
