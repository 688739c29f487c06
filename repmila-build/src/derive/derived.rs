//! One transaction, from the places that send its statements to its template.

use std::cell::OnceCell;
use std::collections::BTreeSet;
use std::ops::Index;
use std::path::Path;
use std::rc::Rc;

use repmila_core::__private::{
    Flow, MAX_OPERATIONS, Remedy, SendId, StatementId, leaves, replace_leaves, unrolled_size,
};
use repmila_core::{Operation, Template};

use super::Models;
use super::identity::Identities;
use super::lost_races::retry_lost_races;
use super::problems::DeriveProblem;
use super::template::template_of;
use crate::base::{Diagnostic, Problem};
use crate::effects::Effects;
use crate::rewrite::Probes;
use crate::rust::{Handle, SendPoint, Sent, Site, Trace, ValueKey, settle};
use crate::sql::Wording;

/// One distinct SQL text of a transaction.
#[derive(Clone)]
pub struct Statement {
    /// `None` for text that is built at run time.
    pub sql: Option<Rc<str>>,
    /// Empty if the text is [unread](Derived::unread).
    pub effects: Rc<Effects>,
    /// The probes that could be sent before it.
    pub probes: Probes,
    wording: OnceCell<Wording>,
}

impl Statement {
    pub fn wording(&self) -> &Wording {
        self.wording.get_or_init(|| self.sql.as_deref().map(Wording::of).unwrap_or_default())
    }
}

/// A send whose effects are unknown.
#[derive(Clone)]
pub struct Unread {
    pub send: SendId,
    pub statement: StatementId,
    pub problem: Problem,
}

/// A transaction's template, with the sends and statements that its operations come from. It can be
/// indexed by a [`SendId`] and by a [`StatementId`].
#[derive(Clone)]
pub struct Derived {
    pub template: Template,
    /// The key of each of the function's arguments, in the order of its signature.
    pub arguments: Vec<Option<ValueKey>>,
    /// All sends of the function, also those on another connection than the transaction's.
    pub sends: Vec<SendPoint>,
    pub statements: Vec<Statement>,
    /// For each send, its statement. It is `None` for a send on another connection.
    statement_ids: Vec<Option<StatementId>>,
    /// The sends on the paths that can commit.
    pub flow: Vec<Flow<Sent>>,
    /// The template lacks these.
    pub unread: Vec<Unread>,
    /// The template is the user's word, since some SQL is built at run time.
    pub trusted: bool,
}

impl Derived {
    /// The transaction that a function runs on `handle`.
    pub fn new(name: String, trace: &Trace, handle: Handle, models: &mut Models) -> Self {
        let flow = settle(trace, handle);
        let derived = Self::of_flow(name, trace.sends.clone(), flow, handle, models);
        Self { arguments: trace.arguments.clone(), ..derived }
    }

    /// A statement that is a transaction by itself.
    pub fn alone(name: String, mut send: SendPoint, models: &mut Models) -> Self {
        // The sends that these came from are not in this transaction.
        for argument in &mut send.arguments {
            argument.take_if(|key| key.returned().is_some());
        }
        send.value_sources.clear();
        send.branch_sources.clear();
        let handle = send.handle;
        Self::of_flow(name, vec![send], vec![Flow::Do(Sent::new(SendId(0)))], handle, models)
    }

    fn of_flow(
        name: String,
        sends: Vec<SendPoint>,
        flow: Vec<Flow<Sent>>,
        handle: Handle,
        models: &mut Models,
    ) -> Self {
        let mut derived = Self {
            template: Template::new(String::new(), Vec::new()),
            arguments: Vec::new(),
            statement_ids: vec![None; sends.len()],
            sends,
            statements: Vec::new(),
            flow,
            unread: Vec::new(),
            trusted: false,
        };
        for send in derived.send_ids() {
            if derived[send].handle == handle {
                derived.read_statement(send, models);
            }
        }
        // Only the guard can retry a call, and code without the attribute has none.
        if handle == Handle::Managed {
            derived.flow =
                retry_lost_races(&Identities::new(&derived, &models.schema), &models.ignore);
        }
        derived.template =
            template_of(name, &Identities::new(&derived, &models.schema), &models.ignore);
        derived
    }

    /// Leaves out each run in which an ON CONFLICT DO NOTHING meets a key that the transaction has just found free.
    pub fn leave_out_lost_races(&mut self, models: &Models) {
        self.flow = retry_lost_races(&Identities::new(self, &models.schema), &models.ignore);
        let name = self.template.name.clone();
        self.template = template_of(name, &Identities::new(self, &models.schema), &models.ignore);
    }

    /// Finds or adds the statement of a send.
    fn read_statement(&mut self, send: SendId, models: &mut Models) {
        let sql = self[send].site.sql.clone();
        let known = self.statements.iter().position(|statement| statement.sql == sql);
        let statement = StatementId(known.unwrap_or(self.statements.len()));
        self.statement_ids[send.0] = Some(statement);

        let effects = match &sql {
            Some(sql) => models.of(sql).map(|effects| self.with_lists(effects)),
            None => Err(DeriveProblem::BuiltAtRunTime { gap: self[send].site.gap.clone() }.into()),
        };
        let effects = effects.unwrap_or_else(|problem| {
            self.unread.push(Unread { send, statement, problem });
            Rc::default()
        });
        if known.is_none() {
            let probes = Probes::of(&models.schema, &effects);
            self.statements.push(Statement { sql, effects, probes, wording: OnceCell::new() });
        }
    }

    /// The effects of a text, with the lists that any send of that text can make longer.
    fn with_lists(&self, effects: Rc<Effects>) -> Rc<Effects> {
        let mut sites = self.sends.iter().map(|send| &send.site);
        let has_lists =
            |site: &&Site| !site.repeated.is_empty() && site.sql.as_deref() == Some(&effects.text);
        match sites.find(has_lists) {
            Some(site) => Rc::new(effects.with_lists(&site.repeated)),
            None => effects,
        }
    }

    pub fn send_ids(&self) -> impl Iterator<Item = SendId> + use<> {
        (0..self.sends.len()).map(SendId)
    }

    pub fn statement_ids(&self) -> impl Iterator<Item = StatementId> + use<> {
        (0..self.statements.len()).map(StatementId)
    }

    /// The statement of a send. It is `None` for a send on another connection.
    pub fn statement_at(&self, send: SendId) -> Option<StatementId> {
        self.statement_ids[send.0]
    }

    /// Each send on this transaction, with its statement.
    pub fn own_sends(&self) -> impl Iterator<Item = (SendId, StatementId)> {
        self.send_ids().filter_map(|send| Some((send, self.statement_at(send)?)))
    }

    pub fn is_in_loop(&self, send: SendId) -> bool {
        fn is_repeated(flow: &[Flow<Sent>], send: SendId) -> bool {
            flow.iter().any(|step| match step {
                Flow::Repeat(body) => leaves(body).iter().any(|sent| sent.send == send),
                other => other.parts().iter().any(|part| is_repeated(part, send)),
            })
        }
        is_repeated(&self.flow, send)
    }

    /// Whether the statement of a send can change a row.
    pub fn changes_rows(&self, send: SendId) -> bool {
        let operations =
            self.statement_at(send).into_iter().flat_map(|own| self[own].effects.operations());
        operations.into_iter().any(|operation| operation.kind.changes())
    }

    /// The statement that one of the template's operations comes from.
    pub fn statement_of(&self, operation: &Operation) -> Option<&Statement> {
        Some(&self[operation.origin?.statement])
    }

    /// The `file:line` of each statement that a remedy changes, as seen from the folder `base`.
    pub fn places_of(&self, remedy: &Remedy, base: &Path) -> BTreeSet<String> {
        let origins = remedy.operations_in(&self.template).filter_map(|operation| operation.origin);
        origins.map(|origin| self[origin.send].site.location.shown(base)).collect()
    }

    pub fn is_too_large(&self) -> bool {
        // A statement with no operations still costs time in each pass of a loop.
        let sends_alone = replace_leaves(&self.flow, &mut |_| vec![Flow::Do(Vec::new())]);
        unrolled_size(self.template.body()) > MAX_OPERATIONS
            || unrolled_size(&sends_alone) > MAX_OPERATIONS
            || leaves(&self.flow).len() > MAX_OPERATIONS
    }

    /// Places a problem at a send. If the statement is in a helper, the place is the helper's call, and
    /// the message gives the statement's own place as seen from the folder `base`.
    pub fn at_send(&self, send: SendId, problem: impl Into<Problem>, base: &Path) -> Diagnostic {
        let SendPoint { site, entry, .. } = &self[send];
        let mut problem = problem.into();
        if site.location != *entry {
            problem.message += &format!(", in the statement at {}", site.location.shown(base));
        }
        problem.at(entry.clone())
    }

    /// Places a problem at the first send of a statement.
    pub fn at_statement(
        &self,
        statement: StatementId,
        problem: impl Into<Problem>,
        base: &Path,
    ) -> Option<Diagnostic> {
        let (send, _) = self.own_sends().find(|(_, own)| *own == statement)?;
        Some(self.at_send(send, problem, base))
    }
}

impl Index<SendId> for Derived {
    type Output = SendPoint;

    fn index(&self, send: SendId) -> &SendPoint {
        &self.sends[send.0]
    }
}

impl Index<StatementId> for Derived {
    type Output = Statement;

    fn index(&self, statement: StatementId) -> &Statement {
        &self.statements[statement.0]
    }
}
