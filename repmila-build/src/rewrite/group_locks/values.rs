//! Finds out where a statement can get the values of the groups that one of its accesses reads or writes.

use repmila_core::__private::{Actor, ByColumn, Lockable};
use repmila_core::{Columns, Kind};

use crate::effects::{Access, Conversion, Effects, Returning, SqlValue};
use crate::schema::{Epoch, Hashing, Relation, RelationId, Schema};
use crate::sql::{Attachment, quote};

/// Where the value of one column comes from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(in crate::rewrite) enum Source {
    /// It is known before the statement is sent.
    Given {
        sql: String,
        /// The number of the parameter, if the value is that parameter as it is bound.
        parameter: Option<usize>,
    },
    /// The written row has it, so the statement's RETURNING list can tell.
    WrittenRow,
    /// The statement overwrites it, so the row must be locked and read first.
    OldRow,
}

/// One access of a statement, with its table.
pub(in crate::rewrite) struct GroupValues<'a> {
    pub schema: &'a Schema,
    pub effects: &'a Effects,
    pub access: &'a Access,
    pub relation: RelationId,
}

/// The group locks whose SQL can be written for one access of the text that has these effects.
pub fn lockable(schema: &Schema, effects: &Effects, access: &Access) -> Lockable {
    let Some(values) = GroupValues::new(schema, effects, access) else {
        return Lockable::default();
    };
    let table = values.table();
    let columns_with = |has_value: &dyn Fn(&str) -> bool| -> Columns {
        let names = table.live_columns().map(|(name, _)| name);
        names
            .filter(|name| has_value(name) && schema.hashing(table, name).is_some())
            .cloned()
            .collect()
    };
    let mut lockable = Lockable::default();
    if values.has_one_search() {
        lockable.read_by = Some(columns_with(&|column| values.searched(column).is_some()));
    }
    if access.operation.kind.changes() {
        let write = values.deciding_write();
        lockable.write_by = Some(columns_with(&|column| {
            let has_old = !write.has_old_rows() || write.before(column).is_some();
            has_old && (!write.has_new_rows() || write.after(column).is_some())
        }));
    }
    lockable
}

impl<'a> GroupValues<'a> {
    pub fn new(schema: &'a Schema, effects: &'a Effects, access: &'a Access) -> Option<Self> {
        if !access.operation.kind.is_on_rows() {
            return None;
        }
        let is_its_table = |id: &&RelationId| schema.template_name(**id) == access.operation.table;
        let member = effects.relations.iter().find(is_its_table)?;
        Some(Self { schema, effects, access, relation: *schema.family(*member).first()? })
    }

    pub fn table(&self) -> &'a Relation {
        &self.schema[self.relation]
    }

    /// Whether all that the access looks for has the values that its terms say. The action of a foreign key and
    /// the check of a constraint never go stale.
    pub fn has_one_search(&self) -> bool {
        let operation = &self.access.operation;
        let searches = match operation.kind {
            Kind::Read | Kind::Lock | Kind::Write | Kind::Update | Kind::Delete => true,
            Kind::InsertIfAbsent => self.access.conflicts_only_on_key,
            _ => false,
        };
        searches && !operation.cascade && !operation.caught
    }

    /// The access whose locks cover this one's rows. A removal and an insert that only stand for a change of key are
    /// on the rows of the statement's UPDATE.
    pub fn deciding_write(&self) -> Self {
        let operation = &self.access.operation;
        let stands_for_new_key = (operation.rekeyed || operation.kind == Kind::Insert)
            && !operation.cascade
            && self.access.actor == Actor::Statement;
        let is_its_update = |other: &&Access| {
            other.is_sole_change
                && other.operation.kind == Kind::Update
                && other.operation.table == operation.table
        };
        let mut accesses = self.effects.parts.iter().flat_map(|part| &part.main);
        match accesses.find(is_its_update) {
            Some(update) if stands_for_new_key && self.effects.returning.is_some() => {
                Self { access: update, ..*self }
            }
            _ => Self { ..*self },
        }
    }

    pub fn has_old_rows(&self) -> bool {
        let kind = self.access.operation.kind;
        !kind.creates() || kind == Kind::Upsert
    }

    pub fn has_new_rows(&self) -> bool {
        self.access.operation.kind != Kind::Delete
    }

    /// The value that every row has which the access finds.
    pub fn searched(&self, column: &str) -> Option<Source> {
        let terms = &self.access.terms;
        // The row that an upsert meets need not pass the condition of its update.
        let filtered =
            || self.given(&terms.filter, column).filter(|_| !self.access.operation.kind.creates());
        self.given(&terms.key, column).or_else(filtered)
    }

    /// The value in a written row before the write.
    pub fn before(&self, column: &str) -> Option<Source> {
        if let Some(searched) = self.searched(column) {
            return Some(searched);
        }
        if self.access.operation.writes.contains(column) {
            self.old_row_condition().map(|_| Source::OldRow)
        } else {
            self.returning().map(|_| Source::WrittenRow)
        }
    }

    /// The value in a written row after the write.
    pub fn after(&self, column: &str) -> Option<Source> {
        let keeps_value = !self.access.operation.writes.contains(column);
        if keeps_value && let Some(searched) = self.searched(column) {
            return Some(searched);
        }
        let stored = self.given(&self.access.terms.sets, column);
        // An upsert leaves a column as it was, unless its update sets that column.
        match stored {
            Some(stored) if !keeps_value || !self.has_old_rows() => Some(stored),
            _ => self.returning().map(|_| Source::WrittenRow),
        }
    }

    fn given(&self, terms: &ByColumn<SqlValue>, column: &str) -> Option<Source> {
        match terms.get(column)? {
            SqlValue::Parameter(own) if self.effects.has_fixed_place(own.number) => {
                Some(Source::Given {
                    sql: own.sql(self.schema, self.relation, column)?,
                    parameter: Some(own.number).filter(|_| own.conversion != Conversion::Other),
                })
            }
            SqlValue::Literal(text) => {
                let comparison = self.schema.comparison(self.table(), column);
                Some(Source::Given {
                    sql: comparison.family()?.canonical_literal(text)?,
                    parameter: None,
                })
            }
            _ => None,
        }
    }

    /// The statement's RETURNING list, if that sees each row which this access writes.
    pub fn returning(&self) -> Option<&'a Returning> {
        let access = self.access;
        // A use of the row in RETURNING makes it pass the policies for SELECT. A search by a column does so already.
        let searches_by_column = !access.operation.kind.creates()
            && (!access.terms.key.is_empty() || !access.terms.filter.is_empty());
        let has_policies = self.table().attached(Attachment::Policy).next().is_some();
        if !access.is_sole_change || has_policies && !searches_by_column {
            return None;
        }
        self.effects.returning.as_ref()
    }

    /// A condition that finds the one row which the statement can update.
    pub fn old_row_condition(&self) -> Option<String> {
        self.returning()?;
        if self.access.operation.kind == Kind::Update { self.key_condition() } else { None }
    }

    /// A condition that finds the one row which the access names, before the statement is sent.
    pub fn key_condition(&self) -> Option<String> {
        if !self.access.names_row {
            return None;
        }
        let table = self.table();
        let mut equalities = Vec::new();
        for name in self.access.terms.key.keys() {
            let column = &table.columns[table.column(name, Epoch::NOW)?];
            let Source::Given { sql, .. } = self.given(&self.access.terms.key, name)? else {
                return None;
            };
            let equals = self.schema.equality_sql(column);
            // The spelling leaves out a cast to the column's family. A cast to the column's own type could fail or cut
            // the value, where the statement would only find no row.
            let family = match self.schema.hashing(table, name) {
                Some(Hashing::Integer) => "int8".to_owned(),
                Some(Hashing::Text) => "text".to_owned(),
                Some(Hashing::ByServer(name)) => name,
                _ => self.schema.base_type_sql(table, name)?,
            };
            let is_as_bound = matches!(
                &self.access.terms.key[name],
                SqlValue::Parameter(own) if own.conversion == Conversion::None
            );
            let value = if is_as_bound { sql } else { format!("({sql})::{family}") };
            equalities.push(format!("{} {equals} {value}", quote(name)));
        }
        Some(equalities.join(" AND "))
    }
}
