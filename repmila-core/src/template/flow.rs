//! Structured control flow over any kind of leaf.

use std::mem;

/// Names a [`Flow::Block`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Label(pub u32);

impl Label {
    /// The whole template: leaving it commits.
    pub const RETURN: Self = Self(0);
}

/// One element of a sequence.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Flow<T> {
    /// Something that happens.
    Do(T),
    /// Exactly one of the branches runs. With no branch, the transaction rolls back.
    Either(Vec<Vec<Flow<T>>>),
    /// Runs any number of times, or not at all.
    Repeat(Vec<Flow<T>>),
    /// Runs once, and may be left early.
    Block(Label, Vec<Flow<T>>),
    /// Continues after the enclosing block with this label.
    Leave(Label),
}

impl<T> Flow<T> {
    /// The end of a path that rolls back.
    pub const ABORT: Self = Self::Either(Vec::new());

    /// The sequences directly inside this element.
    pub fn parts(&self) -> &[Vec<Self>] {
        match self {
            Self::Either(branches) => branches,
            Self::Repeat(body) | Self::Block(_, body) => std::slice::from_ref(body),
            Self::Do(_) | Self::Leave(_) => &[],
        }
    }

    /// The sequences directly inside this element.
    pub fn parts_mut(&mut self) -> &mut [Vec<Self>] {
        match self {
            Self::Either(branches) => branches,
            Self::Repeat(body) | Self::Block(_, body) => std::slice::from_mut(body),
            Self::Do(_) | Self::Leave(_) => &mut [],
        }
    }

    fn jumps(&self, to: &impl Fn(Label) -> bool) -> bool {
        match self {
            Self::Leave(label) => to(*label),
            _ => self.parts().iter().flatten().any(|inner| inner.jumps(to)),
        }
    }

    /// Whether control can reach whatever follows this element.
    pub fn falls_through(&self) -> bool {
        let open = |sequence: &Vec<Self>| sequence.iter().all(Self::falls_through);
        match self {
            Self::Do(_) | Self::Repeat(_) => true,
            Self::Leave(_) => false,
            Self::Either(branches) => branches.iter().any(open),
            Self::Block(label, body) => open(body) || self.jumps(&|to| to == *label),
        }
    }

    fn aborts(&self) -> bool {
        matches!(self, Self::Either(branches) if branches.is_empty())
    }
}

/// Every leaf, in written order.
pub fn leaves<T>(sequence: &[Flow<T>]) -> Vec<&T> {
    fn collect<'a, T>(sequence: &'a [Flow<T>], found: &mut Vec<&'a T>) {
        for flow in sequence {
            match flow {
                Flow::Do(leaf) => found.push(leaf),
                _ => flow.parts().iter().for_each(|part| collect(part, found)),
            }
        }
    }
    let mut found = Vec::new();
    collect(sequence, &mut found);
    found
}

/// Every leaf, in written order.
pub fn leaves_mut<T>(sequence: &mut [Flow<T>]) -> Vec<&mut T> {
    let mut found = Vec::new();
    for flow in sequence {
        match flow {
            Flow::Do(leaf) => found.push(leaf),
            _ => found.extend(flow.parts_mut().iter_mut().flat_map(|part| leaves_mut(part))),
        }
    }
    found
}

/// The same control flow with a sequence in place of each leaf.
pub fn replace_leaves<T, U>(
    sequence: &[Flow<T>],
    replace: &mut impl FnMut(&T) -> Vec<Flow<U>>,
) -> Vec<Flow<U>> {
    let mut out = Vec::new();
    for flow in sequence {
        match flow {
            Flow::Do(leaf) => out.extend(replace(leaf)),
            Flow::Leave(label) => out.push(Flow::Leave(*label)),
            Flow::Repeat(body) => out.push(Flow::Repeat(replace_leaves(body, replace))),
            Flow::Block(label, body) => {
                out.push(Flow::Block(*label, replace_leaves(body, replace)));
            }
            Flow::Either(branches) => {
                let branches = branches.iter().map(|branch| replace_leaves(branch, replace));
                out.push(Flow::Either(branches.collect()));
            }
        }
    }
    out
}

/// Redirects the jumps to one label.
pub fn relabel<T>(sequence: &mut [Flow<T>], from: Label, to: Label) {
    for flow in sequence {
        match flow {
            Flow::Leave(label) if *label == from => *label = to,
            _ => flow.parts_mut().iter_mut().for_each(|part| relabel(part, from, to)),
        }
    }
}

/// Drops paths that roll back, and structure that makes no difference. The sequences of leaves
/// that reach a commit stay the same.
pub fn simplify<T: PartialEq>(sequence: Vec<Flow<T>>) -> Vec<Flow<T>> {
    // Removing a block can bring an earlier jump into tail position, hence two passes.
    let once = tidy(sequence, &[Label::RETURN]);
    tidy(once, &[Label::RETURN])
}

/// `ends` are the labels that mean the same as reaching the end of `sequence`. It works from the
/// back, so that it knows when nothing follows an element.
fn tidy<T: PartialEq>(sequence: Vec<Flow<T>>, ends: &[Label]) -> Vec<Flow<T>> {
    let mut reversed: Vec<Flow<T>> = Vec::new();
    for flow in sequence.into_iter().rev() {
        let ends = match reversed.last() {
            None => ends.to_vec(),
            Some(Flow::Leave(label)) => vec![*label],
            Some(_) => Vec::new(),
        };
        for flow in tidy_one(flow, ends).into_iter().rev() {
            if !flow.falls_through() {
                reversed.clear();
            }
            let doomed = reversed.last().is_some_and(Flow::aborts) && !flow.jumps(&|_| true);
            if !doomed {
                reversed.push(flow);
            }
        }
    }
    reversed.reverse();
    reversed
}

fn tidy_one<T: PartialEq>(flow: Flow<T>, mut ends: Vec<Label>) -> Vec<Flow<T>> {
    match flow {
        Flow::Leave(label) if ends.contains(&label) => Vec::new(),
        Flow::Do(_) | Flow::Leave(_) => vec![flow],
        Flow::Block(label, mut body) if !ends.is_empty() => {
            relabel(&mut body, label, ends[0]);
            tidy(body, &ends)
        }
        Flow::Block(label, body) => {
            ends.push(label);
            let body = tidy(body, &ends);
            match body.iter().any(|inner| inner.jumps(&|to| to == label)) {
                true => vec![Flow::Block(label, body)],
                false => body,
            }
        }
        Flow::Repeat(body) => match tidy(body, &[]) {
            body if !body.iter().all(Flow::falls_through) => {
                tidy_one(Flow::Either(vec![body, Vec::new()]), ends)
            }
            body if leaves(&body).is_empty() && !body.iter().any(|f| f.jumps(&|_| true)) => {
                Vec::new()
            }
            body => vec![Flow::Repeat(body)],
        },
        Flow::Either(branches) => {
            let mut kept: Vec<Vec<Flow<T>>> = Vec::new();
            for branch in branches {
                let mut branch = tidy(branch, &ends);
                let alternatives = match branch.as_mut_slice() {
                    [Flow::Either(inner)] => mem::take(inner),
                    _ => vec![branch],
                };
                for alternative in alternatives {
                    if !kept.contains(&alternative) {
                        kept.push(alternative);
                    }
                }
            }
            match kept.len() {
                1 => kept.remove(0),
                _ => vec![Flow::Either(kept)],
            }
        }
    }
}
