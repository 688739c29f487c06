//! Keeps track of what has happened in one attempt.
//!
//! A body may swallow an error, or turn it into a type of its own. So whether to commit or retry is
//! decided from this record, and not only from what the body returns.

use sqlx::postgres::{PgQueryResult, PgRow};
use sqlx::{Either, Row};

use crate::__private::{Plan, Sights};
use crate::Failure;
use crate::arguments::BoundValues;
use crate::cause::{Cause, ErrorClass, is_cut};
use crate::contact::Contact;
use crate::failure::{copy, lost_race};
use crate::guard::{Advance, Guard, Halt, Objection, Rows};
use crate::seen::{Seen, Suspicion};

pub(crate) struct Record {
    pub function: &'static str,
    pub guard: Guard,
    pub seen: Seen,
    /// What each of the plan's statements can see, in the order of `Plan::statements`.
    sights: &'static [Sights],
    in_flight: Option<InFlight>,
    /// The attempt's first error. Nothing is sent after it.
    pub first_error: Option<FirstError>,
    /// The attempt has no BEGIN, and a write has changed a row and so has committed by itself.
    pub committed: bool,
    /// The guard has ended the attempt because it lost a race. The server knows nothing of that, and
    /// still holds the attempt's locks.
    pub has_lost_race: bool,
}

/// The error that ended an attempt.
pub(crate) struct FirstError {
    pub error: sqlx::Error,
    pub class: ErrorClass,
    /// For a constraint violation, any reason to think that a concurrent call caused it.
    pub suspicion: Option<Suspicion>,
}

/// A statement that is about to run.
pub(crate) struct Execution {
    pub advance: Advance,
    /// The bound values. They are read only if the guard compares keys, or after a violation.
    pub values: BoundValues,
    /// The statement is a write outside a transaction, so it commits by itself.
    pub commits: bool,
}

/// A request that is being sent or answered.
struct InFlight {
    /// This is `None` if the statement is only being prepared, which the guard does not count.
    execution: Option<Execution>,
    answered: bool,
    rows: Rows,
    /// The plan has looked for the statement's row in order to lock its group, and has found none.
    lacks_group_lock: bool,
}

impl InFlight {
    fn new(execution: Option<Execution>) -> Self {
        Self { execution, answered: false, rows: Rows::NotFound, lacks_group_lock: false }
    }
}

/// Whether the answer to `SELECT EXISTS` is true, or that to `SELECT count(*)` is not 0.
fn has_counted_any(row: &PgRow) -> bool {
    row.try_get(0).unwrap_or_else(|_| row.try_get(0).is_ok_and(|count: i64| count != 0))
}

impl Record {
    pub fn new(plan: &'static Plan, sights: &'static [Sights]) -> Self {
        Self {
            function: plan.name,
            guard: Guard::new(plan),
            seen: Seen::default(),
            sights,
            in_flight: None,
            first_error: None,
            committed: false,
            has_lost_race: false,
        }
    }

    /// Ends the attempt for a reason of our own, and gives the error that the body is to see.
    pub fn refuse(&mut self, objection: Objection) -> sqlx::Error {
        let error = objection.failure.error(self.function, &objection.reason, None);
        self.keep(&error, ErrorClass::Unrelated, None);
        error
    }

    /// Ends the attempt because the guard does not let it commit, and gives the error that the body is
    /// to see.
    pub fn halt(&mut self, halt: Halt) -> sqlx::Error {
        match halt {
            Halt::Objection(objection) => self.refuse(objection),
            Halt::LostRace => {
                let error = lost_race(self.function);
                self.has_lost_race = true;
                self.keep(&error, ErrorClass::Transient(Cause::SerializationFailure), None);
                error
            }
        }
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
            let sights = self.sights[statement.index.0];
            if let ErrorClass::Violation(violation) = &class {
                if sights.looks_before_writing {
                    // The statement may have searched for the key itself, and found it free.
                    self.note_lookups(&execution, Rows::NotFound);
                }
                suspicion = self.seen.suspicion_in_statement(violation, sights, &execution.values);
            }
            self.seen.note(sights.without_row);
        }
        self.keep(&error, class, suspicion);
        error
    }

    fn keep(&mut self, error: &sqlx::Error, class: ErrorClass, suspicion: Option<Suspicion>) {
        self.first_error.get_or_insert_with(|| FirstError { error: copy(error), class, suspicion });
    }

    pub fn start(&mut self, execution: Execution) {
        self.in_flight = Some(InFlight::new(Some(execution)));
    }

    pub fn start_preparing(&mut self) {
        self.in_flight = Some(InFlight::new(None));
    }

    /// Takes note that the statement in flight has no lock on the group of its row. If it changes a
    /// row all the same, a concurrent call has just inserted that row, and the attempt must be retried.
    pub fn expect_no_row(&mut self) {
        if let Some(in_flight) = &mut self.in_flight {
            in_flight.lacks_group_lock = true;
        }
    }

    pub fn receive(&mut self, item: &Either<PgQueryResult, PgRow>) {
        if let Some(in_flight) = &mut self.in_flight {
            in_flight.answered = true;
            if let (Either::Right(row), Rows::NotFound, Some(execution)) =
                (item, in_flight.rows, &mut in_flight.execution)
            {
                self.guard.note_first_row(&mut execution.advance, row);
            }
            let statement = in_flight.execution.as_ref().map(|it| it.advance.statement);
            let counts_rows = statement.is_some_and(|it| self.guard.planned(it).counts_rows);
            let shows_row = match item {
                Either::Left(_) if counts_rows => false,
                Either::Right(row) if counts_rows => has_counted_any(row),
                Either::Left(done) => done.rows_affected() > 0,
                Either::Right(_row) => true,
            };
            if shows_row {
                in_flight.rows = Rows::Found;
            }
        }
    }

    /// Takes note that the request in flight has succeeded. It fails if the answer shows that the
    /// attempt has lost a race.
    pub fn end(&mut self) -> sqlx::Result<()> {
        let Some(InFlight { execution: Some(execution), rows, lacks_group_lock, .. }) =
            self.in_flight.take()
        else {
            return Ok(());
        };
        if lacks_group_lock && rows == Rows::Found {
            return Err(self.halt(Halt::LostRace));
        }
        let statement = execution.advance.statement;
        let sights = self.sights[statement.index.0];
        self.seen.note(match rows {
            Rows::Found => sights.with_row,
            Rows::NotFound => sights.without_row,
        });
        self.note_lookups(&execution, rows);
        self.committed |= execution.commits && rows == Rows::Found;
        self.guard.advance(execution.advance, rows).map_err(|halt| self.halt(halt))
    }

    /// Takes note of each unique key that the statement searched for and may not have found.
    fn note_lookups(&mut self, execution: &Execution, rows: Rows) {
        for lookup in self.guard.planned(execution.advance.statement).lookups {
            let was_found = rows == Rows::Found && lookup.shown_by_result;
            if !was_found {
                self.seen.note_miss(lookup, &execution.values);
            }
        }
    }

    /// Whether the server has begun to answer the statement in flight, and so will run it to its
    /// end.
    pub fn has_unread_answer(&self) -> bool {
        self.in_flight.as_ref().is_some_and(|in_flight| in_flight.answered)
    }

    /// Whether a statement is in flight with no answer yet. It may be unsent, or waiting for a
    /// lock.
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
        let failure = self.first_error.as_ref().and_then(|first| Failure::of(&first.error));
        self.committed || self.is_committing() || failure == Some(Failure::OutcomeUnknown)
    }

    /// Ends the attempt if the body has dropped a statement's future or stream before any answer
    /// came.
    pub fn notice_abandoned(&mut self) {
        if !self.is_waiting() || self.first_error.is_some() {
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
