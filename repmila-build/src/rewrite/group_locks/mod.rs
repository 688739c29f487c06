//! Writes the SQL of group locks.
//!
//! | the group's values are | the lock is taken |
//! | --- | --- |
//! | Parameters or constants | Before the statement |
//! | In the written row | By a call that is added to the statement's RETURNING list |
//! | In the row before the statement changes them | By a read that locks the row, before the statement |

mod key;
mod values;

use repmila_core::__private::{GroupLock, GroupRole, Hold, leaves};
use repmila_core::Kind;

pub use key::GroupKeys;
pub(super) use values::GroupValues;
use values::Source;
pub use values::lockable;

use super::{marked_as_belonging_to, table_name};
use crate::base::Answer;
use crate::effects::Effects;
use crate::schema::{Hashing, RelationId, Schema};
use crate::sql::quote;

/// The group locks of one statement.
#[derive(Clone, Debug, Default)]
pub struct GroupLocking {
    pub before: Vec<EarlyLock>,
    /// Each locks the one row that the statement can change, and then the group that the row is in.
    pub of_old_row: Vec<String>,
    /// The calls to add to the RETURNING list.
    pub of_written_rows: Vec<String>,
}

/// A lock whose group is known before its statement is sent.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct EarlyLock {
    /// It takes the lock, given the statement's arguments.
    pub sql: String,
    pub first_key: i32,
    pub is_shared: bool,
    /// If the run time can work out the key itself, the number of each column's parameter, with how it is hashed.
    pub parameters: Option<Vec<(usize, Hashing)>>,
}

impl GroupLocking {
    /// Adds `lock` for each access of the statement that can have it.
    pub fn add(&mut self, schema: &Schema, effects: &Effects, lock: &GroupLock) {
        let columns = &lock.grouping.columns;
        let flow = effects.flow(Answer::Unknown);
        for access in leaves(&flow).into_iter().flatten() {
            if access.operation.table != lock.grouping.table
                || access.operation.kind == Kind::MoveKey
                || !lockable(schema, effects, access).allows(lock.role, columns)
            {
                continue;
            }
            let values = GroupValues::new(schema, effects, access).expect("the access is lockable");
            if lock.role == GroupRole::Read {
                self.add_group(&values, lock, GroupValues::searched);
                continue;
            }
            let write = values.deciding_write();
            if write.has_old_rows() {
                self.add_group(&write, lock, GroupValues::before);
            }
            if write.has_new_rows() {
                self.add_group(&write, lock, GroupValues::after);
            }
        }
    }

    /// Adds the lock of the group whose values `source_of` finds. The access must be lockable by all its columns.
    fn add_group<'a>(
        &mut self,
        values: &GroupValues<'a>,
        lock: &GroupLock,
        source_of: fn(&GroupValues<'a>, &str) -> Option<Source>,
    ) {
        let columns = &lock.grouping.columns;
        let keys = GroupKeys::of(values.schema, values.table(), &lock.grouping)
            .expect("each column is hashed");
        let sources: Vec<_> = columns
            .iter()
            .map(|column| source_of(values, column).expect("each column has a value"))
            .collect();
        let call_with_row = |row: &str| {
            let sql = columns.iter().zip(&sources).map(|(column, source)| match source {
                Source::Given { sql, .. } => sql.clone(),
                Source::WrittenRow | Source::OldRow => format!("{}.{}", quote(row), quote(column)),
            });
            keys.lock_call(lock.hold, &sql.collect::<Vec<_>>())
        };
        let text = &values.effects.text;
        if sources.contains(&Source::OldRow) {
            let condition = values.old_row_condition().expect("the old row is a source");
            let names: Vec<_> = columns.iter().map(|column| quote(column)).collect();
            let sql = format!(
                "SELECT {} FROM (SELECT {} FROM {} WHERE {condition} FOR NO KEY UPDATE) AS old_row",
                call_with_row("old_row"),
                names.join(", "),
                table_name(values.table()),
            );
            add_once(&mut self.of_old_row, marked_as_belonging_to(&sql, text));
        } else if sources.contains(&Source::WrittenRow) {
            let returning = values.returning().expect("the written row is a source");
            add_once(&mut self.of_written_rows, call_with_row(&returning.row));
        } else {
            let parameter = |(source, hashing): (&Source, &Hashing)| match (source, hashing) {
                (_, Hashing::ByServer(_)) | (Source::WrittenRow | Source::OldRow, _) => None,
                (Source::Given { parameter, .. }, _) => Some(((*parameter)?, hashing.clone())),
            };
            let early = EarlyLock {
                sql: marked_as_belonging_to(&format!("SELECT {}", call_with_row("")), text),
                first_key: keys.first,
                is_shared: lock.hold == Hold::Shared,
                parameters: sources.iter().zip(&keys.hashings).map(parameter).collect(),
            };
            add_once(&mut self.before, early);
        }
    }

    pub fn is_empty(&self) -> bool {
        self.before.is_empty() && self.of_old_row.is_empty() && self.of_written_rows.is_empty()
    }

    /// The statement with the locks of its written rows. It is `None` if it has no such lock.
    pub fn with_returning(&self, effects: &Effects) -> Option<String> {
        let returning = effects.returning.as_ref().filter(|_| !self.of_written_rows.is_empty())?;
        let mut sql = effects.text[..returning.end].to_owned();
        for (position, call) in self.of_written_rows.iter().enumerate() {
            let joint = if position == 0 && !returning.has_list { " RETURNING" } else { "," };
            sql += &format!("{joint} {call} AS repmila_lock_{}", position + 1);
        }
        Some(sql)
    }
}

/// The statement that stands in for the group locks of reads, where those would come too late for a snapshot.
pub fn lock_tables(schema: &Schema, tables: &[RelationId]) -> String {
    let names: Vec<_> = tables.iter().map(|table| table_name(&schema[*table])).collect();
    format!("LOCK TABLE {} IN SHARE ROW EXCLUSIVE MODE", names.join(", "))
}

fn add_once<T: PartialEq>(list: &mut Vec<T>, item: T) {
    if !list.contains(&item) {
        list.push(item);
    }
}
