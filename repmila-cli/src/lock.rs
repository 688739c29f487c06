//! Prints the results of `lock`, with `--check` and `--against`.

use std::path::Path;

use repmila_build::__private::api::{
    self, Deploy, Failure, Intermediate, LockState, LockSummary, Report, Version, printable,
    relative,
};
use serde_json::{Value, json};
use similar::TextDiff;

use crate::arguments::Format;
use crate::output::{Output, Status};
use crate::{counterexample, json};

pub fn write(dir: &Path, base: &Path) -> Result<Output, Failure> {
    let lock = api::write_lock(dir)?;
    let path = relative(&lock.path, &api::current_folder());
    let text = match lock.state {
        LockState::UpToDate => format!("{path} is up to date\n"),
        LockState::Missing => format!("wrote {path}\n"),
        LockState::EarlierFormat => {
            format!("wrote {path} in the latest format, with the same plan\n")
        }
        LockState::OutOfDate => format!("{}wrote {path}\n", difference(&lock)),
    };
    let changed = lock.state != LockState::UpToDate;
    let json = json!({ "path": path, "changed": changed, "levels": json::levels(&lock.levels) });
    Ok(Output::new(text, json).with_warnings(&lock.warnings, base))
}

pub fn check(dir: &Path, against: Option<&Path>, base: &Path) -> Result<Output, Failure> {
    let (lock, deploy) = api::check_lock(dir, against)?;
    let path = relative(&lock.path, &api::current_folder());
    let is_up_to_date = matches!(lock.state, LockState::UpToDate | LockState::EarlierFormat);
    let difference = if is_up_to_date { String::new() } else { difference(&lock) };
    let mut text = if is_up_to_date {
        format!("{path} is up to date\n")
    } else {
        let state = if lock.state == LockState::Missing { "missing" } else { "out of date" };
        format!(
            "{difference}\n{path} is {state}\nhelp: run `repmila lock`, and commit the result\n"
        )
    };
    let mut json = json!({ "up_to_date": is_up_to_date, "difference": difference });
    let mut status = if is_up_to_date { Status::Holds } else { Status::DoesNotHold };

    match deploy.zip(against) {
        None => {}
        Some((Deploy::Safe, old)) => {
            text += &format!("the plan is safe beside {}\n", old.display());
            json["robust"] = true.into();
            json["counterexample"] = Value::Null;
            json["intermediate"] = json!([]);
        }
        Some((Deploy::Unsafe { report, steps, lost_groups }, _)) => {
            text += &unsafe_deploy_text(&report, &steps, &lost_groups);
            json["robust"] = false.into();
            json["counterexample"] = counterexample::json(&report);
            json["intermediate"] = steps.iter().map(step_json).collect();
            status = Status::DoesNotHold;
        }
    }
    Ok(Output::new(text, json).with_warnings(&lock.warnings, base).with_status(status))
}

/// How the fresh plan differs from the lock file, as a unified diff.
fn difference(lock: &LockSummary) -> String {
    let lines = TextDiff::from_lines(&lock.stored, &lock.fresh);
    printable(&lines.unified_diff().header("repmila.lock", "the plan").to_string())
}

fn version_name(version: Version) -> &'static str {
    match version {
        Version::Old => "old",
        Version::New => "new",
    }
}

fn step_json(step: &Intermediate) -> Value {
    let mut json =
        json!({ "code": version_name(step.version), "levels": json::levels(&step.raised) });
    if step.is_bridge {
        json["group_locks"] = "bridge".into();
    }
    json
}

fn step_text(step: &Intermediate) -> String {
    if step.is_bridge {
        return "deploy the new code in between, with this intermediate plan: set `group_locks = \"bridge\"` in \
            repmila.toml and run `repmila lock`"
            .to_owned();
    }
    let mut text = format!(
        "deploy the {} code in between, with this intermediate plan, and all else as its own plan has it:",
        version_name(step.version)
    );
    for (name, level) in &step.raised {
        text +=
            &format!("\n      `{name}` at {level}: #[transaction(level = \"{}\")]", level.option());
    }
    text
}

fn unsafe_deploy_text(report: &Report, steps: &[Intermediate], lost_groups: &[String]) -> String {
    let mut remedies: Vec<_> = steps.iter().map(step_text).collect();
    if remedies.is_empty() && !lost_groups.is_empty() {
        remedies.push(format!(
            "the new version lacks the old one's \"{}\", or has other keys for it. Before this change, take the old code \
             off its group locks: deploy it with `group_locks = \"bridge\"`, and then with `group_locks = false`",
            lost_groups.join("\" and \"")
        ));
        remedies.push("or stop the old version before the new one starts".to_owned());
    } else if remedies.is_empty() {
        let stop = "no intermediate plan is safe beside both; stop the old version before the new one starts";
        remedies.push(stop.to_owned());
    }
    let anomaly = report.counterexample.anomaly;
    let headline = format!("{anomaly}: the old and new versions are not safe side by side");
    format!("\n{}", counterexample::text(&headline, report, &remedies, Format::Text))
}
