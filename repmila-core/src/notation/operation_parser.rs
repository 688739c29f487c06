//! Reads one operation.

use std::collections::HashMap;

use super::cursor::{Cursor, Parsed};
use super::lexer::Token;
use super::{GROUP_ROLES, HOLDS, LETTERS, NotationError, STRENGTHS, lists_reads, lists_writes};
use crate::template::{
    ByColumn, GroupLock, GroupRole, Grouping, Hold, LockStrength, Shown, Term, ValueName,
};
use crate::{Columns, Kind, Operation, Row};

/// A table's name in lower case, or a table's name with a column's name in lower case.
#[derive(PartialEq, Eq, Hash)]
enum FoldedName {
    Table(String),
    Column { table: String, column: String },
}

/// Remembers the names that it has read, to hold later operations to them.
#[derive(Default)]
pub(super) struct OperationParser {
    /// The table of each row variable of the current template.
    tables: HashMap<String, String>,
    /// The first spelling of each name, if spellings are checked.
    spellings: Option<HashMap<FoldedName, String>>,
}

impl OperationParser {
    /// A parser that refuses names which differ only in case. In a template file, which no schema
    /// checks, such a slip would hide a conflict.
    pub fn checking_spellings() -> Self {
        Self { tables: HashMap::new(), spellings: Some(HashMap::new()) }
    }

    pub fn start_template(&mut self) {
        self.tables.clear();
    }

    pub fn operation(&mut self, cursor: &mut Cursor) -> Parsed<Operation> {
        let start = cursor.offset();
        let accepted = cursor.take_keyword("accepted");
        let probed = cursor.take_keyword("probed");
        let new_key_probed = cursor.take_keyword("probed_new_key");
        let old_key_probed = cursor.take_keyword("probed_old_key");
        let indirect = cursor.take_keyword("indirect");
        let caught = cursor.take_keyword("caught");
        let cascade = cursor.take_keyword("cascade");
        let rekeyed = cursor.take_keyword("rekeyed");
        let shown = shown(cursor);
        let on_every_row = cursor.take_keyword("every");
        let Some((_, kind)) = LETTERS.into_iter().find(|(letter, _)| cursor.take_keyword(letter))
        else {
            return Err(cursor.expected("an operation such as `R[X: table{column}]`"));
        };
        let may_miss = cursor.take_mark('?');
        cursor.expect_mark('[')?;
        let row = if cursor.take_mark('*') {
            Row::Any
        } else {
            Row::Variable(cursor.expect_name("a variable for the row, or `*`")?)
        };
        cursor.expect_mark(':')?;
        let table = self.spelled_name(cursor, "a table's name", FoldedName::Table)?;

        let mut operation = Operation::new(kind, row, table);
        operation.accepted = accepted;
        operation.probed = probed;
        operation.keys.new_key_probed = new_key_probed;
        operation.keys.old_key_probed = old_key_probed;
        operation.indirect = indirect;
        operation.caught = caught;
        operation.cascade = cascade;
        operation.rekeyed = rekeyed;
        operation.shown = shown;
        operation.on_every_row = on_every_row;
        operation.may_miss = may_miss;
        self.check_row(&operation).map_err(|message| NotationError::new(start, message))?;
        self.clauses(cursor, &mut operation)?;
        cursor.expect_mark(']')?;
        Ok(operation)
    }

    /// Says what is wrong if the operation's row does not go with its table or its marks.
    fn check_row(&mut self, operation: &Operation) -> Result<(), String> {
        let Operation { kind, row, table, .. } = operation;
        if let Row::Variable(variable) = row {
            let first = self.tables.entry(variable.clone()).or_insert_with(|| table.clone());
            if first != table {
                return Err(format!(
                    "`{variable}` is a row of `{first}`; use another variable for `{table}`"
                ));
            }
        } else if operation.may_miss {
            return Err("`*` may always find no row; drop the `?`".to_owned());
        }
        let is_on_any_row_with = |kinds: &[Kind]| *row == Row::Any && kinds.contains(kind);
        if operation.cascade && !is_on_any_row_with(&[Kind::Read, Kind::Update, Kind::Delete]) {
            return Err("`cascade` goes only with R, U or D on `*`".to_owned());
        }
        if operation.rekeyed && *kind != Kind::Delete {
            return Err("`rekeyed` goes only with D".to_owned());
        }
        if operation.caught && !is_on_any_row_with(&[Kind::Read, Kind::InsertIfAbsent]) {
            return Err("`caught` goes only with R or N on `*`".to_owned());
        }
        if operation.shown == Some(Shown::Inserted) && (!kind.creates() || *kind == Kind::Upsert) {
            return Err("`inserted` goes only with I, A or N".to_owned());
        }
        let always_acts =
            matches!(kind, Kind::Insert | Kind::Append | Kind::KeyCheck | Kind::MoveKey);
        if operation.shown == Some(Shown::Missed) && (always_acts || !kind.is_on_rows()) {
            return Err("`missed` goes only with R, L, W, U, D, P or N".to_owned());
        }
        let searches = [Kind::Read, Kind::Write, Kind::Update, Kind::Delete];
        if operation.on_every_row && !is_on_any_row_with(&searches) {
            return Err("`every` goes only with R, W, U or D on `*`".to_owned());
        }
        if !kind.is_on_rows() && *row != Row::Any {
            return Err("V and T lock no row; write `*` for the variable".to_owned());
        }
        Ok(())
    }

    /// Reads all that stands between the table's name and the closing bracket.
    fn clauses(&mut self, cursor: &mut Cursor, operation: &mut Operation) -> Parsed<()> {
        let table = &operation.table;
        if lists_reads(operation.kind) {
            operation.reads = self.columns(cursor, table, "read")?;
        }
        if lists_writes(operation.kind) {
            operation.writes = self.columns(cursor, table, "written")?;
        }
        if cursor.take_keyword("by") {
            operation.by = self.columns(cursor, table, "key")?;
        }
        if cursor.take_keyword("where") {
            operation.condition = Some(self.columns(cursor, table, "tested")?);
        }
        if cursor.take_keyword("at") {
            operation.terms.key = self.terms(cursor, table)?;
        }
        if cursor.take_keyword("with") {
            operation.terms.filter = self.terms(cursor, table)?;
        }
        if cursor.take_keyword("sets") {
            operation.terms.sets = self.terms(cursor, table)?;
        }
        if cursor.take_keyword("returns") {
            operation.terms.returns = self.terms(cursor, table)?;
        }
        while cursor.take_keyword("also_at") {
            operation.terms.other_keys.push(self.terms(cursor, table)?);
        }
        if cursor.take_keyword("for") {
            operation.chosen_strength = Some(strength(cursor, operation)?);
        }
        while let Some(lock) = self.group_lock(cursor, &operation.table)? {
            operation.group_locks.push(lock);
        }
        Ok(())
    }

    fn group_lock(&mut self, cursor: &mut Cursor, table: &str) -> Parsed<Option<GroupLock>> {
        let Some((_, role)) = GROUP_ROLES.into_iter().find(|own| cursor.take_keyword(own.0)) else {
            return Ok(None);
        };
        let columns = self.columns(cursor, table, "group's")?;
        let mut holds =
            HOLDS.into_iter().filter(|own| own.1 != Hold::Table || role == GroupRole::Read);
        let Some((_, hold)) = holds.find(|own| cursor.take_keyword(own.0)) else {
            return Err(cursor.expected("`shared` or `alone`, or for a read `table`"));
        };
        Ok(Some(GroupLock { grouping: Grouping { table: table.to_owned(), columns }, role, hold }))
    }

    /// `role` says what the columns are for, in the error.
    fn columns(&mut self, cursor: &mut Cursor, table: &str, role: &str) -> Parsed<Columns> {
        if !cursor.take_mark('{') {
            return Err(cursor.expected(&format!("the {role} columns, such as `{{a, b}}`")));
        }
        let mut columns = Columns::new();
        while !cursor.take_mark('}') {
            columns.insert(self.column(cursor, table)?);
            end_item(cursor)?;
        }
        Ok(columns)
    }

    fn terms(&mut self, cursor: &mut Cursor, table: &str) -> Parsed<ByColumn<Term>> {
        if !cursor.take_mark('{') {
            return Err(cursor.expected("columns with their values, such as `{a = $x, b = 1}`"));
        }
        let mut terms = ByColumn::new();
        while !cursor.take_mark('}') {
            let start = cursor.offset();
            let column = self.column(cursor, table)?;
            if terms.contains_key(&column) {
                let message = format!("`{column}` is given two values; keep one");
                return Err(NotationError::new(start, message));
            }
            cursor.expect_mark('=')?;
            terms.insert(column, term(cursor)?);
            end_item(cursor)?;
        }
        Ok(terms)
    }

    fn column(&mut self, cursor: &mut Cursor, table: &str) -> Parsed<String> {
        let fold = |column| FoldedName::Column { table: table.to_owned(), column };
        self.spelled_name(cursor, "a column's name or `}`", fold)
    }

    /// Reads a name. Unless it is in quotes, it must be spelled as it was the first time.
    fn spelled_name(
        &mut self,
        cursor: &mut Cursor,
        what: &str,
        fold: impl FnOnce(String) -> FoldedName,
    ) -> Parsed<String> {
        let offset = cursor.offset();
        let is_bare = matches!(cursor.peek(), Token::Word(_));
        let name = cursor.expect_name(what)?;
        if is_bare && let Some(spellings) = &mut self.spellings {
            let first = spellings.entry(fold(name.to_lowercase())).or_insert_with(|| name.clone());
            if *first != name {
                let message = format!(
                    "`{name}` was spelled `{first}` before; use one spelling, or double quotes if they differ"
                );
                return Err(NotationError::new(offset, message));
            }
        }
        Ok(name)
    }
}

/// Passes the comma after an item of a list. The last item needs none.
fn end_item(cursor: &mut Cursor) -> Parsed<()> {
    if cursor.take_mark(',') || *cursor.peek() == Token::Mark('}') {
        return Ok(());
    }
    Err(cursor.expected("`,` or `}`"))
}

fn term(cursor: &mut Cursor) -> Parsed<Term> {
    if cursor.take_mark('$') {
        Ok(Term::Bound(ValueName(cursor.expect_name("a value's name")?)))
    } else if cursor.take_mark('@') {
        Ok(Term::Computed(ValueName(cursor.expect_name("a value's name")?)))
    } else if cursor.take_mark('!') {
        Ok(Term::Random(ValueName(cursor.expect_name("a value's name")?)))
    } else if cursor.take_mark('+') {
        if cursor.take_keyword("1") { Ok(Term::Incremented) } else { Err(cursor.expected("`1`")) }
    } else {
        Ok(Term::Constant(cursor.expect_name("a constant, `$name`, `@name`, `!name` or `+1`")?))
    }
}

fn shown(cursor: &mut Cursor) -> Option<Shown> {
    if cursor.take_keyword("missed") {
        Some(Shown::Missed)
    } else {
        cursor.take_keyword("inserted").then_some(Shown::Inserted)
    }
}

fn strength(cursor: &mut Cursor, operation: &Operation) -> Parsed<LockStrength> {
    let start = cursor.offset();
    let Some((_, strength)) = STRENGTHS.into_iter().find(|(word, _)| cursor.take_keyword(word))
    else {
        return Err(cursor.expected("`key_share`, `share`, `no_key_update` or `update`"));
    };
    // The rules take an L with no condition to keep updates off its row.
    let is_sure_lock = operation.kind == Kind::Lock && operation.condition.is_none();
    if is_sure_lock && strength == LockStrength::KeyShare {
        let message = "`for key_share` lets others update the row; write R in place of L";
        return Err(NotationError::new(start, message));
    }
    Ok(strength)
}
