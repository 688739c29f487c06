//! Finds the tables that a statement names, so that `Db::verify` can say which privileges the
//! statement lacks.

use super::{Epoch, Object, Schema, shape};
use crate::sql::{self, Name, QueryBody, Source, StatementKind};

#[derive(Default)]
pub struct StatementTables {
    /// The tables of the outermost FROM list or change, whose rows a probe or a promoted read locks.
    pub outermost: Vec<Name>,
    pub all: Vec<Name>,
}

impl Schema {
    pub fn tables_in(&self, text: &str) -> StatementTables {
        let mut tables = StatementTables::default();
        for statement in sql::parse(text).into_iter().flatten() {
            let StatementKind::Query(query) = statement.kind else { continue };
            for (used, _) in shape::read(self, &query, &[]).uses.objects {
                if let Object::Relation(id) = used {
                    tables.all.push(self[id].current_name());
                }
            }
            let written = match &query.body {
                QueryBody::Change(change) => vec![&change.table],
                QueryBody::Select(select) => select.from.iter().filter_map(table_name).collect(),
                _ => Vec::new(),
            };
            let found = written.into_iter().filter_map(|name| self.find(name, &[], Epoch::NOW));
            tables.outermost.extend(found.map(|id| self[id].current_name()));
        }
        tables
    }
}

fn table_name(source: &Source) -> Option<&Name> {
    match source {
        Source::Relation { name, .. } => Some(name),
        Source::Join(join) => table_name(&join.left),
        _ => None,
    }
}
