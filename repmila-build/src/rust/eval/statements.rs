//! Evaluates the functions and methods of sqlx that make queries and send them.

use std::rc::Rc;

use proc_macro2::Span;
use repmila_core::__private::SendId;

use super::calls::start_of;
use super::expr::Operand;
use super::transactions::is_pool;
use super::transactions::level_named_in;
use super::{Evaluator, Purpose, ValueUsage};
use crate::base::Location;
use crate::rust::FunctionId;
use crate::rust::ValueKey;
use crate::rust::problems::Recipient;
use crate::rust::resolve::PathTarget;
use crate::rust::syntax::{last_segment, name, segments};
use crate::rust::trace::{Handle, PathEvent, PathFact, SendPoint, Site};
use crate::rust::types::RustType;
use crate::rust::value::{BoundQuery, Decoding, RustValue};
use crate::sql::{self, Counting};

/// The methods of queries and executors that send a statement.
pub(in crate::rust) const SENDING_METHODS: [&str; 7] =
    ["execute", "execute_many", "fetch", "fetch_all", "fetch_many", "fetch_one", "fetch_optional"];
/// The sending methods that return a stream, which sends nothing unless it is polled.
const STREAMING_METHODS: [&str; 3] = ["execute_many", "fetch", "fetch_many"];

fn may_be_query(value: &RustValue) -> bool {
    value.alternatives().iter().any(|value| matches!(value, RustValue::Query(_)))
}

fn may_be_executor(value: &RustValue) -> bool {
    value.alternatives().iter().any(|value| matches!(value, RustValue::Executor(_)))
}

/// A copy of each query that a value may be, with some change.
fn map_queries(queries: &RustValue, change: impl Fn(&mut BoundQuery)) -> RustValue {
    let changed = |value: &RustValue| {
        let RustValue::Query(query) = value else { return value.clone() };
        let mut query = BoundQuery::clone(query);
        change(&mut query);
        RustValue::Query(Rc::new(query))
    };
    RustValue::merge(&queries.alternatives().iter().map(changed).collect::<Vec<_>>())
}

/// The queries, where they are known to decode each row in this way and as this type.
pub(super) fn decoded_as(
    queries: &RustValue,
    decoding: Decoding,
    row_type: &RustType,
) -> RustValue {
    map_queries(queries, |query| {
        query.decoding = decoding;
        query.row_type = row_type.holding(&RustType::Unknown);
    })
}

impl Evaluator<'_> {
    /// A query with no arguments yet, for each text that `sql` may be.
    pub(super) fn query(&mut self, sql: &RustValue, span: Span) -> RustValue {
        let mut queries = Vec::new();
        for text in sql.alternatives() {
            let site = Site { sql: text.text().map(Rc::from), ..Site::unread(self.locate(span)) };
            self.trace.sites.push(site.clone());
            let query = BoundQuery { in_order: true, ..BoundQuery::opaque(site) };
            queries.push(RustValue::Query(Rc::new(query)));
        }
        RustValue::merge(&queries)
    }

    /// The queries with one more argument.
    pub(super) fn bind(&mut self, queries: &RustValue, argument: &RustValue) -> RustValue {
        let key = self.bound_key(argument).or_else(|| self.key_for_sources(argument));
        map_queries(queries, |query| {
            if query.in_order {
                query.arguments.push(key.clone());
            }
        })
    }

    /// Evaluates a function of sqlx that makes or sends a query. It gives `None` for any other
    /// function.
    pub(super) fn sqlx_function(
        &mut self,
        path: &syn::Path,
        arguments: &[Operand],
        usage: ValueUsage,
    ) -> Option<RustValue> {
        let written = last_segment(path);
        let span = start_of(path);
        if let [Operand { value: executor, .. }, Operand { value: query, .. }] = arguments
            && SENDING_METHODS.contains(&written.as_str())
            && (matches!(executor, RustValue::Executor(_)) || matches!(query, RustValue::Query(_)))
        {
            let (query, executor) = self.query_and_executor(executor, query, &written, &[])?;
            return Some(self.send_any(query, executor, &written, usage, span));
        }
        let targets = self.program.resolve(&self.scope.place, &segments(path));
        let is_builder = |target: &PathTarget| match target {
            PathTarget::External(path) => path.iter().any(|part| part == "QueryBuilder"),
            _ => false,
        };
        if targets.iter().any(is_builder) {
            return Some(self.new_builder(&written, arguments, span));
        }

        let sql = &arguments.first()?.value;
        let of_sqlx = targets.iter().find_map(|target| target.item_of("sqlx"));
        if of_sqlx.is_none() && sql.text().is_none() {
            return None;
        }
        match of_sqlx.unwrap_or(&written) {
            "raw_sql" if of_sqlx.is_some() => Some(self.query(sql, span)),
            function @ ("query" | "query_as" | "query_scalar") if of_sqlx.is_some() => {
                let written_type = match &path.segments.last()?.arguments {
                    syn::PathArguments::AngleBracketed(list) => self.type_argument(Some(list), 1),
                    _ => RustType::Unknown,
                };
                let (decoding, row_type) = match function {
                    "query" => (Decoding::Row, RustType::foreign("PgRow", [])),
                    "query_as" => (Decoding::FromRow, written_type),
                    _ => (Decoding::Scalar, written_type),
                };
                Some(decoded_as(&self.query(sql, span), decoding, &row_type))
            }
            // A `_with` function binds arguments itself, and so may another crate's function of one
            // of these names. It is then not known which parameter the next `bind` fills.
            "query" | "query_as" | "query_scalar" | "raw_sql" | "query_with" | "query_as_with"
            | "query_scalar_with" => Some(self.query(sql, span).forgotten()),
            _ => None,
        }
    }

    /// Evaluates a method that makes one query from another, such as `bind`. It gives `None` for
    /// any other method.
    pub(super) fn query_method(
        &mut self,
        receiver: &RustValue,
        call: &syn::ExprMethodCall,
    ) -> Option<RustValue> {
        let method = name(&call.method);
        let span = call.method.span();
        if let Some(value) = self.builder_method(receiver, call) {
            return Some(value);
        }
        let is_query = receiver.alternatives().iter().all(|it| matches!(it, RustValue::Query(_)));
        if !is_query || !["bind", "persistent", "map", "try_map"].contains(&method.as_str()) {
            return None;
        }
        let values: Vec<_> =
            call.args.iter().map(|it| self.expr(it, ValueUsage::BORROWED)).collect();
        if let ("bind", [argument]) = (method.as_str(), values.as_slice()) {
            return Some(self.bind(receiver, argument));
        }
        let maps_rows = method != "persistent";
        self.escape(&values, span, &Recipient::Function(method));
        if maps_rows {
            return Some(decoded_as(receiver, Decoding::Unknown, &RustType::Unknown));
        }
        Some(receiver.clone())
    }

    /// Finds which is the query and which the executor in `receiver.method(other)`, since sqlx
    /// allows both orders. It gives `None` if the call may be neither, as where it may run one of
    /// `namesakes`, the program's own methods of that name.
    pub(super) fn query_and_executor<'v>(
        &self,
        receiver: &'v RustValue,
        other: &'v RustValue,
        method: &str,
        namesakes: &[FunctionId],
    ) -> Option<(&'v RustValue, &'v RustValue)> {
        let is_sql = |text: &str| {
            text.contains(' ')
                && (method == "execute" || sql::parse(text).iter().all(Result::is_ok))
        };
        if may_be_query(receiver) {
            Some((receiver, other))
        } else if may_be_executor(receiver) {
            Some((other, receiver))
        } else if !namesakes.is_empty() {
            None
        } else if may_be_query(other) || other.text().is_some_and(is_sql) {
            Some((other, receiver))
        } else if may_be_executor(other) {
            Some((receiver, other))
        } else {
            None
        }
    }

    /// Sends any one of the queries or texts that `query` may be.
    pub(super) fn send_any(
        &mut self,
        query: &RustValue,
        executor: &RustValue,
        method: &str,
        usage: ValueUsage,
        span: Span,
    ) -> RustValue {
        let mut choices = Vec::new();
        for query in query.alternatives() {
            let query = if may_be_query(query) { query.clone() } else { self.query(query, span) };
            if let RustValue::Query(query) = query {
                choices.extend(executor.alternatives().iter().map(|it| (query.clone(), it)));
            }
        }
        let send = |evaluator: &mut Self| {
            evaluator.branches(choices.len(), |evaluator, position| {
                let (query, executor) = &choices[position];
                evaluator.send(query, executor, method, span)
            })
        };
        if STREAMING_METHODS.contains(&method) {
            self.maybe(send).forgotten()
        } else if usage.awaited {
            send(self)
        } else {
            self.maybe(send).with_tested(|tested| tested.is_future = true)
        }
    }

    /// Records one send, and returns its result with what a test of that result would show.
    fn send(
        &mut self,
        query: &BoundQuery,
        executor: &RustValue,
        method: &str,
        span: Span,
    ) -> RustValue {
        let handle = match (executor, executor.handles().as_slice()) {
            (RustValue::Executor(handle), _) => handle.outermost(),
            // The program has made an executor of its wrapper around a transaction.
            (_, [handle]) if self.purpose == Purpose::Scan => handle.outermost(),
            _ => Handle::Other,
        };
        if handle == Handle::Other {
            self.escape(std::slice::from_ref(executor), span, &Recipient::OtherExecutor);
        }
        if let Handle::Opened(opened) = handle
            && let Some(level) = query.site.sql.as_deref().and_then(level_named_in)
        {
            // The statement only sets the level of the transaction, so it is no send.
            self.trace.opened[opened.0].level = level;
            return RustValue::Unknown;
        }
        let id = SendId(self.trace.sends.len());
        let keys_are_sure = self.stack.replaceable_closures == 0;
        let sources_of = |key: &Option<ValueKey>| {
            key.iter().flat_map(|key| self.influence.sources_of_key(key)).collect()
        };
        let value_sources = query.arguments.iter().map(sources_of).collect();
        self.trace.sends.push(SendPoint {
            site: query.site.clone(),
            arguments: if keys_are_sure { query.arguments.clone() } else { Vec::new() },
            handle,
            entry: self.entry_of_send(&query.site, span),
            sent_at: self.locate(span),
            decodes_nothing: method == "execute",
            in_ordered_loop: self.exits.loops > 0 && self.exits.loops == self.exits.ordered_loops,
            is_on_pool: is_pool(executor) || executor.ty().real().is("PoolConnection"),
            is_callees: self.stack.for_scan > 0,
            is_tested: false,
            value_sources,
            branch_sources: self.influence.conditions(),
        });
        self.emit(PathEvent::Send(id));
        if let Some(counting) = query.site.sql.as_deref().and_then(Counting::of) {
            // The statement always returns a row, and only the value in that shows anything.
            self.decoded.counting.insert(id, counting);
            return RustValue::fallible(match method {
                "fetch_one" => self.first_row(query, id),
                "fetch_optional" => RustValue::fallible(self.first_row(query, id)),
                _ => RustValue::Unknown,
            });
        }
        // A loop that is evaluated anew uses its ids again.
        self.decoded.counting.remove(&id);
        let found = vec![PathFact::Found(id)];
        match method {
            "execute" => {
                RustValue::tested(Vec::new(), vec![PathFact::Void(id)], RustValue::Rows(id))
            }
            "fetch_all" => RustValue::fallible(RustValue::Rows(id)),
            // An error does not show a miss, since the statement may have failed.
            "fetch_one" => RustValue::tested(found, Vec::new(), self.first_row(query, id)),
            _ => {
                let row = self.first_row(query, id);
                RustValue::fallible(RustValue::tested(found, vec![PathFact::Missed(id)], row))
            }
        }
    }

    /// The place in the root function to show for a send: the call of the helper that sends it, or
    /// else the query if it is written there, or else the sending method.
    fn entry_of_send(&self, site: &Site, span: Span) -> Location {
        let here = self.locate(span);
        let is_written_here = site.location.file == here.file
            && site.location.line >= self.program[self.root].location().line
            && site.location <= here;
        match &self.stack.entry {
            Some(entry) => entry.clone(),
            None if is_written_here => site.location.clone(),
            None => here,
        }
    }
}
