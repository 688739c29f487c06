//! What has happened in one attempt, whatever the body did with its errors.

use sqlx::Either;
use sqlx::postgres::{PgQueryResult, PgRow};

use crate::__private::{Plan, Sights};
use crate::Failure;
use crate::arguments::BoundValues;
use crate::cause::{Cause, ErrorClass, is_cut};
use crate::contact::Contact;
use crate::failure::copy;
use crate::guard::{Advance, Guard, Objection};
use crate::seen::{Seen, Suspicion};

pub(crate) struct Record {
    pub function: &'static str,
    pub guard: Guard,
    pub seen: Seen,
    sights: &'static [Sights],
    in_flight: Option<InFlight>,
    /// The first error. Nothing is sent after it.
    pub fault: Option<Fault>,
    /// A write outside a transaction has changed a row.
    pub committed: bool,
}

/// The error that ended an attempt.
pub(crate) struct Fault {
    pub error: sqlx::Error,
    pub class: ErrorClass,
    /// For a constraint violation, any reason to think that a concurrent call caused it.
    pub suspicion: Option<Suspicion>,
}

/// A statement that is about to run.
pub(crate) struct Execution {
    pub advance: Advance,
    /// Empty unless something needs them.
    pub values: BoundValues,
    /// It is a write outside a transaction.
    pub commits: bool,
}

/// A request whose end has not been seen.
struct InFlight {
    /// `None` if the statement is only being prepared, which is no part of a path.
    execution: Option<Execution>,
    answered: bool,
    found_row: bool,
}

impl Record {
    pub fn new(plan: &'static Plan, sights: &'static [Sights]) -> Self {
        Self {
            function: plan.name,
            guard: Guard::new(plan),
            seen: Seen::default(),
            sights,
            in_flight: None,
            fault: None,
            committed: false,
        }
    }

    /// Ends the attempt for a reason of our own, and gives the error that the body is to see.
    pub fn refuse(&mut self, objection: Objection) -> sqlx::Error {
        let error = objection.failure.error(self.function, &objection.reason, None);
        self.keep(&error, ErrorClass::Unrelated, None);
        error
    }

    /// Ends the attempt after an error from sqlx, and gives the error that the body is to see.
    pub fn fail(&mut self, mut error: sqlx::Error, contact: &Contact) -> sqlx::Error {
        let mut class = ErrorClass::of(&error);
        if is_cut(&error) {
            if self.is_committing() {
                error = Failure::outcome_unknown(self.function, error);
            } else if !contact.has_answered() {
                class = ErrorClass::Transient(Cause::DeadConnection);
            }
        }
        let mut suspicion = None;
        if let Some(InFlight { execution: Some(execution), .. }) = self.in_flight.take() {
            let statement = execution.advance.statement;
            let sights = self.sights[statement.index];
            if let ErrorClass::Violation(violation) = &class {
                if sights.looks_before_writing {
                    self.note_lookups(&execution, false);
                }
                suspicion = self.seen.suspicion_in_statement(violation, sights, &execution.values);
            }
            self.seen.note(sights.without_row);
        }
        self.keep(&error, class, suspicion);
        error
    }

    fn keep(&mut self, error: &sqlx::Error, class: ErrorClass, suspicion: Option<Suspicion>) {
        self.fault.get_or_insert_with(|| Fault { error: copy(error), class, suspicion });
    }

    pub fn start(&mut self, execution: Execution) {
        self.in_flight =
            Some(InFlight { execution: Some(execution), answered: false, found_row: false });
    }

    pub fn start_preparing(&mut self) {
        self.in_flight = Some(InFlight { execution: None, answered: false, found_row: false });
    }

    pub fn receive(&mut self, item: &Either<PgQueryResult, PgRow>) {
        if let Some(in_flight) = &mut self.in_flight {
            in_flight.answered = true;
            in_flight.found_row |= match item {
                Either::Left(done) => done.rows_affected() > 0,
                Either::Right(_row) => true,
            };
        }
    }

    /// Takes note that the request in flight has succeeded.
    pub fn end(&mut self) {
        let Some(InFlight { execution: Some(execution), found_row, .. }) = self.in_flight.take()
        else {
            return;
        };
        let statement = execution.advance.statement;
        let sights = self.sights[statement.index];
        self.seen.note(if found_row { sights.with_row } else { sights.without_row });
        self.note_lookups(&execution, found_row);
        self.guard.advance(execution.advance, found_row);
        self.committed |= execution.commits && found_row;
    }

    fn note_lookups(&mut self, execution: &Execution, found_row: bool) {
        for lookup in self.guard.planned(execution.advance.statement).lookups {
            if !(found_row && lookup.shown_by_result) {
                self.seen.note_miss(lookup, &execution.values);
            }
        }
    }

    /// The server has begun to answer the statement in flight, so it will run it to its end.
    pub fn has_unread_answer(&self) -> bool {
        self.in_flight.as_ref().is_some_and(|in_flight| in_flight.answered)
    }

    /// The statement in flight may be unsent, or waiting for a lock.
    pub fn is_waiting(&self) -> bool {
        self.in_flight.as_ref().is_some_and(|in_flight| !in_flight.answered)
    }

    pub fn is_committing(&self) -> bool {
        matches!(
            self.in_flight,
            Some(InFlight { execution: Some(Execution { commits: true, .. }), .. })
        )
    }

    pub fn may_have_committed(&self) -> bool {
        let failure = self.fault.as_ref().and_then(|fault| Failure::of(&fault.error));
        self.committed || self.is_committing() || failure == Some(Failure::OutcomeUnknown)
    }

    /// Ends the attempt if the body has walked away from a statement that it is waiting for.
    pub fn notice_abandoned(&mut self) {
        if !self.is_waiting() || self.fault.is_some() {
            return;
        }
        let reason = "dropped a statement before it was answered";
        let mut error = Failure::StatementAbandoned.error(self.function, reason, None);
        if self.is_committing() {
            error = Failure::outcome_unknown(self.function, error);
        }
        self.keep(&error, ErrorClass::Unrelated, None);
    }
}
