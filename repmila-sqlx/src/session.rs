//! Sends what the guard admits, as the plan rewrites it, and records the result.

use std::fmt;
use std::task::{Poll, ready};

use futures_util::{Stream, StreamExt, TryStreamExt, future, stream};
use sqlx::postgres::{PgQueryResult, PgRow, PgTypeInfo};
use sqlx::{Describe, Either, Executor, Postgres, Row};

use crate::__private::{Plan, Rewrite, StatementIndex};
use crate::arguments::BoundValues;
use crate::failure::copy;
use crate::group_lock::{GroupLocks, Wanted};
use crate::guard::{Admitted, Objection};
use crate::key_order::{KeyOrder, RowLock};
use crate::lease::{BeginOptions, Lease};
use crate::record::{Execution, Record};
use crate::request::Request;
use crate::retry::Preparations;
use crate::sqlx_version::{SqlText, Statement, built_sql};
use crate::{Failure, lists, observer};

pub(crate) type StreamItem = sqlx::Result<Either<PgQueryResult, PgRow>>;

/// The executor behind a [`Tx`](crate::Tx).
///
/// `Tx` dereferences to it, so that `&mut **tx` works as it does for a `&mut sqlx::Transaction`. It
/// allows nothing that `Tx` does not.
pub struct Session {
    pub(crate) plan: &'static Plan,
    pub(crate) lease: Lease,
    pub(crate) record: Record,
    pub(crate) rewrites: &'static [Rewrite],
    pub(crate) begin: Begin,
    pub(crate) group_locks: GroupLocks,
    pub(crate) key_order: KeyOrder,
    pub(crate) preparations: Preparations,
    /// If this is false, every statement is sent as if the body had written `persistent(false)`.
    pub(crate) allows_persistent: bool,
    /// The text of the running statement, if that has lists and the plan has rewritten it.
    pub(crate) rewritten_list: String,
}

/// Whether an attempt has begun its transaction.
#[derive(Clone, Copy)]
pub(crate) enum Begin {
    Sent,
    /// BEGIN waits for the first statement, so that its round trip can take that statement's group locks.
    WithFirstStatement(BeginOptions),
    /// Each statement runs in a transaction of its own.
    Omitted {
        /// The statements that would commit by themselves.
        writes: &'static [StatementIndex],
        /// How to begin, should a transaction be needed after all.
        begin_options: BeginOptions,
    },
}

impl Session {
    /// Settles a statement whose future or stream the body dropped.
    ///
    /// If the server had begun to answer, a ping reads the rest, so that a late error is not
    /// missed.
    pub(crate) async fn catch_up(&mut self) {
        self.record.notice_abandoned();
        if self.record.has_unread_answer() {
            match self.lease.ping().await {
                Ok(()) => drop(self.record.end()),
                Err(error) => drop(self.fail(error)),
            }
        }
    }

    fn fail(&mut self, error: sqlx::Error) -> sqlx::Error {
        self.record.fail(error, &self.lease.contact)
    }

    /// Fails if the attempt can send nothing more.
    async fn check_alive(&mut self) -> sqlx::Result<()> {
        self.catch_up().await;
        if let Some(first_error) = &self.record.first_error {
            return Err(Failure::error_ignored(self.plan.name, copy(&first_error.error)));
        }
        if self.record.committed {
            let reason = "tried to send a statement after its last write".to_owned();
            return Err(self.record.refuse(Objection { failure: Failure::UnplannedPath, reason }));
        }
        Ok(())
    }

    fn admit(&mut self, sql: &SqlText<'_>) -> sqlx::Result<Admitted> {
        self.record.guard.admit(sql.as_str()).map_err(|objection| self.record.refuse(objection))
    }

    /// Sends the BEGIN that was left out, if the request needs a transaction to stay on one server
    /// connection.
    ///
    /// sqlx prepares a statement in one round trip and runs it in the next. If the statement has no
    /// name, a transaction pooler cannot follow it, and may run another client's in its place. All
    /// that the attempt has done so far is to read at READ COMMITTED, so a late BEGIN loses
    /// nothing.
    async fn begin_if_unnamed(&mut self, request: &Request<'_>) -> sqlx::Result<()> {
        let Begin::Omitted { begin_options, .. } = self.begin else { return Ok(()) };
        let is_named = request.persistent && self.lease.caches_statements();
        if request.is_prepared() && !is_named {
            self.send_begin(begin_options, &Wanted::default()).await?;
        }
        Ok(())
    }

    async fn send_begin(&mut self, options: BeginOptions, groups: &Wanted) -> sqlx::Result<()> {
        self.lease.begin(options, groups, self.plan).await.map_err(|error| self.fail(error))?;
        self.begin = Begin::Sent;
        Ok(())
    }

    fn rewrite_of(&self, statement: Admitted) -> Option<&'static Rewrite> {
        self.rewrites.iter().find(|rewrite| statement.literal == Some(rewrite.statement))
    }

    /// Makes every check that comes before a statement is sent.
    async fn clear_to_send(&mut self, request: &mut Request<'_>) -> sqlx::Result<Execution> {
        let statement = self.admit(&request.sql)?;
        let needs_values = self.record.guard.compares_keys_of(statement)
            || self.preparations.follows_violation
            || self.key_order.is_on()
            || self.rewrite_of(statement).is_some_and(|rewrite| !rewrite.early_locks.is_empty());
        let values = if needs_values { request.values() } else { BoundValues::default() };
        let advance = self.record.guard.approach(statement, &values);
        let advance = advance.map_err(|objection| self.record.refuse(objection))?;

        self.begin_if_unnamed(request).await?;
        let commits = matches!(self.begin, Begin::Omitted { writes, .. } if writes.iter().any(|&write| statement.is(write)));
        if commits {
            // Nothing can undo this write, so the checks of a commit come before it.
            let checked = self.record.guard.check_last_write(&advance);
            checked.map_err(|halt| self.record.halt(halt))?;
            if !self.lease.contact.has_answered() {
                // A connection that died in the pool must show that now. If the write were the
                // first thing to fail on it, the outcome would be unknown and the call could not be
                // retried.
                self.lease.ping().await.map_err(|error| self.fail(error))?;
            }
        }
        Ok(Execution { advance, values, commits })
    }

    /// Checks a request, sends any locks and probes that the plan has for it, and then sends the
    /// request with the text that the plan gives it.
    pub(crate) async fn send<'s, 'q: 's>(
        &'s mut self,
        request: sqlx::Result<Request<'q>>,
    ) -> sqlx::Result<impl Stream<Item = StreamItem>> {
        self.check_alive().await?;
        let mut request = request.map_err(|error| self.fail(error))?;
        request.persistent &= self.allows_persistent;
        let execution = self.clear_to_send(&mut request).await?;
        let statement = execution.advance.statement;
        let rewrite = self.rewrite_of(statement);
        let early_locks = rewrite.map_or(&[][..], |rewrite| rewrite.early_locks);
        let has_begun = matches!(self.begin, Begin::Sent);
        let groups = self.group_locks.ask_for(early_locks, &execution.values, has_begun);
        let lower_rows = self.key_order.locks_before(&execution.advance, &execution.values);
        self.record.start(execution);

        let planned = self.record.guard.planned(statement);
        let text_with_lists = planned.sql.filter(|_| !planned.repeated.is_empty());
        // sqlx caches a statement by its text, and what is sent beside a list has one text for any number of arguments.
        let is_persistent = request.persistent;
        request.persistent &= text_with_lists.is_none();
        self.lock_groups(&groups, &request).await?;
        for row in lower_rows {
            self.lock_row(row, &request).await?;
        }
        self.lease.may_hold_session_lock |= planned.takes_session_lock;
        if let Some(rewrite) = rewrite {
            for sql in rewrite.old_row_locks {
                if self.send_beside(sql, &request).await?.rows_affected() == 0 {
                    self.record.expect_no_row();
                }
            }
            for sql in rewrite.probes {
                self.send_beside(sql, &request).await?;
            }
        }
        request.persistent = is_persistent;
        self.rewritten_list.clear();
        match (rewrite, text_with_lists) {
            (Some(rewrite), Some(text)) => {
                self.rewritten_list = lists::with_ending(text, rewrite.sql, request.sql.as_str());
            }
            (Some(rewrite), None) => request.sql = SqlText::from_static(rewrite.sql),
            (None, _) => {}
        }
        let hides_rows = rewrite.is_some_and(|rewrite| rewrite.hides_rows);
        Ok(self
            .answers(request)
            .try_filter(move |item| future::ready(!hides_rows || item.is_left())))
    }

    /// Takes the group locks of a request, and begins the transaction with them if that is still to do.
    async fn lock_groups(&mut self, groups: &Wanted, request: &Request<'_>) -> sqlx::Result<()> {
        if let Begin::WithFirstStatement(options) = self.begin {
            self.send_begin(options, groups).await?;
        } else if let Some(sql) = groups.statement() {
            let answer = self.lease.connection().fetch_all(built_sql(&sql)).await;
            let rows = answer.map_err(|error| self.fail(error))?;
            let has_got_them =
                || rows.first().is_some_and(|row| matches!(row.try_get(0), Ok(true)));
            if groups.is_only_tried && !has_got_them() {
                self.group_locks.has_missed_one = true;
                return Ok(());
            }
        }
        for sql in &groups.by_server {
            self.send_beside(sql, request).await?;
        }
        if groups.count() > 0 || !groups.by_server.is_empty() {
            observer::groups_locked(groups.count() + groups.by_server.len());
        }
        Ok(())
    }

    async fn lock_row(&mut self, row: RowLock, request: &Request<'_>) -> sqlx::Result<()> {
        let lock = row.query().persistent(request.persistent);
        let answer = self.lease.connection().execute(lock).await;
        answer.map(drop).map_err(|error| self.fail(error))
    }

    /// Sends SQL that the plan has added, with a copy of a request's arguments.
    async fn send_beside(
        &mut self,
        sql: &'static str,
        request: &Request<'_>,
    ) -> sqlx::Result<PgQueryResult> {
        let mut added = request.clone();
        added.sql = SqlText::from_static(sql);
        let answer = self.lease.connection().execute(added).await;
        answer.map_err(|error| self.fail(error))
    }

    /// Runs a request, and records each of its answers on the way to the body.
    fn answers<'s, 'q: 's>(&'s mut self, request: Request<'q>) -> impl Stream<Item = StreamItem> {
        let mut request: Request<'s> = request;
        if !self.rewritten_list.is_empty() {
            request.sql = SqlText::borrowed(&self.rewritten_list);
        }
        let record = &mut self.record;
        let (connection, contact) = self.lease.parts();
        let mut first_read = contact.watch_read(self.plan);
        let mut answers = connection.fetch_many(request);
        stream::poll_fn(move |context| {
            if contact.is_lost() {
                return Poll::Ready(None);
            }
            let answer = match (answers.poll_next_unpin(context), &mut first_read) {
                (Poll::Pending, None) => return Poll::Pending,
                (Poll::Pending, Some(read)) => Err(ready!(read.poll_limit(context, contact))),
                (Poll::Ready(Some(answer)), _) => answer,
                (Poll::Ready(None), _) => return Poll::Ready(record.end().err().map(Err)),
            };
            first_read = None;
            contact.note(&answer);
            let answer = answer.inspect(|item| record.receive(item));
            Poll::Ready(Some(answer.map_err(|error| record.fail(error, contact))))
        })
    }

    /// Sends a request, and returns its first row.
    pub(crate) async fn first_row(
        &mut self,
        request: sqlx::Result<Request<'_>>,
    ) -> sqlx::Result<Option<PgRow>> {
        let mut answers = self.send(request).await?;
        let mut first = None;
        // All answers are read, because an error can follow the first row.
        while let Some(answer) = answers.try_next().await? {
            first = first.or(answer.right());
        }
        Ok(first)
    }

    pub(crate) async fn prepare_text<'q>(
        &mut self,
        sql: SqlText<'q>,
        parameters: &[PgTypeInfo],
    ) -> sqlx::Result<Statement<'q>> {
        self.start_preparing(&sql).await?;
        let prepared = self.lease.connection().prepare_with(sql.0, parameters).await;
        self.end_preparing(prepared)
    }

    pub(crate) async fn describe_text(
        &mut self,
        sql: SqlText<'_>,
    ) -> sqlx::Result<Describe<Postgres>> {
        self.start_preparing(&sql).await?;
        let described = self.lease.connection().describe(sql.0).await;
        self.end_preparing(described)
    }

    async fn start_preparing(&mut self, sql: &SqlText<'_>) -> sqlx::Result<()> {
        self.check_alive().await?;
        self.admit(sql)?;
        if let Begin::WithFirstStatement(options) = self.begin {
            self.send_begin(options, &Wanted::default()).await?;
        }
        if !self.lease.contact.has_answered() {
            self.lease.ping().await.map_err(|error| self.fail(error))?;
        }
        self.record.start_preparing();
        Ok(())
    }

    fn end_preparing<T>(&mut self, result: sqlx::Result<T>) -> sqlx::Result<T> {
        self.record.end()?;
        result.map_err(|error| self.fail(error))
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        // The lease must know of a write that may still commit, so that it waits for the answer.
        self.lease.committing |= self.record.is_committing();
    }
}

impl fmt::Debug for Session {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Session").field("function", &self.plan.name).finish_non_exhaustive()
    }
}
