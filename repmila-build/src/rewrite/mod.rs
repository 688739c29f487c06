//! Writes all the SQL that a plan sends beside the application's statements, or in their place.
//!
//! `effects` records plain data about each statement, and this module turns that data into text:
//! [`promote`] makes a read lock or write its row, [`GroupLocking`] locks the groups of a statement, and
//! [`Probes`] are extra reads that go before one. Whether any of it is sent is the plan's choice.

mod group_locks;
mod probes;
mod problems;
mod promotion;
mod row_lock;

pub use group_locks::{EarlyLock, GroupKeys, GroupLocking, lock_tables, lockable};
pub use probes::{Probe, Probes, Purpose};
pub use problems::NoPromotion;
pub use promotion::promote;
pub use row_lock::lock_row;

use crate::base::stable_hash;
use crate::schema::Relation;
use crate::sql::quote;

fn table_name(table: &Relation) -> String {
    let name = table.current_name();
    match name.schema.as_deref() {
        None | Some("public") => quote(&name.name),
        Some(schema) => format!("{}.{}", quote(schema), quote(&name.name)),
    }
}

/// sqlx keeps one prepared statement for each text, with the types of its arguments. Added SQL gets the arguments
/// of its own statement, so what is added to two statements must differ in its text.
fn marked_as_belonging_to(sql: &str, statement: &str) -> String {
    format!("{sql} /* for {:08x} */", stable_hash(statement))
}
