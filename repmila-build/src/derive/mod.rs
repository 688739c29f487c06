//! Joins a function's control flow with the models of its statements, to give its template.

mod accept;
mod complete;
mod declared;
mod foreign;
mod ignore;
mod keys;
mod names;
mod template;

use std::collections::HashMap;
use std::path::Path;
use std::rc::Rc;

pub use accept::Accept;
pub use foreign::Basis;
pub use ignore::{Ignore, find_table};
use keys::Keys;
use repmila_core::__private::{Flow, MAX_OPERATIONS, SendId, leaves, unrolled_size};
use repmila_core::Template;

use crate::base::{Diagnostic, Problem};
use crate::effects::Effects;
use crate::rewrite::Probes;
use crate::rust::{Handle, Options, SendPoint, Sent, Trace, settle};
use crate::schema::Schema;

/// Models each SQL text once.
pub struct Models {
    pub schema: Schema,
    pub ignore: Ignore,
    pub accept: Accept,
    keys: Keys,
    known: HashMap<Rc<str>, Result<Rc<Effects>, Problem>>,
}

impl Models {
    pub fn new(schema: Schema, ignore: Ignore) -> Self {
        let keys = Keys::new(&schema);
        Self { schema, ignore, accept: Accept::default(), keys, known: HashMap::new() }
    }

    pub fn of(&mut self, sql: &Rc<str>) -> Result<Rc<Effects>, Problem> {
        self.known
            .entry(sql.clone())
            .or_insert_with(|| Effects::new(&self.schema, sql).map(Rc::new))
            .clone()
    }
}

/// One distinct SQL text of a transaction.
#[derive(Clone)]
pub struct Statement {
    /// `None` for text that is built at run time.
    pub sql: Option<Rc<str>>,
    pub effects: Rc<Effects>,
    pub probes: Probes,
}

/// A transaction, from its source to its template.
#[derive(Clone)]
pub struct Derived {
    /// Each operation's origin has a position in `sends` and one in `statements`.
    pub template: Template,
    pub sends: Vec<SendPoint>,
    pub statements: Vec<Statement>,
    /// For each send, its position in `statements`, if it is on this transaction.
    pub statement_of: Vec<Option<usize>>,
    pub flow: Vec<Flow<Sent>>,
    /// The sends that could not be modelled, and why. The template lacks them.
    pub unread: Vec<(usize, Problem)>,
    /// The template is the user's word, since some SQL is built at run time.
    pub trusted: bool,
}

impl Derived {
    pub fn new(name: String, trace: &Trace, handle: Handle, models: &mut Models) -> Self {
        Self::of_flow(
            name,
            trace.sends.clone(),
            settle(trace, handle),
            |send| send.handle == handle,
            models,
        )
    }

    /// A statement that is a transaction by itself.
    pub fn alone(name: String, send: SendPoint, models: &mut Models) -> Self {
        Self::of_flow(name, vec![send], vec![Flow::Do(Sent::new(SendId(0)))], |_| true, models)
    }

    fn of_flow(
        name: String,
        sends: Vec<SendPoint>,
        flow: Vec<Flow<Sent>>,
        is_own: impl Fn(&SendPoint) -> bool,
        models: &mut Models,
    ) -> Self {
        let (mut statements, mut unread) = (Vec::<Statement>::new(), Vec::new());
        let mut statement = |(position, send): (usize, &SendPoint)| {
            let sql = &Some(send).filter(|send| is_own(send))?.site.sql;
            let dynamic = || {
                Problem::uncoded(
                    "this SQL is built at run time",
                    "write it as a constant, or declare the function's `template`, which is then trusted",
                )
            };
            let effects =
                sql.as_ref().ok_or_else(dynamic).and_then(|sql| models.of(sql)).unwrap_or_else(
                    |problem| {
                        unread.push((position, problem));
                        Rc::default()
                    },
                );
            statements.iter().position(|known| known.sql == *sql).or_else(|| {
                let probes = Probes::of(&models.schema, &effects);
                statements.push(Statement { sql: sql.clone(), effects, probes });
                Some(statements.len() - 1)
            })
        };
        let statement_of = sends.iter().enumerate().map(&mut statement).collect();
        let template = Template::new(name, Vec::new());
        let mut derived =
            Self { template, sends, statements, statement_of, flow, unread, trusted: false };
        derived.template.body = derived.body(&models.ignore);
        names::name_variables(&mut derived.template);
        derived
    }

    pub fn statement(&self, send: usize) -> Option<(usize, &Statement)> {
        self.statement_of[send].map(|position| (position, &self.statements[position]))
    }

    pub fn is_too_large(&self) -> bool {
        let placeholders = repmila_core::__private::replace_leaves(&self.flow, &mut |_| {
            vec![Flow::Do(Vec::new())]
        });
        unrolled_size(&self.template.body).max(unrolled_size(&placeholders)) > MAX_OPERATIONS
            || leaves(&self.flow).len() > MAX_OPERATIONS
    }

    /// A problem with a send, placed in the function itself even if the statement is in a helper.
    pub fn at_send(&self, send: usize, problem: Problem, base: &Path) -> Diagnostic {
        let SendPoint { site, entry, .. } = &self.sends[send];
        match site.location == *entry {
            true => problem.at(entry.clone()),
            false => Problem::uncoded(
                format!("{}, in the statement at {}", problem.message, site.location.shown(base)),
                problem.help,
            )
            .at(entry.clone()),
        }
    }

    /// Holds an annotated function to its options, and to what the guarantee needs.
    pub fn check(
        &mut self,
        options: &Options,
        models: &Models,
        base: &Path,
    ) -> Result<(), Diagnostic> {
        let excused =
            |send: usize| options.template.is_some() && self.sends[send].site.sql.is_none();
        if let Some((send, problem)) = self.unread.iter().find(|(send, _)| !excused(*send)) {
            return Err(self.at_send(*send, problem.clone(), base));
        }
        for send in 0..self.sends.len() {
            if let Some((_, statement)) = self.statement(send) {
                let checked = models.accept.check(&statement.effects, &models.ignore);
                checked.map_err(|problem| self.at_send(send, problem, base))?;
            }
            let skipped = self
                .statement(send)
                .into_iter()
                .flat_map(|(_, statement)| &statement.effects.skips_locked);
            if let Some(table) = skipped.into_iter().find(|table| !models.ignore.has_table(table)) {
                let message =
                    "SKIP LOCKED leaves out rows that exist, which no level makes serializable";
                let help = format!(
                    "take the table out of the guarantee with `ignore = [\"{table}\"]` in repmila.toml"
                );
                return Err(self.at_send(send, Problem::uncoded(message, help), base));
            }
        }
        self.trusted = !self.unread.is_empty();
        if let Some((text, at)) = &options.template {
            self.hold_to(text, at, models)?;
        }
        models.keys.mark(&mut self.template);
        Ok(())
    }
}
