use repmila_sqlx::__private::{
    Expected, Framing, Level, Plan, PlannedStatement, Rewrite, Sight, Sights, StatementIndex,
    TableUse, Transition, Variant, Waypoint, WaypointIndex,
};

/// A plan in the making, for a function called `f`.
pub struct Draft {
    name: &'static str,
    tables: &'static [TableUse],
    workload: u64,
    statements: Vec<PlannedStatement>,
    waypoints: Vec<Waypoint>,
    variants: Vec<Variant>,
}

/// A statement's index, whether it needs a row, the waypoints that follow, and whether a commit may.
pub type Edge = (usize, bool, &'static [usize], bool);

impl Draft {
    /// The first of `edges` is the start.
    pub fn automaton(
        statements: &[Option<&'static str>],
        edges: impl IntoIterator<Item = Edge>,
    ) -> Self {
        let statement = |&sql| PlannedStatement {
            sql,
            repeated: &[],
            on_error_path: false,
            takes_session_lock: false,
            counts_rows: false,
            lookups: &[],
        };
        let waypoint = |(statement, needs_row, next, may_commit): Edge| Waypoint {
            statement: StatementIndex(statement),
            location: "",
            expected: if needs_row { Expected::Row } else { Expected::Anything },
            keys: &[],
            known: &[],
            outputs: &[],
            next: Vec::from_iter(
                next.iter().map(|&to| Transition { to: WaypointIndex(to), keeps: &[] }),
            )
            .leak(),
            may_commit,
        };
        let statements = statements.iter().map(statement).collect();
        let waypoints = edges.into_iter().map(waypoint).collect();
        Self { name: "f", tables: &[], workload: 0, statements, waypoints, variants: Vec::new() }
            .variant()
    }

    /// Each statement once, in order, and each must find a row.
    pub fn path(statements: &[&'static str]) -> Self {
        let last = statements.len();
        let step = |index: usize| -> Edge {
            let next = Vec::from_iter((index < last).then_some(index + 1)).leak();
            (index.saturating_sub(1), true, next, index == last)
        };
        Self::automaton(&Vec::from_iter(statements.iter().copied().map(Some)), (0..=last).map(step))
    }

    /// The statements in any order and number.
    pub fn any(statements: &[&'static str]) -> Self {
        let count = statements.len();
        let all: &[usize] = Vec::from_iter(1..=count).leak();
        let steps = (0..=count).map(|index| (index.saturating_sub(1), false, all, true));
        Self::automaton(&Vec::from_iter(statements.iter().copied().map(Some)), steps)
    }

    /// Adds a variant at READ COMMITTED, whose statements see nothing that other calls change. The
    /// methods below change the last variant.
    pub fn variant(mut self) -> Self {
        let blind = Sights {
            with_row: Sight::Nothing,
            without_row: Sight::Nothing,
            looks_before_writing: false,
        };
        self.variants.push(Variant {
            level: Level::ReadCommitted,
            read_only: false,
            promoted: &[],
            rewrites: &[],
            may_deadlock: false,
            own_lock_timeout: false,
            snapshot_first: false,
            locks_tables: None,
            locks_ahead: &[],
            framing: Framing::Transaction,
            sights: vec![blind; self.statements.len()].leak(),
        });
        self
    }

    pub fn with(mut self, change: impl FnOnce(&mut Variant)) -> Self {
        change(self.variants.last_mut().unwrap());
        self
    }

    pub fn level(self, level: Level) -> Self {
        self.with(|variant| variant.level = level)
    }

    pub fn bare(self, writes: &'static [usize]) -> Self {
        let writes = Vec::from_iter(writes.iter().copied().map(StatementIndex)).leak();
        self.with(|variant| variant.framing = Framing::Bare { writes })
    }

    pub fn rewrite(
        self,
        statement: usize,
        probes: &'static [&'static str],
        sql: &'static str,
    ) -> Self {
        let statement = StatementIndex(statement);
        let rewrite = Rewrite {
            statement,
            early_locks: &[],
            old_row_locks: &[],
            probes,
            sql,
            hides_rows: false,
        };
        self.with(|variant| variant.rewrites = vec![rewrite].leak())
    }

    /// Gives every statement this sight.
    pub fn seeing(self, sight: Sight) -> Self {
        let sights = Sights { with_row: sight, without_row: sight, looks_before_writing: false };
        let count = self.statements.len();
        self.with(|variant| variant.sights = vec![sights; count].leak())
    }

    /// Changes the waypoint at this position. The start is at 0.
    pub fn at(mut self, waypoint: usize, change: impl FnOnce(&mut Waypoint)) -> Self {
        change(&mut self.waypoints[waypoint]);
        self
    }

    pub fn counting_in(mut self, statement: usize) -> Self {
        self.statements[statement].counts_rows = true;
        self
    }

    pub fn with_session_lock_in(mut self, statement: usize) -> Self {
        self.statements[statement].takes_session_lock = true;
        self
    }

    pub fn named(self, name: &'static str, tables: &'static [TableUse]) -> Self {
        Self { name, tables, ..self }
    }

    pub fn workload(self, workload: u64) -> Self {
        Self { workload, ..self }
    }

    pub fn plan(self) -> &'static Plan {
        Box::leak(Box::new(Plan {
            name: self.name,
            workload: self.workload,
            statements: self.statements.leak(),
            waypoints: self.waypoints.leak(),
            tables: self.tables,
            variants: self.variants.leak(),
        }))
    }
}
