//! The templates of an application, as the build step would derive them.

use repmila_core::__private::ForeignKeyId;
use repmila_core::{Kind, Operation, Workload};

use super::program::{
    Action, Application, Argument, Column, Expects, Filter, ForeignKey, OnConflict, OnRows, Search,
    Statement, Strength, Table,
};

impl Application {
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
        let searches_by_id = operation.variable().is_some()
            && operation.terms.filter.is_empty()
            && operation.condition.is_none();
        operation.keys.frees_unread_key = match operation.kind {
            Kind::Delete => has_two_keys || !searches_by_id,
            kind => kind == Kind::MoveKey,
        };
        operation.keys.takes_key = match operation.kind {
            Kind::Upsert | Kind::InsertIfAbsent => has_two_keys,
            kind => matches!(kind, Kind::Insert | Kind::MoveKey),
        };
        operation.keys.new_key_probed = self.is_probed && operation.keys.takes_key;
        operation.keys.old_key_probed = self.reads_old_keys && operation.keys.frees_unread_key;
        operation.foreign_key = operation.cascade.then_some(ForeignKeyId(0));
        operation.probed = self.is_probed && operation.can_be_probed();
    }

    fn notation(&self, statement: &Statement) -> String {
        match *statement {
            Statement::AdvisoryLock { key, strength } => {
                format!("V[*: lock at {{1 = {}}} for {}]", term(key), strength_word(strength))
            }
            Statement::Append { table, parent, k, state, gives_id } => {
                let id = if gives_id { "!NewId" } else { "!unknown" };
                let sets = format!("id = {id}, state = {state}, parent = {}", term(parent));
                let returns = if gives_id { " returns {id = !NewId}" } else { "" };
                let check = self.key_check(table, parent);
                let head = match k {
                    Some(k) => format!("I[K{k:?}: child by {{k}} at {{k = {}}}", term(k)),
                    None => format!("inserted A[*: {}", name(table)),
                };
                format!("{head} sets {{{sets}}}{returns}]{check}")
            }
            Statement::Insert { table, id, other, state, on_conflict } => {
                insert_notation(table, id, other, state, on_conflict)
                    + &self.key_check(table, other)
            }
            Statement::OnRows(own) => search_notation(own) + &self.consequence(own),
        }
    }

    fn key_check(&self, table: Table, parent: Argument) -> String {
        if table == Table::Child && self.foreign_key != ForeignKey::Absent {
            format!(" K[*: parent{{}} at {{id = {}}}]", term(parent))
        } else {
            String::new()
        }
    }

    fn consequence(&self, statement: OnRows) -> String {
        if statement.expects == Expects::NoRow {
            return String::new();
        }
        let children = match statement.search {
            Search::ById(id) => format!(" with {{parent = {}}}", term(id)),
            _ => String::new(),
        };
        match (statement.table, statement.action, self.foreign_key) {
            (_, Action::SetK(_), _) => " M[*: child{k}]".to_owned(),
            (table, Action::SetParent(parent), _) => self.key_check(table, parent),
            (Table::Parent, Action::Delete, ForeignKey::Restrict) => {
                format!(" cascade R[*: child{{parent}}{children}]")
            }
            (Table::Parent, Action::Delete, ForeignKey::Cascade) => {
                format!(" cascade D[*: child{{parent}} where {{parent}}{children}]")
            }
            _ => String::new(),
        }
    }
}

fn name(named: impl std::fmt::Debug) -> String {
    format!("{named:?}").to_lowercase()
}

fn term(argument: Argument) -> String {
    match argument {
        Argument::Zero => "0".to_owned(),
        Argument::NewId => "!NewId".to_owned(),
        _ => format!("${argument:?}"),
    }
}

fn strength_word(strength: Strength) -> &'static str {
    match strength {
        Strength::KeyShare => "key_share",
        Strength::Share => "share",
        Strength::NoKeyUpdate => "no_key_update",
        Strength::Update => "update",
    }
}

fn insert_notation(
    table: Table,
    id: Argument,
    other: Argument,
    state: u32,
    on_conflict: OnConflict,
) -> String {
    let row = format!("{table:?}{id:?}: {}", name(table));
    let key = format!("at {{id = {}}}", term(id));
    let mut terms = format!("{key} sets {{state = {state}, parent = {}}}", term(other));
    if table == Table::Child {
        terms += &format!(" also_at {{k = {}}}", term(other));
    }
    match on_conflict {
        OnConflict::Fail => format!("I[{row} {terms}]"),
        OnConflict::DoNothing(Expects::Anything) => format!("N[{row} {terms}]"),
        OnConflict::DoNothing(Expects::Row) => format!("inserted N[{row} {terms}]"),
        OnConflict::DoNothing(Expects::NoRow) => format!("missed N[{row} {terms}]"),
        OnConflict::Update(column) => format!("P[{row}{{{0}}}{{{0}}} {key}]", name(column)),
    }
}

fn search_notation(statement: OnRows) -> String {
    let OnRows { table, search, filter, condition, expects, action, learns } = statement;
    let (letter, read, written) = columns_of(action);
    let (row, by, key) = match search {
        Search::ById(id) => (format!("{table:?}{id:?}"), "", format!(" at {{id = {}}}", term(id))),
        Search::ByK(k) => (format!("K{k:?}"), " by {k}", format!(" at {{k = {}}}", term(k))),
        Search::Everything => ("*".to_owned(), "", String::new()),
    };
    let filter = filter.map(|filter| match filter {
        Filter::State(state) => (Column::State, state.to_string()),
        Filter::Parent(parent) => (Column::Parent, term(parent)),
        Filter::Version => (Column::Version, term(Argument::FoundVersion)),
    });
    let learnt = learns.map(|value| (column_of(value), value));
    let tested: Vec<_> =
        condition.into_iter().chain(filter.iter().map(|own| own.0)).map(name).collect();
    let reads = [
        Vec::from_iter(read.map(name)),
        tested.clone(),
        Vec::from_iter(learnt.map(|own| own.0.to_owned())),
    ];

    let reads = reads.concat();
    let letter = if letter == "U" && reads.is_empty() { "W" } else { letter };

    let mut inside = format!("{row}: {}", name(table));
    if letter != "W" {
        inside += &format!("{{{}}}", reads.join(", "));
    }
    if !written.is_empty() {
        inside += &format!("{{{}}}", written.into_iter().map(name).collect::<Vec<_>>().join(", "));
    }
    inside += by;
    let is_read_of_any_rows = letter == "R" && search == Search::Everything;
    if !tested.is_empty() && expects != Expects::Row && !is_read_of_any_rows {
        inside += &format!(" where {{{}}}", tested.join(", "));
    }
    inside += &key;
    if let Some((column, value)) = filter {
        inside += &format!(" with {{{} = {value}}}", name(column));
    }
    inside += &sets_of(action);
    if let Some((column, value)) = learnt {
        inside += &format!(" returns {{{column} = {}}}", term(value));
    }
    if let Action::Lock(_, strength) = action {
        inside += &format!(" for {}", strength_word(strength));
    }

    let is_on_every_row =
        search == Search::Everything && condition.is_none() && matches!(letter, "W" | "U" | "D");
    let mark = match expects {
        Expects::NoRow => "missed ",
        _ if is_on_every_row => "every ",
        _ => "",
    };
    let miss = if expects == Expects::Row || search == Search::Everything { "" } else { "?" };
    format!("{mark}{letter}{miss}[{inside}]")
}

/// The letter of an action, the column that it reads, and those that it writes.
fn columns_of(action: Action) -> (&'static str, Option<Column>, Vec<Column>) {
    match action {
        Action::Read(column) => ("R", Some(column), Vec::new()),
        Action::Lock(column, _) => ("L", Some(column), Vec::new()),
        Action::Write(column) => ("U", None, vec![column]),
        Action::Update { read, written } => ("U", Some(read), vec![written]),
        Action::WriteVersion(column) => ("U", Some(Column::Version), vec![column, Column::Version]),
        Action::Delete => ("D", None, Vec::new()),
        Action::SetK(_) => ("U", None, vec![Column::K]),
        Action::SetState(_) => ("U", None, vec![Column::State]),
        Action::SetParent(_) => ("U", None, vec![Column::Parent]),
    }
}

fn sets_of(action: Action) -> String {
    match action {
        Action::WriteVersion(_) => " sets {version = +1}".to_owned(),
        Action::SetK(k) => format!(" sets {{k = {}}}", term(k)),
        Action::SetState(state) => format!(" sets {{state = {state}}}"),
        Action::SetParent(parent) => format!(" sets {{parent = {}}}", term(parent)),
        _ => String::new(),
    }
}

/// The column that a value is learnt from.
fn column_of(learnt: Argument) -> &'static str {
    match learnt {
        Argument::FoundK => "k",
        Argument::FoundParent => "parent",
        Argument::FoundVersion => "version",
        _ => "id",
    }
}
