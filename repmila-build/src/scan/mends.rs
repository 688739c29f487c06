//! Tries changes to the application on one race, and lists those that end it.

use std::collections::BTreeSet;

use repmila_core::__private::{Actor, Focus, GroupMend, SendId, Shown, TemplateId, Term};
use repmila_core::{Anomaly, Columns, Counterexample, Kind, Level, Operation};

use super::checks::takes_from;
use super::gather::Gathered;
use super::judge::Judge;
use super::operations::{is_by, send_of, wording};
use super::{Extent, Suggestion};
use crate::derive::find_table;
use crate::schema::Family;
use crate::sql::Wording;

pub(super) struct Mends<'a> {
    pub judge: &'a Judge<'a>,
    /// The transaction that is interrupted.
    pub id: TemplateId,
    pub found: &'a Counterexample,
    pub read: &'a Operation,
    /// All races that start at that read.
    pub focus: Focus<'a>,
    pub anomaly: Anomaly,
}

impl Mends<'_> {
    pub fn smallest_first(&self) -> Vec<Suggestion> {
        let own = self.transaction();
        let in_sql = self.atomic_update().into_iter().chain(self.unique_index());
        let annotate = Suggestion::OneFunction(own.derived.template.name.clone());
        if own.extent == Extent::Span {
            return [annotate].into_iter().chain(in_sql).collect();
        }
        let snapshot = self.level(Level::RepeatableRead);
        if self.anomaly == Anomaly::ReadSkew && snapshot.is_some() {
            return Vec::from_iter(snapshot);
        }
        let lock = self.claim().or_else(|| self.row_lock()).or_else(|| self.group_lock());
        let mut mends: Vec<_> = in_sql.chain(lock).chain(snapshot).collect();
        if mends.is_empty() {
            mends.push(self.level(Level::Serializable).unwrap_or(annotate));
        }
        mends
    }

    fn transaction(&self) -> &Gathered {
        &self.judge.gathered[self.id.0]
    }

    fn place_of(&self, send: SendId) -> String {
        self.transaction().derived[send].site.location.shown(self.judge.base)
    }

    /// The writes that depend on the read, and that the application's own statements make.
    fn acts(&self) -> Vec<&Operation> {
        let own = self.transaction();
        let Some(check) = own.checks.of(self.read) else { return Vec::new() };
        let is_act = |operation: &&Operation| {
            check.has_act(operation) && !operation.cascade && is_by(operation, Actor::Statement)
        };
        own.derived.template.operations().filter(is_act).collect()
    }

    /// If all that depends on the read is an update of the numbers which it has read, the read can go.
    fn atomic_update(&self) -> Option<Suggestion> {
        let acts = self.acts();
        let update = acts.first()?;
        let is_on_its_row = self.read.variable().is_some() && update.row == self.read.row;
        let is_only_act = acts.iter().all(|act| send_of(act) == send_of(update));
        let columns = &update.writes & &self.read.reads;
        let schema = self.judge.schema;
        let table = &schema[find_table(schema, &self.read.table)?];
        let is_number = |column: &String| match schema.comparison(table, column).family() {
            Some(Family::Other(name)) => name == "numeric",
            family => family == Some(&Family::Integer),
        };
        let fits = update.kind == Kind::Update && is_on_its_row && is_only_act;
        if !fits || columns.is_empty() || !columns.iter().all(is_number) {
            return None;
        }
        Some(Suggestion::AtomicUpdate { columns, place: self.place_of(send_of(update)?) })
    }

    /// If the read has found no row with some values, and an insert then stores just those, an index refuses the second
    /// such insert.
    fn unique_index(&self) -> Option<Suggestion> {
        let filter = &self.read.terms.filter;
        let columns: Columns = filter.keys().cloned().collect();
        let tested = &wording(&self.transaction().derived, self.read).condition & &self.read.reads;
        let is_plain_search = self.read.shown == Some(Shown::Missed)
            && !columns.is_empty()
            && tested.is_subset(&columns)
            && !filter.values().any(|term| matches!(term, Term::Constant(_)));
        let stores_them = |insert: &Operation| {
            let stored = |column| insert.terms.sets.get(column).or(insert.terms.key.get(column));
            matches!(insert.kind, Kind::Insert | Kind::Append)
                && insert.table == self.read.table
                && filter.iter().all(|(column, term)| stored(column) == Some(term))
        };
        if !is_plain_search || !self.acts().into_iter().any(stores_them) {
            return None;
        }
        Some(Suggestion::UniqueIndex { table: self.read.table.clone(), columns })
    }

    /// If the read picks the first rows of a set, and the write takes them out of it, a lock claims them: a locking read tests
    /// its condition again on the latest version.
    fn claim(&self) -> Option<Suggestion> {
        let derived = &self.transaction().derived;
        let Wording { condition, picks_first, weighs_rows, .. } = wording(derived, self.read);
        let takes_them_out = |act: &Operation| {
            let is_on_them =
                send_of(act) == send_of(self.read) || takes_from(derived, self.read, act);
            is_on_them
                && act.table == self.read.table
                && (act.kind == Kind::Delete || !act.writes.is_disjoint(condition))
        };
        let is_claim = *picks_first && !weighs_rows && self.acts().into_iter().any(takes_them_out);
        let place = self.place_of(send_of(self.read)?);
        is_claim.then_some(Suggestion::Claim { place })
    }

    fn row_lock(&self) -> Option<Suggestion> {
        let place = self.place_of(send_of(self.read)?);
        self.judge
            .survey
            .is_mended_by_row_lock(self.id, &self.focus)
            .then_some(Suggestion::RowLock { place })
    }

    fn group_lock(&self) -> Option<Suggestion> {
        if is_by(self.read, Actor::Database) {
            // The scan could not tie a lock in the application to the values inside a function.
            return None;
        }
        let GroupMend { grouping, writers } =
            self.judge.survey.group_mend(self.id, &self.focus, self.read)?;
        let own_name = &self.transaction().derived.template.name;
        let writers = writers
            .iter()
            .map(|id| &self.judge.gathered[id.0])
            .filter(|own| own.extent != Extent::Span);
        let mut others: BTreeSet<_> =
            writers.map(|own| own.derived.template.name.clone()).collect();
        others.remove(own_name);
        let schema = self.judge.schema;
        let table = &schema[find_table(schema, &grouping.table)?];
        let key = table.declared_keys().find(|key| table.names(&key.columns) == grouping.columns);
        Some(Suggestion::GroupLock {
            parent: key.map(|key| schema.template_name(key.target)),
            table: grouping.table,
            columns: grouping.columns,
            others,
        })
    }

    /// Above READ COMMITTED, a lock that a transaction waits for comes after its snapshot and protects no read, and
    /// ON CONFLICT fails where it would have gone on. So no transaction with either is raised.
    fn level(&self, level: Level) -> Option<Suggestion> {
        let raised = match level {
            Level::Serializable => self.found.transactions.as_slice(),
            _ => &self.found.transactions[..1],
        };
        let mut operations = raised
            .iter()
            .flat_map(|own| self.judge.gathered[own.template].derived.template.operations());
        let needs_read_committed = operations.any(|operation| {
            matches!(
                operation.kind,
                Kind::Lock
                    | Kind::AdvisoryLock
                    | Kind::TableLock
                    | Kind::Upsert
                    | Kind::InsertIfAbsent
            )
        });
        let helps = !needs_read_committed
            && level >= self.transaction().level
            && self.judge.survey.is_mended_by_level(self.id, &self.focus, level);
        helps.then_some(Suggestion::Raise(level))
    }
}
