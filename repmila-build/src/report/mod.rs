//! Shows a counterexample to a person, with the application's own SQL where that is known.
//!
//! `turns` groups the counterexample's steps into statements, and `proof` says in words why no serial
//! order explains them. `timeline`, `mermaid` and `script` each print the two in one format. A script runs on
//! the application's `own_schema`, or else on `stand_ins`. `doubts` withdraws a confirmation that rests on a guess.

mod clauses;
mod doubts;
mod locks;
mod mermaid;
mod own_schema;
mod proof;
mod script;
mod stand_ins;
mod timeline;
mod turns;
mod written;

use repmila_core::__private::TemplateId;
use repmila_core::{Counterexample, Event};

use crate::base::printable;
use crate::derive::Derived;
use crate::schema::Schema;
use own_schema::OwnSchema;
use turns::Turn;
pub use written::Written;

/// A counterexample that is ready to print as a timeline, a Mermaid diagram or an SQL script.
#[derive(Clone, Debug)]
pub struct Report {
    pub counterexample: Counterexample,
    turns: Vec<Turn>,
    /// It is `None` if no step comes from source code.
    own_schema: Option<OwnSchema>,
}

/// What the templates of a counterexample were made from.
pub(crate) struct Sources<'a> {
    pub schema: &'a Schema,
    /// It gives `None` for a template of another service.
    pub derived: &'a dyn Fn(TemplateId) -> Option<&'a Derived>,
}

impl<'a> Sources<'a> {
    /// The source of the transaction that does the step at this position.
    fn derived_at(&self, counterexample: &Counterexample, step: usize) -> Option<&'a Derived> {
        let transaction = counterexample.steps[step].transaction;
        (self.derived)(counterexample.transactions[transaction].template_id())
    }
}

impl Report {
    /// For templates that did not come from source code.
    pub fn of_templates(counterexample: Counterexample) -> Self {
        let turns = turns::group(&counterexample, |_, _| None);
        Self { counterexample, turns, own_schema: None }
    }

    /// `written` is given the id of a template and one of its events. It returns the application's statement
    /// behind that event, or `None` if the template did not come from source code.
    pub(crate) fn of_application(
        counterexample: Counterexample,
        sources: &Sources<'_>,
        written: impl Fn(TemplateId, &Event) -> Option<Written>,
    ) -> Self {
        let turns = turns::group(&counterexample, written);
        let has_own_sql = turns.iter().any(|turn| turn.written.is_some());
        let own_schema = has_own_sql.then(|| OwnSchema::new(&counterexample, &turns, sources));
        let mut report = Self { counterexample, turns, own_schema };
        report.add_doubts(sources);
        report
    }

    /// The application's statement behind the step at this position in the counterexample.
    pub fn written_at(&self, step: usize) -> Option<&Written> {
        self.turns.iter().find(|turn| turn.steps.contains(&step))?.written.as_ref()
    }

    /// The event of the step at this position in the counterexample. A commit has none.
    fn event(&self, step: usize) -> Option<&Event> {
        self.counterexample.steps[step].event.as_ref()
    }

    /// The label, name and level of the transaction at this position, as in `T1 withdraw, READ COMMITTED`.
    fn heading(&self, position: usize) -> String {
        let transaction = &self.counterexample.transactions[position];
        printable_line(&format!("T{} {}, {}", position + 1, transaction.name, transaction.level))
    }
}

/// Names can hold line breaks, which would end an SQL comment or a line of a diagram.
fn printable_line(text: &str) -> String {
    printable(text).replace('\n', " ")
}
