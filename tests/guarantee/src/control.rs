//! Wrong analyses. A search that does not catch these says nothing by finding no violation.

use repmila_build::__private::running::Rewrite;
use repmila_core::__private::{Body, Flow, GroupRole, Shown, Term};
use repmila_core::{Kind, Level, Operation, Row, Template, Workload};

use crate::Result;
use crate::application::{Application, Statement, Step};
use crate::planned::Planned;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Control {
    /// Every function runs at READ COMMITTED.
    ReadCommitted,
    /// An operation on any branch is taken to be certain.
    EveryBranchRuns,
    /// All variables of one table are taken to name one row.
    OneRowPerTable,
    /// A keyed lock or write is taken to find its row.
    RowsAlwaysExist,
    /// A lock is taken for a write.
    LocksAreWrites,
    /// A PL/pgSQL function is read without its exception handlers.
    NoErrorIsCaught,
    /// A partial unique index is taken to cover every row.
    PartialIndexesAreKeys,
    /// The first column of a composite key is taken for the whole key.
    PartOfAKeyIsAKey,
    /// Row policies are overlooked.
    NoRowIsHidden,
    /// The constant that an update stores is taken to have been in the row before.
    RowsKeepTheirState,
    /// A read by another key is taken for a read by the random one.
    EveryKeyIsRandom,
    /// ON CONFLICT DO NOTHING is taken to insert its row.
    EveryInsertInserts,
    /// The updates of a second key are overlooked.
    SecondKeysNeverChange,
    /// A new row is taken to satisfy the predicate of a unique index.
    EveryIndexAborts,
    /// Every update of a row with a version is taken to increment it.
    EveryWriterIncrements,
    /// A shared advisory lock is taken for an exclusive one.
    SharedLocksExclude,
    /// FOR NO KEY UPDATE is taken to conflict with the check of a foreign key.
    EveryLockStopsChildren,
    /// A function that is raised for a race on `tally` is taken to keep what its lock gave it.
    HigherIsSafer,
    /// A function that only writes a group is left without its group lock.
    WritersTakeNoGroupLock,
    /// Such a function locks the next group, and not that of its row.
    WritersLockAnotherGroup,
}

impl Control {
    /// The levels that the wrong analysis gives, if it gives any.
    pub fn levels(
        self,
        application: &Application,
        planned: &Planned,
    ) -> Result<Option<Vec<Level>>> {
        if self == Self::ReadCommitted {
            return Ok(Some(vec![Level::ReadCommitted; planned.functions.len()]));
        }
        if self == Self::HigherIsSafer {
            return highest_of_the_parts(application);
        }
        if let Some(misread) = self.misread_application(application) {
            return Ok(Planned::new(&misread)?.ok().map(|misplanned| misplanned.levels()));
        }
        let mut templates = planned.workload.templates().to_vec();
        templates.iter_mut().for_each(|template| self.distort(template));
        Ok(Workload::new(templates).lowest().ok())
    }

    /// Whether the mistake is in the SQL that is sent, at the right levels.
    pub fn spoils_group_locks(self) -> bool {
        matches!(self, Self::WritersTakeNoGroupLock | Self::WritersLockAnotherGroup)
    }

    /// The plan with the wrong group locks. It is `None` if no function only writes a group.
    pub fn with_wrong_group_locks(self, mut planned: Planned) -> Option<Planned> {
        let mut is_spoilt = false;
        for (function, template) in planned.functions.iter_mut().zip(planned.workload.templates()) {
            let mut locks = template.operations().flat_map(|operation| &operation.group_locks);
            if !function.has_group_lock() || locks.any(|lock| lock.role == GroupRole::Read) {
                continue;
            }
            is_spoilt = true;
            function.running.rewrites.values_mut().for_each(|rewrite| self.spoil(rewrite));
        }
        is_spoilt.then_some(planned)
    }

    /// Moves each key of a statement's group locks: out of the plan's key space, or on to the next bucket.
    fn spoil(self, rewrite: &mut Rewrite) {
        let right = "(1380994380, (";
        let wrong = match self {
            Self::WritersTakeNoGroupLock => "(pg_backend_pid(), (",
            _ => "(1380994380, (1 + ",
        };
        let Rewrite { groups, sql, .. } = rewrite;
        for lock in &mut groups.before {
            lock.parameters = None;
        }
        let early = groups.before.iter_mut().map(|lock| &mut lock.sql);
        for text in early.chain(&mut groups.of_old_row).chain([sql]) {
            *text = text.replace(right, wrong);
        }
    }

    /// The plan that the wrong analysis makes where the right one stops the build, if it makes one.
    pub fn plan_despite_refusal(self, application: &Application) -> Result<Option<Planned>> {
        match self.misread_application(application) {
            Some(misread) => Ok(Planned::new(&misread)?.ok()),
            None => Ok(None),
        }
    }

    /// The application as the wrong analysis reads it. It is `None` if that reads the SQL rightly.
    fn misread_application(self, application: &Application) -> Option<Application> {
        let schema = application.schema.lines().map(|line| self.misread(line) + "\n").collect();
        let mut misread = Application { schema, ..application.clone() };
        misread.change_statements(&|statement| self.misread_statement(statement));
        let is_same =
            misread.schema == application.schema && misread.source() == application.source();
        if is_same { None } else { Some(misread) }
    }

    fn misread_statement(self, Statement { sql, .. }: &mut Statement) {
        let (written, read) = match self {
            Self::EveryKeyIsRandom => ("FROM ticket WHERE u =", "FROM ticket WHERE token ="),
            Self::SecondKeysNeverChange => ("UPDATE account SET u =", "UPDATE account SET b ="),
            Self::EveryWriterIncrements if !sql.contains("version") => {
                ("UPDATE doc SET", "UPDATE doc SET version = version + 1,")
            }
            Self::SharedLocksExclude => ("_lock_shared(", "_lock("),
            Self::EveryLockStopsChildren => ("FOR NO KEY UPDATE", "FOR UPDATE"),
            _ => return,
        };
        *sql = sql.replace(written, read);
    }

    /// What the wrong analysis takes one definition of the schema to say.
    fn misread(self, definition: &str) -> String {
        match self {
            Self::NoErrorIsCaught => match definition.split_once(" EXCEPTION WHEN ") {
                Some((body, _)) => format!("{body} END $$;"),
                None => definition.to_owned(),
            },
            Self::PartialIndexesAreKeys => definition.replace(" WHERE live = 1", ""),
            Self::EveryIndexAborts => definition.replace("(u) WHERE live = 0", "(u)"),
            Self::PartOfAKeyIsAKey => definition.replace("PRIMARY KEY (id, g)", "PRIMARY KEY (id)"),
            Self::NoRowIsHidden
                if definition.contains("POLICY") || definition.contains("SECURITY") =>
            {
                String::new()
            }
            _ => definition.to_owned(),
        }
    }

    fn distort(self, template: &mut Template) {
        if self == Self::EveryBranchRuns {
            *template = Template::new(template.name.clone(), straighten(template.body()));
        }
        template.operations_mut().for_each(|operation| self.distort_operation(operation));
    }

    fn distort_operation(self, operation: &mut Operation) {
        match self {
            Self::OneRowPerTable if operation.variable().is_some() => {
                operation.row = Row::Variable(format!("{}{:?}", operation.table, operation.by));
            }
            Self::RowsAlwaysExist => operation.may_miss = false,
            Self::LocksAreWrites if operation.kind == Kind::Lock => {
                let is_key = |column: &&String| *column == "id" || operation.by.contains(*column);
                operation.writes = operation.reads.iter().filter(|c| !is_key(c)).cloned().collect();
                operation.kind = Kind::Update;
            }
            Self::RowsKeepTheirState if !operation.kind.creates() => {
                let stored = operation.terms.sets.clone().into_iter();
                operation
                    .terms
                    .filter
                    .extend(stored.filter(|(_, term)| matches!(term, Term::Constant(_))));
            }
            Self::EveryInsertInserts if operation.kind == Kind::InsertIfAbsent => {
                operation.shown = Some(Shown::Inserted);
            }
            _ => {}
        }
    }
}

/// Plans the steps on `tally` and the other steps apart, and gives each function the higher of its two levels. It
/// gives nothing unless that raises a function from READ COMMITTED to REPEATABLE READ.
fn highest_of_the_parts(application: &Application) -> Result<Option<Vec<Level>>> {
    let is_on_tally =
        |step: &Step| matches!(step, Step::Send(statement, ..) if statement.sql.contains("tally"));
    let mut on_tally = application.clone();
    let mut the_rest = application.clone();
    on_tally.functions.iter_mut().for_each(|body| body.retain(is_on_tally));
    the_rest.functions.iter_mut().for_each(|body| body.retain(|step| !is_on_tally(step)));
    if on_tally.steps().is_empty() {
        return Ok(None);
    }
    let (Ok(on_tally), Ok(the_rest)) = (Planned::new(&on_tally)?, Planned::new(&the_rest)?) else {
        return Ok(None);
    };
    let pairs: Vec<_> = the_rest.levels().into_iter().zip(on_tally.levels()).collect();
    if !pairs.contains(&(Level::ReadCommitted, Level::RepeatableRead)) {
        return Ok(None);
    }
    Ok(Some(pairs.into_iter().map(|(first, second)| first.max(second)).collect()))
}

fn straighten(body: &Body) -> Body {
    let straight = |flow: &Flow<_>| match flow {
        Flow::Do(_) => vec![flow.clone()],
        Flow::Repeat(body) => vec![Flow::Repeat(straighten(body))],
        _ => flow.parts().iter().flat_map(straighten).collect(),
    };
    body.iter().flat_map(straight).collect()
}
