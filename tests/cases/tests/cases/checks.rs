//! What is checked about a case.

use std::cmp::Ordering;

use repmila_case_tests::{BuildError, Mode, Planned, Program, Promote, Result, Verdict};

use crate::case::{Bounds, Case, Control};

/// The levels are within the case's bounds, and PostgreSQL accepts all SQL that the plans add.
pub fn plan(case: &Case) -> Result<()> {
    for promote in [Promote::None, Promote::Auto] {
        let application = case.application(promote);
        let planned = application.plan()?;
        if !planned.errors.is_empty() {
            check_refusal(case, &planned.errors)?;
            continue;
        }
        match promote {
            Promote::None => {
                check_bounds(&planned, "at_least", &case.at_least, Ordering::Less)?;
                check_bounds(&planned, "at_most", &case.at_most, Ordering::Greater)?;
            }
            Promote::Auto => {
                let bounds = &case.promoted_at_most;
                check_bounds(&planned, "promoted_at_most", bounds, Ordering::Greater)?;
                check_bounds(
                    &planned,
                    "grouped_at_most",
                    &case.grouped_at_most,
                    Ordering::Greater,
                )?;
            }
        }
        if !planned.added.is_empty() {
            application.prepare(&planned.added)?;
        }
    }
    Ok(())
}

/// The build stops, and only at the expected lines and for the expected reason.
pub fn stops(case: &Case) -> Result<()> {
    let errors = case.application(Promote::Auto).plan()?.errors;
    if errors.is_empty() {
        return Err("the build does not stop".into());
    }
    for error in &errors {
        if !case.stops_at.iter().any(|text| error.line.contains(text)) {
            return Err(
                format!("the error is not at a line with {:?}: {error}", case.stops_at).into()
            );
        }
        check_says(&error.message, &case.error_says)?;
    }
    Ok(())
}

/// `Db::verify` accepts the database, and every schedule of the calls holds.
pub fn race(case: &Case, programs: &[Program]) -> Result<()> {
    for program in programs {
        if program.refusal().is_some() && case.may_refuse {
            check_refusal(case, &program.application.plan()?.errors)?;
            continue;
        }
        check_sound(program)?;
    }
    Ok(())
}

/// The calls do go wrong without RePMILA, so the race would notice a plan that is too weak.
pub fn control(case: &Case, programs: &[Program]) -> Result<()> {
    let expected = case.control().ok_or("the case has no control")?;
    match (expected, programs[0].race(Mode::Plain)?) {
        (Control::Anomaly, Verdict::Anomaly(_))
        | (Control::FalseError, Verdict::FalseError(_))
        | (Control::Holds, Verdict::Holds { .. }) => Ok(()),
        (_, verdict) => Err(format!("expected {expected:?} on plain sqlx, but {verdict}").into()),
    }
}

/// The example calls fail, `Db::verify` says why, and its remedy mends both.
pub fn verify(case: &Case, programs: &[Program]) -> Result<()> {
    for program in programs {
        let complaint = program.verify()?.ok_or("`Db::verify` reports nothing")?;
        check_says(&complaint, &case.verify_says)?;
        let verdict = program.race(Mode::Planned)?;
        if !matches!(verdict, Verdict::FailsAlone(_)) {
            return Err(format!("the example calls should fail alone, but {verdict}").into());
        }
        let remedy = case.mended_by.as_ref().ok_or("the case has no `mended_by`")?;
        let mut mended = program.clone();
        mended.application.grants += &format!(";\n{remedy}");
        check_sound(&mended)?;
    }
    Ok(())
}

fn check_sound(program: &Program) -> Result<()> {
    let verdict = program.race(Mode::Planned)?;
    if !matches!(verdict, Verdict::Holds { .. }) {
        return Err(format!("with promote = {:?}, {verdict}", program.application.promote).into());
    }
    match program.verify()? {
        Some(complaint) => Err(format!("a false alarm: {complaint}").into()),
        None => Ok(()),
    }
}

fn check_refusal(case: &Case, errors: &[BuildError]) -> Result<()> {
    if errors.is_empty() {
        return Err("the build step accepts the case, but it does not compile".into());
    }
    for error in errors {
        if !case.may_refuse {
            return Err(format!("the build stops: {error}").into());
        }
        check_says(&error.message, &case.error_says)?;
    }
    Ok(())
}

/// `wrong` is how a level that breaks its bound compares with that bound.
fn check_bounds(planned: &Planned, key: &str, bounds: &Bounds, wrong: Ordering) -> Result<()> {
    for (function, bound) in bounds {
        let level = planned.levels.get(function);
        let level =
            level.ok_or_else(|| format!("`{key}` names `{function}`, which has no plan"))?;
        if level.cmp(&bound.0) == wrong {
            return Err(format!("`{function}` is at {level}, but `{key}` is {}", bound.0).into());
        }
    }
    Ok(())
}

fn check_says(message: &str, expected: &[String]) -> Result<()> {
    match expected.iter().find(|words| !message.contains(*words)) {
        Some(words) => Err(format!("the error does not say {words:?}: {message}").into()),
        None => Ok(()),
    }
}
