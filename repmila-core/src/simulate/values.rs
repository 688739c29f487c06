//! Which values of a schedule are equal. Two values differ unless something has made them equal.

/// One value of a schedule. Several ids can stand for the same value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct ValueId(usize);

/// What decides a value.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Source<'w> {
    /// The caller can choose it.
    Argument,
    /// A row holds it at the start, so the set-up can choose it.
    SetUp,
    Constant(&'w str),
    /// The call at this position makes it at random.
    Random(usize),
    /// A statement works it out, and the template does not say how.
    Unknown,
}

/// Two values that cannot be equal would have to be.
pub(super) struct Contradiction;

/// What it took to make two values equal.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Match {
    /// They were equal, or one of them can be chosen.
    Sure,
    /// Neither can be chosen, and one is not known.
    Guessed,
}

/// Sets of numbers that can be joined.
#[derive(Clone, Default)]
pub(super) struct Classes {
    parents: Vec<usize>,
    /// How often two sets have been joined.
    pub joins: usize,
}

impl Classes {
    pub fn add(&mut self) -> usize {
        self.parents.push(self.parents.len());
        self.parents.len() - 1
    }

    /// The least number in the set of `member`.
    pub fn first(&self, mut member: usize) -> usize {
        while self.parents[member] != member {
            member = self.parents[member];
        }
        member
    }

    pub fn join(&mut self, a: usize, b: usize) {
        let [a, b] = [self.first(a), self.first(b)];
        if a != b {
            self.parents[a.max(b)] = a.min(b);
            self.joins += 1;
        }
    }

    pub fn count(&self) -> usize {
        self.parents.len()
    }
}

#[derive(Clone, Default)]
pub(super) struct Values<'w> {
    classes: Classes,
    /// The entry of a class's first member holds for the whole class.
    sources: Vec<Source<'w>>,
}

impl<'w> Values<'w> {
    /// A new value, or the one that a constant already has.
    pub fn add(&mut self, source: Source<'w>) -> ValueId {
        if let Source::Constant(_) = source
            && let Some(known) = self.sources.iter().position(|known| *known == source)
        {
            return ValueId(known);
        }
        self.sources.push(source);
        ValueId(self.classes.add())
    }

    /// The one id that all ids of this value lead to.
    pub fn canonical(&self, value: ValueId) -> ValueId {
        ValueId(self.classes.first(value.0))
    }

    pub fn source(&self, value: ValueId) -> Source<'w> {
        self.sources[self.canonical(value).0]
    }

    pub fn are_equal(&self, a: ValueId, b: ValueId) -> bool {
        self.canonical(a) == self.canonical(b)
    }

    pub fn has_constant(&self, text: &str) -> bool {
        self.sources.contains(&Source::Constant(text))
    }

    /// Grows whenever two different values are made equal.
    pub fn joins(&self) -> usize {
        self.classes.joins
    }

    pub fn make_equal(&mut self, a: ValueId, b: ValueId) -> Result<Match, Contradiction> {
        if self.are_equal(a, b) {
            return Ok(Match::Sure);
        }
        let (source, found) = match (self.source(a), self.source(b)) {
            (Source::Argument, other) | (other, Source::Argument) => (other, Match::Sure),
            (Source::Random(_), _) | (_, Source::Random(_)) => return Err(Contradiction),
            (Source::SetUp, other) | (other, Source::SetUp) => (other, Match::Sure),
            (Source::Unknown, other) | (other, Source::Unknown) => (other, Match::Guessed),
            (Source::Constant(_), Source::Constant(_)) => return Err(Contradiction),
        };
        self.classes.join(a.0, b.0);
        let first = self.canonical(a);
        self.sources[first.0] = source;
        Ok(found)
    }
}
