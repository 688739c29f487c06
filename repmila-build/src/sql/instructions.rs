//! The control flow of a PL/pgSQL body, which a migration's DO block is replayed by.

use super::guard::Guard;
use super::query::Expr;
use super::statement::StatementKind;

#[derive(Clone, Debug)]
pub enum Instruction {
    /// The statement at this position of [`Procedure::statements`](super::Procedure::statements).
    Run(usize),
    /// The statements of an EXECUTE of a constant string.
    Execute(Vec<StatementKind>),
    /// Something that cannot be read, and that may change the schema.
    Hidden {
        reason: String,
        /// The first string of an EXECUTE, which is often a pattern for `format`.
        pattern: Option<String>,
        /// The expression after EXECUTE.
        command: Option<Expr>,
    },
    Assign {
        variable: String,
        value: Guard,
    },
    /// Any variable may have changed.
    Forget,
    /// IF or CASE. The first arm whose guard holds is taken, and ELSE is an arm that always holds.
    Choice(Vec<Arm>),
    Loop(Vec<Instruction>),
    Block {
        body: Vec<Instruction>,
        handlers: Vec<Handler>,
    },
    Return,
    /// EXIT or CONTINUE with a label, which may skip any part of what follows.
    Jump,
    /// RAISE of an error, and not of a notice.
    Raise,
}

#[derive(Clone, Debug)]
pub struct Arm {
    pub guard: Guard,
    /// The position of the statement that evaluates the condition. That of an IF runs before the choice. That
    /// of an ELSIF or a WHEN is the first step of `body`, although it also runs before each later arm.
    pub condition: Option<usize>,
    pub body: Vec<Instruction>,
}

#[derive(Clone, Debug)]
pub struct Handler {
    /// Names such as `duplicate_object`, in lower case, and SQLSTATE codes.
    pub conditions: Vec<String>,
    pub body: Vec<Instruction>,
}

impl Handler {
    /// Whether the body can go on after this handler has caught an error.
    pub fn swallows(&self) -> bool {
        let last = self.body.iter().rfind(|step| !matches!(step, Instruction::Forget));
        !matches!(last, Some(Instruction::Raise)) || may_leave(&self.body)
    }
}

fn may_leave(steps: &[Instruction]) -> bool {
    steps.iter().any(|step| match step {
        Instruction::Return | Instruction::Jump => true,
        Instruction::Choice(arms) => arms.iter().any(|arm| may_leave(&arm.body)),
        Instruction::Loop(body) => may_leave(body),
        Instruction::Block { body, handlers } => {
            may_leave(body) || handlers.iter().any(|handler| may_leave(&handler.body))
        }
        _ => false,
    })
}

/// Builds the tree of steps from a body's words, as they are met.
#[derive(Default)]
pub(super) struct Outline {
    finished: Vec<Instruction>,
    /// The constructs whose END is still to come, the innermost last.
    open: Vec<Instruction>,
    /// The conditions of the finished handlers that swallow their errors.
    swallowed: Vec<String>,
}

impl Outline {
    pub fn depth(&self) -> usize {
        self.open.len()
    }

    pub fn open(&mut self, construct: Instruction) {
        self.open.push(construct);
    }

    pub fn push(&mut self, step: Instruction) {
        let steps = match self.open.last_mut() {
            Some(Instruction::Choice(arms)) => arms.last_mut().map(|arm| &mut arm.body),
            Some(Instruction::Loop(body)) => Some(body),
            Some(Instruction::Block { body, handlers }) => {
                Some(handlers.last_mut().map_or(body, |handler| &mut handler.body))
            }
            _ => None,
        };
        steps.unwrap_or(&mut self.finished).push(step);
    }

    /// Whether a WHEN here starts a handler, and not an arm of a CASE.
    pub fn is_in_block(&self) -> bool {
        matches!(self.open.last(), Some(Instruction::Block { .. }))
    }

    /// Whether an EXIT or CONTINUE here would leave a handler that has begun inside its loop.
    pub fn is_in_handler(&self) -> bool {
        let innermost_first = self.open.iter().rev();
        let mut in_this_loop =
            innermost_first.take_while(|step| !matches!(step, Instruction::Loop(_)));
        in_this_loop
            .any(|step| matches!(step, Instruction::Block { handlers, .. } if !handlers.is_empty()))
    }

    pub fn start_arm(&mut self, guard: Guard, condition: Option<usize>) {
        if let Some(Instruction::Choice(arms)) = self.open.last_mut() {
            arms.push(Arm { guard, condition, body: Vec::new() });
        }
    }

    pub fn start_handler(&mut self, conditions: Vec<String>) {
        if let Some(Instruction::Block { handlers, .. }) = self.open.last_mut() {
            handlers.push(Handler { conditions, body: Vec::new() });
        }
    }

    pub fn close(&mut self) {
        let Some(construct) = self.open.pop() else { return };
        if let Instruction::Block { handlers, .. } = &construct {
            for handler in handlers.iter().filter(|handler| handler.swallows()) {
                self.swallowed.extend(handler.conditions.iter().cloned());
            }
        }
        self.push(construct);
    }

    /// The steps, and the conditions that their handlers swallow.
    pub fn finish(mut self) -> (Vec<Instruction>, Vec<String>) {
        while !self.open.is_empty() {
            self.close();
        }
        (self.finished, self.swallowed)
    }
}
