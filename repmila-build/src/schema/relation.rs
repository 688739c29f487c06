//! Tables and views, and their parts.

use repmila_core::Columns;

use super::dependency::{Presence, Uses};
use super::problems::Missing;
use super::spelling::Spelling;
use super::types::{Collation, DataType};
use super::{Epoch, RoutineOid, Timeline};
use crate::base::Problem;
use crate::sql::{Attached, Attachment, Firing, IndexKind, KeyRules, Name, Nulls, Query};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct RelationId(pub(super) usize);

/// A position in [`Relation::columns`].
pub type ColumnId = usize;

#[derive(Clone, Debug)]
pub struct Relation {
    pub name: Timeline<Name>,
    pub presence: Presence,
    /// Dropped columns stay, with no name.
    pub columns: Vec<Column>,
    /// The relation may have further columns, whose names the replay could not work out.
    pub open: bool,
    pub foreign: bool,
    pub materialized: bool,
    pub view: Option<View>,
    pub indexes: Vec<Index>,
    pub checks: Vec<(Check, Formula)>,
    pub foreign_keys: Vec<ForeignKey>,
    /// Foreign keys that are NOT ENFORCED, which check nothing and have no actions.
    pub unenforced_keys: Vec<ForeignKey>,
    /// A migration has disabled the triggers with which foreign keys check and act, or may have.
    pub keys_may_be_off: bool,
    pub attachments: Vec<Attach>,
    pub parents: Vec<RelationId>,
    pub partition_key: Option<Formula>,
    /// What the query of a view or materialized view uses.
    pub uses: Uses,
}

#[derive(Clone, Debug)]
pub struct View {
    pub path: Vec<String>,
    pub query: Query,
    pub epoch: Epoch,
}

#[derive(Clone, Debug)]
pub struct Column {
    pub name: Timeline<String>,
    pub presence: Presence,
    /// This is `None` if the type is not known, as for an expression in CREATE TABLE AS.
    pub(super) data_type: Option<DataType>,
    pub(super) collation: Option<Collation>,
    pub value: ValueSource,
    pub(super) nulls: Nulls,
    /// The objects that the column's default or generating expression uses.
    pub value_uses: Uses,
    pub(super) is_identity: bool,
    /// The table declares the column itself, and so keeps it when a parent drops it.
    pub(super) is_local: bool,
}

/// Where a column's value comes from when a statement gives none.
#[derive(Clone, Debug)]
pub enum ValueSource {
    Null,
    /// The value comes from a sequence or is a random UUID, so no other row has had it.
    Fresh(Generator),
    Default(Formula),
    Generated(Formula),
}

/// What makes a fresh value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Generator {
    /// A sequence or a clock, whose next value another call could guess.
    Ordered,
    Random,
}

/// An expression over one row of a table, such as a default, a check or the predicate of an index.
#[derive(Clone, Debug, Default)]
pub struct Formula {
    pub columns: Vec<ColumnId>,
    /// The expression has a name that is no column's, and so is taken to read every column.
    pub(super) reads_whole_row: bool,
    pub calls: Vec<Name>,
    /// The objects that the expression uses, besides the row.
    pub uses: Uses,
    /// This is `None` if the expression cannot be written as SQL in today's names.
    pub spelling: Option<Spelling>,
}

#[derive(Clone, Debug)]
pub struct Check {
    pub name: String,
    pub presence: Presence,
}

#[derive(Clone, Debug)]
pub struct Index {
    pub name: String,
    pub presence: Presence,
    pub kind: IndexKind,
    /// The indexed columns, or `None` if the index has an expression or WITHOUT OVERLAPS.
    pub columns: Option<Vec<ColumnId>>,
    pub parts: Vec<IndexPart>,
    pub predicate: Option<Formula>,
    /// What the parts and the predicate depend on together.
    pub formula: Formula,
    pub included: Vec<ColumnId>,
    pub partial: bool,
    pub deferrable: bool,
    pub nulls_equal: bool,
    /// The index may not exist, or compares by a collation or operator class of its own. The
    /// analysis does not rely on it to identify a row.
    pub doubtful: bool,
    /// The partitions that existed when the index was made with ONLY, and so did not get it.
    pub(super) unreached: Vec<RelationId>,
}

/// One column or expression of an index.
#[derive(Clone, Debug)]
pub struct IndexPart {
    pub value: Formula,
    pub(super) label: String,
    pub(super) is_cast: bool,
    pub(super) collation: Option<Collation>,
    pub(super) operator_class: Option<Name>,
    /// The operator by which two values clash, if it is not that of uniqueness.
    pub operator: Option<String>,
}

impl Index {
    pub fn is_unique(&self) -> bool {
        self.kind != IndexKind::Plain
    }

    /// The columns of an index that keeps them unique in every row and after every statement.
    pub fn key(&self) -> Option<&[ColumnId]> {
        let plain = self.is_unique() && self.kind != IndexKind::Exclusion;
        if plain && !self.partial && !self.deferrable { self.columns.as_deref() } else { None }
    }

    /// Whether the index names a collation or an operator class, which can change which values are
    /// equal.
    pub fn has_own_equality(&self) -> bool {
        self.parts.iter().any(|part| part.collation.is_some() || part.operator_class.is_some())
    }

    pub(super) fn doubt(&mut self) {
        self.presence = Presence::Possible;
        self.doubtful = true;
    }

    pub(super) fn formulas_mut(&mut self) -> impl Iterator<Item = &mut Formula> {
        let parts = self.parts.iter_mut().map(|part| &mut part.value);
        parts.chain(&mut self.predicate).chain([&mut self.formula])
    }
}

#[derive(Clone, Debug)]
pub struct ForeignKey {
    /// No two foreign keys of a table have the same name, once all migrations have run.
    pub name: String,
    pub presence: Presence,
    pub columns: Vec<ColumnId>,
    pub target: RelationId,
    pub target_columns: Vec<ColumnId>,
    pub rules: KeyRules,
}

/// A trigger, policy or rule, as it was written at `epoch`.
///
/// A policy has one of these for itself, and one more for each of its clauses.
#[derive(Clone, Debug)]
pub struct Attach {
    pub kind: Attachment,
    pub name: String,
    pub presence: Presence,
    pub epoch: Epoch,
    pub what: Attached,
    /// A constraint trigger is also a constraint, whose name is changed apart from its own.
    pub(super) constraint_name: Option<String>,
    /// A trigger's function, if a migration defines it.
    pub function: Option<RoutineOid>,
    /// Whether a trigger is enabled, or `None` if that is not known. Only `Db::verify` uses this,
    /// because the analysis takes every trigger to be able to fire.
    pub firing: Option<Firing>,
    /// A trigger's WHEN or a policy's clause. Its `uses` also have the trigger's function and
    /// columns.
    pub formula: Formula,
}

impl Column {
    pub(super) fn new(epoch: Epoch, name: &str) -> Self {
        Self {
            name: Timeline::new(epoch, name.to_owned()),
            presence: Presence::Sure,
            data_type: None,
            collation: None,
            value: ValueSource::Null,
            nulls: Nulls::Possible,
            value_uses: Uses::default(),
            is_identity: false,
            is_local: true,
        }
    }

    pub(super) fn clear_value(&mut self) {
        self.value = ValueSource::Null;
        self.value_uses = Uses::default();
        self.is_identity = false;
    }

    /// Stops relying on a default that may have been changed.
    pub(super) fn doubt_value(&mut self) {
        if matches!(self.value, ValueSource::Fresh(_) | ValueSource::Null) {
            self.value = ValueSource::Default(Formula::default());
        }
    }
}

impl Relation {
    pub(super) fn new(epoch: Epoch, name: Name, presence: Presence) -> Self {
        Self {
            name: Timeline::new(epoch, name),
            presence,
            columns: Vec::new(),
            open: false,
            foreign: false,
            materialized: false,
            view: None,
            indexes: Vec::new(),
            checks: Vec::new(),
            foreign_keys: Vec::new(),
            unenforced_keys: Vec::new(),
            keys_may_be_off: false,
            attachments: Vec::new(),
            parents: Vec::new(),
            partition_key: None,
            uses: Uses::default(),
        }
    }

    pub fn column(&self, name: &str, epoch: Epoch) -> Option<ColumnId> {
        self.columns
            .iter()
            .position(|column| column.name.at(epoch).is_some_and(|found| found == name))
    }

    pub fn unknown_column(&self, name: &str) -> Problem {
        self.missing_column(name).into()
    }

    pub(super) fn missing_column(&self, name: &str) -> Missing {
        let known = self.live_columns().map(|(name, _)| name.clone()).collect();
        Missing::Column { name: name.to_owned(), table: self.current_name(), known }
    }

    /// Today's names of these columns, in order.
    pub fn list(&self, columns: &[ColumnId]) -> Vec<String> {
        columns.iter().filter_map(|column| self.columns[*column].name.now().cloned()).collect()
    }

    pub fn names(&self, columns: &[ColumnId]) -> Columns {
        self.list(columns).into_iter().collect()
    }

    pub fn live_columns(&self) -> impl Iterator<Item = (&String, &Column)> {
        self.columns.iter().filter_map(|column| Some((column.name.now()?, column)))
    }

    pub fn attached(&self, kind: Attachment) -> impl Iterator<Item = &Attach> {
        self.attachments.iter().filter(move |attached| attached.kind == kind)
    }

    pub fn current_name(&self) -> Name {
        self.name.now().cloned().unwrap_or_default()
    }

    pub(super) fn is_in(&self, schema: &str) -> bool {
        self.name.now().is_some_and(|name| name.schema.as_deref() == Some(schema))
    }

    /// The foreign keys, enforced or not.
    pub fn declared_keys(&self) -> impl Iterator<Item = &ForeignKey> {
        self.foreign_keys.iter().chain(&self.unenforced_keys)
    }

    /// The names of the table's constraints. An index that no constraint made is not among them.
    pub fn constraints(&self) -> impl Iterator<Item = (&String, Presence)> {
        let indexes = self.indexes.iter().filter(|index| index.kind.is_constraint());
        let triggers = self.attachments.iter();
        (indexes.map(|index| (&index.name, index.presence)))
            .chain(self.checks.iter().map(|(check, _)| (&check.name, check.presence)))
            .chain(self.declared_keys().map(|key| (&key.name, key.presence)))
            .chain(triggers.filter_map(|it| Some((it.constraint_name.as_ref()?, it.presence))))
    }

    /// Every expression that is stored with the table.
    pub(super) fn formulas_mut(&mut self) -> impl Iterator<Item = &mut Formula> {
        let values = self.columns.iter_mut().filter_map(|column| match &mut column.value {
            ValueSource::Default(formula) | ValueSource::Generated(formula) => Some(formula),
            ValueSource::Null | ValueSource::Fresh(_) => None,
        });
        values
            .chain(self.indexes.iter_mut().flat_map(Index::formulas_mut))
            .chain(self.checks.iter_mut().map(|(_, formula)| formula))
            .chain(self.attachments.iter_mut().map(|attached| &mut attached.formula))
    }
}
