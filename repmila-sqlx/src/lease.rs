//! A pooled connection that never goes back inside a transaction, or with a failed attempt's locks.

use std::sync::Arc;
use std::time::Duration;

use sqlx::pool::PoolConnection;
use sqlx::postgres::PgTransactionManager;
use sqlx::{Connection, Executor, PgConnection, Postgres};
use tokio::runtime::Handle;

use crate::__private::Plan;
use crate::Level;
use crate::contact::Contact;
use crate::group_lock::{Waits, Wanted};
use crate::hand_off::{HandOff, Loan};
use crate::sqlx_version::{TransactionManager, UNDOES_BEGIN, begin_with, built_sql};
use crate::switch::Turn;

/// Releases the advisory locks that a rollback leaves in place.
///
/// It is one message, so that a transaction pooler sends all of it to the server connection that
/// has the locks. ROLLBACK comes first because a failed transaction can run nothing. BEGIN follows
/// because sqlx still counts a transaction as open, and will roll it back.
const RELEASE_SESSION_LOCKS: &str = "ROLLBACK; BEGIN; SELECT pg_catalog.pg_advisory_unlock_all()";

/// How a transaction begins.
#[derive(Clone, Copy)]
pub(crate) struct BeginOptions {
    pub level: Level,
    pub read_only: bool,
    pub snapshot_first: bool,
    pub lock_timeout: Option<Duration>,
    pub locks_tables: Option<&'static str>,
}

impl BeginOptions {
    /// Without a lock timeout, the function cannot deadlock, or the call has run out of timeouts, or the policy has none.
    pub fn waits(&self) -> Waits {
        match (self.lock_timeout, self.locks_tables) {
            (None, _) => Waits::Always,
            (Some(_), None) => Waits::InOrder,
            (Some(_), Some(_)) => Waits::WithBegin,
        }
    }

    /// All that is sent in the round trip of BEGIN. No setting that it makes outlasts the transaction.
    fn sql(&self, groups: &Wanted) -> String {
        let access = if self.read_only { " READ ONLY" } else { "" };
        let mut statements = vec![format!("BEGIN ISOLATION LEVEL {}{access}", self.level)];
        statements.extend(self.locks_tables.map(str::to_owned));
        statements.extend(groups.statement());
        if let Some(timeout) = self.lock_timeout {
            // A transaction that holds nothing else, and takes its locks in order, starts no deadlock.
            let position = if self.locks_groups_and_tables(groups) { 1 } else { statements.len() };
            statements
                .insert(position, format!("SET LOCAL lock_timeout = {}", timeout.as_millis()));
        }
        if self.snapshot_first {
            statements.push("SELECT 1".to_owned());
        }
        statements.join("; ")
    }

    fn locks_groups_and_tables(&self, groups: &Wanted) -> bool {
        self.locks_tables.is_some() && groups.count() > 0
    }
}

/// The connection of one attempt, and what must be undone on it before the pool gets it back.
pub(crate) struct Lease {
    /// This is an `Option` only so that the destructor can move the connection out.
    held: Option<(Loan, Turn)>,
    /// Where the connection goes if it is left clean. With `None` it goes back to the pool.
    hand_off: Option<Arc<HandOff>>,
    /// The attempt has committed, and the server has answered all that was sent.
    pub is_clean: bool,
    pub contact: Contact,
    /// A COMMIT, or a write outside a transaction, has been sent and not answered.
    pub committing: bool,
    /// A statement has been sent that may take an advisory lock for the whole session.
    pub may_hold_session_lock: bool,
    /// The server may be in a transaction that sqlx does not count, and so would not roll back.
    has_uncounted_begin: bool,
}

impl Lease {
    pub fn new(loan: Loan, turn: Turn, contact: Contact, hand_off: Option<Arc<HandOff>>) -> Self {
        Self {
            held: Some((loan, turn)),
            hand_off,
            is_clean: false,
            contact,
            committing: false,
            may_hold_session_lock: false,
            has_uncounted_begin: false,
        }
    }

    pub fn connection(&mut self) -> &mut PgConnection {
        self.parts().0
    }

    pub fn parts(&mut self) -> (&mut PgConnection, &mut Contact) {
        let (loan, _turn) = self.held.as_mut().expect("held until dropped");
        (&mut loan.connection, &mut self.contact)
    }

    /// Whether sqlx is sure to give a persistent statement a name on this connection.
    ///
    /// sqlx does not say whether its cache is on, but a cache that holds a statement must be.
    pub fn caches_statements(&mut self) -> bool {
        self.connection().cached_statements_size() > 0
    }

    pub async fn ping(&mut self) -> sqlx::Result<()> {
        let (connection, contact) = self.parts();
        contact.exchange(connection.ping()).await
    }

    /// Begins a transaction, and takes the first group locks of the function with this `plan`.
    pub async fn begin(
        &mut self,
        begin_options: BeginOptions,
        groups: &Wanted,
        plan: &'static Plan,
    ) -> sqlx::Result<()> {
        if begin_options.locks_groups_and_tables(groups) {
            return self.begin_with_groups_first(begin_options, groups).await;
        }
        self.start_beginning();
        let (connection, contact) = self.parts();
        let begin = begin_with(connection, begin_options.sql(groups));
        if groups.count() > 0 || begin_options.locks_tables.is_some() {
            contact.exchange_that_may_wait(plan, begin).await?;
        } else {
            contact.exchange(begin).await?;
        }
        self.end_beginning();
        Ok(())
    }

    /// Notes that a BEGIN is about to be sent. Should it fail or be cancelled, its transaction is rolled back.
    pub fn start_beginning(&mut self) {
        self.has_uncounted_begin = !UNDOES_BEGIN;
    }

    /// Notes that the server has accepted the BEGIN.
    pub fn end_beginning(&mut self) {
        self.has_uncounted_begin = false;
    }

    /// Other calls lock a group and then write its table, so this one must lock in that order too. But the table
    /// must be locked before the snapshot, which the lock of a group would take. So the session holds the groups
    /// until the transaction has them. It is one message, so that a transaction pooler keeps it on one server.
    async fn begin_with_groups_first(
        &mut self,
        begin_options: BeginOptions,
        groups: &Wanted,
    ) -> sqlx::Result<()> {
        self.start_beginning();
        let (connection, contact) = self.parts();
        contact.exchange(PgTransactionManager::begin(connection, None)).await?;
        self.end_beginning();
        let mut statements = groups.statements("pg_advisory_lock");
        statements.extend(["COMMIT".to_owned(), begin_options.sql(groups)]);
        statements.extend(groups.statements("pg_advisory_unlock"));
        self.may_hold_session_lock = true;
        self.connection().execute(built_sql(&statements.join("; "))).await?;
        self.may_hold_session_lock = false;
        Ok(())
    }

    /// Commits, or sends nothing if no transaction was begun.
    pub async fn commit(&mut self) -> sqlx::Result<()> {
        self.committing = true;
        let answer = PgTransactionManager::commit(self.connection()).await;
        self.committing = false;
        if answer.is_ok() {
            // A lock that a committed body has kept is the application's to release.
            self.may_hold_session_lock = false;
            self.is_clean = true;
        }
        answer
    }

    /// Runs the checks that wait for the commit, without committing.
    pub async fn check_deferred_constraints(&mut self) -> sqlx::Result<()> {
        self.connection().execute("SET CONSTRAINTS ALL IMMEDIATE").await.map(drop)
    }

    /// Releases any session locks, and rolls back if a transaction was begun. If this fails, the
    /// destructor cleans up.
    pub async fn rollback(&mut self) -> sqlx::Result<()> {
        if self.has_uncounted_begin {
            self.connection().execute("ROLLBACK").await?;
            self.has_uncounted_begin = false;
        }
        if self.may_hold_session_lock {
            self.connection().execute(RELEASE_SESSION_LOCKS).await?;
            self.may_hold_session_lock = false;
        }
        PgTransactionManager::rollback(self.connection()).await
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let Some((loan, turn)) = self.held.take() else { return };
        if self.is_clean
            && self.contact.has_answered()
            && let Some(hand_off) = &self.hand_off
        {
            return hand_off.release(loan);
        }
        let mut connection = loan.connection;
        if self.contact.is_lost() {
            // The pool pings a connection that it takes back, and might wait for ever on this one.
            connection.close_on_drop();
        } else if self.committing
            || self.may_hold_session_lock
            || self.has_uncounted_begin
            || self.contact.is_awaited()
        {
            let unsettled = Unsettled {
                connection,
                _turn: turn,
                contact: self.contact,
                may_hold_session_lock: self.may_hold_session_lock,
                has_uncounted_begin: self.has_uncounted_begin,
                is_clean: false,
            };
            if let Ok(runtime) = Handle::try_current() {
                runtime.spawn(unsettled.settle());
            }
        } else {
            // This only queues a ROLLBACK. The pool sends it before it takes the connection back,
            // and closes the connection on any error.
            PgTransactionManager::start_rollback(&mut connection);
        }
    }
}

/// A connection whose attempt has ended while it may still be beginning, committing, holding session locks, or
/// not answering. A background task cleans it up, and it is closed unless that succeeds.
struct Unsettled {
    connection: PoolConnection<Postgres>,
    /// It is held until the server has finished, so that tuning cannot switch plans while the attempt may still commit.
    _turn: Turn,
    contact: Contact,
    may_hold_session_lock: bool,
    has_uncounted_begin: bool,
    is_clean: bool,
}

impl Unsettled {
    async fn settle(mut self) {
        let connection = &mut *self.connection;
        let clean_up = async {
            if self.has_uncounted_begin {
                connection.execute("ROLLBACK").await?;
            }
            if self.may_hold_session_lock {
                connection.execute(RELEASE_SESSION_LOCKS).await?;
            }
            PgTransactionManager::start_rollback(connection);
            connection.ping().await
        };
        self.is_clean = self.contact.exchange(clean_up).await.is_ok();
    }
}

impl Drop for Unsettled {
    fn drop(&mut self) {
        if !self.is_clean {
            self.connection.close_on_drop();
        }
    }
}
