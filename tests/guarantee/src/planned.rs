//! Takes an application through the real build step, and gives the plans that it would compile in.

use std::fmt;
use std::path::Path;

use repmila_build::__private::running::{self, Blueprint, Framing, Rewrite, Running, Surveyed};
use repmila_build::__private::{Analysis, Recorded, with_stack};
use repmila_core::__private::StatementId;
use repmila_core::{Level, Workload};
use repmila_sqlx::__private as runtime;

use crate::Result;
use crate::application::Application;

pub struct Planned {
    /// The templates as they run, with their promotions and probes.
    pub workload: Workload,
    pub functions: Vec<Function>,
}

pub struct Function {
    /// A test may change this, to see what a part of the plan prevents.
    pub running: Running,
    may_deadlock: bool,
    sights: &'static [runtime::Sights],
    /// All that is the same at every level. It has no variant.
    outline: runtime::Plan,
}

/// The build's first error.
#[derive(Debug)]
pub struct Refusal(pub String);

fn leak(text: &str) -> &'static str {
    text.to_owned().leak()
}

fn leak_all<T>(items: impl IntoIterator<Item = T>) -> &'static [T] {
    Vec::from_iter(items).leak()
}

impl Planned {
    pub fn new(application: &Application) -> Result<std::result::Result<Self, Refusal>> {
        let folder = tempfile::tempdir()?;
        application.write(folder.path())?;
        Self::of_crate(folder.path())
    }

    pub fn of_crate(folder: &Path) -> Result<std::result::Result<Self, Refusal>> {
        Ok(with_stack(|| Self::of(Analysis::of(folder, Recorded::Keep)))
            .map_err(|problem| problem.text())?)
    }

    fn of(analysis: Analysis) -> std::result::Result<Self, Refusal> {
        let Some((application, plan)) = analysis.planned() else {
            return Err(Refusal(analysis.faults[0].diagnostic.text()));
        };
        let surveyed = Surveyed::new(plan);
        let mut functions = Vec::new();
        for function in application.under(plan) {
            let blueprint = Blueprint::new(function, &[&surveyed]);
            functions.push(Function::new(blueprint.map_err(|errors| Refusal(errors[0].text()))?));
        }
        Ok(Self { functions, workload: plan.workload.clone() })
    }

    pub fn levels(&self) -> Vec<Level> {
        self.functions.iter().map(|function| function.running.level).collect()
    }

    /// The static plans, at these levels and otherwise as built.
    pub fn at(&self, levels: &[Level]) -> Vec<&'static runtime::Plan> {
        self.functions.iter().zip(levels).map(|(function, level)| function.at(*level)).collect()
    }
}

impl Function {
    /// Makes in memory what the build step writes as Rust. Each type is taken apart in full, so a
    /// new field does not compile until it is carried over.
    fn new(blueprint: Blueprint) -> Self {
        let Blueprint { name, statements, waypoints, tables, mut variants } = blueprint;
        let running::Variant { running, may_deadlock, sights, .. } = variants.remove(0);
        let table =
            |running::TableUse { name, changes }| runtime::TableUse { name: name.leak(), changes };
        let outline = runtime::Plan {
            name: name.leak(),
            workload: 0,
            statements: leak_all(statements.into_iter().map(statement)),
            waypoints: leak_all(waypoints.into_iter().map(waypoint)),
            tables: leak_all(tables.into_iter().map(table)),
            variants: &[],
        };
        let sights = leak_all(sights.into_iter().map(statement_sights));
        Self { running, may_deadlock, sights, outline }
    }

    pub fn has_group_lock(&self) -> bool {
        self.running.rewrites.values().any(|rewrite| !rewrite.groups.is_empty())
    }

    pub fn is_probed(&self) -> bool {
        self.running.rewrites.values().any(|rewrite| !rewrite.probes.is_empty())
    }

    fn at(&self, level: Level) -> &'static runtime::Plan {
        let Self { running, may_deadlock, sights, outline } = self;
        let rewrite = |(statement, rewrite): (&StatementId, &Rewrite)| runtime::Rewrite {
            statement: runtime::StatementIndex(statement.0),
            probes: leak_all(rewrite.probes.iter().map(|probe| leak(probe))),
            sql: leak(&rewrite.sql),
            early_locks: leak_all(rewrite.groups.before.iter().map(early_lock)),
            old_row_locks: leak_all(rewrite.groups.of_old_row.iter().map(|sql| leak(sql))),
            hides_rows: rewrite.hides_rows,
        };
        let variant = runtime::Variant {
            level: match level {
                Level::ReadCommitted => runtime::Level::ReadCommitted,
                Level::RepeatableRead => runtime::Level::RepeatableRead,
                _ => runtime::Level::Serializable,
            },
            read_only: running.read_only,
            promoted: leak_all(running.promoted.iter().map(|read| leak(read))),
            rewrites: leak_all(running.rewrites.iter().map(rewrite)),
            may_deadlock: *may_deadlock,
            // These follow a lock timeout, which the searches never wait for.
            locks_ahead: &[],
            own_lock_timeout: running.own_lock_timeout,
            snapshot_first: running.snapshot_first,
            locks_tables: running.locks_tables.as_deref().map(leak),
            framing: match &running.framing {
                Framing::Transaction => runtime::Framing::Transaction,
                Framing::Bare { writes } => runtime::Framing::Bare {
                    writes: leak_all(writes.iter().map(|write| runtime::StatementIndex(write.0))),
                },
            },
            sights,
        };
        Box::leak(Box::new(runtime::Plan { variants: leak_all([variant]), ..*outline }))
    }
}

fn early_lock(lock: &running::EarlyLock) -> runtime::EarlyLock {
    let running::EarlyLock { sql, first_key, is_shared, parameters } = lock;
    let parameter = |(number, hashing): &(usize, running::Hashing)| {
        let hashing = match hashing {
            running::Hashing::Integer => runtime::Hashing::Integer,
            running::Hashing::Text => runtime::Hashing::Text,
            running::Hashing::Uuid => runtime::Hashing::Uuid,
            running::Hashing::ByServer(_) => {
                unreachable!("the run time is given no such parameter")
            }
        };
        (*number, hashing)
    };
    runtime::EarlyLock {
        sql: leak(sql),
        first_key: *first_key,
        is_shared: *is_shared,
        parameters: parameters.as_ref().map(|all| leak_all(all.iter().map(parameter))),
    }
}

fn statement(statement: running::PlannedStatement) -> runtime::PlannedStatement {
    let running::PlannedStatement {
        sql,
        repeated,
        on_error_path,
        takes_session_lock,
        counts_rows,
        lookups,
    } = statement;
    let lookup = |running::Lookup { indexes, parameters, shown_by_result }| runtime::Lookup {
        indexes: leak_all(indexes.iter().map(|index| leak(index))),
        parameters: parameters.leak(),
        shown_by_result,
    };
    runtime::PlannedStatement {
        sql: sql.as_deref().map(leak),
        repeated: repeated.leak(),
        on_error_path,
        takes_session_lock,
        counts_rows,
        lookups: leak_all(lookups.into_iter().map(lookup)),
    }
}

fn waypoint(waypoint: running::Waypoint) -> runtime::Waypoint {
    let running::Waypoint {
        statement,
        location,
        expected,
        keys,
        known,
        outputs,
        next,
        may_commit,
        ..
    } = waypoint;
    let key = |running::KeyParameter { parameter, slot }| runtime::KeyParameter {
        parameter,
        slot: runtime::Slot(slot),
    };
    let output = |running::KeyOutput { column, slot }| runtime::KeyOutput {
        column,
        slot: runtime::Slot(slot),
    };
    let transition = |running::Transition { to, keeps }| runtime::Transition {
        to: runtime::WaypointIndex(to),
        keeps: leak_all(keeps.into_iter().map(runtime::Slot)),
    };
    runtime::Waypoint {
        statement: runtime::StatementIndex(statement),
        location: location.leak(),
        expected: match expected {
            running::Expected::Anything => runtime::Expected::Anything,
            running::Expected::Row => runtime::Expected::Row,
            running::Expected::NoRow => runtime::Expected::NoRow,
            running::Expected::RowOrRetry => runtime::Expected::RowOrRetry,
        },
        known: leak_all(known.into_iter().map(known_parameter)),
        outputs: leak_all(outputs.into_iter().map(output)),
        keys: leak_all(keys.into_iter().map(key)),
        next: leak_all(next.into_iter().map(transition)),
        may_commit,
    }
}

fn known_parameter(known: running::KnownParameter) -> runtime::KnownParameter {
    let value = match known.value {
        running::KnownValue::Integer(number) => runtime::KnownValue::Integer(number),
        running::KnownValue::Text(text) => runtime::KnownValue::Text(text.leak()),
        running::KnownValue::Bool(truth) => runtime::KnownValue::Bool(truth),
        running::KnownValue::RandomUuid => runtime::KnownValue::RandomUuid,
    };
    runtime::KnownParameter { parameter: known.parameter, value }
}

fn statement_sights(sights: running::Sights) -> runtime::Sights {
    let running::Sights { with_row, without_row, looks_before_writing } = sights;
    let sight = |sight| match sight {
        running::Sight::Nothing => runtime::Sight::Nothing,
        running::Sight::Held => runtime::Sight::Held,
        running::Sight::Snapshot => runtime::Sight::Snapshot,
        running::Sight::Mixed => runtime::Sight::Mixed,
    };
    runtime::Sights {
        with_row: sight(with_row),
        without_row: sight(without_row),
        looks_before_writing,
    }
}

/// A plan that admits any statements, sends them as written and believes every error: plain sqlx at
/// one level.
pub fn plain(level: runtime::Level) -> &'static runtime::Plan {
    const ANY_TEXT: runtime::PlannedStatement = runtime::PlannedStatement {
        sql: None,
        repeated: &[],
        on_error_path: false,
        takes_session_lock: false,
        counts_rows: false,
        lookups: &[],
    };
    const ANYWHERE: runtime::Waypoint = runtime::Waypoint {
        statement: runtime::StatementIndex(0),
        location: "",
        expected: runtime::Expected::Anything,
        known: &[],
        outputs: &[],
        keys: &[],
        next: &[runtime::Transition { to: runtime::WaypointIndex(1), keeps: &[] }],
        may_commit: true,
    };
    let variant = runtime::Variant {
        level,
        read_only: false,
        promoted: &[],
        rewrites: &[],
        may_deadlock: false,
        own_lock_timeout: false,
        snapshot_first: false,
        locks_tables: None,
        locks_ahead: &[],
        framing: runtime::Framing::Transaction,
        sights: &[runtime::Sights {
            with_row: runtime::Sight::Nothing,
            without_row: runtime::Sight::Nothing,
            looks_before_writing: false,
        }],
    };
    Box::leak(Box::new(runtime::Plan {
        name: "plain",
        workload: 0,
        statements: &[ANY_TEXT],
        waypoints: &[ANYWHERE, ANYWHERE],
        tables: &[],
        variants: leak_all([variant]),
    }))
}

impl fmt::Display for Planned {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.workload)?;
        for Function { outline, running, .. } in &self.functions {
            let bare = if running.framing == Framing::Transaction { "" } else { ", without BEGIN" };
            writeln!(f, "{}: {}{bare}", outline.name, running.level)?;
            for rewrite in running.rewrites.values() {
                let texts: Vec<_> = rewrite.texts().map(String::as_str).collect();
                writeln!(f, "    sends {}", texts.join("; "))?;
            }
        }
        Ok(())
    }
}
