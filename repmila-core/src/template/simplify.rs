//! Removes the parts of a control flow that make no difference.

use std::mem;

use super::flow::{Flow, Label, leaves, leaves_mut, relabel};

/// Drops paths that roll back, and structure that makes no difference. The sequences of leaves
/// that reach a commit stay the same.
pub fn simplify<T: PartialEq>(sequence: Vec<Flow<T>>) -> Vec<Flow<T>> {
    simplify_and_merge(sequence, &|_, _| {})
}

/// Like [`simplify`]. Where two equal branches become one, `merge` gets each leaf of the branch that
/// stays, with the same leaf of the branch that goes.
pub(crate) fn simplify_and_merge<T: PartialEq>(
    sequence: Vec<Flow<T>>,
    merge: &dyn Fn(&mut T, &T),
) -> Vec<Flow<T>> {
    let simplifier = Simplifier { merge };
    // Removing a block can turn an earlier jump into a jump to the end, which a second pass removes.
    let once = simplifier.sequence(sequence, &[Label::RETURN]);
    simplifier.sequence(once, &[Label::RETURN])
}

/// In each method, `ends` are the labels whose jump leads to the same place as running on to the end
/// of what is being simplified.
struct Simplifier<'m, T> {
    merge: &'m dyn Fn(&mut T, &T),
}

impl<T: PartialEq> Simplifier<'_, T> {
    /// Works from the back, so that it knows what follows each element.
    fn sequence(&self, sequence: Vec<Flow<T>>, ends: &[Label]) -> Vec<Flow<T>> {
        let mut reversed: Vec<Flow<T>> = Vec::new();
        for flow in sequence.into_iter().rev() {
            let ends = match reversed.last() {
                None => ends.to_vec(),
                Some(Flow::Leave(label)) => vec![*label],
                Some(_) => Vec::new(),
            };
            for flow in self.element(flow, ends).into_iter().rev() {
                if !flow.falls_through() {
                    reversed.clear();
                }
                let always_rolls_back =
                    reversed.last().is_some_and(Flow::aborts) && !flow.jumps(&|_| true);
                if !always_rolls_back {
                    reversed.push(flow);
                }
            }
        }
        reversed.reverse();
        reversed
    }

    fn element(&self, flow: Flow<T>, ends: Vec<Label>) -> Vec<Flow<T>> {
        match flow {
            Flow::Leave(label) if ends.contains(&label) => Vec::new(),
            Flow::Do(_) | Flow::Leave(_) => vec![flow],
            Flow::Block(label, body) => self.block(label, body, &ends),
            Flow::Repeat(body) => self.repeat(body, &ends),
            Flow::Either(branches) => self.either(branches, &ends),
        }
    }

    /// A block is needed only if something leaves it, and no other label leads to its end.
    fn block(&self, label: Label, mut body: Vec<Flow<T>>, ends: &[Label]) -> Vec<Flow<T>> {
        if let Some(same_place) = ends.first() {
            relabel(&mut body, label, *same_place);
            return self.sequence(body, ends);
        }
        let body = self.sequence(body, &[label]);
        let is_left = body.iter().any(|inner| inner.jumps(&|to| to == label));
        if is_left { vec![Flow::Block(label, body)] } else { body }
    }

    fn repeat(&self, body: Vec<Flow<T>>, ends: &[Label]) -> Vec<Flow<T>> {
        let body = self.sequence(body, &[]);
        let can_run_twice = body.iter().all(Flow::falls_through);
        if !can_run_twice {
            return self.either(vec![body, Vec::new()], ends);
        }
        let does_nothing = leaves(&body).is_empty() && !body.iter().any(|own| own.jumps(&|_| true));
        if does_nothing { Vec::new() } else { vec![Flow::Repeat(body)] }
    }

    /// Flattens nested choices, and keeps one of each set of equal branches.
    fn either(&self, branches: Vec<Vec<Flow<T>>>, ends: &[Label]) -> Vec<Flow<T>> {
        let mut kept: Vec<Vec<Flow<T>>> = Vec::new();
        for branch in branches {
            let mut branch = self.sequence(branch, ends);
            let alternatives = match branch.as_mut_slice() {
                [Flow::Either(inner)] => mem::take(inner),
                _ => vec![branch],
            };
            for alternative in alternatives {
                let Some(equal) = kept.iter_mut().find(|known| **known == alternative) else {
                    kept.push(alternative);
                    continue;
                };
                for (stays, goes) in leaves_mut(equal).into_iter().zip(leaves(&alternative)) {
                    (self.merge)(stays, goes);
                }
            }
        }
        match kept.len() {
            1 => kept.remove(0),
            _ => vec![Flow::Either(kept)],
        }
    }
}
