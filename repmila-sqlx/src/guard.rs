//! Checks what a body sends against what the build analysed: the statements, their order, the rows
//! found, and the keys that were taken to be equal.
//!
//! The plan lists the analysed paths as a graph of *waypoints*, one for each place in the code that
//! sends a statement. The guard sees only SQL texts, and one text can be sent from several places.
//! So it follows every *route* through the graph that fits the statements so far. A call may commit
//! if any one route allows that.
//!
//! Parameters that must hold the same key share a *slot*. The first of them fills the slot with its
//! value, and each later one is compared with that.

use crate::__private::{Plan, PlannedStatement, Slot, StatementIndex, Transition, WaypointIndex};
use crate::arguments::{BoundValue, BoundValues};
use crate::{Failure, dynamic};

/// The guard drops routes beyond this number. That can refuse a good call, but never admit a bad
/// one. Reaching it takes over a dozen optional statements with one text, each on a row that is
/// used again.
const MAX_ROUTES: usize = 1 << 14;

/// The entries of `Plan::statements` that a text can stand for.
#[derive(Clone, Copy)]
pub(crate) struct Admitted {
    /// The entry with exactly this text.
    pub literal: Option<StatementIndex>,
    /// The entry for SQL built at run time. Such SQL may happen to equal a literal, so a text can
    /// stand for both entries.
    dynamic: Option<StatementIndex>,
    /// The entry that describes what the text does: its literal, if it has one.
    pub index: StatementIndex,
}

impl Admitted {
    pub fn is(self, statement: StatementIndex) -> bool {
        [self.literal, self.dynamic].contains(&Some(statement))
    }
}

/// Why the guard refuses a statement or a commit.
pub(crate) struct Objection {
    pub failure: Failure,
    /// The words that follow the function's name in the error. They never quote a bound value, or a
    /// text built at run time.
    pub reason: String,
}

/// One way in which the statements so far can lie on the analysed paths.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct GuardRoute {
    /// The first two keys that should have been equal and were not. Such a route cannot commit, and
    /// is followed only so that the error can name the cause. This field comes first so that the
    /// derived order puts those routes last.
    mismatch: Option<Mismatch>,
    /// The waypoint of the last statement.
    waypoint: WaypointIndex,
    /// These are sorted by the number of the slot.
    slots: Vec<FilledSlot>,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct FilledSlot {
    slot: Slot,
    value: BoundValue,
    filled_by: ParameterAt,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct ParameterAt {
    waypoint: WaypointIndex,
    parameter: usize,
}

/// Two parameters that should have held one value.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Mismatch {
    first: ParameterAt,
    second: ParameterAt,
}

/// Where a statement will lead once it has run.
pub(crate) struct Advance {
    pub statement: Admitted,
    routes: Vec<GuardRoute>,
}

/// Whether a statement returned or changed any row.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rows {
    Found,
    NotFound,
}

/// The statement after which no route was left, and why.
#[derive(Clone, Copy)]
enum Departure {
    /// No analysed path sends the statement at that point.
    OutOfOrder(Admitted),
    /// The statement found no row, and every path through it assumes one.
    LackedRow(Admitted),
}

/// Follows the statements of one attempt along the analysed paths.
pub(crate) struct Guard {
    plan: &'static Plan,
    /// The routes that fit the statements so far. Once none is left, the attempt cannot commit.
    routes: Vec<GuardRoute>,
    departure: Option<Departure>,
    /// The body has sent a text that it can also send on its way to an `Err`.
    may_be_on_error_path: bool,
}

impl Guard {
    pub fn new(plan: &'static Plan) -> Self {
        let start =
            GuardRoute { mismatch: None, waypoint: WaypointIndex::START, slots: Vec::new() };
        Self { plan, routes: vec![start], departure: None, may_be_on_error_path: false }
    }

    /// Finds a text among the plan's statements.
    pub fn admit(&self, sql: &str) -> Result<Admitted, Objection> {
        let find = |text| {
            let position = self.plan.statements.iter().position(|known| known.sql == text)?;
            Some(StatementIndex(position))
        };
        let refuse = |reason: &str| Objection {
            failure: Failure::UnplannedStatement,
            reason: reason.into(),
        };
        let literal = find(Some(sql));
        let dynamic = find(None);
        let Some(index) = literal.or(dynamic) else {
            return Err(refuse("tried to send a statement that the build did not analyse"));
        };
        if literal.is_none() {
            dynamic::check(sql).map_err(|forbidden| refuse(forbidden.reason()))?;
        }
        Ok(Admitted { literal, dynamic, index })
    }

    pub fn planned(&self, statement: Admitted) -> &'static PlannedStatement {
        &self.plan[statement.index]
    }

    /// Whether [`approach`](Self::approach) needs the values of this statement.
    pub fn compares_keys_of(&self, statement: Admitted) -> bool {
        self.transitions(statement).any(|(_, transition)| !self.plan[transition.to].keys.is_empty())
    }

    /// Works out where a statement would lead, and refuses it if its keys fit no route.
    pub fn approach(
        &self,
        statement: Admitted,
        values: &BoundValues,
    ) -> Result<Advance, Objection> {
        let mut routes: Vec<GuardRoute> = self
            .transitions(statement)
            .map(|(route, transition)| self.follow(route, transition, values))
            .collect();
        routes.sort_unstable();
        routes.dedup();
        routes.truncate(MAX_ROUTES);
        // On its way to an `Err`, a correct body may use the same text for another row. So there
        // the statement is sent, and it is the commit that will be refused.
        let is_heading_for_commit =
            !self.may_be_on_error_path && !self.planned(statement).on_error_path;
        // The routes are sorted, so if the first has a mismatch, they all do.
        if is_heading_for_commit
            && let Some(mismatch) = routes.first().and_then(|route| route.mismatch)
        {
            return Err(self.keys_differ(mismatch));
        }
        Ok(Advance { statement, routes })
    }

    /// Checks a write that will commit by itself, because its attempt has no BEGIN, before it is
    /// sent.
    pub fn check_last_write(&self, advance: &Advance) -> Result<(), Objection> {
        self.check_end(&advance.routes, || {
            "was about to write on a path that was not analysed".to_owned()
        })
    }

    /// Takes note that a statement has run.
    pub fn advance(&mut self, advance: Advance, rows: Rows) {
        let Advance { statement, mut routes } = advance;
        let departure = if routes.is_empty() {
            Departure::OutOfOrder(statement)
        } else {
            Departure::LackedRow(statement)
        };
        if rows == Rows::NotFound {
            routes.retain(|route| !self.plan[route.waypoint].needs_row);
        }
        if routes.is_empty() {
            self.departure.get_or_insert(departure);
        }
        self.may_be_on_error_path |= self.planned(statement).on_error_path;
        self.routes = routes;
    }

    pub fn check_commit(&self) -> Result<(), Objection> {
        self.check_end(&self.routes, || match self.departure {
            None => "was about to commit at a point where no analysed path ends".to_owned(),
            Some(Departure::OutOfOrder(statement)) => {
                format!("left the analysed paths at: {}", self.text(statement.index))
            }
            Some(Departure::LackedRow(statement)) => format!(
                "went on without the row that the build assumed it would find with: {}",
                self.text(statement.index)
            ),
        })
    }

    /// Checks that one of `routes` can commit here, and gives `reason` if no analysed path ends
    /// here.
    ///
    /// Routes without a mismatch are sorted first, so only the first that can commit need be looked
    /// at.
    fn check_end(
        &self,
        routes: &[GuardRoute],
        reason: impl Fn() -> String,
    ) -> Result<(), Objection> {
        match routes.iter().find(|route| self.plan[route.waypoint].may_commit) {
            Some(GuardRoute { mismatch: None, .. }) => Ok(()),
            Some(GuardRoute { mismatch: Some(mismatch), .. }) => Err(self.keys_differ(*mismatch)),
            None => Err(Objection { failure: Failure::UnplannedPath, reason: reason() }),
        }
    }

    /// Each way in which a route can go on with `statement`.
    fn transitions(&self, statement: Admitted) -> impl Iterator<Item = (&GuardRoute, &Transition)> {
        let all = self.routes.iter().flat_map(|route| {
            self.plan[route.waypoint].next.iter().map(move |transition| (route, transition))
        });
        all.filter(move |(_, transition)| statement.is(self.plan[transition.to].statement))
    }

    /// Extends a route by one statement, and compares that statement's keys with the filled slots.
    fn follow(
        &self,
        route: &GuardRoute,
        transition: &Transition,
        values: &BoundValues,
    ) -> GuardRoute {
        let waypoint = transition.to;
        if route.mismatch.is_some() {
            return GuardRoute { mismatch: route.mismatch, waypoint, slots: Vec::new() };
        }
        let mut slots = route.slots.clone();
        slots.retain(|filled| transition.keeps.contains(&filled.slot));
        for key in self.plan[waypoint].keys {
            // The server refuses a statement that lacks a parameter, with a better message.
            let Some(value) = values.parameter(key.parameter) else { continue };
            let here = ParameterAt { waypoint, parameter: key.parameter };
            match slots.binary_search_by_key(&key.slot, |filled| filled.slot) {
                Ok(position) if slots[position].value.is_same_as(value) => {}
                Ok(position) => {
                    let mismatch = Mismatch { first: slots[position].filled_by, second: here };
                    return GuardRoute { mismatch: Some(mismatch), waypoint, slots: Vec::new() };
                }
                Err(position) => {
                    let filled =
                        FilledSlot { slot: key.slot, value: value.clone(), filled_by: here };
                    slots.insert(position, filled);
                }
            }
        }
        GuardRoute { mismatch: None, waypoint, slots }
    }

    fn keys_differ(&self, mismatch: Mismatch) -> Objection {
        let describe = |at: ParameterAt| {
            let waypoint = &self.plan[at.waypoint];
            let text = self.text(waypoint.statement);
            format!("${} at {}: {text}", at.parameter, waypoint.location)
        };
        let reason = format!(
            "commits nothing, because its plan rests on two parameters holding the same key, and \
             they do not:\n  {}\n  {}\nThe build has misread the code between them. Bind the second \
             from `std::hint::black_box(…)`, which it takes for a new value",
            describe(mismatch.first),
            describe(mismatch.second),
        );
        Objection { failure: Failure::KeysDiffer, reason }
    }

    fn text(&self, statement: StatementIndex) -> &'static str {
        self.plan[statement].sql.unwrap_or("a statement built at run time")
    }
}
