//! The unique indexes of a table. An exclusion constraint counts as one.

use repmila_core::Columns;

use crate::schema::{Index, Relation, RelationId, Schema};

/// Names a unique index without borrowing the schema.
#[derive(Clone, Copy, Debug)]
pub struct UniqueId {
    owner: RelationId,
    position: usize,
}

/// A unique index, and the table that has it.
#[derive(Clone, Copy)]
pub struct Unique<'s> {
    pub id: UniqueId,
    pub owner: &'s Relation,
    pub index: &'s Index,
}

impl<'s> Unique<'s> {
    pub fn at(schema: &'s Schema, id: UniqueId) -> Self {
        let owner = &schema[id.owner];
        Self { id, owner, index: &owner.indexes[id.position] }
    }

    /// Every column that the index reads, in its items or in its predicate.
    pub fn columns(&self) -> Columns {
        self.owner.names(&self.index.formula.columns)
    }

    /// Whether the index is sure to exist, and is a plain key on exactly these columns.
    pub(super) fn is_key_on(&self, columns: &Columns) -> bool {
        self.index.key().is_some() && !self.index.doubtful && self.columns() == *columns
    }
}

/// The unique indexes of `table`, and of the tables that share rows with it.
pub fn unique_indexes(schema: &Schema, table: RelationId) -> Vec<Unique<'_>> {
    let mut found = Vec::new();
    for owner in schema.family(table) {
        for (position, index) in schema[owner].indexes.iter().enumerate() {
            if index.is_unique() {
                found.push(Unique::at(schema, UniqueId { owner, position }));
            }
        }
    }
    found
}

/// The unique indexes in which the rows of an INSERT can meet existing rows.
#[derive(Clone, Debug)]
pub struct Taken {
    /// The indexes that its ON CONFLICT names. `None` if it names one that the schema does not have.
    pub arbiters: Option<Vec<UniqueId>>,
    /// The indexes in which a duplicate is an error.
    pub others: Vec<UniqueId>,
}

impl Taken {
    /// The columns that ON CONFLICT compares, or `None` if they are not known.
    pub(super) fn arbiter_columns(&self, schema: &Schema) -> Option<Columns> {
        let arbiters = self.arbiters.as_ref()?;
        Some(arbiters.iter().flat_map(|id| Unique::at(schema, *id).columns()).collect())
    }

    /// The columns of the one index that ON CONFLICT goes by, which may be partial or have expressions. It is
    /// empty if there is no such index.
    pub(super) fn sole_arbiter(&self, schema: &Schema) -> Columns {
        match self.arbiters.as_deref() {
            Some([only]) if !Unique::at(schema, *only).index.doubtful => {
                let only = Unique::at(schema, *only);
                // Only a plain key may share its columns with another index.
                let all = unique_indexes(schema, only.id.owner);
                let namesakes =
                    all.iter().filter(|other| other.columns() == only.columns()).count();
                if namesakes == 1 { only.columns() } else { self.sole_key(schema) }
            }
            _ => self.sole_key(schema),
        }
    }

    /// The columns of the one plain key that ON CONFLICT goes by. It is empty if there is no such key.
    pub(super) fn sole_key(&self, schema: &Schema) -> Columns {
        let Some(columns) = self.arbiter_columns(schema) else { return Columns::new() };
        let mut arbiters = self.arbiters.iter().flatten();
        if arbiters.all(|id| Unique::at(schema, *id).is_key_on(&columns)) {
            columns
        } else {
            Columns::new()
        }
    }
}
