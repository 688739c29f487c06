//! Follows a function through its helpers, on abstract values.
//!
//! The trace must have every sequence of statements that can commit, and may call two keys equal
//! only if they are. So wherever the evaluator is in doubt, it adds a path or forgets a value.

mod calls;
mod closures;
mod control;
mod conversions;
mod expr;
mod helpers;
mod library;
mod loops;
mod macros;
mod methods;
mod names;
mod operators;
mod patterns;
mod records;
mod statements;
mod texts;
mod unknown_macros;
mod variables;

use proc_macro2::Span;
use repmila_core::__private::{Flow, Label};
pub(super) use statements::SENDING_METHODS;

use super::trace::{Handle, PathEvent, PathFact, Trace};
use super::value::{RustScope, RustValue, VariableId};
use super::{ConstantId, FunctionId, Program};
use crate::base::files::Files;
use crate::base::{Location, Problem, limits};

/// How an expression's value is used.
#[derive(Clone, Copy, Default)]
struct ValueUsage {
    /// A future is awaited at once, so its statements are sure to run.
    awaited: bool,
    /// It is only looked at, so a variable in it keeps its value.
    borrowed: bool,
    /// It is the result of the innermost function.
    returned: bool,
}

impl ValueUsage {
    const MOVED: Self = Self { awaited: false, borrowed: false, returned: false };
    const BORROWED: Self = Self { borrowed: true, ..Self::MOVED };
    const AWAITED: Self = Self { awaited: true, ..Self::MOVED };
}

/// A construct that `return`, `break` or `continue` can leave.
struct Exit {
    kind: ExitKind,
    /// Its label in the source.
    name: Option<String>,
    label: Label,
    /// The values that it is left with.
    values: Vec<RustValue>,
    /// How many loops were open when it began.
    loops: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum ExitKind {
    /// The body of the annotated function, whose result commits or rolls back.
    Transaction,
    /// The body of a helper, a closure or an async block.
    Function,
    Loop,
    /// One pass through a loop, which `continue` leaves.
    Pass,
    Block,
}

/// A function that is being followed.
struct OpenCall {
    function: FunctionId,
    arguments: Vec<RustValue>,
}

/// A limit that makes the evaluator give up on a function.
#[derive(Clone, Copy)]
enum Limit {
    Steps,
    Nesting,
    Choices,
}

impl Limit {
    fn problem(self) -> Problem {
        let reason = match self {
            Self::Steps => format!("they have over {} expressions", limits::STEPS),
            Self::Nesting => format!("their expressions nest over {} deep", limits::CHAIN),
            Self::Choices => {
                format!("a value can be over {} different queries or closures", limits::CHOICES)
            }
        };
        Problem::uncoded(
            format!("this function and its helpers are too large to follow: {reason}"),
            "split the transaction",
        )
    }
}

struct Evaluator<'p> {
    program: &'p Program,
    files: &'p mut Files,
    trace: Trace,
    /// The function that the trace is of.
    root: FunctionId,
    /// The helpers being followed, outermost first.
    frames: Vec<OpenCall>,
    /// The constants being evaluated, outermost first.
    open_constants: Vec<ConstantId>,
    /// The call in the root function that is being followed.
    entry: Option<Location>,
    scope: RustScope,
    exits: Vec<Exit>,
    /// Each assignment of a query or closure, for the loops around it.
    assignments: Vec<(VariableId, RustValue)>,
    /// How many loops are open.
    loops: usize,
    /// How many expressions are open.
    nesting: usize,
    /// How many calls such as `timeout` or `join_all` are waiting for their futures.
    combining: usize,
    /// How many of the closures being followed may have been replaced by others.
    replaceable_closures: usize,
    /// Counts uses of mutable places, to notice values that may hold a `&mut`.
    mutable_uses: usize,
    steps: usize,
    exceeded: Option<Limit>,
    last_id: usize,
}

/// Follows one function.
pub fn trace(program: &Program, files: &mut Files, id: FunctionId) -> Trace {
    let function = &program[id];
    let mut evaluator = Evaluator {
        program,
        files,
        trace: Trace::default(),
        root: id,
        frames: Vec::new(),
        open_constants: Vec::new(),
        entry: None,
        scope: RustScope::at(&function.place),
        exits: Vec::new(),
        assignments: Vec::new(),
        loops: 0,
        nesting: 0,
        combining: 0,
        replaceable_closures: 0,
        mutable_uses: 0,
        steps: 0,
        exceeded: None,
        last_id: 0,
    };
    let arguments = evaluator.bind_root_parameters(function);
    evaluator.frames.push(OpenCall { function: id, arguments });
    let kind = if function.is_annotated() { ExitKind::Transaction } else { ExitKind::Function };
    let result = evaluator.body(kind, |evaluator, usage| {
        evaluator.block(&function.block, ValueUsage { awaited: !function.is_annotated(), ..usage })
    });
    for handle in result.handles() {
        evaluator.doubt(handle, "it is returned to the caller".to_owned());
        if let Handle::Opened(opened) = handle {
            evaluator.trace.opened[opened.0].is_returned = true;
        }
    }
    if let Some(limit) = evaluator.exceeded {
        let problem = limit.problem();
        for opened in &mut evaluator.trace.opened {
            opened.doubt = Some(problem.message.clone());
        }
        evaluator.trace.errors = vec![problem.at(function.location())];
    }
    evaluator.trace
}

impl Evaluator<'_> {
    /// Whether the trace is of a transaction function.
    fn is_in_transaction(&self) -> bool {
        self.program[self.root].is_annotated()
    }

    /// Runs one step of the evaluation, unless a limit has been passed.
    fn within_limits(&mut self, evaluate: impl FnOnce(&mut Self) -> RustValue) -> RustValue {
        self.steps += 1;
        if self.steps > limits::STEPS {
            self.exceeded.get_or_insert(Limit::Steps);
        }
        if self.nesting >= limits::CHAIN {
            self.exceeded.get_or_insert(Limit::Nesting);
        }
        if self.exceeded.is_some() {
            return RustValue::Unknown;
        }
        self.nesting += 1;
        let value = evaluate(self);
        self.nesting -= 1;
        if value.alternatives().len() > limits::CHOICES && value.matters() {
            self.exceeded.get_or_insert(Limit::Choices);
        }
        value
    }

    fn next_id(&mut self) -> usize {
        self.last_id += 1;
        self.last_id
    }

    fn emit(&mut self, event: PathEvent) {
        let last = self.trace.flow.last();
        if event != PathEvent::Risk || last != Some(&Flow::Do(PathEvent::Risk)) {
            self.trace.flow.push(Flow::Do(event));
        }
    }

    fn assume(&mut self, facts: Vec<PathFact>) {
        if !facts.is_empty() {
            self.emit(PathEvent::Assume(facts));
        }
    }

    /// Runs `evaluate` and returns its flow instead of appending it.
    fn capture<T>(&mut self, evaluate: impl FnOnce(&mut Self) -> T) -> (Vec<Flow<PathEvent>>, T) {
        let outer = std::mem::take(&mut self.trace.flow);
        let result = evaluate(self);
        (std::mem::replace(&mut self.trace.flow, outer), result)
    }

    /// Evaluates code that is written elsewhere.
    fn in_scope<T>(&mut self, scope: RustScope, evaluate: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.scope, scope);
        let result = evaluate(self);
        self.scope = outer;
        result
    }

    fn locate(&self, span: Span) -> Location {
        self.scope.place.locate(span)
    }

    /// The place in the root function that leads to the code at `span`.
    fn entry_for(&self, span: Span) -> Location {
        self.entry.clone().unwrap_or_else(|| self.locate(span))
    }

    /// Reports that the transactions in `handles` go where they cannot be followed.
    fn lose(&mut self, handles: &[Handle], span: Span, mut problem: Problem) {
        if handles.is_empty() {
            return;
        }
        let here = self.locate(span).shown(&self.scope.place.folder);
        for handle in handles {
            self.doubt(*handle, format!("{} ({here})", problem.message));
        }
        if handles.contains(&Handle::Managed) {
            if self.entry.is_some() {
                problem.message = format!("{}, in a helper at {here}", problem.message);
            }
            self.trace.errors.push(problem.at(self.entry_for(span)));
        }
    }

    /// Notes why the statements of a transaction that was begun by hand may not all be known.
    fn doubt(&mut self, handle: Handle, reason: String) {
        if let Handle::Opened(opened) = handle {
            self.trace.opened[opened.0].doubt.get_or_insert(reason);
        }
    }
}
