//! Lists the places where a function names others, and how it runs them.

use std::collections::HashSet;

use proc_macro2::{Delimiter, TokenStream, TokenTree};
use syn::Expr;
use syn::visit::{self, Visit};

use crate::rust::paths::{Meaning, PathUse};
use crate::rust::syntax::{is_test_only, last_segment, name, plain_name, statement_attributes};
use crate::rust::types::RustType;
use crate::rust::{Function, FunctionId, Program};

/// How a callee runs, as seen from one run of its caller.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Run {
    /// The caller waits for it.
    InTurn,
    /// It is part of the future with this number, which the caller makes once and does not wait for at once.
    Beside(usize),
    /// Any number of calls may run at once.
    Freely,
    /// The caller only names it, and hands it to a router or the like.
    ByOthers,
}

/// The loops around a call.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Repetition {
    Once,
    /// There is a `for`.
    Counted,
    /// There is a `loop` or a `while`, as in a worker.
    Endless,
}

#[derive(Clone, Copy)]
pub(super) struct CallSite {
    pub callee: FunctionId,
    pub run: Run,
    pub repetition: Repetition,
    /// It is in an arm of a `match`.
    pub is_in_arm: bool,
}

/// The call sites in a function's body. A method is taken to be each of the program's methods of its name.
pub(super) fn call_sites(program: &Program, function: &Function) -> Vec<CallSite> {
    let around = Around {
        run: Run::InTurn,
        repetition: Repetition::Once,
        is_in_arm: false,
        is_awaited: false,
    };
    let awaited_variables = awaited_variables(&function.block);
    let mut finder =
        Finder { program, function, around, awaited_variables, futures: 0, found: Vec::new() };
    finder.visit_block(&function.block);
    finder.found
}

/// The name in each `name.await` that is not inside a closure or a future of its own.
fn awaited_variables(body: &syn::Block) -> HashSet<String> {
    struct Awaits(HashSet<String>);
    impl Visit<'_> for Awaits {
        fn visit_expr(&mut self, expr: &Expr) {
            match expr {
                Expr::Async(_) | Expr::Closure(_) => return,
                Expr::Await(awaited) => self.0.extend(plain_name(&awaited.base)),
                _ => {}
            }
            visit::visit_expr(self, expr);
        }
    }
    let mut awaits = Awaits(HashSet::new());
    awaits.visit_block(body);
    awaits.0
}

#[derive(Clone, Copy)]
struct Around {
    run: Run,
    repetition: Repetition,
    is_in_arm: bool,
    /// The current expression is awaited, perhaps through adapters such as `instrument`.
    is_awaited: bool,
}

struct Finder<'p> {
    program: &'p Program,
    function: &'p Function,
    around: Around,
    awaited_variables: HashSet<String>,
    /// How many futures have been numbered.
    futures: usize,
    found: Vec<CallSite>,
}

impl Finder<'_> {
    fn within(&mut self, around: Around, visit: impl FnOnce(&mut Self)) {
        let outer = std::mem::replace(&mut self.around, around);
        visit(self);
        self.around = outer;
    }

    /// How a future runs that is made here.
    fn future(&mut self) -> Run {
        match self.around {
            Around { is_awaited: true, run, .. } => run,
            Around { repetition: Repetition::Counted | Repetition::Endless, .. }
            | Around { run: Run::Freely, .. } => Run::Freely,
            _ => {
                self.futures += 1;
                Run::Beside(self.futures)
            }
        }
    }

    fn call(&mut self, callees: Vec<FunctionId>) {
        for callee in callees {
            let place = &self.program[callee].place;
            if place.file.ends_with("main.rs") && place.package != self.function.place.package {
                // It is a namesake in another program.
                continue;
            }
            let is_async = self.program[callee].signature.asyncness.is_some();
            let run = if is_async { self.future() } else { self.around.run };
            let Around { repetition, is_in_arm, .. } = self.around;
            self.found.push(CallSite { callee, run, repetition, is_in_arm });
        }
    }

    fn functions_at(&self, path: &syn::ExprPath) -> Vec<FunctionId> {
        let (place, qself) = (&self.function.place, path.qself.as_ref());
        let used = PathUse { place, self_type: &RustType::Unknown, qself, path: &path.path };
        match self.program.meaning(&used) {
            Meaning::Items(found) => found.functions,
            _ => Vec::new(),
        }
    }

    /// The calls in the arguments of a macro, which are known only by their names.
    fn tokens(&mut self, tokens: TokenStream) {
        let tokens: Vec<_> = tokens.into_iter().collect();
        for (position, token) in tokens.iter().enumerate() {
            match (token, &tokens[position + 1..]) {
                (TokenTree::Group(group), _) => self.tokens(group.stream()),
                (TokenTree::Ident(ident), [TokenTree::Group(list), rest @ ..])
                    if list.delimiter() == Delimiter::Parenthesis =>
                {
                    let mut chain = rest.iter().take_while(|next| continues_chain(next));
                    let is_awaited =
                        chain.any(|next| matches!(next, TokenTree::Ident(word) if word == "await"));
                    let callees = self.program.functions_named(&name(ident)).collect();
                    self.within(Around { is_awaited, ..self.around }, |finder| {
                        finder.call(callees)
                    });
                }
                _ => {}
            }
        }
    }
}

fn continues_chain(token: &TokenTree) -> bool {
    match token {
        TokenTree::Punct(punct) => punct.as_char() == '.',
        TokenTree::Group(group) => group.delimiter() == Delimiter::Parenthesis,
        TokenTree::Ident(_) => true,
        TokenTree::Literal(_) => false,
    }
}

impl<'ast> Visit<'ast> for Finder<'_> {
    fn visit_expr(&mut self, expr: &'ast Expr) {
        let operand = Around { is_awaited: false, ..self.around };
        match expr {
            Expr::Await(awaited) => {
                self.within(Around { is_awaited: true, ..operand }, |finder| {
                    finder.visit_expr(&awaited.base)
                });
            }
            Expr::Async(block) => {
                let run = self.future();
                self.within(Around { run, ..operand }, |finder| finder.visit_block(&block.block));
            }
            Expr::Closure(closure) => {
                self.within(Around { run: Run::Freely, ..operand }, |finder| {
                    finder.visit_expr(&closure.body)
                });
            }
            Expr::Loop(_) | Expr::While(_) | Expr::ForLoop(_) => {
                let own = if matches!(expr, Expr::ForLoop(_)) {
                    Repetition::Counted
                } else {
                    Repetition::Endless
                };
                self.within(
                    Around { repetition: own.max(operand.repetition), ..operand },
                    |finder| visit::visit_expr(finder, expr),
                );
            }
            Expr::MethodCall(call) => {
                let takes_them = |id: &FunctionId| {
                    let function = &self.program[*id];
                    function.receiver().is_some() && function.arity() == call.args.len() + 1
                };
                self.call(
                    self.program.functions_named(&name(&call.method)).filter(takes_them).collect(),
                );
                self.visit_expr(&call.receiver);
                let is_awaited = call.method == "block_on";
                self.within(Around { is_awaited, ..operand }, |finder| {
                    call.args.iter().for_each(|own| finder.visit_expr(own))
                });
            }
            Expr::Call(call) => {
                let mut of_arguments = operand;
                match &*call.func {
                    Expr::Path(path) => {
                        self.call(self.functions_at(path));
                        if ["pin", "timeout"].contains(&last_segment(&path.path).as_str()) {
                            of_arguments = self.around;
                        }
                    }
                    other => self.within(operand, |finder| finder.visit_expr(other)),
                }
                self.within(of_arguments, |finder| {
                    call.args.iter().for_each(|own| finder.visit_expr(own))
                });
            }
            Expr::Path(path) => {
                let site = |callee| CallSite {
                    callee,
                    run: Run::ByOthers,
                    repetition: Repetition::Once,
                    is_in_arm: false,
                };
                self.found.extend(self.functions_at(path).into_iter().map(site));
            }
            _ => self.within(operand, |finder| visit::visit_expr(finder, expr)),
        }
    }

    fn visit_stmt(&mut self, statement: &'ast syn::Stmt) {
        if !is_test_only(statement_attributes(statement)) {
            visit::visit_stmt(self, statement);
        }
    }

    fn visit_arm(&mut self, arm: &'ast syn::Arm) {
        self.within(Around { is_in_arm: true, ..self.around }, |finder| {
            visit::visit_arm(finder, arm)
        });
    }

    fn visit_local(&mut self, local: &'ast syn::Local) {
        let is_awaited = matches!(&local.pat, syn::Pat::Ident(own) if self.awaited_variables.contains(&name(&own.ident)));
        self.within(Around { is_awaited, ..self.around }, |finder| {
            visit::visit_local(finder, local)
        });
    }

    fn visit_macro(&mut self, call: &'ast syn::Macro) {
        self.tokens(call.tokens.clone());
    }

    /// An item inside a function is a function of its own.
    fn visit_item(&mut self, _: &'ast syn::Item) {}
}
