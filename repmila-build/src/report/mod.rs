//! Shows a counterexample to a person, with the application's own SQL where that is known.
//!
//! `turns` groups the counterexample's steps into statements, and `proof` says in words why no serial
//! order explains them. `timeline`, `mermaid` and `script` each print the two in one format.

mod locks;
mod mermaid;
mod proof;
mod script;
mod stand_ins;
mod timeline;
mod turns;
mod written;

use repmila_core::__private::TemplateId;
use repmila_core::{Counterexample, Event};

use crate::base::printable;
use turns::Turn;
pub use written::Written;

/// A counterexample that is ready to print as a timeline, a Mermaid diagram or an SQL script.
#[derive(Clone, Debug)]
pub struct Report {
    pub counterexample: Counterexample,
    turns: Vec<Turn>,
}

impl Report {
    /// `source` is given the id of a template and one of its events. It returns the
    /// application's statement behind that event, or `None` if the template did not come from source code.
    pub fn new(
        counterexample: Counterexample,
        source: impl Fn(TemplateId, &Event) -> Option<Written>,
    ) -> Self {
        let turns = turns::group(&counterexample, source);
        Self { counterexample, turns }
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
