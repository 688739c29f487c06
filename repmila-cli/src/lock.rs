//! `lock`, with `--check` and `--against`.

use std::path::Path;

use repmila_build::__private::{
    Deploy, Files, Intermediate, Location, Lock, Recorded, Sources, deploy, normal, printable,
    relative,
};
use serde_json::{Value, json};
use similar::TextDiff;

use crate::arguments::Format;
use crate::counterexample;
use crate::output::{Failure, Output, here};
use crate::plan::{names, planned};

/// How the plan differs from the lock file, as a unified diff.
fn difference(sources: &Sources, fresh: &Lock) -> String {
    // A file in an earlier format is up to date for as long as it says the same.
    if sources.lock.as_ref().is_some_and(|lock| lock.agrees_with(fresh)) {
        return String::new();
    }
    let (old, new) =
        (sources.lock.as_ref().map(Lock::to_string).unwrap_or_default(), fresh.to_string());
    printable(
        &TextDiff::from_lines(&old, &new)
            .unified_diff()
            .header("repmila.lock", "the plan")
            .to_string(),
    )
}

pub fn write(dir: &Path) -> Result<Output, Failure> {
    let (sources, decision, warnings) = planned(dir, Recorded::Replace)?;
    let (fresh, path) = (sources.record(&sources.members, &decision), sources.project.lock_path());
    let (difference, shown) = (difference(&sources, &fresh), relative(&path, &here()));
    let text = match (difference.is_empty(), &sources.lock) {
        (true, _) => format!("{shown} is up to date\n"),
        (false, old) => {
            fresh.write(&path)?;
            format!("{}wrote {shown}\n", if old.is_some() { difference.as_str() } else { "" })
        }
    };
    let json = json!({ "path": shown, "changed": !difference.is_empty(), "levels": counterexample::levels(names(&sources), &decision.levels) });
    Ok(Output { warnings, ..Output::new(text, json) })
}

pub fn check(dir: &Path, against: Option<&Path>) -> Result<Output, Failure> {
    let old = against.map(|path| Lock::read(&normal(path), &mut Files::default())).transpose()?;
    let (sources, decision, warnings) = planned(dir, Recorded::Replace)?;
    let difference = difference(&sources, &sources.record(&sources.members, &decision));
    let shown = relative(&sources.project.lock_path(), &here());
    let mut text = match (difference.is_empty(), &sources.lock) {
        (true, _) => format!("{shown} is up to date\n"),
        (false, old) => format!(
            "{difference}\n{shown} is {}\nhelp: run `repmila lock`, and commit the result\n",
            if old.is_some() { "out of date" } else { "missing" }
        ),
    };
    let mut json = json!({ "up_to_date": difference.is_empty(), "difference": difference });
    let mut refuted = !difference.is_empty();
    if let Some((old, path)) = old.zip(against) {
        let clash = deploy(&sources, &decision, &old)
            .map_err(|problem| problem.at(Location::start_of(&normal(path))))?;
        text += &clash
            .as_ref()
            .map_or_else(|| format!("the plan is safe beside {}\n", path.display()), clash_text);
        json["robust"] = clash.is_none().into();
        json["counterexample"] =
            clash.as_ref().map(|clash| counterexample::json(&clash.story)).into();
        json["intermediate"] = clash.iter().flat_map(|clash| &clash.steps).map(step_json).collect();
        refuted |= clash.is_some();
    }
    Ok(Output { warnings, ..Output::new(text, json) }.refuted_if(refuted))
}

fn code(step: &Intermediate) -> &'static str {
    if step.new_code { "new" } else { "old" }
}

fn step_json(step: &Intermediate) -> Value {
    let levels: Vec<_> = step.raised.iter().map(|(_, level)| *level).collect();
    json!({ "code": code(step), "levels": counterexample::levels(step.raised.iter().map(|(name, _)| name.as_str()), &levels) })
}

fn clash_text(Deploy { story, steps }: &Deploy) -> String {
    let step = |step: &Intermediate| {
        let pins = step.raised.iter().map(|(name, level)| {
            format!("\n      `{name}` at {level}: #[transaction(level = \"{}\")]", level.option())
        });
        format!(
            "deploy the {} code in between, with this intermediate plan, and all else as its own plan has it:{}",
            code(step),
            pins.collect::<String>()
        )
    };
    let mut remedies: Vec<_> = steps.iter().map(step).collect();
    remedies.extend(steps.is_empty().then(|| "no intermediate plan is safe beside both; stop the old version before the new one starts".to_owned()));
    let headline = format!(
        "{}: the old and new versions are not safe side by side",
        story.counterexample.anomaly
    );
    format!("\n{}", counterexample::text(&headline, story, &remedies, Format::Text))
}
