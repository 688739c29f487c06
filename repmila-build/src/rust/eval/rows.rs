//! Tracks which values were decoded from which column of an earlier answer.
//!
//! The type that a row is decoded as often shows only later, in a `let` or a helper's signature. So a
//! decoded value has a key like any other while the function is evaluated, and the keys that have
//! turned out to be whole columns are renamed at the end.

use std::collections::{HashMap, HashSet};

use repmila_core::__private::SendId;

use super::{Evaluator, Purpose, ValueUsage};
use crate::rust::key::{KeyRoot, ReturnedColumn, ValueKey};
use crate::rust::trace::{PathEvent, PathFact};
use crate::rust::types::RustType;
use crate::rust::value::{BoundQuery, Decoding, RustValue};
use crate::sql::Counting;

/// The methods of a row that decode one column.
pub(super) const COLUMN_READERS: [&str; 4] =
    ["get", "get_unchecked", "try_get", "try_get_unchecked"];

/// The values that have come from answers so far.
#[derive(Default)]
pub(super) struct Decoded {
    rows: HashMap<ValueKey, (SendId, Decoding)>,
    columns: HashMap<ValueKey, (SendId, ReturnedColumn)>,
    /// The columns that are bound as a type which may have changed their value.
    altered: HashSet<ValueKey>,
    /// The sends whose one column says whether another query has a row.
    pub counting: HashMap<SendId, Counting>,
}

impl Decoded {
    fn row_of(&self, value: &RustValue) -> Option<(SendId, Decoding)> {
        self.rows.get(&value.key()?).copied()
    }

    /// Whether the value is a row that is not decoded yet.
    pub fn is_raw_row(&self, value: &RustValue) -> bool {
        matches!(self.row_of(value), Some((_, Decoding::Row)))
    }
}

impl Evaluator<'_> {
    /// The value that `query` makes of the first row of the answer to `send`.
    pub(super) fn first_row(&mut self, query: &BoundQuery, send: SendId) -> RustValue {
        let key = self.new_key();
        if self.purpose == Purpose::Scan {
            self.influence.note_row(&key, send);
        }
        match query.decoding {
            Decoding::Unknown => {}
            Decoding::Scalar => {
                self.decoded.columns.insert(key.clone(), (send, ReturnedColumn::Position(0)));
            }
            decoding => {
                self.decoded.rows.insert(key.clone(), (send, decoding));
            }
        }
        RustValue::Symbol(key, query.row_type.referent().clone())
    }

    /// Takes note that the field `name` is read from `value`, whose type is `owner`.
    pub(super) fn note_column(&mut self, value: &RustValue, owner: &RustType, name: &str) {
        let (Some(row), Some((send, decoding))) = (value.key(), self.decoded.row_of(value)) else {
            return;
        };
        let is_plain = match owner.referent() {
            RustType::Own(id, _) => self.program.decodes_field_plainly(*id, name),
            other => other.is(RustType::TUPLE),
        };
        let column = match (decoding, name.parse()) {
            (Decoding::Record, Err(_)) => ReturnedColumn::Field(name.into()),
            (Decoding::FromRow, Ok(position)) if is_plain => ReturnedColumn::Position(position),
            (Decoding::FromRow, Err(_)) if is_plain => ReturnedColumn::Name(name.into()),
            _ => return,
        };
        self.decoded.columns.insert(row.then(name), (send, column));
    }

    /// Evaluates `row.get(index)` or one of its variants, which decodes the column as `ty`. It gives
    /// `None` for any other call.
    pub(super) fn column_of_row(
        &mut self,
        method: &str,
        arguments: &[RustValue],
        ty: &RustType,
    ) -> Option<RustValue> {
        let [row, index] = arguments else { return None };
        let (send, Decoding::Row) = self.decoded.row_of(row)? else { return None };
        if !COLUMN_READERS.contains(&method) {
            return None;
        }
        let column = match index {
            RustValue::Text(name) => ReturnedColumn::Name(name.clone()),
            _ => ReturnedColumn::Position(index.number()?.try_into().ok()?),
        };
        let key = self.new_key();
        self.decoded.columns.insert(key.clone(), (send, column));
        self.emit(PathEvent::Risk);
        let value = RustValue::Symbol(key, ty.referent().clone());
        Some(if method.starts_with("try_") { RustValue::fallible(value) } else { value })
    }

    /// The send of `SELECT EXISTS` or `SELECT count(*)` whose result `value` is. The value may also be
    /// an `Option` of that result, which is then never `None`.
    pub(super) fn counted_by(&self, value: &RustValue) -> Option<(SendId, Counting)> {
        let (send, _) = self.decoded.columns.get(&value.key()?.before_unwrapping())?;
        let counting = self.decoded.counting.get(send)?;
        // A type of the program may give its operators any meaning.
        let ty = value.ty();
        let is_own = [&ty, &ty.payload()].iter().any(|it| matches!(it.real(), RustType::Own(..)));
        if is_own || !self.program.binds_what_it_decoded(&ty) {
            None
        } else {
            Some((*send, *counting))
        }
    }

    /// The value with what a test of it shows, where the code uses it as a `bool` or a number. Until
    /// then the result of `SELECT EXISTS` may as well be an `Option`, whose test would show nothing.
    pub(super) fn as_scalar(&self, value: RustValue) -> RustValue {
        match self.counted_by(&value) {
            Some((send, Counting::Exists)) => {
                let yes = vec![PathFact::Found(send)];
                RustValue::tested(yes, vec![PathFact::Missed(send)], RustValue::Unknown)
            }
            Some((send, Counting::Count)) => RustValue::Count(send),
            None => value,
        }
    }

    /// Evaluates an expression that is a `bool`.
    pub(super) fn condition(&mut self, expr: &syn::Expr) -> RustValue {
        let value = self.expr(expr, ValueUsage::BORROWED);
        self.as_scalar(value)
    }

    /// Takes note that the value with this key is bound to a statement as a `ty`.
    pub(super) fn note_binding(&mut self, key: &ValueKey, ty: &RustType) {
        let key = key.before_unwrapping();
        if self.decoded.columns.contains_key(&key) && !self.program.binds_what_it_decoded(ty) {
            self.decoded.altered.insert(key);
        }
    }

    /// Gives each argument that is a whole column of an earlier answer the key which says so.
    pub(super) fn name_returned_arguments(&mut self) {
        let arguments = self.trace.sends.iter_mut().flat_map(|send| &mut send.arguments);
        for argument in arguments.flatten() {
            let key = argument.before_unwrapping();
            if let Some((send, column)) = self.decoded.columns.get(&key)
                && !self.decoded.altered.contains(&key)
            {
                *argument = ValueKey::new(KeyRoot::Returned(*send, column.clone()));
            }
        }
    }
}
