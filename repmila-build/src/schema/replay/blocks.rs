//! Follows the control flow of DO blocks, and of the functions that migrations call.

use super::Replay;
use super::guards::{Datum, Variables, evaluate};
use crate::schema::Presence;
use crate::schema::edit::{Edited, Stop};
use crate::schema::problems::SchemaProblem;
use crate::sql::{self, Arm, Guard, Handler, Instruction, Name, Procedure, StatementKind};

/// One run of a DO block or a function.
#[derive(Clone)]
struct Frame<'a> {
    procedure: &'a Procedure,
    /// The function's name, or `None` for a DO block.
    function: Option<&'a Name>,
    /// The first string that its caller passed.
    argument: Option<&'a str>,
    variables: Variables,
    /// In a loop, a guard may have another value each time.
    in_loop: bool,
}

/// Whether control reaches the step after this one.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Flow {
    Continues,
    MayLeave,
    Leaves,
}

impl Flow {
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
    ) -> Edited {
        let mut frame =
            Frame { procedure, function, argument, variables: Variables::new(), in_loop: false };
        self.steps(&procedure.steps, &mut frame).map(drop)
    }

    fn steps(&mut self, steps: &[Instruction], frame: &mut Frame<'_>) -> Edited<Flow> {
        let mut flow = Flow::Continues;
        for step in steps {
            if self.fuel == 0 {
                self.problems.push(SchemaProblem::TooManySteps);
                return Ok(Flow::Leaves);
            }
            self.fuel -= 1;
            let after = if flow == Flow::MayLeave {
                self.possibly(|replay| replay.step(step, frame))?
            } else {
                self.step(step, frame)?
            };
            match after {
                Flow::Leaves => return Ok(Flow::Leaves),
                Flow::MayLeave => flow = Flow::MayLeave,
                Flow::Continues => {}
            }
        }
        Ok(flow)
    }

    fn step(&mut self, step: &Instruction, frame: &mut Frame<'_>) -> Edited<Flow> {
        match step {
            Instruction::Run(position) => self.statement(&frame.procedure.statements[*position])?,
            Instruction::Execute(statements) => {
                statements.iter().try_for_each(|it| self.statement(it))?
            }
            Instruction::Hidden { reason, pattern } => {
                if let (Some(pattern), Some(table)) = (pattern, frame.argument) {
                    self.guess(pattern, table);
                }
                self.problems.push(SchemaProblem::HiddenStatements {
                    function: frame.function.cloned(),
                    reason: reason.to_string(),
                });
            }
            Instruction::Assign { variable, value } => {
                let value = match self.certainty {
                    Presence::Sure => self.value(value, frame),
                    Presence::Possible => Datum::Unknown,
                };
                frame.variables.insert(variable.clone(), value);
            }
            Instruction::Forget => frame.variables.clear(),
            Instruction::Choice(arms) => return self.choice(arms, frame),
            Instruction::Loop(body) => {
                let outer = std::mem::replace(&mut frame.in_loop, true);
                let flow = self.possibly(|replay| replay.steps(body, frame));
                frame.in_loop = outer;
                frame.variables.clear();
                return flow.map(Flow::or_continues);
            }
            Instruction::Block { body, handlers } => return self.block(body, handlers, frame),
            Instruction::Return => return Ok(Flow::Leaves),
            Instruction::Jump => return Ok(Flow::MayLeave),
            Instruction::Raise if !self.handled.is_empty() => return Err(Stop::Unsure),
            // The migration succeeds, so control does not come here.
            Instruction::Raise => {}
        }
        Ok(Flow::Continues)
    }

    fn value(&self, guard: &Guard, frame: &Frame<'_>) -> Datum {
        if frame.in_loop {
            return Datum::Unknown;
        }
        evaluate(guard, &self.schema, &self.session.path(), &frame.variables)
    }

    fn choice(&mut self, arms: &[Arm], frame: &mut Frame<'_>) -> Edited<Flow> {
        let mut candidates = Vec::new();
        let mut may_take_none = true;
        for arm in arms {
            match self.value(&arm.guard, frame).holds() {
                Some(false) => {}
                None => candidates.push(arm),
                Some(true) => {
                    candidates.push(arm);
                    may_take_none = false;
                    break;
                }
            }
        }
        if let ([only], false) = (candidates.as_slice(), may_take_none) {
            return self.steps(&only.body, frame);
        }
        let mut flow = may_take_none.then_some(Flow::Continues);
        for arm in candidates {
            let after = self.possibly(|replay| replay.steps(&arm.body, frame))?;
            flow = Some(flow.map_or(after, |flow| flow.either(after)));
        }
        Ok(flow.unwrap_or(Flow::Continues))
    }

    /// An error that a handler catches undoes all that the block's body has done.
    fn block(
        &mut self,
        body: &[Instruction],
        handlers: &[Handler],
        frame: &mut Frame<'_>,
    ) -> Edited<Flow> {
        let swallowing: Vec<_> = handlers.iter().filter(|handler| handler.swallows()).collect();
        if swallowing.is_empty() {
            return self.steps(body, frame);
        }
        let schema = self.schema.clone();
        let session = self.session.clone();
        let variables = frame.variables.clone();
        let problems = self.problems.len();

        let outer = self.handled.len();
        self.handled
            .extend(swallowing.iter().flat_map(|handler| handler.conditions.iter().cloned()));
        let outcome = self.steps(body, frame);
        self.handled.truncate(outer);
        let Err(stop) = outcome else { return outcome };

        self.schema = schema;
        self.session = session;
        self.problems.truncate(problems);
        if let Stop::Caught(condition) = stop {
            return match handlers.iter().find(|handler| condition.is_caught_by(&handler.conditions))
            {
                Some(handler) => self.steps(&handler.body, frame),
                None => Err(stop),
            };
        }
        frame.variables = variables;
        self.possibly(|replay| {
            let mut flow = replay.steps(body, frame)?;
            for handler in swallowing {
                flow = flow.either(replay.steps(&handler.body, frame)?);
            }
            Ok(flow)
        })
    }

    /// Applies what `EXECUTE format(pattern, table)` probably does. The build stops at such a
    /// statement all the same; a scan goes on, and is the better for the guess.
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
