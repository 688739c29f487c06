//! Follows a function through its helpers, on abstract values.
//!
//! The trace must have every sequence of statements that can commit, and may call two keys equal
//! only if they are. So wherever the evaluator is in doubt, it adds a path or forgets a value.
//!
//! Each file evaluates one kind of syntax, and `expr` chooses among them. Those files are built on
//! four others: `branches` records choices, `exits` records jumps, `variables` tracks what each
//! variable holds, and `obstacles` reports a transaction that goes out of sight.

mod branches;
mod budget;
mod builders;
mod call_stack;
mod calls;
mod closures;
mod control;
mod conversions;
mod enums;
mod exits;
mod expr;
mod fields;
mod folds;
mod from_into;
mod helpers;
mod influence;
mod library;
mod loop_order;
mod loops;
mod macro_arguments;
mod macros;
mod methods;
mod names;
mod obstacles;
mod operators;
mod own_macros;
mod patterns;
mod records;
mod rows;
mod scanning;
mod select;
mod statements;
mod texts;
mod transactions;
mod unknown_macros;
mod variables;

use std::collections::HashMap;

use proc_macro2::Span;

use self::budget::Budget;
use self::call_stack::{CallStack, OpenCall};
use self::exits::{ExitKind, Exits};
use self::influence::Influence;
use self::obstacles::Loss;
use self::rows::Decoded;
pub(super) use self::statements::SENDING_METHODS;
use self::variables::Changes;
use super::builder::Builders;
use super::problems::TransactionDoubt;
use super::scope::RustScope;
use super::trace::{Handle, Trace};
use super::value::RustValue;
use super::{FunctionId, Program, ValueKey};
use crate::base::Location;
use crate::base::files::Files;

/// How an expression's value is used.
#[derive(Clone, Copy, Default)]
struct ValueUsage {
    /// The value is a future that is awaited at once, so its statements are sure to run.
    awaited: bool,
    /// The value is only looked at, so a variable that it comes from cannot be changed through it.
    borrowed: bool,
    /// The value is the result of the innermost function.
    returned: bool,
}

impl ValueUsage {
    const MOVED: Self = Self { awaited: false, borrowed: false, returned: false };
    const BORROWED: Self = Self { borrowed: true, ..Self::MOVED };
    const AWAITED: Self = Self { awaited: true, ..Self::MOVED };
}

/// What a trace is for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// The build must see every statement, so it follows each function that a call may mean.
    Build,
    /// The scan follows no guess, and also wants to know which answers each statement depends on.
    Scan,
}

/// Runs one function on values of which only some things are known, and records every path.
struct Evaluator<'p> {
    program: &'p Program,
    /// The files that `include_str!` and `query_file!` are read from.
    files: &'p mut Files,
    /// The function that the trace is of.
    root: FunctionId,
    purpose: Purpose,
    /// The function declares no template. One that does may count on its template being trusted, which it is only while
    /// some SQL counts as built at run time. So for it, only the plainest ways to put a text together are read.
    reads_all_texts: bool,
    trace: Trace,
    losses: Vec<Loss>,
    scope: RustScope,
    builders: Builders,
    changes: Changes,
    decoded: Decoded,
    influence: Influence,
    /// The source of each result of `into` whose type is not known yet.
    pending_conversions: HashMap<ValueKey, RustValue>,
    stack: CallStack,
    exits: Exits,
    budget: Budget,
    /// The number that was last given to a variable, an unknown value or a join.
    last_id: usize,
}

/// Follows one function through its helpers.
pub fn trace(program: &Program, files: &mut Files, id: FunctionId, purpose: Purpose) -> Trace {
    let mut evaluator = Evaluator {
        program,
        files,
        root: id,
        purpose,
        reads_all_texts: !program[id].declares_template(),
        trace: Trace::default(),
        losses: Vec::new(),
        scope: RustScope::at(&program[id].place),
        builders: Builders::default(),
        changes: Changes::default(),
        decoded: Decoded::default(),
        influence: Influence::default(),
        pending_conversions: HashMap::new(),
        stack: CallStack::default(),
        exits: Exits::default(),
        budget: Budget::default(),
        last_id: 0,
    };
    evaluator.run_root();
    evaluator.name_returned_arguments();
    evaluator.report_losses();
    if purpose == Purpose::Scan {
        evaluator.mark_tested_sends();
    }
    evaluator.trace
}

impl Evaluator<'_> {
    fn run_root(&mut self) {
        let function = &self.program[self.root];
        let arguments = self.bind_root_parameters(function);
        self.trace.arguments = arguments.iter().map(RustValue::key).collect();
        self.stack.calls.push(OpenCall { function: self.root, arguments });
        let kind = if function.is_annotated() { ExitKind::Transaction } else { ExitKind::Function };
        // Any other function may return a future, which its caller is taken to await.
        let awaited = !function.is_annotated();
        let result = self.body(kind, |evaluator, usage| {
            evaluator.block(&function.block, ValueUsage { awaited, ..usage })
        });
        for handle in result.handles() {
            self.doubt(handle, TransactionDoubt::Returned);
            if let Handle::Opened(opened) = handle {
                self.trace.opened[opened.0].is_returned = true;
            }
        }
    }

    /// Whether the trace is of a transaction function.
    fn is_in_transaction(&self) -> bool {
        self.program[self.root].is_annotated()
    }

    /// Whether the trace is judged, so that work which only adds precision is worth its time.
    fn wants_precision(&self) -> bool {
        self.is_in_transaction() || self.purpose == Purpose::Scan
    }

    fn next_id(&mut self) -> usize {
        self.last_id += 1;
        self.last_id
    }

    /// Evaluates code that is written elsewhere, such as a helper or a closure, with the variables
    /// of that place.
    fn in_scope<T>(&mut self, scope: RustScope, evaluate: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.scope, scope);
        let result = evaluate(self);
        self.scope = outer;
        result
    }

    fn locate(&self, span: Span) -> Location {
        self.scope.place.locate(span)
    }

    /// The place in the traced function that leads to the code at `span`. That is the code itself,
    /// or else the call of the outermost helper around it.
    fn entry_for(&self, span: Span) -> Location {
        self.stack.entry.clone().unwrap_or_else(|| self.locate(span))
    }
}
