//! Follows the control flow of DO blocks, and of the functions that migrations call.

use super::Replay;
use super::commands::Arguments;
use super::guards::{Datum, Variables, evaluate};
use crate::schema::Presence;
use crate::schema::edit::{Edited, Stop};
use crate::schema::problems::SchemaProblem;
use crate::sql::{self, Arm, Expr, Guard, Handler, Instruction, Name, Procedure, StatementKind};

/// One run of a DO block or a function.
#[derive(Clone)]
struct Invocation<'a> {
    procedure: &'a Procedure,
    /// The function's name, or `None` for a DO block.
    function: Option<&'a Name>,
    /// The first string among the arguments of the call.
    argument: Option<&'a str>,
    arguments: Arguments,
    variables: Variables,
    /// Control is inside a loop, where a condition may have another value each time.
    in_loop: bool,
}

impl Invocation<'_> {
    /// The statements that EXECUTE runs for this expression, if they are known and can be read.
    fn statements_of(&self, command: &Expr) -> Option<Vec<StatementKind>> {
        let statements = sql::parse(&self.arguments.command(command)?).into_iter();
        statements.map(|parsed| parsed.ok().map(|statement| statement.kind)).collect()
    }
}

/// Whether control reaches the step after this one.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Onward {
    Continues,
    MayLeave,
    Leaves,
}

impl Onward {
    /// The flow after steps that may not have run at all.
    fn or_continues(self) -> Self {
        if self == Self::Continues { Self::Continues } else { Self::MayLeave }
    }

    fn either(self, other: Self) -> Self {
        if self == other { self } else { Self::MayLeave }
    }
}

impl Replay {
    pub(super) fn procedure(
        &mut self,
        procedure: &Procedure,
        function: Option<&Name>,
        argument: Option<&str>,
        arguments: Arguments,
    ) -> Edited {
        let mut invocation = Invocation {
            procedure,
            function,
            argument,
            arguments,
            variables: Variables::new(),
            in_loop: false,
        };
        self.steps(&procedure.steps, &mut invocation).map(drop)
    }

    fn steps(&mut self, steps: &[Instruction], invocation: &mut Invocation<'_>) -> Edited<Onward> {
        let mut flow = Onward::Continues;
        for step in steps {
            if self.fuel == 0 {
                self.problems.push(SchemaProblem::TooManySteps);
                return Ok(Onward::Leaves);
            }
            self.fuel -= 1;
            let after = if flow == Onward::MayLeave {
                self.possibly(|replay| replay.step(step, invocation))?
            } else {
                self.step(step, invocation)?
            };
            match after {
                Onward::Leaves => return Ok(Onward::Leaves),
                Onward::MayLeave => flow = Onward::MayLeave,
                Onward::Continues => {}
            }
        }
        Ok(flow)
    }

    fn step(&mut self, step: &Instruction, invocation: &mut Invocation<'_>) -> Edited<Onward> {
        match step {
            Instruction::Run(position) => {
                self.statement(&invocation.procedure.statements[*position])?
            }
            Instruction::Execute(statements) => {
                statements.iter().try_for_each(|it| self.statement(it))?
            }
            Instruction::Hidden { reason, pattern, command } => {
                if let Some(statements) =
                    command.as_ref().and_then(|own| invocation.statements_of(own))
                {
                    statements.iter().try_for_each(|it| self.statement(it))?;
                    return Ok(Onward::Continues);
                }
                if let (Some(pattern), Some(table)) = (pattern, invocation.argument) {
                    self.guess(pattern, table);
                }
                self.problems.push(SchemaProblem::HiddenStatements {
                    function: invocation.function.cloned(),
                    reason: reason.to_string(),
                });
            }
            Instruction::Assign { variable, value } => {
                let value = match self.certainty {
                    Presence::Sure => self.value(value, invocation),
                    Presence::Possible => Datum::Unknown,
                };
                invocation.variables.insert(variable.clone(), value);
            }
            Instruction::Forget => invocation.variables.clear(),
            Instruction::Choice(arms) => return self.choice(arms, invocation),
            Instruction::Loop(body) => {
                let outer = std::mem::replace(&mut invocation.in_loop, true);
                let flow = self.possibly(|replay| replay.steps(body, invocation));
                invocation.in_loop = outer;
                invocation.variables.clear();
                return flow.map(Onward::or_continues);
            }
            Instruction::Block { body, handlers } => return self.block(body, handlers, invocation),
            Instruction::Return => return Ok(Onward::Leaves),
            Instruction::Jump => return Ok(Onward::MayLeave),
            Instruction::Raise if !self.handled.is_empty() => return Err(Stop::Unsure),
            // The migration succeeds, so control does not come here.
            Instruction::Raise => {}
        }
        Ok(Onward::Continues)
    }

    fn value(&self, guard: &Guard, invocation: &Invocation<'_>) -> Datum {
        if invocation.in_loop {
            return Datum::Unknown;
        }
        evaluate(guard, &self.schema, &self.session.path(), &invocation.variables)
    }

    fn choice(&mut self, arms: &[Arm], invocation: &mut Invocation<'_>) -> Edited<Onward> {
        let mut candidates = Vec::new();
        let mut may_take_none = true;
        for arm in arms {
            match self.value(&arm.guard, invocation).holds() {
                Some(false) => {}
                None => candidates.push(arm),
                Some(true) => {
                    candidates.push(arm);
                    may_take_none = false;
                    break;
                }
            }
        }
        if !may_take_none && let [only] = candidates.as_slice() {
            return self.steps(&only.body, invocation);
        }
        let mut flow = if may_take_none { Some(Onward::Continues) } else { None };
        for arm in candidates {
            let after = self.possibly(|replay| replay.steps(&arm.body, invocation))?;
            flow = Some(flow.map_or(after, |flow| flow.either(after)));
        }
        Ok(flow.unwrap_or(Onward::Continues))
    }

    /// Runs a block that may have exception handlers. An error that a handler catches undoes all
    /// that the body has done.
    fn block(
        &mut self,
        body: &[Instruction],
        handlers: &[Handler],
        invocation: &mut Invocation<'_>,
    ) -> Edited<Onward> {
        let swallowing: Vec<_> = handlers.iter().filter(|handler| handler.swallows()).collect();
        if swallowing.is_empty() {
            return self.steps(body, invocation);
        }
        let schema = self.schema.clone();
        let session = self.session.clone();
        let variables = invocation.variables.clone();
        let problems = self.problems.len();

        let outer = self.handled.len();
        self.handled
            .extend(swallowing.iter().flat_map(|handler| handler.conditions.iter().cloned()));
        let outcome = self.steps(body, invocation);
        self.handled.truncate(outer);
        let Err(stop) = outcome else { return outcome };

        self.schema = schema;
        self.session = session;
        self.problems.truncate(problems);
        if let Stop::Caught(condition) = stop {
            return match handlers.iter().find(|handler| condition.is_caught_by(&handler.conditions))
            {
                Some(handler) => self.steps(&handler.body, invocation),
                None => Err(stop),
            };
        }
        invocation.variables = variables;
        self.possibly(|replay| {
            let mut flow = replay.steps(body, invocation)?;
            for handler in swallowing {
                flow = flow.either(replay.steps(&handler.body, invocation)?);
            }
            Ok(flow)
        })
    }

    /// Applies what `EXECUTE format(pattern, table)` probably does. The build still stops at such a
    /// statement, but `repmila scan` carries on, and finds more with the guess.
    fn guess(&mut self, pattern: &str, table: &str) {
        let holes = ["%s", "%I", "%1$s", "%1$I"];
        let text = holes.iter().fold(pattern.to_owned(), |text, hole| text.replace(hole, table));
        let problems = self.problems.len();
        for statement in sql::parse(&text).into_iter().flatten() {
            if let StatementKind::Define(_) = statement.kind {
                // A guess that does not fit the schema is only a wrong guess.
                let _ = self.possibly(|replay| replay.statement(&statement.kind));
            }
        }
        self.problems.truncate(problems);
    }
}
