//! Lists the group locks that could protect a template's reads, and those that writers then need.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use super::{Action, Remedy};
use crate::template::{GroupLock, GroupRole, Grouping, Hold, Shown, TemplateId, Term};
use crate::{Columns, Kind, Operation, Row, Workload};

/// The columns whose change can alter what an operation finds.
type Seen = Columns;

/// For each grouping, what the searches under its locks see.
pub(crate) type Protected = BTreeMap<Grouping, BTreeSet<Seen>>;

/// Makes the remedies for group locks. Each is held alone until the sharing has been chosen.
pub(crate) struct Offers<'w> {
    workload: &'w Workload,
    /// For each table, one of each kind of write that it gets.
    writes: HashMap<&'w str, Vec<&'w Operation>>,
}

impl<'w> Offers<'w> {
    pub fn new(workload: &'w Workload) -> Self {
        let mut writes: HashMap<_, Vec<_>> = HashMap::new();
        let mut known = HashSet::new();
        let operations = workload.templates.iter().flat_map(|template| template.operations());
        for write in operations.filter(|own| can_overwrite(own)) {
            if known.insert((&write.table, write.kind, &write.writes, &write.lockable)) {
                writes.entry(write.table.as_str()).or_default().push(write);
            }
        }
        Self { workload, writes }
    }

    /// The groupings that suit the searches of a template, in the order of those searches.
    pub fn groupings_for(&self, template: TemplateId) -> Vec<Grouping> {
        let mut groupings = Vec::new();
        for search in self.workload.template(template).operations().filter(|own| can_go_stale(own))
        {
            if let Some(grouping) = self.grouping_for(search).filter(|own| !groupings.contains(own))
            {
                groupings.push(grouping);
            }
        }
        groupings
    }

    /// The finest grouping that the search's writers can all lock. It leaves out the columns that change, if any
    /// other is left, so that no row moves between groups.
    pub fn grouping_for(&self, search: &Operation) -> Option<Grouping> {
        let seen = seen_by(search);
        let writes = self.writes.get(search.table.as_str())?;
        let rivals: Vec<_> = writes.iter().filter(|write| overwrites(write, &seen)).collect();
        if rivals.is_empty() {
            return None;
        }
        let mut columns = search.lockable.read_by.clone()?;
        // A lock on a constant would make all calls wait for one another.
        columns.retain(|column| {
            let term = search.terms.key.get(column).or(search.terms.filter.get(column));
            !matches!(term, Some(Term::Constant(_)))
        });
        let is_known_to_writers = |column: &String| {
            let mut known = rivals.iter().filter_map(|write| write.lockable.write_by.as_ref());
            known.all(|columns| columns.contains(column))
        };
        narrow(&mut columns, is_known_to_writers);
        narrow(&mut columns, |column| writes.iter().all(|write| !write.writes.contains(column)));
        if columns.is_empty() {
            None
        } else {
            Some(Grouping { table: search.table.clone(), columns })
        }
    }

    /// The lock for all searches of a template that lie within one group each.
    pub fn for_reads(&self, template: TemplateId, grouping: &Grouping) -> Option<Remedy> {
        self.remedy(template, grouping, GroupRole::Read, can_go_stale)
    }

    /// The lock for all writes of a template to the table of `grouping`.
    pub fn for_all_writes(&self, template: TemplateId, grouping: &Grouping) -> Option<Remedy> {
        self.remedy(template, grouping, GroupRole::Write, can_overwrite)
    }

    /// The locks for those writes of a template that can change what a protected search sees.
    pub fn for_writes(&self, template: TemplateId, protected: &Protected) -> Vec<Remedy> {
        let mut remedies = Vec::new();
        for (grouping, searches) in self.on_tables_of(template, protected) {
            let matters = |write: &Operation| {
                can_overwrite(write) && searches.iter().any(|seen| overwrites(write, seen))
            };
            remedies.extend(self.remedy(template, grouping, GroupRole::Write, matters));
        }
        remedies
    }

    /// The entries for the tables that a template uses. A large application has many others.
    pub fn on_tables_of<'m, V>(
        &self,
        template: TemplateId,
        entries: &'m BTreeMap<Grouping, V>,
    ) -> Vec<(&'m Grouping, &'m V)> {
        let mut found = Vec::new();
        if entries.is_empty() {
            return found;
        }
        let operations = self.workload.template(template).operations();
        for table in operations.map(|own| &own.table).collect::<BTreeSet<_>>() {
            let first = Grouping { table: table.clone(), columns: Columns::new() };
            found.extend(entries.range(first..).take_while(|(own, _)| own.table == *table));
        }
        found
    }

    fn remedy(
        &self,
        template: TemplateId,
        grouping: &Grouping,
        role: GroupRole,
        applies: impl Fn(&Operation) -> bool,
    ) -> Option<Remedy> {
        let action =
            Action::LockGroup(GroupLock { grouping: grouping.clone(), role, hold: Hold::Alone });
        Remedy::on(self.workload, template, action, |own| {
            own.table == grouping.table
                && own.lockable.allows(role, &grouping.columns)
                && applies(own)
        })
    }

    /// What is searched under group locks: by `remedies`, and by the templates that come with locks of their own.
    pub fn protected<'r>(&self, remedies: impl IntoIterator<Item = &'r Remedy>) -> Protected {
        let mut protected = Protected::new();
        let mut add = |lock: &GroupLock, search: &Operation| {
            if lock.role == GroupRole::Read {
                protected.entry(lock.grouping.clone()).or_default().insert(seen_by(search));
            }
        };
        for search in self.workload.templates.iter().flat_map(|template| template.operations()) {
            search.group_locks.iter().for_each(|lock| add(lock, search));
        }
        for remedy in remedies {
            let Some(lock) = remedy.group_lock() else { continue };
            for search in remedy.operations_in(self.workload.template(remedy.template)) {
                add(lock, search);
            }
        }
        protected
    }
}

/// Keeps the columns that pass `keep`, unless none does.
fn narrow(columns: &mut Columns, keep: impl Fn(&String) -> bool) {
    if columns.iter().any(&keep) {
        columns.retain(keep);
    }
}

/// Whether the operation can look for a row, and not hold it afterwards.
fn can_go_stale(operation: &Operation) -> bool {
    let can_miss = operation.may_miss || operation.condition.is_some() || operation.row == Row::Any;
    let looks = match operation.kind {
        Kind::Read | Kind::InsertIfAbsent => true,
        Kind::Lock | Kind::Write | Kind::Update | Kind::Delete => can_miss,
        _ => false,
    };
    looks && !operation.cascade && !operation.caught
}

fn can_overwrite(operation: &Operation) -> bool {
    operation.kind.changes()
        && operation.kind != Kind::MoveKey
        && operation.shown != Some(Shown::Missed)
}

fn seen_by(search: &Operation) -> Seen {
    search
        .reads
        .iter()
        .chain(&search.by)
        .chain(search.condition.iter().flatten())
        .cloned()
        .collect()
}

fn overwrites(write: &Operation, seen: &Seen) -> bool {
    write.kind.creates() || write.kind == Kind::Delete || !write.writes.is_disjoint(seen)
}
