//! sqlx's own vocabulary: making queries, sending them, and transactions begun by hand.

use std::rc::Rc;

use proc_macro2::Span;
use repmila_core::__private::SendId;
use repmila_core::Level;

use super::calls::start_of;
use super::expr::Operand;
use super::{Evaluator, ValueUsage};
use crate::base::{Location, Problem};
use crate::rust::FunctionId;
use crate::rust::resolve::PathTarget;
use crate::rust::syntax::{last_segment, name, segments};
use crate::rust::trace::{Handle, Opened, OpenedId, PathEvent, PathFact, SendPoint, Site};
use crate::rust::types::RustType;
use crate::rust::value::{BoundQuery, RustValue};
use crate::sql;

pub(in crate::rust) const SENDING_METHODS: [&str; 7] =
    ["execute", "execute_many", "fetch", "fetch_all", "fetch_many", "fetch_one", "fetch_optional"];
/// They return a stream, which sends nothing unless it is polled.
const STREAMING_METHODS: [&str; 3] = ["execute_many", "fetch", "fetch_many"];

/// The level that a `BEGIN` or a `SET TRANSACTION` asks for.
fn level_named_in(text: &str) -> Option<Level> {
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

impl Evaluator<'_> {
    /// A query with no arguments yet, for each text that `sql` may be.
    pub(super) fn query(&mut self, sql: &RustValue, span: Span) -> RustValue {
        let mut queries = Vec::new();
        for text in sql.alternatives() {
            let site = Site { location: self.locate(span), sql: text.text().map(Rc::from) };
            self.trace.sites.push(site.clone());
            let query = BoundQuery { site, arguments: Vec::new(), in_order: true };
            queries.push(RustValue::Query(Rc::new(query)));
        }
        RustValue::merge(&queries)
    }

    /// The queries with one more argument.
    pub(super) fn bind(&self, queries: &RustValue, argument: &RustValue) -> RustValue {
        let key = self.bound_key(argument);
        map_queries(queries, |query| {
            if query.in_order {
                query.arguments.push(key.clone());
            }
        })
    }

    /// A call of a function of sqlx that makes or sends a query.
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
            let site = Site { location: self.locate(span), sql: None };
            self.trace.sites.push(site.clone());
            return Some(RustValue::Builder(site));
        }

        let sql = &arguments.first()?.value;
        let of_sqlx = targets.iter().find_map(|target| target.item_of("sqlx"));
        if of_sqlx.is_none() && sql.text().is_none() {
            return None;
        }
        match of_sqlx.unwrap_or(&written) {
            "query" | "query_as" | "query_scalar" | "raw_sql" if of_sqlx.is_some() => {
                Some(self.query(sql, span))
            }
            // These have arguments already, and so may a function of that name in another crate.
            "query" | "query_as" | "query_scalar" | "raw_sql" | "query_with" | "query_as_with"
            | "query_scalar_with" => Some(self.query(sql, span).forgotten()),
            _ => None,
        }
    }

    /// The methods that go from one query to another.
    pub(super) fn query_method(
        &mut self,
        receiver: &RustValue,
        call: &syn::ExprMethodCall,
    ) -> Option<RustValue> {
        let method = name(&call.method);
        let span = call.method.span();
        if let RustValue::Builder(site) = receiver {
            let arguments = self.arguments(&call.args, &[]);
            let values: Vec<_> = arguments.into_iter().map(|argument| argument.value).collect();
            self.escape(&values, span, "a query builder");
            if !method.starts_with("build") {
                return Some(receiver.clone());
            }
            let query = BoundQuery { site: site.clone(), arguments: Vec::new(), in_order: false };
            return Some(RustValue::Query(Rc::new(query)));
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
        self.escape(&values, span, &format!("`{method}`"));
        Some(receiver.clone())
    }

    /// Tells `query.method(executor)` from `executor.method(query)`. It is neither if the call may
    /// be of one of `namesakes`, the program's own methods of that name.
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
        } else {
            may_be_executor(other).then_some((receiver, other))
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

    fn send(
        &mut self,
        query: &BoundQuery,
        executor: &RustValue,
        method: &str,
        span: Span,
    ) -> RustValue {
        let handle =
            if let RustValue::Executor(handle) = executor { *handle } else { Handle::Other };
        if handle == Handle::Other {
            self.escape(std::slice::from_ref(executor), span, "an executor of your own");
        }
        if let Handle::Opened(opened) = handle
            && let Some(level) = query.site.sql.as_deref().and_then(level_named_in)
        {
            self.trace.opened[opened.0].level = level;
            return RustValue::Unknown;
        }
        let id = SendId(self.trace.sends.len());
        let keys_are_sure = self.replaceable_closures == 0;
        self.trace.sends.push(SendPoint {
            site: query.site.clone(),
            arguments: if keys_are_sure { query.arguments.clone() } else { Vec::new() },
            handle,
            entry: self.entry_of_send(&query.site, span),
            sent_at: self.locate(span),
            decodes_nothing: method == "execute",
        });
        self.emit(PathEvent::Send(id));
        let row = RustValue::tested(
            vec![PathFact::Found(id)],
            Vec::new(),
            self.symbol(&RustType::Unknown),
        );
        match method {
            "execute" => {
                RustValue::tested(Vec::new(), vec![PathFact::Void(id)], RustValue::Rows(id))
            }
            "fetch_all" => RustValue::fallible(RustValue::Rows(id)),
            "fetch_one" => row,
            _ => RustValue::fallible(row),
        }
    }

    /// The place in the root function to show for a send: the call of the helper that sends it, or
    /// else the query if it is written there, or else the sending method.
    fn entry_of_send(&self, site: &Site, span: Span) -> Location {
        let here = self.locate(span);
        let is_written_here = site.location.file == here.file
            && site.location.line >= self.program[self.root].location().line
            && site.location <= here;
        match &self.entry {
            Some(entry) => entry.clone(),
            None if is_written_here => site.location.clone(),
            None => here,
        }
    }

    /// The methods that begin and end transactions.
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
            return (begins && may_be_pool).then(|| self.begin(arguments.first(), span));
        };
        let result = match (handle, method, arguments) {
            (Handle::Managed, "begin" | "begin_with" | "commit" | "rollback" | "acquire", _) => {
                let problem = Problem::uncoded(
                    "transaction control inside a transaction function",
                    "remove it: the attribute begins and commits, and returning `Err` rolls back",
                );
                self.lose(&[Handle::Managed], span, problem);
                return Some(RustValue::Unknown);
            }
            (_, "acquire", []) | (Handle::Parameter, "begin" | "commit" | "rollback", []) => {
                receiver.clone()
            }
            (Handle::Opened(_), "begin", []) => {
                self.doubt(*handle, "it uses a savepoint".to_owned());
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
