//! The equalities of keys that a template rests on, for the guard to check at run time.

use std::collections::HashMap;

use repmila_core::__private::SendId;

use super::identity::{Numbering, RowIdentity};
use super::{Derived, Ignore};
use crate::effects::SqlValue;

/// A parameter that holds one column of the key of a row variable.
#[derive(Clone, Copy)]
pub struct KeyColumn {
    /// The parameter's number, as in `$1`.
    pub parameter: usize,
    /// Equal for the operations that share a row variable.
    pub row: usize,
    /// The column's position in the key.
    pub column: usize,
}

/// For each send on the transaction, the parameters whose Rust values decide which operations share a
/// row variable.
pub fn key_columns(derived: &Derived, ignore: &Ignore) -> HashMap<SendId, Vec<KeyColumn>> {
    let mut rows = Numbering::new();
    let mut of_sends = HashMap::new();
    for (send, statement) in derived.own_sends() {
        let mut found = Vec::new();
        for access in derived[statement].effects.parts.iter().flat_map(|part| &part.main) {
            if ignore.has_table(&access.operation.table) {
                continue;
            }
            let Some(identity) = RowIdentity::of(access, send, derived) else { continue };
            let row = rows.of(identity);
            for (column, value) in access.terms.key.values().enumerate() {
                if let SqlValue::Parameter(parameter) = value {
                    found.push(KeyColumn { parameter: parameter.number, row, column });
                }
            }
        }
        of_sends.insert(send, found);
    }
    of_sends
}
