//! Makes random applications.

use fastrand::Rng;

use super::program::{
    Action, Application, Argument, Column, Expects, Filter, ForeignKey, OnConflict, OnRows, Search,
    Statement, Strength, Table,
};

/// What most statements of an application are about. Statements that are drawn evenly would seldom use a
/// lock or a version as a rule needs it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Theme {
    Anything,
    Constants,
    Groups,
    Versions,
    NewRows,
}

fn pick<T: Copy, const N: usize>(rng: &mut Rng, choices: [T; N]) -> T {
    choices[rng.usize(..N)]
}

impl Application {
    pub fn random(rng: &mut Rng) -> Self {
        use Theme::{Anything, Constants, Groups, NewRows, Versions};
        let theme = pick(rng, [Anything, Anything, Constants, Groups, Groups, Versions, NewRows]);
        let locks_parent = rng.bool();
        let mut functions = Vec::new();
        for _ in 0..rng.usize(1..=3) {
            let mut author = Author { rng, theme, learnt: Vec::new() };
            let count = author.rng.usize(1..=3);
            let mut statements: Vec<_> = (0..count).map(|_| author.statement()).collect();
            if theme == Groups && author.rng.u8(..8) > 0 {
                let place = pick(author.rng, [0, 0, 0, 1, count]);
                author.learnt = statements[..place].iter().filter_map(learnt_by).collect();
                statements.insert(place, author.group_lock(locks_parent));
            }
            functions.push(statements);
        }
        Self {
            functions,
            foreign_key: pick(rng, [ForeignKey::Absent, ForeignKey::Restrict, ForeignKey::Cascade]),
            is_probed: rng.bool(),
            reads_old_keys: rng.u8(..4) == 0,
        }
    }
}

fn learnt_by(statement: &Statement) -> Option<Argument> {
    match statement {
        Statement::OnRows(own) => own.learns,
        Statement::Append { gives_id, .. } => gives_id.then_some(Argument::NewId),
        Statement::Insert { .. } | Statement::AdvisoryLock { .. } => None,
    }
}

/// Writes the statements of one function.
struct Author<'r> {
    rng: &'r mut Rng,
    theme: Theme,
    /// The values that its statements so far have learnt.
    learnt: Vec<Argument>,
}

impl Author<'_> {
    fn group_lock(&mut self, locks_parent: bool) -> Statement {
        let key = self.argument();
        if !locks_parent {
            let strength = pick(self.rng, [Strength::Share, Strength::Update, Strength::Update]);
            return Statement::AdvisoryLock { key, strength };
        }
        let strength = self.strength();
        Statement::OnRows(OnRows {
            table: Table::Parent,
            search: Search::ById(key),
            filter: None,
            condition: None,
            expects: pick(self.rng, [Expects::Row, Expects::Row, Expects::Row, Expects::Anything]),
            action: pick(self.rng, [Action::Lock(Column::B, strength), Action::Write(Column::B)]),
            learns: None,
        })
    }

    fn statement(&mut self) -> Statement {
        let table = match self.theme {
            Theme::Anything | Theme::NewRows => pick(self.rng, [Table::Parent, Table::Child]),
            _ => pick(
                self.rng,
                [Table::Parent, Table::Child, Table::Child, Table::Child, Table::Child],
            ),
        };
        let inserts_in_16 = match self.theme {
            Theme::Versions => 1,
            Theme::NewRows => 7,
            _ => 4,
        };
        let statement = if self.rng.u8(..16) < inserts_in_16 {
            self.insert(table)
        } else {
            Statement::OnRows(self.on_rows(table))
        };
        self.learnt.extend(learnt_by(&statement));
        statement
    }

    fn insert(&mut self, table: Table) -> Statement {
        let state = self.rng.u32(..3);
        let expects = pick(self.rng, [Expects::Anything, Expects::Row, Expects::NoRow]);
        let on_conflict = match self.rng.u8(..5) {
            0 => OnConflict::Fail,
            1 => OnConflict::DoNothing(expects),
            2 => OnConflict::Update(self.column()),
            _ => {
                let gives_id = !self.learnt.contains(&Argument::NewId);
                let k = (table == Table::Child && self.rng.bool()).then_some(Argument::X);
                return Statement::Append { table, parent: self.argument(), k, state, gives_id };
            }
        };
        // A key that an insert is given must be one that no append can make.
        let id = pick(self.rng, [Argument::X, Argument::X, Argument::Y]);
        let other = pick(self.rng, [Argument::X, Argument::X, Argument::Y]);
        Statement::Insert { table, id, other, state, on_conflict }
    }

    fn on_rows(&mut self, table: Table) -> OnRows {
        let action = self.action(table);
        let by_predicate_in_7 = match self.theme {
            Theme::Constants | Theme::Groups => 3,
            _ => 1,
        };
        let search = if self.rng.u8(..7) < by_predicate_in_7 && !matches!(action, Action::SetK(_)) {
            Search::Everything
        } else if table == Table::Child && self.rng.u8(..4) == 0 {
            Search::ByK(self.argument())
        } else {
            Search::ById(self.argument())
        };
        let expects = match search {
            Search::Everything => Expects::Anything,
            _ if self.rng.u8(..8) == 0 => Expects::NoRow,
            _ => pick(self.rng, [Expects::Anything, Expects::Row, Expects::Row]),
        };
        let can_test =
            expects != Expects::Row && !matches!(action, Action::Read(_) | Action::Write(_));
        let condition = (can_test && self.rng.u8(..4) == 0).then(|| self.column());
        let only_reads = matches!(action, Action::Read(_) | Action::Lock(..));
        let learns =
            if expects == Expects::Row && only_reads { self.value_to_learn(table) } else { None };
        OnRows { table, search, filter: self.filter(table), condition, expects, action, learns }
    }

    fn action(&mut self, table: Table) -> Action {
        let column = self.column();
        let is_child = table == Table::Child;
        match (self.rng.u8(..12), self.theme) {
            (0..=3, Theme::Versions) => Action::WriteVersion(column),
            (0 | 1, Theme::Constants) => Action::SetState(self.rng.u32(..3)),
            (0, Theme::Groups) if is_child => Action::SetParent(self.argument()),
            (0..=2, _) if self.rng.bool() => Action::Delete,
            (0, _) if is_child => Action::SetK(pick(self.rng, [Argument::X, Argument::Y])),
            (0..=3, _) => Action::Lock(column, self.strength()),
            (4, _) => Action::Write(column),
            (5, _) => Action::Update { read: column, written: self.column() },
            (6, Theme::Versions) if self.rng.bool() => Action::Delete,
            _ => Action::Read(column),
        }
    }

    fn filter(&mut self, table: Table) -> Option<Filter> {
        if self.rng.u8(..6) == 0 {
            return None;
        }
        match self.theme {
            Theme::Constants => Some(Filter::State(self.rng.u32(..3))),
            Theme::Groups | Theme::NewRows if table == Table::Child && self.rng.u8(..4) > 0 => {
                Some(Filter::Parent(self.argument()))
            }
            Theme::Versions if self.learnt.contains(&Argument::FoundVersion) => {
                Some(Filter::Version)
            }
            _ => None,
        }
    }

    fn value_to_learn(&mut self, table: Table) -> Option<Argument> {
        let value = match (self.theme, table) {
            (Theme::Versions, _) => Argument::FoundVersion,
            (_, Table::Parent) => Argument::FoundId,
            (_, Table::Child) => {
                pick(self.rng, [Argument::FoundId, Argument::FoundK, Argument::FoundParent])
            }
        };
        if self.learnt.contains(&value) { None } else { Some(value) }
    }

    fn argument(&mut self) -> Argument {
        let keys: Vec<_> =
            self.learnt.iter().filter(|own| **own != Argument::FoundVersion).collect();
        if let Some(learnt) = self.rng.choice(keys)
            && self.rng.bool()
        {
            return *learnt;
        }
        match self.rng.u8(..10) {
            0 => Argument::Zero,
            1 | 2 => Argument::Y,
            _ => Argument::X,
        }
    }

    fn column(&mut self) -> Column {
        pick(self.rng, [Column::A, Column::A, Column::B])
    }

    fn strength(&mut self) -> Strength {
        pick(self.rng, [Strength::Share, Strength::NoKeyUpdate, Strength::Update, Strength::Update])
    }
}
