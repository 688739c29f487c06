//! sqlx's own vocabulary: making queries, sending them, and transactions begun by hand.

use std::rc::Rc;

use proc_macro2::Span;
use repmila_core::Level;

use super::calls::Argument;
use super::{Evaluator, Usage};
use crate::diagnostic::Problem;
use crate::rust::resolve::Target;
use crate::rust::trace::{Fact, Handle, Key, Opened, Send, Site, Step};
use crate::rust::value::{Query, Value};

pub(in crate::rust) const SENDING_METHODS: [&str; 7] =
    ["execute", "execute_many", "fetch", "fetch_all", "fetch_many", "fetch_one", "fetch_optional"];

fn level_named_in(sql: &str) -> Option<Level> {
    let sql = crate::sql::one_line(Some(sql).filter(|sql| {
        sql.to_ascii_lowercase().contains("isolation") && crate::sql::touches_no_table(sql)
    })?);
    let words = sql.to_ascii_lowercase().split_whitespace().collect::<Vec<_>>().join(" ");
    let named = words.split_once("isolation level ")?.1;
    [Level::Serializable, Level::RepeatableRead, Level::ReadCommitted]
        .into_iter()
        .find(|level| named.starts_with(&level.to_string().to_ascii_lowercase()))
}

impl Evaluator<'_> {
    /// A query for each text that `sql` may be.
    pub(super) fn query(
        &mut self,
        sql: &Value,
        arguments: Vec<Option<Key>>,
        in_order: bool,
        span: Span,
    ) -> Value {
        let query = |sql: &Value| {
            let site = Site {
                location: self.locate(span),
                sql: if let Value::Text(text) = sql { Some(text.clone()) } else { None },
            };
            self.trace.sites.push(site.clone());
            Value::Query(Rc::new(Query { site, arguments: arguments.clone(), in_order }))
        };
        Value::merge(&sql.alternatives().iter().map(query).collect::<Vec<_>>(), None, 0)
    }

    pub(super) fn sqlx_function(
        &mut self,
        targets: &[Target],
        own: &str,
        arguments: &[Argument],
        usage: Usage,
        span: Span,
    ) -> Option<Value> {
        if let [(executor, _), (query, _)] = arguments
            && SENDING_METHODS.contains(&own)
            && (matches!(executor, Value::Executor(_)) || matches!(query, Value::Query(_)))
        {
            return self.sending_method(executor, query, own, false, usage, span);
        }
        let builds = |target: &Target| matches!(target, Target::External(path) if path.iter().any(|part| part == "QueryBuilder"));
        if targets.iter().any(builds) {
            let site = Site { location: self.locate(span), sql: None };
            self.trace.sites.push(site.clone());
            return Some(Value::Builder(site));
        }
        let own_crate = targets.iter().find_map(|target| target.item_of("sqlx"));
        let function = own_crate.or(arguments.first()?.0.text().map(|_| own))?;
        let plain = ["query", "query_as", "query_scalar", "raw_sql"].contains(&function);
        let prebound = ["query_with", "query_as_with", "query_scalar_with"].contains(&function);
        (plain || prebound).then_some(())?;
        // Under another crate's name it is probably sqlx's, but may have bound arguments already.
        let in_order = plain && own_crate.is_some();
        Some(self.query(&arguments.first()?.0, Vec::new(), in_order, span))
    }

    /// The methods that go from one query to another.
    pub(super) fn query_method(
        &mut self,
        receiver: &Value,
        method: &str,
        call: &syn::ExprMethodCall,
    ) -> Option<Value> {
        if let Value::Builder(site) = receiver {
            let values: Vec<_> =
                self.arguments(&call.args).into_iter().map(|(value, _)| value).collect();
            self.escape(&values, call.method.span(), "a query builder");
            let built = Value::Query(Rc::new(Query {
                site: site.clone(),
                arguments: Vec::new(),
                in_order: false,
            }));
            return Some(if method.starts_with("build") { built } else { receiver.clone() });
        }
        let queries: Vec<_> = receiver
            .alternatives()
            .iter()
            .map(|value| if let Value::Query(query) = value { Some(query) } else { None })
            .collect::<Option<_>>()?;
        if !["bind", "persistent", "map", "try_map"].contains(&method) {
            return None;
        }
        let values: Vec<_> =
            call.args.iter().map(|argument| self.expr(argument, Usage::BORROWED)).collect();
        if method != "bind" {
            self.escape(&values, call.method.span(), &format!("`{method}`"));
            return Some(receiver.clone());
        }
        let bound = |query: &Rc<Query>| {
            let mut query = Query::clone(query);
            query.arguments.extend(query.in_order.then(|| values.first().and_then(Value::key)));
            Value::Query(Rc::new(query))
        };
        Some(Value::merge(&queries.into_iter().map(bound).collect::<Vec<_>>(), None, 0))
    }

    /// `query.method(executor)` or `executor.method(query)`, unless it is a helper of the same name.
    pub(super) fn sending_method(
        &mut self,
        receiver: &Value,
        other: &Value,
        method: &str,
        redefined: bool,
        usage: Usage,
        span: Span,
    ) -> Option<Value> {
        let is_query = |value: &Value| {
            value.alternatives().iter().any(|value| matches!(value, Value::Query(_)))
        };
        let is_sql = |value: &Value| {
            value.text().is_some_and(|text| {
                text.contains(' ')
                    && (method == "execute" || crate::sql::parse(text).iter().all(Result::is_ok))
            })
        };
        let is_executor = |value: &Value| {
            value.alternatives().iter().any(|value| matches!(value, Value::Executor(_)))
        };
        let (query, executor) = match () {
            _ if is_query(receiver) => (receiver, other),
            _ if is_executor(receiver) || !redefined && (is_query(other) || is_sql(other)) => {
                (other, receiver)
            }
            _ if is_executor(other) && !redefined => (receiver, other),
            _ => return None,
        };
        let mut choices = Vec::new();
        for query in query.alternatives() {
            let query = if is_query(query) {
                query.clone()
            } else {
                self.query(query, Vec::new(), true, span)
            };
            choices.extend(
                executor.alternatives().iter().map(|executor| (query.clone(), executor.clone())),
            );
        }
        let streams = ["fetch", "fetch_many", "execute_many"].contains(&method);
        let send = |evaluator: &mut Self| {
            evaluator.branches(choices.len(), |evaluator, position| {
                evaluator.send(&choices[position], method, span)
            })
        };
        Some(if streams {
            self.maybe(send).forgotten()
        } else if usage.awaited {
            send(self)
        } else {
            self.maybe(send)
        })
    }

    fn send(&mut self, (query, executor): &(Value, Value), method: &str, span: Span) -> Value {
        let Value::Query(query) = query else { return Value::Unknown };
        let handle = if let Value::Executor(handle) = executor { *handle } else { Handle::Other };
        if handle == Handle::Other {
            self.escape(std::slice::from_ref(executor), span, "an executor of your own");
        }
        if let (Handle::Opened(opened), Some(level)) =
            (handle, query.site.sql.as_deref().and_then(level_named_in))
        {
            self.trace.opened[opened].level = level;
            return Value::Unknown;
        }
        let own = self.locate(span);
        let written_here = query.site.location.file == own.file
            && query.site.location.line >= self.program[self.stack[0]].location().line
            && query.site.location <= own;
        let entry = self
            .entry
            .clone()
            .unwrap_or_else(|| if written_here { query.site.location.clone() } else { own });
        let (id, decodes_nothing) = (self.trace.sends.len(), method == "execute");
        self.trace.sends.push(Send {
            site: query.site.clone(),
            arguments: query.arguments.clone(),
            handle,
            entry,
            sent_at: self.locate(span),
            decodes_nothing,
        });
        self.emit(Step::Send(id));
        match method {
            "execute" => Value::tested(Vec::new(), vec![Fact::Void(id)], Value::Rows(id)),
            "fetch_all" => Value::tested(Vec::new(), Vec::new(), Value::Rows(id)),
            "fetch_one" => Value::tested(vec![Fact::Found(id)], Vec::new(), self.symbol(None)),
            _ => Value::tested(
                Vec::new(),
                Vec::new(),
                Value::tested(vec![Fact::Found(id)], Vec::new(), self.symbol(None)),
            ),
        }
    }

    pub(super) fn transaction_method(
        &mut self,
        receiver: &Value,
        method: &str,
        arguments: &[Value],
        span: Span,
    ) -> Option<Value> {
        let succeeds = |inner| Some(Value::tested(Vec::new(), Vec::new(), inner));
        match (receiver, method, arguments) {
            (
                Value::Executor(Handle::Managed),
                "begin" | "begin_with" | "commit" | "rollback" | "acquire",
                _,
            ) => {
                let help =
                    "remove it: the attribute begins and commits, and returning `Err` rolls back";
                self.lose(
                    &[Handle::Managed],
                    span,
                    Problem::new("transaction control inside a transaction function", help),
                );
                Some(Value::Unknown)
            }
            (Value::Executor(_), "acquire", [])
            | (Value::Executor(Handle::Parameter), "begin" | "commit" | "rollback", []) => {
                succeeds(receiver.clone())
            }
            (Value::Executor(handle @ Handle::Opened(_)), "begin", []) => {
                self.doubt(*handle, "it uses a savepoint".to_owned());
                succeeds(receiver.clone())
            }
            (Value::Executor(Handle::Opened(opened)), "commit", []) => {
                self.trace.opened[*opened].commits = true;
                self.emit(Step::Commit(*opened));
                succeeds(Value::Unknown)
            }
            (Value::Executor(Handle::Opened(_)), "rollback", []) => succeeds(Value::Unknown),
            (Value::Unknown | Value::Symbol(..), "begin", [])
            | (Value::Unknown | Value::Symbol(..), "begin_with", [_]) => {
                let named = |sql: &Value| {
                    if let Value::Text(sql) = sql { level_named_in(sql) } else { None }
                };
                let level = arguments.first().and_then(named).unwrap_or(Level::ReadCommitted);
                let location = self.entry.clone().unwrap_or_else(|| self.locate(span));
                self.trace.opened.push(Opened {
                    location,
                    level,
                    doubt: None,
                    commits: false,
                    is_returned: false,
                });
                succeeds(Value::Executor(Handle::Opened(self.trace.opened.len() - 1)))
            }
            _ => None,
        }
    }
}
