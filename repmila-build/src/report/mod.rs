//! Tells a counterexample to a person.

mod mermaid;
mod script;
mod timeline;

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use repmila_core::{Counterexample, Dependency, DependencyKind, Event, Kind};

use crate::base::printable;
use crate::derive::Derived;
use crate::effects::SqlValue;
use crate::schema::Schema;
use crate::sql;

/// The application's statement behind an event.
#[derive(Clone, Debug)]
pub struct Written {
    pub sql: String,
    /// `file:line`.
    pub place: String,
    /// The database does this on the statement's behalf.
    pub indirect: bool,
    /// `sql` is the rewritten form of what the source has.
    pub promoted: bool,
    /// Literals for the parameters that pick the event's row.
    parameters: BTreeMap<usize, String>,
}

impl Written {
    pub(crate) fn new(
        derived: &Derived,
        event: &Event,
        schema: &Schema,
        base: &Path,
    ) -> Option<Self> {
        let (origin, operation) = (event.operation.origin?, &event.operation);
        let (site, statement) =
            (&derived.sends[origin.send.0].site, derived.statement(origin.send.0)?.1);
        let accesses = statement.effects.parts.iter().flat_map(|part| &part.main);
        let same = accesses.filter(|access| {
            access.operation.table == operation.table && access.operation.by == operation.by
        });
        let table =
            schema.ids().find(|id| schema[*id].current_name().to_string() == operation.table);
        let literal = |column: &String| {
            let is_uuid = schema.type_sql(&schema[table?], column)?.eq_ignore_ascii_case("uuid");
            is_uuid.then(|| format!("'00000000-0000-0000-0000-{:012}'", event.row))
        };
        let mut parameters = BTreeMap::new();
        for (column, term) in
            same.filter(|access| access.names_row).take(1).flat_map(|access| &access.terms.key)
        {
            if let SqlValue::Parameter(parameter) = term {
                parameters.insert(
                    parameter.number,
                    literal(column).unwrap_or_else(|| format!("'{}'", event.row)),
                );
            }
        }
        let sql = site.sql.as_deref().map_or_else(|| operation.to_string(), str::to_owned);
        Some(Self {
            sql,
            place: site.location.shown(base),
            indirect: origin.actor == repmila_core::__private::Actor::Database,
            promoted: false,
            parameters,
        })
    }
}

/// One numbered entry of the timeline: a statement, the rest of one, or a commit.
#[derive(Clone, Debug)]
pub struct Beat {
    pub transaction: usize,
    /// Positions in the counterexample's steps; empty for a commit.
    pub steps: Vec<usize>,
    pub written: Option<Written>,
    /// The statement began at an earlier beat, and has waited since.
    pub resumes: bool,
}

/// A counterexample, grouped into statements.
#[derive(Clone, Debug)]
pub struct Story {
    pub counterexample: Counterexample,
    pub beats: Vec<Beat>,
}

/// Whether the anomaly turns on this step.
fn matters(found: &Counterexample, step: usize) -> bool {
    found.bystander == Some(step)
        || found.dependencies.iter().any(|edge| [edge.from, edge.to].contains(&step))
}

impl Story {
    /// `source` gives the statement behind an event of the template at this position, if it is known.
    pub fn new(
        counterexample: Counterexample,
        source: impl Fn(usize, &Event) -> Option<Written>,
    ) -> Self {
        let mut beats: Vec<Beat> = Vec::new();
        let statement = |beat: &Beat| {
            Some((
                beat.transaction,
                counterexample.steps[*beat.steps.first()?].event.as_ref()?.statement,
            ))
        };
        for (position, step) in counterexample.steps.iter().enumerate() {
            let template = counterexample.transactions[step.transaction].template;
            let written = step.event.as_ref().and_then(|event| source(template, event));
            let on_cycle = matters(&counterexample, position);
            let by_database = written.as_ref().is_some_and(|written| written.indirect);
            if by_database && !on_cycle {
                continue;
            }
            let own = step.event.as_ref().map(|event| (step.transaction, event.statement));
            let resumes = own.is_some() && beats.iter().any(|beat| statement(beat) == own);
            match beats.last_mut().filter(|last| own.is_some() && statement(last) == own) {
                Some(last) => {
                    last.steps.push(position);
                    for (known, written) in last.written.iter_mut().zip(written) {
                        known.parameters.extend(
                            written
                                .parameters
                                .into_iter()
                                .filter(|(number, _)| {
                                    on_cycle || !known.parameters.contains_key(number)
                                })
                                .collect::<Vec<_>>(),
                        );
                    }
                }
                None => beats.push(Beat {
                    transaction: step.transaction,
                    steps: own.map(|_| position).into_iter().collect(),
                    written,
                    resumes,
                }),
            }
        }
        Self { counterexample, beats }
    }

    fn events<'s>(&'s self, beat: &'s Beat) -> impl Iterator<Item = &'s Event> {
        beat.steps.iter().filter_map(|step| self.counterexample.steps[*step].event.as_ref())
    }

    /// The beat's SQL on one line, or its operations where there is no SQL.
    pub fn text(&self, beat: &Beat) -> String {
        let mut operations: Vec<_> =
            self.events(beat).map(|event| event.operation.to_string()).collect();
        operations.dedup();
        let text = match &beat.written {
            _ if beat.steps.is_empty() => "COMMIT".to_owned(),
            _ if beat.resumes => "(the same statement goes on)".to_owned(),
            Some(written) if !written.indirect => sql::one_line(&written.sql),
            Some(_) => format!("(the database does {})", operations.join(" ")),
            None => operations.join(" "),
        };
        printable(&text).replace('\n', " ")
    }

    /// Where the beat is written, and the rows that it is on.
    pub fn detail(&self, beat: &Beat) -> String {
        let mut parts: Vec<_> = beat.written.iter().map(|written| written.place.clone()).collect();
        parts.extend(
            beat.written.iter().filter(|written| written.promoted).map(|_| "promoted".to_owned()),
        );
        let on_cycle = |step: &&usize| matters(&self.counterexample, **step);
        for event in beat
            .steps
            .iter()
            .filter(on_cycle)
            .filter_map(|step| self.counterexample.steps[*step].event.as_ref())
        {
            let row = format!(
                "{} {} row {}",
                if event.missed { "passes over" } else { "on" },
                event.operation.table,
                event.row
            );
            parts.extend((!parts.contains(&row)).then_some(row));
        }
        printable(&parts.join(", ")).replace('\n', " ")
    }

    fn is_on_cycle(&self, beat: &Beat) -> bool {
        beat.steps.iter().any(|step| matters(&self.counterexample, *step))
    }

    /// The number of the beat that has this step.
    pub fn number(&self, step: usize) -> usize {
        1 + self.beats.iter().position(|beat| beat.steps.contains(&step)).unwrap_or_default()
    }

    /// Why one transaction must come before the next.
    pub fn reason(&self, dependency: &Dependency) -> String {
        let event = |step: usize| self.counterexample.steps[step].event.as_ref();
        let Some((first, second)) = event(dependency.from).zip(event(dependency.to)) else {
            return String::new();
        };
        let (from, to, table) =
            (self.number(dependency.from), self.number(dependency.to), &first.operation.table);
        let columns: Vec<_> =
            dependency.columns.iter().map(|column| format!("{table}.{column}")).collect();
        let verb = |event: &Event| match event.operation.kind {
            Kind::Delete => "deletes",
            Kind::MoveKey => "changes the key of",
            _ => "inserts",
        };
        let sentence = match (dependency.kind, columns.join(", ")) {
            (DependencyKind::ReadWrite, what) if what.is_empty() => format!(
                "step {from} looks at `{table}` and does not see that step {to} {} a row",
                verb(second)
            ),
            (DependencyKind::ReadWrite, what) => {
                format!("step {from} reads {what} and does not see what step {to} writes")
            }
            (DependencyKind::WriteRead, what) if what.is_empty() => {
                format!("step {from} {} a row of `{table}`, and step {to} sees that", verb(first))
            }
            (DependencyKind::WriteRead, what) => {
                format!("step {from} writes {what}, and step {to} sees that")
            }
            (_, what) if what.is_empty() => {
                format!("step {from} frees a key of `{table}`, and step {to} takes it")
            }
            (_, what) => format!("step {from} writes {what}, and step {to} overwrites it"),
        };
        printable(&sentence).replace('\n', " ")
    }

    /// One line for each dependency, and the contradiction last.
    fn proof(&self) -> Vec<String> {
        let count = self.counterexample.dependencies.len();
        let line = |(position, edge): (usize, &Dependency)| {
            format!(
                "T{} comes before T{}: {}.",
                position + 1,
                (position + 1) % count + 1,
                self.reason(edge)
            )
        };
        let mut lines: Vec<_> =
            self.counterexample.dependencies.iter().enumerate().map(line).collect();
        lines.extend(self.counterexample.blind_spot.map(|step| {
            let step = self.number(step);
            match self.counterexample.key_freed_at {
                Some(_) => format!("PostgreSQL does not notice that step {step} takes a key which is not free in its snapshot."),
                None => format!("PostgreSQL does not track what step {step} sees, at any level."),
            }
        }));
        let hider = self.counterexample.bystander.zip(self.counterexample.dependencies.first());
        lines.extend(hider.map(|(step, first)| format!("Step {} changes that row from below SERIALIZABLE, so PostgreSQL forgets that step {} read it.", self.number(step), self.number(first.from))));
        let ends = self.counterexample.dependencies.iter().flat_map(|edge| [edge.from, edge.to]);
        let searches = |step: &usize| {
            self.counterexample.steps[*step].event.as_ref().is_some_and(|event| {
                event.operation.variable().is_none()
                    && matches!(
                        event.operation.kind,
                        Kind::Read | Kind::Lock | Kind::Update | Kind::Delete
                    )
            })
        };
        let loose: BTreeSet<_> = ends.filter(searches).map(|step| self.number(step)).collect();
        lines.extend(loose.iter().map(|step| {
            format!("Step {step} names no whole key, so it is taken to reach any row.")
        }));
        lines.push("So no serial order of these transactions gives this result.".to_owned());
        lines
    }

    fn heading(&self, position: usize) -> String {
        let transaction = &self.counterexample.transactions[position];
        printable(&format!("T{} {}, {}", position + 1, transaction.name, transaction.level))
            .replace('\n', " ")
    }
}
