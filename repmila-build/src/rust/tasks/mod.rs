//! Finds the code whose runs take turns within a process, because one background task makes them all or because they hold a
//! mutex. Whatever is in doubt counts as run by any number of tasks at once.

mod call_sites;

use std::collections::{BTreeMap, HashMap};

use self::call_sites::{CallSite, Repetition, Run, call_sites};
use super::syntax::name;
use super::{Function, FunctionId, ImplKind, Program};
use crate::base::Location;

const WORDS_OF_SERVING: [&str; 4] = ["HttpServer", "TcpListener", "launch", "serve"];
const MOST_PASSES: usize = 64;

/// A future that is made once in a process, by the function that makes it and its number there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TaskId(FunctionId, usize);

/// What makes the runs of some code take turns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Turn {
    /// `main` runs it itself, in a program that is no server.
    Main,
    /// `main` runs it in an arm of a `match`, as it does a subcommand, or before it serves.
    Command,
    Task(TaskId),
    /// It holds a mutex or a lease. These are not told apart.
    Mutex,
}

impl Turn {
    /// Whether two runs can overlap only if there are several processes.
    pub fn keeps_apart(one: Option<Self>, other: Option<Self>) -> bool {
        let is_mains = |turn| matches!(turn, Some(Self::Main | Self::Command));
        match (one, other) {
            // A program that does nothing else is there to be started many times.
            (Some(Self::Main), Some(Self::Main)) => false,
            _ => is_mains(one) || is_mains(other) || one.is_some() && one == other,
        }
    }
}

/// Who runs a function.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Runner {
    /// `repeats` says whether the function may be called more than once.
    One {
        turn: Turn,
        repeats: bool,
    },
    Many,
}

impl Runner {
    /// Who runs the callee of one call site in `caller`, which `self` runs.
    fn of_call(self, caller: FunctionId, site: CallSite) -> Self {
        let is_repeated = site.repetition != Repetition::Once;
        let is_endless = site.repetition == Repetition::Endless;
        match (self, site.run) {
            // A program whose `main` is a worker is there to be started many times.
            (Self::One { turn: Turn::Main, .. }, Run::InTurn) if is_endless => Self::Many,
            (Self::One { turn, repeats }, Run::InTurn) => {
                let turn = match turn {
                    Turn::Command if is_endless => Turn::Task(TaskId(caller, 0)),
                    Turn::Main if site.is_in_arm => Turn::Command,
                    other => other,
                };
                Self::One { turn, repeats: repeats || is_repeated }
            }
            (Self::One { repeats: false, .. }, Run::Beside(future)) => {
                Self::One { turn: Turn::Task(TaskId(caller, future)), repeats: is_repeated }
            }
            _ => Self::Many,
        }
    }

    /// Who runs a function that has two call sites.
    fn and(self, other: Self) -> Self {
        let (Self::One { turn, .. }, Self::One { turn: others, .. }) = (self, other) else {
            return Self::Many;
        };
        match (turn, others) {
            (Turn::Command, Turn::Main) | (Turn::Main, Turn::Command) => {
                Self::One { turn: Turn::Command, repeats: true }
            }
            // `main` is done with the function before a task starts, or else it is in another process.
            (Turn::Main | Turn::Command, turn) | (turn, Turn::Main | Turn::Command) => {
                Self::One { turn, repeats: true }
            }
            _ if turn == others => Self::One { turn, repeats: true },
            _ => Self::Many,
        }
    }
}

pub struct Tasks<'p> {
    program: &'p Program,
    callers: HashMap<FunctionId, Vec<(FunctionId, CallSite)>>,
    runners: HashMap<FunctionId, Runner>,
    /// The functions of each file, by their first lines.
    by_place: BTreeMap<Location, FunctionId>,
    is_server: bool,
}

impl<'p> Tasks<'p> {
    pub fn new(program: &'p Program) -> Self {
        let mut callers: HashMap<_, Vec<_>> = HashMap::new();
        for caller in program.relevant().filter(|id| !program[*id].place.for_tests) {
            for site in call_sites(program, &program[caller]) {
                callers.entry(site.callee).or_default().push((caller, site));
            }
        }
        let by_place = program.relevant().map(|id| (program[id].location(), id)).collect();
        let mut tasks =
            Self { program, callers, runners: HashMap::new(), by_place, is_server: false };
        tasks.find_runners();
        let serves = |id: &FunctionId| {
            WORDS_OF_SERVING.iter().any(|word| program[*id].mentions.contains(*word))
        };
        tasks.is_server =
            tasks.runners.iter().any(|(id, runner)| *runner != Runner::Many && serves(id));
        tasks
    }

    /// What makes the code at a place take turns.
    pub fn turn_at(&self, location: &Location) -> Option<Turn> {
        let program = self.program;
        let id = self.function_at(location)?;
        if ["route", "spawn"].iter().any(|word| program[id].mentions.contains(*word)) {
            // The code may be in a closure or a future that has left the function.
            return None;
        }
        let takes_lease = |id: FunctionId| program[id].mentions.contains("try_acquire");
        let is_under_lease = takes_lease(id)
            || self
                .callers
                .get(&id)
                .is_some_and(|sites| sites.iter().all(|(caller, _)| takes_lease(*caller)));
        if is_under_lease || holds_mutex_at(&program[id], location.line) {
            return Some(Turn::Mutex);
        }
        let Runner::One { turn, .. } = *self.runners.get(&id)? else { return None };
        // A server's `main` sets things up once, and then serves.
        Some(if turn == Turn::Main && self.is_server { Turn::Command } else { turn })
    }

    /// Whether the program is a server in which nothing calls or names the function at a place, and no attribute may.
    pub fn is_unused_at(&self, location: &Location) -> bool {
        self.function_at(location).is_some_and(|id| {
            let function = &self.program[id];
            let may_have_unseen_caller = function.profile.may_be_rewritten
                || function.path == "main"
                || self.is_of_foreign_trait(id);
            self.is_server && !self.callers.contains_key(&id) && !may_have_unseen_caller
        })
    }

    fn function_at(&self, location: &Location) -> Option<FunctionId> {
        let earlier = self.by_place.range(Location::start_of(&location.file)..=location.clone());
        earlier.rev().map(|(_, id)| *id).find(|id| self.program[*id].contains(location))
    }

    /// Whether the program calls a function, and does not only hand it to a router or export it.
    pub fn is_called(&self, id: FunctionId) -> bool {
        let mut sites = self.callers.get(&id).into_iter().flatten();
        sites.any(|(caller, site)| site.run != Run::ByOthers && *caller != id)
    }

    /// Passes runners on from callers to callees until none changes. If they do not settle, every function counts as run by many.
    fn find_runners(&mut self) {
        for _ in 0..MOST_PASSES {
            let mut has_changed = false;
            for id in self.program.relevant() {
                if let Some(runner) = self.runner_by_callers(id) {
                    has_changed |= self.runners.insert(id, runner) != Some(runner);
                }
            }
            if !has_changed {
                return;
            }
        }
        self.runners.clear();
    }

    /// It is `None` while no caller has a runner.
    fn runner_by_callers(&self, id: FunctionId) -> Option<Runner> {
        if self.program[id].path == "main" || starts_server(&self.program[id]) {
            return Some(Runner::One { turn: Turn::Main, repeats: false });
        }
        let Some(sites) = self.callers.get(&id).filter(|_| !self.is_of_foreign_trait(id)) else {
            return Some(Runner::Many);
        };
        let runners = sites
            .iter()
            .filter_map(|(caller, site)| Some(self.runners.get(caller)?.of_call(*caller, *site)));
        runners.reduce(Runner::and)
    }

    /// Another crate, such as a server framework, may call such a method.
    fn is_of_foreign_trait(&self, id: FunctionId) -> bool {
        let Some(name) = self.program.trait_of(id) else { return false };
        let mut blocks = self.program.impls_by_trait.get(name).into_iter().flatten();
        !blocks.any(|block| matches!(self.program[*block].kind, ImplKind::TraitDefinition(_)))
    }
}

/// A process does this once, however it is started.
fn starts_server(function: &Function) -> bool {
    let mentions = |word| function.mentions.contains(word);
    !function.place.for_tests
        && (mentions("HttpServer") || mentions("TcpListener") && mentions("serve"))
}

/// Whether the function has a `let guard = mutex.lock().await;` before this line, and keeps the guard to its end.
fn holds_mutex_at(function: &Function, line: usize) -> bool {
    let takes_guard = |statement: &syn::Stmt| {
        let syn::Stmt::Local(syn::Local { pat: syn::Pat::Ident(_), init: Some(init), .. }) =
            statement
        else {
            return false;
        };
        let syn::Expr::Await(awaited) = &*init.expr else { return false };
        let syn::Expr::MethodCall(call) = &*awaited.base else { return false };
        ["lock", "lock_owned"].contains(&name(&call.method).as_str())
            && call.args.is_empty()
            && call.method.span().start().line < line
    };
    !function.mentions.contains("drop") && function.block.stmts.iter().any(takes_guard)
}
