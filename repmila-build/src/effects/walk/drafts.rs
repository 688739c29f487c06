//! Operations whose columns are still being collected.

use std::ops::{Index, IndexMut, Range};

use repmila_core::__private::ByColumn;
use repmila_core::{Columns, Kind, Operation, Row};

use super::{Context, Stage};
use crate::effects::SqlValue;
use crate::effects::handlers::Handlers;
use crate::schema::RelationId;

/// One draft of a statement. A draft that was started later has a greater id.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DraftId(usize);

/// The drafts that were started during some part of a walk.
pub type DraftRange = Range<DraftId>;

#[derive(Clone, Debug)]
pub struct Draft {
    pub relation: RelationId,
    pub operation: Operation,
    pub stage: Stage,
    /// The values of the unique key that names its row, if one does.
    pub key: Option<ByColumn<SqlValue>>,
    /// The other values that a row must have to be picked.
    pub filter: ByColumn<SqlValue>,
    /// The values that it stores.
    pub sets: ByColumn<SqlValue>,
    /// A trigger may store the old row in place of the new one, so `sets` cannot be relied on.
    pub may_be_undone: bool,
    /// For an INSERT, how many rows it offers to the table.
    pub offered: RowCount,
    /// For an INSERT of at most one row, the unique keys besides `key` whose values are known.
    pub other_keys: Vec<ByColumn<SqlValue>>,
    /// For the check of a foreign key, the draft that stores the referring row.
    pub child: Option<Link>,
    /// For the action of a foreign key, the one draft that removes the rows which are referred to.
    pub parent: Option<Link>,
    /// Its WHERE clause is exactly the equalities in `filter`.
    pub by_equalities_alone: bool,
    /// Its WHERE clause is exactly the exclusion constraint on these columns, with these values.
    pub exclusion: Option<(Columns, ByColumn<SqlValue>)>,
    /// A trigger runs before each of its rows is written.
    pub has_before_trigger: bool,
    /// A plan can promote it.
    pub promotable: bool,
    /// The columns that decide whether it acts on a row.
    pub tested: Columns,
    /// Something besides the key decides whether it acts on its row.
    pub filtered: bool,
    /// Every column that it reads may decide whether it acts on a row.
    pub tests_all: bool,
    /// Other tables help to decide whether it acts on a row, through a join or a subquery.
    pub joined: bool,
    /// PostgreSQL may finish the statement without carrying it out.
    pub lazy: bool,
    /// A function, a trigger or a policy does it, any number of times.
    pub indirect: bool,
    /// A trigger or a volatile function does it, in a statement of its own.
    pub in_routine: bool,
    /// The exception handlers around it.
    pub handlers: Handlers,
    /// It becomes no operation. It only collects columns for other drafts, or was merged into one.
    pub scratch: bool,
}

/// The other end of a foreign key.
#[derive(Clone, Debug)]
pub struct Link {
    pub draft: DraftId,
    /// Each column at this end, with the column at the other.
    pub columns: Vec<(String, String)>,
}

/// How many rows a query yields.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum RowCount {
    #[default]
    Any,
    AtMostOne,
    One,
    /// It yields one row if this keyed read finds none, and otherwise no row.
    OneUnlessFound(DraftId),
}

impl Draft {
    pub(super) fn new(
        relation: RelationId,
        table: String,
        kind: Kind,
        context: Context<'_>,
    ) -> Self {
        Self {
            relation,
            operation: Operation::new(kind, Row::Any, table),
            stage: context.stage,
            key: None,
            filter: ByColumn::new(),
            sets: ByColumn::new(),
            may_be_undone: false,
            offered: RowCount::Any,
            other_keys: Vec::new(),
            child: None,
            parent: None,
            by_equalities_alone: false,
            exclusion: None,
            has_before_trigger: false,
            promotable: false,
            tested: Columns::new(),
            filtered: false,
            tests_all: false,
            joined: false,
            lazy: false,
            indirect: context.indirect,
            in_routine: context.stage != Stage::Main,
            handlers: context.handlers,
            scratch: false,
        }
    }

    /// The value that a column has once the draft has changed or created its row, if that is known.
    pub fn stored(&self, column: &str) -> Option<&SqlValue> {
        if self.sets.contains_key(column) || self.operation.writes.contains(column) {
            let value = self.sets.get(column).filter(|value| **value != SqlValue::Incremented);
            return if self.may_be_undone { None } else { value };
        }
        self.picked_by(column)
    }

    /// The value that a column has in each row that the draft picks, if that is known.
    pub fn picked_by(&self, column: &str) -> Option<&SqlValue> {
        self.key.as_ref().and_then(|key| key.get(column)).or(self.filter.get(column))
    }

    /// For a plain read, the columns and the values of the exclusion constraint that it repeats.
    pub fn repeated_exclusion(&self) -> Option<&(Columns, ByColumn<SqlValue>)> {
        let is_own_read =
            self.operation.kind == Kind::Read && !self.indirect && self.stage == Stage::Main;
        self.exclusion.as_ref().filter(|_| is_own_read)
    }

    pub fn has_at_most_one_row(&self) -> bool {
        self.key.is_some() || self.offered != RowCount::Any
    }

    /// Whether it is a plain INSERT that writes exactly one row, whenever its statement succeeds.
    pub fn surely_inserts(&self) -> bool {
        matches!(self.operation.kind, Kind::Insert | Kind::Append)
            && matches!(self.offered, RowCount::One | RowCount::OneUnlessFound(_))
            && !self.filtered
    }
}

/// All drafts of one statement. It can be indexed by a [`DraftId`].
#[derive(Default)]
pub struct Drafts {
    all: Vec<Draft>,
    pub shared_reads: Vec<SharedReads>,
}

/// The draft `reader` reads whatever the draft `source` does.
#[derive(Clone, Copy)]
pub struct SharedReads {
    pub reader: DraftId,
    pub source: DraftId,
}

impl Drafts {
    pub(super) fn add(&mut self, draft: Draft) -> DraftId {
        self.all.push(draft);
        DraftId(self.all.len() - 1)
    }

    /// Adds a copy of a draft, with another kind. The copy stores no values.
    pub fn copy_as(&mut self, original: DraftId, kind: Kind) -> DraftId {
        let mut copy = self[original].clone();
        copy.operation.kind = kind;
        copy.operation.chosen_strength = None;
        copy.operation.rekeyed = false;
        copy.sets.clear();
        copy.other_keys.clear();
        copy.parent = None;
        copy.by_equalities_alone = false;
        self.add(copy)
    }

    /// Makes `reader` read all that `source` reads, also what is added to `source` later.
    pub fn share_reads(&mut self, reader: DraftId, source: DraftId) {
        self.shared_reads.push(SharedReads { reader, source });
    }

    pub fn count(&self) -> usize {
        self.all.len()
    }

    /// The id that the next draft will get.
    pub fn next_id(&self) -> DraftId {
        DraftId(self.all.len())
    }

    /// The drafts from `first` on.
    pub fn since(&self, first: DraftId) -> DraftRange {
        first..self.next_id()
    }

    /// The drafts in a range that will become operations.
    pub fn real_in(&self, range: DraftRange) -> Vec<DraftId> {
        (range.start.0..range.end.0).map(DraftId).filter(|id| !self[*id].scratch).collect()
    }

    /// Whether some operation happens at this stage.
    pub fn has_stage(&self, stage: Stage) -> bool {
        self.all.iter().any(|draft| !draft.scratch && draft.stage == stage)
    }

    /// All the drafts that will become operations.
    pub fn real(&self) -> Vec<DraftId> {
        self.real_in(self.since(DraftId(0)))
    }
}

impl Index<DraftId> for Drafts {
    type Output = Draft;

    fn index(&self, id: DraftId) -> &Draft {
        &self.all[id.0]
    }
}

impl IndexMut<DraftId> for Drafts {
    fn index_mut(&mut self, id: DraftId) -> &mut Draft {
        &mut self.all[id.0]
    }
}
