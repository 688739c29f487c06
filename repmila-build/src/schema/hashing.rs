//! How the values of a column are hashed into the key of a group lock.

use super::entity::EntityKind;
use super::types::{BaseType, DataType};
use super::{Comparison, Epoch, Family, Relation, Schema};

/// The other types that rows are grouped by. Each has a hash function that agrees with its `=`.
const HASHED_BY_SERVER: [&str; 9] =
    ["bytea", "cidr", "date", "inet", "macaddr", "numeric", "time", "timestamp", "timestamptz"];

/// A way to hash values, under which equal values of a column have one hash.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Hashing {
    Integer,
    Text,
    Uuid,
    /// By PostgreSQL's hash function for the type that this SQL names.
    ByServer(String),
}

impl Schema {
    /// It is `None` for a column that rows cannot be grouped by. A boolean or an enum has too few values for
    /// that to be of any use.
    pub fn hashing(&self, table: &Relation, name: &str) -> Option<Hashing> {
        let column = &table.columns[table.column(name, Epoch::NOW)?];
        let data_type = column.data_type.as_ref()?;
        // A lock can be on the value as the column will store it, which takes a cast to this type.
        self.spell_type(data_type)?;
        match self.column_comparison(column) {
            Comparison::Exact(Family::Integer) => Some(Hashing::Integer),
            Comparison::Exact(Family::Text) => Some(Hashing::Text),
            Comparison::Exact(Family::Uuid) => Some(Hashing::Uuid),
            Comparison::Exact(Family::Other(name)) | Comparison::ByValue(Family::Other(name)) => {
                HASHED_BY_SERVER.contains(&name.as_str()).then_some(Hashing::ByServer(name))
            }
            Comparison::Custom if self.effective_collation(column).is_none() => {
                self.citext_beneath(data_type).map(Hashing::ByServer)
            }
            _ => None,
        }
    }

    /// The SQL for `citext`, if the type is that or a domain over it.
    fn citext_beneath(&self, data_type: &DataType) -> Option<String> {
        let layers = self.layers(data_type);
        let base = layers.last()?;
        let BaseType::Defined(id) = base.base else { return None };
        let entity = self.entity(id);
        let is_citext =
            matches!(entity.kind, EntityKind::ExtensionType) && entity.name.name == "citext";
        let is_array = layers.iter().any(|layer| layer.written.array);
        if is_citext && !is_array { self.spell_type(base) } else { None }
    }
}
