//! Checks what a body sends against what the build analysed: the statements, their order, the rows
//! found and missed, and what their parameters were taken to hold.
//!
//! The plan lists the analysed paths as a graph of *waypoints*, one for each place in the code that
//! sends a statement. The guard sees only SQL texts, and one text can be sent from several places.
//! So it follows every *route* through the graph that fits the statements so far. A call may commit
//! if any one route allows that.
//!
//! Parameters that must hold the same value share a *slot*. The first of them fills the slot, unless
//! a column of an earlier answer has, and each later one is compared with that.

use sqlx::postgres::PgRow;

use crate::__private::{
    Expected, KnownValue, Plan, PlannedStatement, Slot, StatementIndex, Transition, WaypointIndex,
};
use crate::arguments::{BoundValue, BoundValues};
use crate::{Failure, dynamic, lists};

/// The guard drops routes beyond this number. That can refuse a good call, but never admit a bad
/// one. Reaching it takes over a dozen optional statements with one text, each on a row that is
/// used again.
const MAX_ROUTES: usize = 1 << 14;

/// The entries of `Plan::statements` that a text can stand for.
#[derive(Clone, Copy)]
pub(crate) struct Admitted {
    /// The entry with this text, but for the length of its lists.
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
    /// The first parameter that did not hold what it should have. Such a route cannot commit, and
    /// is followed only so that the error can name the cause. This field comes first so that the
    /// derived order puts those routes last.
    mismatch: Option<Mismatch>,
    /// A statement on the route has lacked its row because of a concurrent call. Such a route cannot
    /// commit either, but another attempt may.
    has_lost_race: bool,
    /// The waypoint of the last statement.
    waypoint: WaypointIndex,
    /// These are sorted by the number of the slot.
    slots: Vec<FilledSlot>,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct FilledSlot {
    slot: Slot,
    /// This is `None` if the slot is for a column of an answer that had no row.
    value: Option<BoundValue>,
    filled_by: ValueAt,
}

impl FilledSlot {
    fn admits(&self, value: &BoundValue) -> bool {
        let Some(own) = &self.value else { return false };
        let is_column = matches!(self.filled_by.place, Place::Column(_));
        own.is_same_as(value) || (is_column && value.spells_uuid(own))
    }
}

/// Where a value is on the analysed paths.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct ValueAt {
    waypoint: WaypointIndex,
    place: Place,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Place {
    /// The parameter with this number, as in `$1`.
    Parameter(usize),
    /// The column of the answer at this position, counted from 0.
    Column(usize),
}

/// A parameter that did not hold what the build took it to.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Mismatch {
    /// The two should have held one value.
    Unequal { first: ValueAt, second: ValueAt },
    /// The parameter should have held a constant or a random value.
    NotKnown(ValueAt, KnownValue),
}

/// Where a statement will lead once it has run.
pub(crate) struct Advance {
    pub statement: Admitted,
    routes: Vec<GuardRoute>,
}

impl Advance {
    /// The place that sends the statement, on the likeliest route.
    pub fn waypoint(&self) -> Option<WaypointIndex> {
        self.routes.first().map(|route| route.waypoint)
    }

    /// What has filled a slot on that route.
    pub fn value_in(&self, slot: Slot) -> Option<&BoundValue> {
        self.routes.first()?.slots.iter().find(|filled| filled.slot == slot)?.value.as_ref()
    }
}

/// Why the guard does not let an attempt commit.
pub(crate) enum Halt {
    /// The body has done what the build did not analyse.
    Objection(Objection),
    /// A concurrent call has taken a key that the attempt had found free.
    LostRace,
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
    /// The statement found a row, and every path through it assumes none.
    HadRow(Admitted),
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
        let start = GuardRoute {
            mismatch: None,
            has_lost_race: false,
            waypoint: WaypointIndex::START,
            slots: Vec::new(),
        };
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
        let with_longer_lists = || {
            let fits = |known: &PlannedStatement| {
                known.sql.is_some_and(|text| lists::matches(text, known.repeated, sql))
            };
            self.plan.statements.iter().position(fits).map(StatementIndex)
        };
        let literal = find(Some(sql)).or_else(with_longer_lists);
        let dynamic = find(None);
        let Some(index) = literal.or(dynamic) else {
            return Err(refuse(
                "tried to send a statement that the build did not analyse. If a QueryBuilder has made it, look for a \
                 syntax error in it, such as an empty list",
            ));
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
        let mut waypoints = self.transitions(statement).map(|(_, step)| &self.plan[step.to]);
        waypoints.any(|waypoint| !waypoint.keys.is_empty() || !waypoint.known.is_empty())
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
        // The routes are sorted, so if the first has a mismatch, they all do.
        if self.is_heading_for_commit(statement)
            && let Some(mismatch) = routes.first().and_then(|route| route.mismatch)
        {
            return Err(self.keys_differ(mismatch));
        }
        Ok(Advance { statement, routes })
    }

    /// Whether the body cannot be in code that only leads to an `Err`, as it sends `statement`.
    fn is_heading_for_commit(&self, statement: Admitted) -> bool {
        !self.may_be_on_error_path && !self.planned(statement).on_error_path
    }

    /// Checks a write that will commit by itself, because its attempt has no BEGIN, before it is
    /// sent.
    pub fn check_last_write(&self, advance: &Advance) -> Result<(), Halt> {
        self.check_end(&advance.routes, || {
            "was about to write on a path that was not analysed".to_owned()
        })
    }

    /// Takes note of the first row of the answer to a statement that is running.
    pub fn note_first_row(&self, advance: &mut Advance, row: &PgRow) {
        for route in &mut advance.routes {
            for output in self.plan[route.waypoint].outputs {
                if let Some(filled) = route.slots.iter_mut().find(|it| it.slot == output.slot) {
                    filled.value = BoundValue::in_row(row, output.column);
                }
            }
        }
    }

    /// Takes note that a statement has run. It fails if nothing but another attempt can now lead to
    /// a commit.
    pub fn advance(&mut self, advance: Advance, rows: Rows) -> Result<(), Halt> {
        let Advance { statement, mut routes } = advance;
        let departure = match rows {
            _ if routes.is_empty() => Departure::OutOfOrder(statement),
            Rows::NotFound => Departure::LackedRow(statement),
            Rows::Found => Departure::HadRow(statement),
        };
        routes.retain_mut(|route| match (self.plan[route.waypoint].expected, rows) {
            (Expected::Row, Rows::NotFound) | (Expected::NoRow, Rows::Found) => false,
            (Expected::RowOrRetry, Rows::NotFound) => {
                route.has_lost_race = true;
                true
            }
            _ => true,
        });
        routes.sort_unstable();
        if routes.is_empty() {
            self.departure.get_or_insert(departure);
        }
        // The body may be on its way to an `Err`. But these statements with these keys give such an answer
        // in no serial order, wherever they were sent from.
        let must_retry = routes.first().is_some_and(|it| it.has_lost_race && it.mismatch.is_none());
        self.may_be_on_error_path |= self.planned(statement).on_error_path;
        self.routes = routes;
        if must_retry { Err(Halt::LostRace) } else { Ok(()) }
    }

    pub fn check_commit(&self) -> Result<(), Halt> {
        self.check_end(&self.routes, || match self.departure {
            None => "was about to commit at a point where no analysed path ends".to_owned(),
            Some(Departure::OutOfOrder(statement)) => {
                format!("left the analysed paths at: {}", self.text(statement.index))
            }
            Some(Departure::LackedRow(statement)) => format!(
                "went on without the row that the build assumed it would find with: {}",
                self.text(statement.index)
            ),
            Some(Departure::HadRow(statement)) => format!(
                "went on with a row where the build assumed it would find none with: {}",
                self.text(statement.index)
            ),
        })
    }

    /// Checks that one of `routes` can commit here, and gives `reason` if no analysed path ends
    /// here.
    ///
    /// The routes with no fault are sorted first, so only the first that ends here need be looked at.
    fn check_end(&self, routes: &[GuardRoute], reason: impl Fn() -> String) -> Result<(), Halt> {
        let objection = match routes.iter().find(|route| self.plan[route.waypoint].may_commit) {
            Some(GuardRoute { mismatch: Some(mismatch), .. }) => self.keys_differ(*mismatch),
            Some(GuardRoute { has_lost_race: true, .. }) => return Err(Halt::LostRace),
            Some(_) => return Ok(()),
            None => Objection { failure: Failure::UnplannedPath, reason: reason() },
        };
        Err(Halt::Objection(objection))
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
        let slots = match route.mismatch {
            Some(mismatch) => Err(mismatch),
            None => self.slots_after(route, transition, values),
        };
        let (mismatch, slots) = match slots {
            Ok(slots) => (None, slots),
            Err(mismatch) => (Some(mismatch), Vec::new()),
        };
        GuardRoute { mismatch, has_lost_race: route.has_lost_race, waypoint, slots }
    }

    /// The slots that are filled once a route has gone on with a statement that has these values.
    fn slots_after(
        &self,
        route: &GuardRoute,
        transition: &Transition,
        values: &BoundValues,
    ) -> Result<Vec<FilledSlot>, Mismatch> {
        let waypoint = &self.plan[transition.to];
        let at = |place| ValueAt { waypoint: transition.to, place };
        // The server refuses a statement that lacks a parameter, with a better message. So both loops
        // pass over such a parameter.
        for known in waypoint.known {
            if values.parameter(known.parameter).is_some_and(|value| !value.is(known.value)) {
                return Err(Mismatch::NotKnown(at(Place::Parameter(known.parameter)), known.value));
            }
        }
        let mut slots = route.slots.clone();
        slots.retain(|filled| transition.keeps.contains(&filled.slot));
        for key in waypoint.keys {
            let Some(value) = values.parameter(key.parameter) else { continue };
            let here = at(Place::Parameter(key.parameter));
            match slots.iter().find(|filled| filled.slot == key.slot) {
                Some(filled) if filled.admits(value) => {}
                Some(filled) => {
                    return Err(Mismatch::Unequal { first: filled.filled_by, second: here });
                }
                None => {
                    let value = Some(value.clone());
                    slots.push(FilledSlot { slot: key.slot, value, filled_by: here });
                }
            }
        }
        for output in waypoint.outputs {
            slots.retain(|filled| filled.slot != output.slot);
            let filled_by = at(Place::Column(output.column));
            slots.push(FilledSlot { slot: output.slot, value: None, filled_by });
        }
        slots.sort_unstable_by_key(|filled| filled.slot);
        Ok(slots)
    }

    fn keys_differ(&self, mismatch: Mismatch) -> Objection {
        let describe = |at: ValueAt| {
            let waypoint = &self.plan[at.waypoint];
            let place = match at.place {
                Place::Parameter(number) => format!("${number}"),
                Place::Column(position) => format!("column {} of the answer", position + 1),
            };
            format!("\n  {place} at {}: {}", waypoint.location, self.text(waypoint.statement))
        };
        let (assumption, places) = match mismatch {
            Mismatch::Unequal { first, second } => {
                let assumption = match first.place {
                    Place::Parameter(_) => "two parameters holding the same key, and they do not",
                    Place::Column(_) => "a parameter holding a returned value, and it does not",
                };
                (assumption, describe(first) + &describe(second))
            }
            Mismatch::NotKnown(at, KnownValue::RandomUuid) => {
                ("a parameter holding a random UUID, and it does not", describe(at))
            }
            Mismatch::NotKnown(at, _) => {
                ("a parameter holding a certain constant, and it does not", describe(at))
            }
        };
        let advice = match mismatch {
            Mismatch::Unequal { .. } => "between them. Bind the second",
            Mismatch::NotKnown(..) => "before it. Bind it",
        };
        let reason = format!(
            "commits nothing, because its plan rests on {assumption}:{places}\nThe build has misread \
             the code {advice} from `std::hint::black_box(…)`, which it takes for a new value"
        );
        Objection { failure: Failure::KeysDiffer, reason }
    }

    fn text(&self, statement: StatementIndex) -> &'static str {
        self.plan[statement].sql.unwrap_or("a statement built at run time")
    }
}
