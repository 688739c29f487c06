//! `plan` and `explain`.

use std::path::Path;

use repmila_build::__private::{
    Decision, Diagnostic, Plan, Recorded, Sources, printable, relative,
};
use repmila_core::Form;
use serde_json::{Value, json};

use crate::arguments::Format;
use crate::counterexample;
use crate::output::{Failure, Output, diagnostic, table};

/// A plan that the build would accept, and its warnings.
pub fn planned(
    dir: &Path,
    recorded: Recorded,
) -> Result<(Sources, Decision, Vec<Diagnostic>), Failure> {
    match Plan::new(dir, recorded) {
        Plan { sources: Some(sources), decision: Some(decision), warnings, .. } => {
            Ok((sources, decision, warnings))
        }
        Plan { faults, .. } => Err(faults.into_iter().map(|(_, error)| error).collect()),
    }
}

pub fn names(sources: &Sources) -> impl Iterator<Item = &str> {
    sources.members.iter().map(|member| sources.project.local(&member.derived.template.name))
}

pub fn plan(dir: &Path) -> Result<Output, Failure> {
    let (sources, decision, warnings) = planned(dir, Recorded::Keep)?;
    let (project, prone) = (&sources.project, decision.workload.may_deadlock());
    let mut rows = vec![["function", "level", "promoted", "notes"].map(str::to_owned).to_vec()];
    let mut functions = Vec::new();
    for (position, (member, name)) in sources.members.iter().zip(names(&sources)).enumerate() {
        let running = sources.running(member, position, &decision)?;
        let form = |form: Form| if form == Form::Write { "write" } else { "lock" };
        let promoted: Vec<_> = decision
            .promoted_in(position)
            .map(|(read, how)| (project.local(&read.name), form(*how)))
            .collect();
        let probes: Vec<_> =
            running.rewrites.values().flat_map(|rewrite| &rewrite.probes).collect();
        let notes = [
            (member.pin.is_some(), "pinned"),
            (running.read_only, "read only"),
            (member.derived.trusted, "trusted template"),
            (!probes.is_empty(), "probes a blind spot"),
            (prone[position], "may deadlock"),
        ];
        rows.push(vec![
            name.to_owned(),
            running.level.to_string(),
            promoted
                .iter()
                .map(|(name, form)| format!("{name} ({form})"))
                .collect::<Vec<_>>()
                .join(", "),
            notes
                .iter()
                .filter(|(holds, _)| *holds)
                .map(|(_, note)| *note)
                .collect::<Vec<_>>()
                .join(", "),
        ]);
        functions.push(json!({
            "name": name,
            "file": relative(&member.location.file, &project.folder),
            "line": member.location.line,
            "level": running.level.abbreviation(),
            "promoted": promoted.iter().map(|(name, form)| json!({ "read": name, "form": form })).collect::<Value>(),
            "probes": probes,
            "pinned": member.pin.is_some(),
            "read_only": running.read_only,
            "trusted": member.derived.trusted,
            "may_deadlock": prone[position],
            "template": member.derived.template.to_string(),
        }));
    }
    let spare = decision.workload.promotable_reads();
    let spare: Vec<_> = spare
        .iter()
        .filter(|read| read.template < sources.members.len())
        .map(|read| project.local(&read.name))
        .collect();
    let mut text = if functions.is_empty() {
        "no function has #[transaction]\n".to_owned()
    } else {
        table(&rows)
    };
    if !spare.is_empty() {
        text += &printable(&format!("\nother reads that can be promoted: {}\n", spare.join(", ")));
    }
    let privileges = sources.extra_privileges(&decision);
    if !privileges.is_empty() {
        let tables: Vec<_> = privileges.iter().map(String::as_str).collect();
        text += &printable(&format!(
            "\nthe plan's locks and probes need the UPDATE privilege on: {}\n",
            tables.join(", ")
        ));
    }
    let json = json!({
        "levels": counterexample::levels(names(&sources), &decision.levels),
        "promoted": decision.promoted.iter().map(|(read, _)| project.local(&read.name)).collect::<Value>(),
        "promotable": spare,
        "functions": functions,
        "needs_update_privilege": privileges,
        "warnings": warnings.iter().map(|warning| diagnostic(warning, &project.folder)).collect::<Value>(),
    });
    Ok(Output { warnings, ..Output::new(text, json) })
}

pub fn explain(name: &str, dir: &Path, format: Format) -> Result<Output, Failure> {
    let (sources, decision, _) = planned(dir, Recorded::Keep)?;
    let found = sources.explain(&decision, name).map_err(|problem| {
        Failure::bad_input(format!("{}\nhelp: {}", problem.message, problem.help))
    })?;
    let text = match &found.story {
        Some(story) => counterexample::text(&found.verdict, story, &found.remedies, format),
        None => printable(&found.verdict) + "\n",
    };
    let json = json!({
        "name": found.name,
        "level": found.level.abbreviation(),
        "reason": found.verdict,
        "counterexample": found.story.as_ref().map(counterexample::json),
        "remedies": found.remedies,
    });
    Ok(Output::new(text, json))
}
