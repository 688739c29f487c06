//! Opens one attempt and closes it. Whether there is another is decided in `retry`.

use std::pin::pin;

use sqlx::Connection;

use crate::__private::{Framing, Plan, Variant};
use crate::cause::{Cause, ErrorClass, Violation, is_cut};
use crate::contact::{Contact, should_ping_first};
use crate::deadline::Deadline;
use crate::lease::{Lease, Opening};
use crate::observer::Observer;
use crate::pooler::{StatementNames, statement_names};
use crate::record::{Fault, Record};
use crate::retry::{Preparations, Purpose};
use crate::seen::Suspicion;
use crate::session::{OmittedBegin, Session};
use crate::source::Home;
use crate::{Failure, Level, retry, switch};

pub(crate) struct Attempt {
    pub session: Session,
    opening: Opening,
}

/// How the body ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Ending {
    Ok,
    Err,
    OutOfTime,
}

/// Why an attempt is not known to have committed.
pub(crate) enum Setback {
    /// No other attempt would do better.
    Final(Reply),
    /// Another attempt may get past this error.
    Transient(Cause, Reply),
    /// A concurrent call may have caused this violation.
    Violation(Box<Violation>, Suspicion, Reply),
    /// The error may rest on a state of the database that never existed.
    Unconfirmed(Reply),
    /// An attempt to confirm an error met none, and was rolled back.
    Refuted,
    OutOfTime,
    OutOfTimeCommitting,
}

/// The error that the caller gets if there is no other attempt.
pub(crate) enum Reply {
    /// The `Err` that the body returned. With it comes the statement's error, if one failed.
    BodyError(Option<sqlx::Error>),
    /// The error of a statement that the body returned `Ok` after.
    IgnoredError(sqlx::Error),
    /// An error that the body did not see.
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
}

impl Attempt {
    pub async fn open(
        plan: &'static Plan,
        home: &Home<'_>,
        observer: &Observer<'_>,
        preparations: Preparations,
    ) -> Result<Self, Setback> {
        // The turn comes first: one who waited for it with a connection could starve its holders.
        let turn = switch::turn(plan.workload).await;
        let Some(variant) = plan.variants.get(turn.candidate) else {
            return Err(Setback::fatal(unplanned(plan.name)));
        };
        let planned_level = turn.level(plan.name, variant.level);
        observer.attempt(planned_level, variant.promoted);
        let (level, rewrites) = match preparations.purpose {
            Purpose::Commit => (planned_level, variant.rewrites),
            // Promotions only protect a commit. Here their locks would add waits and conflicts.
            Purpose::Confirm => (Level::RepeatableRead, &[][..]),
        };
        let mut opening = Opening { level, read_only: variant.read_only, lock_timeout: None };
        if needs_lock_timeout(variant, preparations.purpose) {
            opening.lock_timeout = retry::lock_timeout(home.policy, &observer.retries);
        }

        let connection = home.pool.acquire().await.map_err(Setback::fatal)?;
        let mut lease = Lease::new(connection, turn, Contact::new(home.pool, &observer.retries));
        let names = statement_names(home.pool, &mut lease).await.map_err(failure_to_open)?;
        let distrusts_cache = names == StatementNames::Colliding || preparations.renews_statements;
        let may_omit_begin = home.policy.omit_begin
            && level == Level::ReadCommitted
            && opening.lock_timeout.is_none()
            && !distrusts_cache;
        let omitted_begin = match variant.framing {
            Framing::Bare { writes } if may_omit_begin => Some(OmittedBegin { writes, opening }),
            _ => None,
        };
        if omitted_begin.is_none() {
            lease.begin(opening).await.map_err(failure_to_open)?;
        } else if !lease.contact.has_answered() && should_ping_first(plan, &observer.retries) {
            lease.ping().await.map_err(failure_to_open)?;
        }

        let mut allows_persistent = names == StatementNames::Reliable;
        if distrusts_cache && lease.caches_statements() {
            // A migration outdates the statements of every connection, so of this one too. And sqlx
            // uses a cached statement even for a query that is not persistent.
            lease.connection().clear_cached_statements().await.map_err(failure_to_open)?;
        } else if distrusts_cache {
            // With its cache off, sqlx destroys its own unnamed statement when it looks up a custom
            // type. It prepares the statement again only if that is not persistent.
            allows_persistent = false;
        }
        let record = Record::new(plan, variant.sights);
        let session = Session {
            plan,
            lease,
            record,
            rewrites,
            omitted_begin,
            preparations,
            allows_persistent,
        };
        Ok(Self { session, opening })
    }

    /// Commits, or says why not.
    pub async fn close(mut self, ending: Ending, deadline: Deadline) -> Result<(), Setback> {
        let record = &self.session.record;
        if record.committed
            && ending == Ending::Ok
            && record.fault.is_none()
            && record.guard.check_commit().is_ok()
        {
            // Its last write has committed, so a deadline that has passed since changes nothing.
            return Ok(());
        }
        if ending == Ending::OutOfTime {
            return Err(self.out_of_time());
        }
        let closed = deadline.bound(pin!(self.commit_if_sound(ending))).await;
        let closed = closed.unwrap_or_else(|| Err(self.out_of_time()));
        if let Err(setback) = &closed {
            deadline.bound(pin!(self.clean_up(setback))).await;
        }
        closed
    }

    fn out_of_time(&self) -> Setback {
        let Session { lease, record, .. } = &self.session;
        let is_committing_writes = lease.committing && !self.opening.read_only;
        if is_committing_writes || record.may_have_committed() {
            Setback::OutOfTimeCommitting
        } else {
            Setback::OutOfTime
        }
    }

    /// The caller and the next attempt should find this attempt's locks gone. Where that could take
    /// long, or fails, it is left to the lease's destructor.
    async fn clean_up(&mut self, setback: &Setback) -> sqlx::Result<()> {
        let Session { lease, record, .. } = &mut self.session;
        if record.is_waiting() || !lease.contact.has_answered() {
            return Ok(());
        }
        match setback {
            // The server released the transaction's own locks when it reported the conflict.
            Setback::Transient(..) if !lease.may_hold_session_lock => Ok(()),
            _ => lease.rollback().await,
        }
    }

    async fn commit_if_sound(&mut self, ending: Ending) -> Result<(), Setback> {
        self.session.catch_up().await;
        let record = &mut self.session.record;
        if ending == Ending::Ok
            && record.fault.is_none()
            && let Err(objection) = record.guard.check_commit()
        {
            record.refuse(objection);
        }
        let fault = record.fault.take();
        if fault.is_none() && ending == Ending::Ok {
            return match self.session.preparations.purpose {
                Purpose::Commit => self.commit().await,
                Purpose::Confirm => Err(self.refute().await),
            };
        }
        if record.committed {
            // Any other error would tell the caller that nothing was written.
            let reason = "committed its write and then failed, which the build had ruled out";
            let cause = fault.map(|fault| fault.error);
            return Err(Setback::fatal(Failure::OutcomeUnknown.error(
                record.function,
                reason,
                cause,
            )));
        }
        let Some(Fault { error, class, suspicion }) = fault else {
            // Nothing shows what the body's own error depends on, so it may be anything that it read.
            return Err(self.judge(ErrorClass::Data, None, Reply::BodyError(None)));
        };
        let reply = if Failure::of(&error) == Some(Failure::OutcomeUnknown) {
            Reply::Error(error)
        } else if ending == Ending::Err {
            Reply::BodyError(Some(error))
        } else {
            Reply::IgnoredError(error)
        };
        Err(self.judge(class, suspicion, reply))
    }

    async fn commit(&mut self) -> Result<(), Setback> {
        match self.session.lease.commit().await {
            Ok(()) => Ok(()),
            Err(error) if is_cut(&error) && !self.opening.read_only => {
                Err(Setback::fatal(Failure::outcome_unknown(self.session.plan.name, error)))
            }
            Err(error) => Err(self.judge_at_commit(error)),
        }
    }

    /// Ends an attempt to confirm an error, whose body has returned `Ok`. It must not commit: the
    /// plan is safe only at the planned level, and with its promotions.
    async fn refute(&mut self) -> Setback {
        // The error may have come from the commit.
        match self.session.lease.check_deferred_constraints().await {
            Ok(()) => Setback::Refuted,
            Err(error) => self.judge_at_commit(error),
        }
    }

    fn judge_at_commit(&self, error: sqlx::Error) -> Setback {
        let suspicion = self.session.record.seen.suspicion_at_commit();
        self.judge(ErrorClass::of(&error), suspicion, Reply::Error(error))
    }

    /// Decides whether an error can be believed.
    fn judge(&self, class: ErrorClass, suspicion: Option<Suspicion>, reply: Reply) -> Setback {
        let saw_one_state =
            self.opening.level > Level::ReadCommitted || !self.session.record.seen.is_mixed();
        match class {
            // The timeout is the application's own, or the statement has NOWAIT.
            ErrorClass::Transient(Cause::LockTimeout) if self.opening.lock_timeout.is_none() => {
                Setback::Final(reply)
            }
            ErrorClass::Transient(cause) => Setback::Transient(cause, reply),
            ErrorClass::Violation(violation) => {
                match (suspicion, self.session.preparations.purpose) {
                    (Some(suspicion), _) => Setback::Violation(violation, suspicion, reply),
                    // Without its promotions, the attempt did not hold all that it seemed to.
                    (None, Purpose::Confirm) => {
                        Setback::Violation(violation, Suspicion::StaleLook, reply)
                    }
                    (None, Purpose::Commit) => Setback::Final(reply),
                }
            }
            ErrorClass::Data if !saw_one_state => Setback::Unconfirmed(reply),
            ErrorClass::Data | ErrorClass::Unrelated => Setback::Final(reply),
        }
    }
}

fn needs_lock_timeout(variant: &Variant, purpose: Purpose) -> bool {
    // Without its promotions, a function may take its locks in an order that was not analysed.
    let changes_lock_order = purpose == Purpose::Confirm && !variant.rewrites.is_empty();
    (variant.may_deadlock || changes_lock_order) && !variant.own_lock_timeout
}

fn failure_to_open(error: sqlx::Error) -> Setback {
    if is_cut(&error) {
        Setback::Transient(Cause::DeadConnection, Reply::Error(error))
    } else {
        Setback::fatal(error)
    }
}

pub(crate) fn unplanned(function: &str) -> sqlx::Error {
    let reason = "got no plan from the build, so it does not run";
    Failure::UnplannedStatement.error(function, reason, None)
}
