//! Finds the strongly connected components of a graph, by Kosaraju's method. Two nodes are in one component if each can
//! be reached from the other.

use std::collections::{HashMap, HashSet};
use std::hash::Hash;

/// For each node of an edge, one node that stands for its component.
pub(super) fn strong_components<N: Copy + Eq + Hash>(
    edges: impl Iterator<Item = (N, N)>,
) -> HashMap<N, N> {
    let mut successors: HashMap<N, Vec<N>> = HashMap::new();
    let mut predecessors: HashMap<N, Vec<N>> = HashMap::new();
    for (from, to) in edges {
        successors.entry(from).or_default().push(to);
        predecessors.entry(to).or_default().push(from);
    }
    let mut components = HashMap::new();
    for root in finishing_order(successors).into_iter().rev() {
        let mut pending = vec![root];
        while let Some(node) = pending.pop() {
            if *components.entry(node).or_insert(root) == root {
                pending.extend(predecessors.remove(&node).into_iter().flatten());
            }
        }
    }
    components
}

/// The nodes in the order in which a depth-first search is done with them.
fn finishing_order<N: Copy + Eq + Hash>(mut successors: HashMap<N, Vec<N>>) -> Vec<N> {
    let mut order = Vec::new();
    let mut seen = HashSet::new();
    for start in successors.keys().copied().collect::<Vec<_>>() {
        let mut path = Vec::from_iter(seen.insert(start).then_some(start));
        while let Some(&node) = path.last() {
            match successors.get_mut(&node).and_then(Vec::pop) {
                Some(next) if seen.insert(next) => path.push(next),
                Some(_) => {}
                None => order.extend(path.pop()),
            }
        }
    }
    order
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_edge_between_two_cycles_joins_neither() {
        let edges = [(1, 2), (2, 1), (2, 3), (3, 4), (4, 5), (5, 3), (5, 6)];
        let components = strong_components(edges.into_iter());
        let inside = edges.map(|(from, to)| components[&from] == components[&to]);
        assert_eq!(inside, [true, true, false, true, true, true, false]);
    }
}
