//! The methods of sqlx that begin and end transactions.

use proc_macro2::Span;
use repmila_core::Level;

use super::Evaluator;
use crate::rust::problems::{Obstacle, TransactionDoubt};
use crate::rust::trace::{Handle, Opened, OpenedId, PathEvent};
use crate::rust::value::RustValue;
use crate::sql;

/// The level that a `BEGIN` or a `SET TRANSACTION` asks for.
pub(super) fn level_named_in(text: &str) -> Option<Level> {
    if !text.to_ascii_lowercase().contains("isolation") || !sql::touches_no_table(text) {
        return None;
    }
    let text = sql::one_line(text).to_ascii_lowercase();
    let words = text.split_whitespace().collect::<Vec<_>>().join(" ");
    let (_, named) = words.split_once("isolation level ")?;
    [Level::Serializable, Level::RepeatableRead, Level::ReadCommitted]
        .into_iter()
        .find(|level| named.starts_with(&level.to_string().to_ascii_lowercase()))
}

impl Evaluator<'_> {
    /// Evaluates a method that begins or ends a transaction. It gives `None` for any other method.
    pub(super) fn transaction_method(
        &mut self,
        receiver: &RustValue,
        method: &str,
        arguments: &[RustValue],
        span: Span,
    ) -> Option<RustValue> {
        let RustValue::Executor(handle) = receiver else {
            let begins = matches!((method, arguments), ("begin", []) | ("begin_with", [_]));
            let may_be_pool = matches!(receiver, RustValue::Symbol(..));
            return if begins && may_be_pool {
                Some(self.begin(arguments.first(), span))
            } else {
                None
            };
        };
        let result = match (handle, method, arguments) {
            (Handle::Managed, "begin" | "begin_with" | "commit" | "rollback" | "acquire", _) => {
                self.lose(&[Handle::Managed], span, Obstacle::TransactionControl);
                return Some(RustValue::Unknown);
            }
            (_, "acquire", []) | (Handle::Parameter, "begin" | "commit" | "rollback", []) => {
                receiver.clone()
            }
            (Handle::Opened(_), "begin", []) => {
                self.doubt(*handle, TransactionDoubt::Savepoint);
                receiver.clone()
            }
            (Handle::Opened(opened), "commit", []) => {
                self.trace.opened[opened.0].commits = true;
                self.emit(PathEvent::Commit(*opened));
                RustValue::Unknown
            }
            (Handle::Opened(_), "rollback", []) => RustValue::Unknown,
            _ => return None,
        };
        Some(RustValue::fallible(result))
    }

    /// Begins a transaction by hand, with `statement` in place of a plain `BEGIN`.
    fn begin(&mut self, statement: Option<&RustValue>, span: Span) -> RustValue {
        let level = statement.and_then(RustValue::text).and_then(level_named_in);
        self.trace.opened.push(Opened {
            location: self.entry_for(span),
            level: level.unwrap_or(Level::ReadCommitted),
            doubt: None,
            commits: false,
            is_returned: false,
        });
        RustValue::fallible(RustValue::Executor(Handle::Opened(OpenedId(
            self.trace.opened.len() - 1,
        ))))
    }
}
