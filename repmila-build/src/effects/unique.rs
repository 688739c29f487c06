//! The unique indexes of a table.

use repmila_core::Columns;

use crate::schema::{Index, Relation, RelationId, Schema};

/// A unique index or an exclusion constraint, with the member of the table's family that has it.
pub(super) type Unique<'s> = (&'s Relation, &'s Index);

/// Those of `table`, and of the tables that share rows with it.
pub(super) fn unique_indexes(schema: &Schema, table: RelationId) -> Vec<Unique<'_>> {
    let mut found = Vec::new();
    for member in schema.family(table) {
        let owner = &schema[member];
        let unique = owner.indexes.iter().filter(|index| index.is_unique());
        found.extend(unique.map(|index| (owner, index)));
    }
    found
}

/// Every column that the index reads, in its items or in its predicate.
pub(super) fn indexed_columns((owner, index): &Unique<'_>) -> Columns {
    owner.names(&index.formula.columns)
}

/// The unique indexes in which the rows of an INSERT can meet existing ones.
pub(super) struct Taken<'s> {
    /// Those that its ON CONFLICT names. `None` if it names one that the schema does not have.
    pub arbiters: Option<Vec<Unique<'s>>>,
    pub others: Vec<Unique<'s>>,
}

impl Taken<'_> {
    /// The columns of the one plain key that ON CONFLICT goes by, or none if there is no such key.
    pub fn sole_key(&self) -> Columns {
        let arbiters = self.arbiters.as_deref().unwrap_or_default();
        let columns: Columns = arbiters.iter().flat_map(indexed_columns).collect();
        let is_that_key = |unique: &Unique<'_>| {
            let (_, index) = unique;
            index.key().is_some() && !index.doubtful && indexed_columns(unique) == columns
        };
        if arbiters.iter().all(is_that_key) { columns } else { Columns::new() }
    }
}
