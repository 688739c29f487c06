//! Follows the control flow of one run of a routine.

use repmila_core::__private::{Actor, Flow, leaves_mut};

use crate::base::Answer;
use crate::effects::Effects;
use crate::effects::database::enter_routine;
use crate::effects::order::{Statements, perhaps};
use crate::effects::walk::{Context, Stage, Variables, Walk};
use crate::schema::RoutineId;
use crate::sql::{
    Arm, Event, Expr, Instruction, Procedure, QueryBody, StatementKind, string_value,
};

/// The statements of one run. `event` is what has fired it, if it is a trigger's function. It is `None` if the
/// order of the statements cannot be told.
pub(super) fn run_body<'s>(
    caller: &mut Walk<'s>,
    context: Context<'s>,
    routine: RoutineId,
    variables: Variables,
    event: Option<Event>,
) -> Option<Statements> {
    let definition = &caller.schema[routine].definition;
    let procedure = &definition.body;
    let is_plain = !procedure.loops
        && !procedure.names_are_shared
        && procedure.swallowed.is_empty()
        && procedure.unreadable.is_none();
    // The defaults of arguments are statements that no step runs.
    if !is_plain || count_of_runs(&procedure.steps) != procedure.statements.len() {
        return None;
    }
    let mut walk = Walk { variables: Some(variables), ..Walk::new(caller.schema) };
    let inside = enter_routine(&mut walk, context, routine, Stage::Main).ok()?;
    walk.locals = std::mem::take(&mut caller.locals);
    let mut run = Run { walk, context: Context { indirect: false, ..inside }, procedure, event };
    let followed = run.steps(&procedure.steps);
    caller.locals = run.walk.locals;

    let mut statements = followed?.statements;
    for access in leaves_mut(&mut statements).into_iter().flatten() {
        access.actor = Actor::Database;
        access.shown_by_result = false;
        access.is_sole_change = false;
    }
    Some(statements)
}

fn count_of_runs(steps: &[Instruction]) -> usize {
    let in_step = |step: &Instruction| match step {
        Instruction::Run(_) => 1,
        Instruction::Choice(arms) => arms.iter().map(|arm| count_of_runs(&arm.body)).sum(),
        Instruction::Block { body, handlers } => {
            count_of_runs(body) + handlers.iter().map(|own| count_of_runs(&own.body)).sum::<usize>()
        }
        _ => 0,
    };
    steps.iter().map(in_step).sum()
}

struct Run<'s> {
    walk: Walk<'s>,
    context: Context<'s>,
    procedure: &'s Procedure,
    event: Option<Event>,
}

#[derive(Default)]
struct Followed {
    statements: Statements,
    may_return: bool,
}

impl Run<'_> {
    fn steps(&mut self, steps: &[Instruction]) -> Option<Followed> {
        let mut followed = Followed::default();
        for (position, step) in steps.iter().enumerate() {
            let rest = &steps[position + 1..];
            let Followed { statements, may_return } = self.step(step, rest)?;
            followed.statements.extend(statements);
            if may_return {
                followed.may_return = true;
                if !matches!(step, Instruction::Return) {
                    followed.statements.push(perhaps(self.steps(rest)?.statements));
                }
                break;
            }
        }
        Some(followed)
    }

    /// `rest` has the steps that follow it.
    fn step(&mut self, step: &Instruction, rest: &[Instruction]) -> Option<Followed> {
        let mut followed = Followed::default();
        let variables = self.walk.variables.as_mut()?;
        match step {
            Instruction::Run(position) => {
                let answer =
                    if self.raises_unless_found(rest) { Answer::HasRow } else { Answer::Unknown };
                followed.statements = self.statement(*position, answer)?;
            }
            Instruction::Assign { variable, .. } => variables.note_assignment(variable),
            Instruction::Forget => variables.note_any_assignment(),
            Instruction::Choice(arms) => return self.choice(arms),
            // Each handler ends by raising an error, so no path through one commits.
            Instruction::Block { body, .. } => {
                followed = self.steps(body)?;
                // A variable of the block may have hidden an argument.
                self.walk.variables.as_mut()?.note_any_assignment();
            }
            Instruction::Return => followed.may_return = true,
            Instruction::Raise => followed.statements.push(Flow::ABORT),
            Instruction::Execute(_)
            | Instruction::Hidden { .. }
            | Instruction::Loop(_)
            | Instruction::Jump => {
                return None;
            }
        }
        Some(followed)
    }

    fn statement(&mut self, position: usize, answer: Answer) -> Option<Statements> {
        let mut effects = Effects::default();
        let statement = &self.procedure.statements[position];
        let rows =
            crate::effects::statement::walk_statement(&mut self.walk, self.context, statement)
                .ok()?;
        effects.add_statement(&mut self.walk, self.context, statement, &rows);
        Some(effects.flow(answer))
    }

    fn choice(&mut self, arms: &[Arm]) -> Option<Followed> {
        let mut branches = Vec::new();
        let mut may_return = false;
        // The conditions of the arms that have been passed over, which have been evaluated all the same.
        let mut tested = Vec::new();
        let mut may_take_none = true;
        for arm in arms {
            let mut body = arm.body.as_slice();
            if let [Instruction::Run(first), others @ ..] = body
                && arm.condition == Some(*first)
            {
                tested.extend(self.statement(*first, Answer::Unknown)?);
                body = others;
            }
            let holds = self.holds(arm);
            if holds == Some(false) {
                continue;
            }
            let followed = self.steps(body)?;
            may_return |= followed.may_return;
            branches.push([tested.clone(), followed.statements].concat());
            if holds == Some(true) {
                may_take_none = false;
                break;
            }
        }
        if may_take_none {
            branches.push(tested);
        }
        Some(Followed { statements: vec![Flow::Either(branches)], may_return })
    }

    /// Whether the arm is taken if it is reached. That is known for ELSE, and for a test of `TG_OP`.
    fn holds(&self, arm: &Arm) -> Option<bool> {
        let Some(position) = arm.condition else { return Some(true) };
        let Expr::Equal(left, right) = self.condition(position)? else { return None };
        let (Expr::Column(path), Expr::Constant(literal)) = (&**left, &**right) else {
            return None;
        };
        let operation = match self.event? {
            Event::Insert => "INSERT",
            Event::Update => "UPDATE",
            Event::Delete => "DELETE",
        };
        if *path != ["tg_op"] || !self.procedure.leaves_alone("tg_op") {
            return None;
        }
        Some(string_value(literal)? == operation)
    }

    fn condition(&self, position: usize) -> Option<&Expr> {
        let StatementKind::Query(query) = &self.procedure.statements[position] else { return None };
        let QueryBody::Select(select) = &query.body else { return None };
        match select.targets.as_slice() {
            [only] if select.from.is_empty() && select.filter.is_none() => Some(&only.expr),
            _ => None,
        }
    }

    /// Whether the steps after a statement start with `IF NOT FOUND THEN RAISE …`.
    fn raises_unless_found(&self, rest: &[Instruction]) -> bool {
        let assignments = rest
            .iter()
            .take_while(|step| matches!(step, Instruction::Assign { .. } | Instruction::Forget));
        let [Instruction::Run(position), Instruction::Choice(arms), ..] =
            &rest[assignments.count()..]
        else {
            return false;
        };
        // Only a statement of SQL sets FOUND. The expression of an assignment is followed by its variable alone.
        let sets_found = matches!(rest.first(), Some(Instruction::Assign { variable, .. }) if variable == "found");
        let tested = self.condition(*position).and_then(|condition| condition.operands_of("not _"));
        let only_raises = |arm: &Arm| {
            let others = arm.body.iter().filter(|step| !matches!(step, Instruction::Run(_)));
            arm.condition == Some(*position)
                && matches!(others.collect::<Vec<_>>()[..], [Instruction::Raise])
        };
        sets_found
            && self.procedure.leaves_alone("found")
            && matches!(tested, Some([Expr::Column(path)]) if *path == ["found"])
            && arms.first().is_some_and(only_raises)
    }
}
