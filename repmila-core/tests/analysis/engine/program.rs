//! Random applications, and their templates in the notation.

use fastrand::Rng;
use repmila_core::__private::ForeignKeyId;
use repmila_core::{Kind, Operation, Workload};

/// Both tables have a primary key and the columns `a` and `b`. A child also has the unique column `k`,
/// and `parent`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Table {
    Parent,
    Child,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Column {
    A,
    B,
    K,
    Parent,
}

/// One of a call's two arguments.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Argument {
    X,
    Y,
}

/// How a statement finds existing rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Search {
    ById(Argument),
    ByK(Argument),
    Everything,
}

/// What a statement does to the rows that it finds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Read(Column),
    Lock(Column),
    Write(Column),
    Update { read: Column, written: Column },
    Delete,
    SetK(Argument),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OnConflict {
    Fail,
    DoNothing,
    Update(Column),
}

#[derive(Clone, Copy, Debug)]
pub enum Statement {
    OnRows {
        table: Table,
        search: Search,
        /// It passes over a row unless this column's value is even.
        condition: Option<Column>,
        /// The call rolls back if it finds no row.
        must_find: bool,
        action: Action,
    },
    /// `other` gives a child's `k` and its parent.
    Insert { table: Table, id: Argument, other: Argument, on_conflict: OnConflict },
    /// An insert with keys that no row has had.
    Append { table: Table, parent: Argument },
}

/// What the foreign key from child to parent does when a parent is deleted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ForeignKey {
    Absent,
    Restrict,
    Cascade,
}

#[derive(Debug)]
pub struct Application {
    pub functions: Vec<Vec<Statement>>,
    pub foreign_key: ForeignKey,
    /// Every ON CONFLICT, cascade and new key has its probe.
    pub is_probed: bool,
}

fn pick<T: Copy, const N: usize>(rng: &mut Rng, choices: [T; N]) -> T {
    choices[rng.usize(..N)]
}

fn random_statement(rng: &mut Rng) -> Statement {
    let table = pick(rng, [Table::Parent, Table::Child]);
    let argument = pick(rng, [Argument::X, Argument::X, Argument::Y]);
    let other = pick(rng, [Argument::X, Argument::Y]);
    let [column, second, tested] = [(); 3].map(|()| pick(rng, [Column::A, Column::A, Column::B]));
    let insert = |on_conflict| Statement::Insert { table, id: argument, other, on_conflict };
    let action = match rng.u8(..16) {
        0 => return insert(OnConflict::Fail),
        1 => return insert(OnConflict::DoNothing),
        2 => return insert(OnConflict::Update(column)),
        3 => return Statement::Append { table, parent: argument },
        4 | 5 => Action::Delete,
        6 if table == Table::Child => Action::SetK(other),
        6..=8 => Action::Lock(column),
        9 => Action::Write(column),
        10 | 11 => Action::Update { read: column, written: second },
        _ => Action::Read(column),
    };
    let search = match rng.u8(..7) {
        0 if !matches!(action, Action::SetK(_)) => Search::Everything,
        1 | 2 if table == Table::Child => Search::ByK(argument),
        _ => Search::ById(argument),
    };
    let must_find = search != Search::Everything && rng.bool();
    let can_test = !must_find && !matches!(action, Action::Read(_) | Action::Write(_));
    let condition = (can_test && rng.u8(..3) == 0).then_some(tested);
    Statement::OnRows { table, search, condition, must_find, action }
}

impl Application {
    pub fn random(rng: &mut Rng) -> Self {
        let function =
            |rng: &mut Rng| (0..rng.usize(1..=3)).map(|_| random_statement(rng)).collect();
        Self {
            functions: (0..rng.usize(1..=3)).map(|_| function(rng)).collect(),
            foreign_key: pick(rng, [ForeignKey::Absent, ForeignKey::Restrict, ForeignKey::Cascade]),
            is_probed: rng.bool(),
        }
    }

    /// The templates, with the marks that the build step would add from the schema.
    pub fn workload(&self) -> Workload {
        let mut text = String::new();
        for (number, function) in self.functions.iter().enumerate() {
            text += &format!("F{number}:");
            for statement in function {
                text += &format!(" ({})", self.notation(statement));
            }
        }
        let mut templates = Workload::parse(&text).unwrap().templates().to_vec();
        for template in &mut templates {
            template.operations_mut().for_each(|operation| self.mark(operation));
        }
        Workload::new(templates)
    }

    fn mark(&self, operation: &mut Operation) {
        let has_two_keys = operation.table == "child";
        let searches_by_id = operation.variable().is_some() && operation.condition.is_none();
        operation.keys.frees_unread_key = match operation.kind {
            Kind::Delete => has_two_keys || !searches_by_id,
            kind => kind == Kind::MoveKey,
        };
        operation.keys.takes_key = match operation.kind {
            Kind::Upsert | Kind::InsertIfAbsent => has_two_keys,
            kind => matches!(kind, Kind::Insert | Kind::MoveKey),
        };
        operation.keys.new_key_probed = self.is_probed && operation.keys.takes_key;
        operation.foreign_key = operation.cascade.then_some(ForeignKeyId(0));
        operation.probed = self.is_probed && operation.can_be_probed();
    }

    fn notation(&self, statement: &Statement) -> String {
        let key_check = |table: Table| match (table, self.foreign_key) {
            (Table::Child, ForeignKey::Restrict | ForeignKey::Cascade) => " K[*: parent{}]",
            _ => "",
        };
        match *statement {
            Statement::Append { table, .. } => format!("A[*: {}]{}", name(table), key_check(table)),
            Statement::Insert { table, id, on_conflict, .. } => {
                let row = format!("{table:?}{id:?}: {}", name(table));
                let insert = match on_conflict {
                    OnConflict::Fail => format!("I[{row}]"),
                    OnConflict::DoNothing => format!("N[{row}]"),
                    OnConflict::Update(column) => format!("P[{row}{{{0}}}{{{0}}}]", name(column)),
                };
                insert + key_check(table)
            }
            Statement::OnRows { table, search, condition, must_find, action } => {
                let own = search_notation(table, search, condition, must_find, action);
                own + self.consequence(table, action)
            }
        }
    }

    fn consequence(&self, table: Table, action: Action) -> &'static str {
        match (table, action, self.foreign_key) {
            (_, Action::SetK(_), _) => " M[*: child{k}]",
            (Table::Parent, Action::Delete, ForeignKey::Restrict) => " cascade R[*: child{parent}]",
            (Table::Parent, Action::Delete, ForeignKey::Cascade) => {
                " cascade D[*: child{parent} where {parent}]"
            }
            _ => "",
        }
    }
}

fn name(named: impl std::fmt::Debug) -> String {
    format!("{named:?}").to_lowercase()
}

fn search_notation(
    table: Table,
    search: Search,
    condition: Option<Column>,
    must_find: bool,
    action: Action,
) -> String {
    let (letter, read, written) = match action {
        Action::Read(column) => ("R", Some(column), None),
        Action::Lock(column) => ("L", Some(column), None),
        Action::Write(column) => ("W", None, Some(column)),
        Action::Update { read, written } => ("U", Some(read), Some(written)),
        Action::Delete => ("D", None, None),
        Action::SetK(_) => ("U", None, Some(Column::K)),
    };
    let (row, by) = match search {
        Search::ById(argument) => (format!("{table:?}{argument:?}"), ""),
        Search::ByK(argument) => (format!("K{argument:?}"), " by {k}"),
        Search::Everything => ("*".to_owned(), ""),
    };
    let mut columns = String::new();
    if letter != "W" {
        let reads: Vec<_> = read.into_iter().chain(condition).map(name).collect();
        columns += &format!("{{{}}}", reads.join(", "));
    }
    if let Some(written) = written {
        columns += &format!("{{{}}}", name(written));
    }
    let miss = if must_find || search == Search::Everything { "" } else { "?" };
    let tested = condition.map(|column| format!(" where {{{}}}", name(column))).unwrap_or_default();
    format!("{letter}{miss}[{row}: {}{columns}{by}{tested}]", name(table))
}
