//! Opens and closes an attempt, which is one run of a body on one connection.
//!
//! The module `retry` decides whether another attempt follows.

use std::collections::BTreeSet;
use std::pin::pin;

use sqlx::Connection;

use crate::__private::{Framing, Plan, Variant};
use crate::cause::{Cause, ErrorClass, Violation, is_cut};
use crate::contact::{Contact, should_ping_first};
use crate::deadline::Deadline;
use crate::group_lock::{GroupKey, GroupLocks, Wanted};
use crate::key_order::{KeyArguments, KeyOrder};
use crate::lease::{BeginOptions, Lease};
use crate::observer::Observer;
use crate::pooler::{StatementNames, statement_names};
use crate::record::{FirstError, Record};
use crate::retry::{AttemptPurpose, Preparations};
use crate::seen::Suspicion;
use crate::session::{Begin, Session};
use crate::source::Home;
use crate::sqlx_version::UNDOES_BEGIN;
use crate::{Failure, Level, retry, switch};

pub(crate) struct Attempt {
    pub session: Session,
    begin_options: BeginOptions,
}

/// How the body ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum BodyEnding {
    Ok,
    Err,
    OutOfTime,
}

/// Why an attempt is not known to have committed.
pub(crate) enum Setback {
    /// Another attempt would end in the same way, or must not be made.
    Final(Reply),
    /// The error came from a conflict or from the connection, so another attempt may get past it.
    Transient(Cause, Reply),
    /// The same, where the body may not run again.
    Spent(Reply),
    /// A constraint was violated, and a concurrent call may have caused that.
    Violation(Box<Violation>, Suspicion, Reply),
    /// The error may rest on a state of the database that never existed.
    Unconfirmed(Reply),
    /// The attempt was run to confirm an earlier error. It met none, and was rolled back.
    Refuted,
    /// The deadline passed, and nothing was committed.
    OutOfTime,
    /// The deadline passed while the server may have been committing.
    OutOfTimeCommitting,
}

/// The error that the caller gets if there is no other attempt.
pub(crate) enum Reply {
    /// The body returned `Err`, and the caller gets that. If a statement failed, this is its error.
    BodyError(Option<sqlx::Error>),
    /// A statement failed with this error, and the body returned `Ok` all the same.
    IgnoredError(sqlx::Error),
    /// The caller gets this error in place of anything that the body returned.
    Error(sqlx::Error),
}

impl Reply {
    pub fn into_error(self) -> Option<sqlx::Error> {
        match self {
            Self::BodyError(error) => error,
            Self::IgnoredError(error) | Self::Error(error) => Some(error),
        }
    }
}

impl Setback {
    pub fn fatal(error: sqlx::Error) -> Self {
        Self::Final(Reply::Error(error))
    }

    /// What it comes to for a body that may not run again.
    pub fn without_retry(self) -> Self {
        match self {
            Self::Transient(_, reply) => Self::Spent(reply),
            Self::Violation(_, _, reply) | Self::Unconfirmed(reply) => Self::Final(reply),
            other => other,
        }
    }
}

impl Attempt {
    /// Takes a connection from the pool, and begins a transaction unless the function needs none.
    /// `earlier_groups` are the group locks that the last attempt has asked for.
    pub async fn open(
        plan: &'static Plan,
        home: &Home<'_>,
        observer: &Observer<'_>,
        preparations: Preparations,
        earlier_groups: &BTreeSet<GroupKey>,
        key_arguments: &KeyArguments,
    ) -> Result<Self, Setback> {
        // The turn is taken before the connection. Calls that waited for a turn while they held
        // connections could empty the pool, and so block the attempts that must end first.
        let turn = switch::turn(plan.workload).await;
        let Some(variant) = plan.variants.get(turn.candidate) else {
            return Err(Setback::fatal(unplanned(plan.name)));
        };
        let planned_level = turn.level(plan.name, variant.level);
        observer.attempt(planned_level, variant.promoted);
        let (level, rewrites, locks_tables) = match preparations.purpose {
            AttemptPurpose::Commit => (planned_level, variant.rewrites, variant.locks_tables),
            // Promotions protect a commit, and this attempt never commits. Their locks would only
            // add waits and conflicts.
            AttemptPurpose::Confirm => (Level::RepeatableRead, &[][..], None),
        };
        let mut begin_options = BeginOptions {
            level,
            read_only: variant.read_only,
            snapshot_first: variant.snapshot_first,
            lock_timeout: None,
            locks_tables,
        };
        if needs_lock_timeout(variant, preparations.purpose) && !preparations.runs_once {
            begin_options.lock_timeout = retry::lock_timeout(home.policy, &observer.retries);
        }

        let loan = home.acquire().await.map_err(Setback::fatal)?;
        let contact = Contact::new(home.pool, &loan, &observer.retries);
        let mut lease = Lease::new(loan, turn, contact, home.hand_off.cloned());
        let names = statement_names(home.pool, &mut lease).await.map_err(failure_to_open)?;
        let distrusts_cache = names == StatementNames::Colliding || preparations.renews_statements;
        // If other code can leave a transaction open on a pooled connection, a write without BEGIN and COMMIT could
        // land in it and never commit.
        let may_omit_begin = home.policy.omit_begin
            && UNDOES_BEGIN
            && level == Level::ReadCommitted
            && begin_options.lock_timeout.is_none()
            && !distrusts_cache;
        let takes_early_locks = rewrites.iter().any(|rewrite| !rewrite.early_locks.is_empty());
        let begin = match variant.framing {
            // A dead connection must show before the body starts.
            _ if preparations.runs_once => Begin::Sent,
            Framing::Bare { writes } if may_omit_begin => Begin::Omitted { writes, begin_options },
            // The statement cache can be cleared safely only inside a transaction.
            _ if distrusts_cache => Begin::Sent,
            _ if takes_early_locks => Begin::WithFirstStatement(begin_options),
            _ => Begin::Sent,
        };
        let may_wait_at_first = !matches!(begin, Begin::Sent) || locks_tables.is_some();
        if may_wait_at_first
            && !lease.contact.has_answered()
            && should_ping_first(plan, &observer.retries)
        {
            lease.ping().await.map_err(failure_to_open)?;
        }
        if matches!(begin, Begin::Sent) {
            lease.begin(begin_options, &Wanted::default(), plan).await.map_err(failure_to_open)?;
        }

        let mut allows_persistent = names == StatementNames::Reliable;
        if distrusts_cache && lease.caches_statements() {
            // A migration that outdated the last connection's statements has outdated this one's
            // too. `persistent(false)` would not be enough, since sqlx still uses a statement in
            // its cache.
            lease.connection().clear_cached_statements().await.map_err(failure_to_open)?;
        } else if distrusts_cache {
            // With its cache off, sqlx destroys its own unnamed statement when it looks up a custom
            // type. It prepares the statement again only if the query is marked as not persistent.
            allows_persistent = false;
        }
        let foreseen = if takes_early_locks { earlier_groups.clone() } else { BTreeSet::new() };
        let orders_locks =
            preparations.purpose == AttemptPurpose::Commit && home.policy.lock_timeout.is_some();
        let locks_ahead = if orders_locks { variant.locks_ahead } else { &[] };
        let record = Record::new(plan, variant.sights);
        let session = Session {
            plan,
            lease,
            record,
            rewrites,
            begin,
            group_locks: GroupLocks::new(foreseen, begin_options.waits()),
            key_order: KeyOrder::new(plan, locks_ahead, key_arguments),
            preparations,
            allows_persistent,
            rewritten_list: String::new(),
        };
        Ok(Self { session, begin_options })
    }

    /// Commits the attempt, or rolls it back and returns the reason.
    pub async fn close(mut self, ending: BodyEnding, deadline: Deadline) -> Result<(), Setback> {
        let record = &self.session.record;
        if record.committed
            && ending == BodyEnding::Ok
            && record.first_error.is_none()
            && record.guard.check_commit().is_ok()
        {
            // The attempt had no BEGIN, and its write has already committed by itself. A deadline
            // that has passed since then changes nothing.
            self.session.lease.is_clean = true;
            return Ok(());
        }
        if ending == BodyEnding::OutOfTime {
            return Err(self.out_of_time());
        }
        let closed = deadline.bound(pin!(self.commit_if_sound(ending))).await;
        let closed = closed.unwrap_or_else(|| Err(self.out_of_time()));
        if let Err(setback) = &closed {
            deadline.bound(pin!(self.clean_up(setback))).await;
        }
        closed
    }

    /// Ends an attempt whose body has returned `Err`. The lease's destructor rolls it back.
    pub fn give_up(mut self) -> Setback {
        self.session.record.notice_abandoned();
        self.setback_after(BodyEnding::Err)
    }

    fn out_of_time(&self) -> Setback {
        let Session { lease, record, .. } = &self.session;
        let is_committing_writes = lease.committing && !self.begin_options.read_only;
        if is_committing_writes || record.may_have_committed() {
            Setback::OutOfTimeCommitting
        } else {
            Setback::OutOfTime
        }
    }

    /// Rolls back, so that the caller and the next attempt find this attempt's locks gone.
    ///
    /// If the rollback could take long, or if it fails, the lease's destructor finishes the job.
    async fn clean_up(&mut self, setback: &Setback) -> sqlx::Result<()> {
        let Session { lease, record, group_locks, .. } = &mut self.session;
        let was_ended_here = record.has_lost_race || group_locks.has_missed_one;
        if record.is_waiting() || !lease.contact.has_answered() {
            return Ok(());
        }
        match setback {
            // The server released the transaction's own locks when it reported the conflict.
            Setback::Transient(..) if !lease.may_hold_session_lock && !was_ended_here => Ok(()),
            _ => lease.rollback().await,
        }
    }

    /// Commits if the body returned `Ok`, no statement failed, and the guard accepts the path
    /// taken.
    async fn commit_if_sound(&mut self, ending: BodyEnding) -> Result<(), Setback> {
        self.session.catch_up().await;
        let Session { record, group_locks, preparations, .. } = &mut self.session;
        let has_run_well = ending == BodyEnding::Ok && record.first_error.is_none();
        if has_run_well && !group_locks.has_missed_one {
            match (record.guard.check_commit(), preparations.purpose) {
                (Ok(()), AttemptPurpose::Commit) => return self.commit().await,
                (Ok(()), AttemptPurpose::Confirm) => return Err(self.refute().await),
                (Err(halt), _) => drop(record.halt(halt)),
            }
        }
        Err(self.setback_after(ending))
    }

    /// Why an attempt that cannot commit has failed.
    fn setback_after(&mut self, ending: BodyEnding) -> Setback {
        if self.session.group_locks.has_missed_one {
            // Whatever the body has done since, it did without its lock.
            return Setback::Transient(Cause::LockTimeout, Reply::BodyError(None));
        }
        let record = &mut self.session.record;
        let first_error = record.first_error.take();
        if record.committed {
            // Any other error would tell the caller that nothing was written.
            let reason = "committed its write and then failed, which the build had ruled out";
            let cause = first_error.map(|first| first.error);
            return Setback::fatal(Failure::OutcomeUnknown.error(record.function, reason, cause));
        }
        let Some(FirstError { error, class, suspicion }) = first_error else {
            // The body returned an error of its own, which may depend on anything that it read.
            return self.judge(ErrorClass::Data, None, Reply::BodyError(None));
        };
        let reply = if Failure::of(&error) == Some(Failure::OutcomeUnknown) {
            Reply::Error(error)
        } else if ending == BodyEnding::Err {
            Reply::BodyError(Some(error))
        } else {
            Reply::IgnoredError(error)
        };
        self.judge(class, suspicion, reply)
    }

    async fn commit(&mut self) -> Result<(), Setback> {
        match self.session.lease.commit().await {
            Ok(()) => Ok(()),
            Err(error) if is_cut(&error) && !self.begin_options.read_only => {
                Err(Setback::fatal(Failure::outcome_unknown(self.session.plan.name, error)))
            }
            Err(error) => Err(self.judge_at_commit(error)),
        }
    }

    /// Ends an attempt to confirm an error, whose body has returned `Ok`. It must not commit: the
    /// plan is safe only at the planned level, and with its promotions.
    async fn refute(&mut self) -> Setback {
        // The error to be confirmed may have come from a deferred constraint, at COMMIT.
        match self.session.lease.check_deferred_constraints().await {
            Ok(()) => Setback::Refuted,
            Err(error) => self.judge_at_commit(error),
        }
    }

    fn judge_at_commit(&self, error: sqlx::Error) -> Setback {
        let suspicion = self.session.record.seen.suspicion_at_commit();
        self.judge(ErrorClass::of(&error), suspicion, Reply::Error(error))
    }

    /// Decides whether an error is final, or may be the work of a concurrent call and needs a
    /// retry.
    fn judge(&self, class: ErrorClass, suspicion: Option<Suspicion>, reply: Reply) -> Setback {
        let saw_one_state =
            self.begin_options.level > Level::ReadCommitted || !self.session.record.seen.is_mixed();
        match class {
            // We set no lock timeout, so it is the application's own, or the statement has NOWAIT.
            ErrorClass::Transient(Cause::LockTimeout)
                if self.begin_options.lock_timeout.is_none() =>
            {
                Setback::Final(reply)
            }
            ErrorClass::Transient(cause) => Setback::Transient(cause, reply),
            ErrorClass::Violation(violation) => {
                match (suspicion, self.session.preparations.purpose) {
                    (Some(suspicion), _) => Setback::Violation(violation, suspicion, reply),
                    // The record assumes that promoted reads have locked their rows, but an attempt
                    // to confirm an error runs without promotions. So its reads may be stale.
                    (None, AttemptPurpose::Confirm) => {
                        Setback::Violation(violation, Suspicion::StaleLook, reply)
                    }
                    (None, AttemptPurpose::Commit) => Setback::Final(reply),
                }
            }
            ErrorClass::Data if !saw_one_state => Setback::Unconfirmed(reply),
            ErrorClass::Data | ErrorClass::Unrelated => Setback::Final(reply),
        }
    }
}

fn needs_lock_timeout(variant: &Variant, purpose: AttemptPurpose) -> bool {
    // Without its promotions, a function may take its locks in an order that was not analysed.
    let changes_lock_order = purpose == AttemptPurpose::Confirm && !variant.rewrites.is_empty();
    (variant.may_deadlock || changes_lock_order) && !variant.own_lock_timeout
}

fn failure_to_open(error: sqlx::Error) -> Setback {
    if is_cut(&error) {
        Setback::Transient(Cause::DeadConnection, Reply::Error(error))
    } else {
        Setback::fatal(error)
    }
}

/// The error for a call of a function that has no plan.
pub(crate) fn unplanned(function: &str) -> sqlx::Error {
    let reason = "got no plan from the build, so it does not run";
    Failure::UnplannedStatement.error(function, reason, None)
}
