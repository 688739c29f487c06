//! Decides whether a row policy can hide a row from a probe. A unique index and a foreign key see
//! every row, so a probe that may see fewer cannot stand in for them.

use repmila_core::Columns;

use crate::effects::is_steady;
use crate::schema::{Attach, Comparison, Presence, Relation, Schema};
use crate::sql::{Attachment, Clause};

pub(super) fn has_policies(table: &Relation) -> bool {
    table.attached(Attachment::Policy).next().is_some()
}

/// Whether a role that may write a row can also see and lock every row that equals it in `key`.
///
/// That is so under the usual policy for tenants, when the tenant is part of the key. A statement
/// fails unless its new row passes the policies, and the holder of its key then passes them too.
pub(super) fn writer_sees_holders(schema: &Schema, table: &Relation, key: &Columns) -> bool {
    table.attached(Attachment::Policy).all(|part| {
        part.presence == Presence::Sure
            && match part.what.clause {
                None => !part.what.for_one_command && using(schema, table, &part.name).is_some(),
                Some(_) => {
                    schema.spell(table, &part.formula) == using(schema, table, &part.name)
                        && is_decided_by(schema, table, part, key)
                }
            }
    })
}

/// The text of a policy's USING clause. `None` if it has none, or if the clause has a subquery.
fn using(schema: &Schema, table: &Relation, policy: &str) -> Option<String> {
    let is_using = |part: &&Attach| {
        part.name == policy && matches!(part.what.clause, Some((Clause::Using, _)))
    };
    schema.spell(table, &table.attached(Attachment::Policy).find(is_using)?.formula)
}

/// Whether the clause gives one answer for all rows that are equal in `key`.
fn is_decided_by(schema: &Schema, table: &Relation, clause: &Attach, key: &Columns) -> bool {
    let is_identical = |column: &String| {
        key.contains(column) && matches!(schema.comparison(table, column), Comparison::Exact(_))
    };
    table.names(&clause.formula.columns).iter().all(is_identical)
        && clause.formula.calls.iter().all(|function| is_steady(schema, function))
}
