//! Structured control flow over any kind of leaf.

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

    /// Whether it holds a jump to a label that `to` accepts.
    pub(super) fn jumps(&self, to: &impl Fn(Label) -> bool) -> bool {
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

    pub(super) fn aborts(&self) -> bool {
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
