//! The methods of sqlx that begin and end transactions.

use proc_macro2::Span;
use repmila_core::Level;

use super::expr::Operand;
use super::{Evaluator, Purpose, ValueUsage};
use crate::rust::problems::Obstacle;
use crate::rust::scope::Mutability;
use crate::rust::trace::{Handle, Opened, OpenedId, PathEvent, Polarity};
use crate::rust::types::RustType;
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

pub(super) fn is_pool(value: &RustValue) -> bool {
    matches!(value.ty().unwrapped().real().unwrapped().foreign_name(), Some("PgPool" | "Pool"))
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
        if self.purpose == Purpose::Scan {
            match (method, arguments) {
                ("transaction", [body @ RustValue::Closure(_)]) if receiver.is_data() => {
                    return Some(self.transaction_around(body, span));
                }
                ("acquire", []) if is_pool(receiver) => {
                    return Some(RustValue::fallible(
                        self.symbol(&RustType::foreign("PoolConnection", [])),
                    ));
                }
                _ => {}
            }
        }
        let RustValue::Executor(handle) = receiver else {
            let begins = matches!((method, arguments), ("begin", []) | ("begin_with", [_]));
            let may_be_pool = matches!(receiver, RustValue::Symbol(..));
            if !begins || !may_be_pool {
                return None;
            }
            let opened = self.open_transaction(arguments.first(), span);
            return Some(RustValue::fallible(RustValue::Executor(Handle::Opened(opened))));
        };
        let result = match (handle, method, arguments) {
            (Handle::Managed, "begin" | "begin_with" | "commit" | "rollback" | "acquire", _) => {
                self.lose(&[Handle::Managed], span, Obstacle::TransactionControl);
                return Some(RustValue::Unknown);
            }
            (Handle::Parameter, "commit", []) => {
                self.trace.commits_parameter = true;
                receiver.clone()
            }
            (_, "acquire", []) | (Handle::Parameter, "begin" | "rollback", []) => receiver.clone(),
            (Handle::Opened(opened) | Handle::Savepoint(opened), "begin", []) => {
                RustValue::Executor(Handle::Savepoint(*opened))
            }
            (Handle::Opened(opened), "commit", []) => {
                self.trace.opened[opened.0].commits = true;
                self.emit(PathEvent::Commit(*opened));
                RustValue::Unknown
            }
            (Handle::Opened(_), "rollback", [])
            | (Handle::Savepoint(_), "commit" | "rollback", []) => RustValue::Unknown,
            _ => return None,
        };
        Some(RustValue::fallible(result))
    }

    /// Evaluates `connection.transaction(body)`, which commits if the body succeeds.
    fn transaction_around(&mut self, body: &RustValue, span: Span) -> RustValue {
        let opened = self.open_transaction(None, span);
        self.trace.opened[opened.0].commits = true;
        let tx = Operand {
            value: RustValue::Executor(Handle::Opened(opened)),
            mutability: Mutability::Fixed,
        };
        let result = self.call_value(body, &[tx], ValueUsage::AWAITED, span);
        self.test(&result, |evaluator, polarity| {
            if polarity == Polarity::Positive {
                evaluator.emit(PathEvent::Commit(opened));
            }
            RustValue::Unknown
        });
        result
    }

    /// Begins a transaction, with `statement` in place of a plain `BEGIN`.
    pub(super) fn open_transaction(
        &mut self,
        statement: Option<&RustValue>,
        span: Span,
    ) -> OpenedId {
        let level = statement.and_then(RustValue::text).and_then(level_named_in);
        self.trace.opened.push(Opened {
            location: self.entry_for(span),
            begun_at: self.locate(span),
            is_callees: self.stack.for_scan > 0,
            level: level.unwrap_or(Level::ReadCommitted),
            doubt: None,
            commits: false,
            is_returned: false,
        });
        OpenedId(self.trace.opened.len() - 1)
    }
}
