//! Prints the results of `plan` and `explain`.

use std::path::Path;

use repmila_build::__private::api::{
    self, Consistency, Failure, FunctionSummary, GroupLockSummary, PlanSummary, PromotedRead,
    SnapshotOffer, printable, relative,
};
use repmila_core::Form;
use serde_json::{Value, json};

use crate::arguments::Format;
use crate::output::Output;
use crate::text::{BOLD, table};
use crate::{counterexample, json};

pub fn plan(dir: &Path, base: &Path) -> Result<Output, Failure> {
    let plan = api::plan(dir)?;
    Ok(Output::new(plan_text(&plan), plan_json(&plan, base)).with_warnings(&plan.warnings, base))
}

fn plan_text(plan: &PlanSummary) -> String {
    if plan.functions.is_empty() {
        return "no function has #[transaction]\n".to_owned();
    }
    let rows: Vec<_> = plan.functions.iter().map(cells).collect();
    let mut text = table(&["function", "level", "promoted", "notes"], &rows);
    if !plan.promotable.is_empty() {
        let reads = quoted(plan.promotable.iter().map(|read| &*read.setting));
        text += &printable(&format!("\nother reads that `promote` can list: {reads}\n"));
    }
    if !plan.needs_update_privilege.is_empty() {
        let tables = plan.needs_update_privilege.join(", ");
        text += &printable(&format!(
            "\nthe plan's locks and probes need the UPDATE privilege on: {tables}\n"
        ));
    }
    text
}

fn cells(function: &FunctionSummary) -> Vec<String> {
    let all_notes = [
        (function.pinned, "pinned"),
        (function.consistency == Consistency::Snapshot, "snapshot"),
        (function.read_only, "read only"),
        (function.trusted, "trusted template"),
        (function.group_locks.iter().any(|lock| lock.is_shared), "shares a group lock"),
        (function.group_locks.iter().any(|lock| lock.locks_table), "locks a table"),
        (!function.probes.is_empty(), "probes a blind spot"),
        (function.may_deadlock, "may deadlock"),
    ];
    let notes: Vec<_> =
        all_notes.iter().filter(|(holds, _)| *holds).map(|(_, note)| *note).collect();
    vec![
        function.name.clone(),
        function.level.to_string(),
        quoted(entries_of(function)),
        notes.join(", "),
    ]
}

/// The entries of the `promote` list that ask for a function's promotions and group locks.
fn entries_of(function: &FunctionSummary) -> impl Iterator<Item = &str> {
    let reads = function.promoted.iter().map(|read| &*read.setting);
    reads.chain(function.group_locks.iter().map(|lock| &*lock.setting))
}

/// Entries of the `promote` list, ready to paste.
fn quoted<'a>(entries: impl Iterator<Item = &'a str>) -> String {
    entries.map(|entry| format!("\"{entry}\"")).collect::<Vec<_>>().join(", ")
}

fn plan_json(plan: &PlanSummary, base: &Path) -> Value {
    let levels: Vec<_> =
        plan.functions.iter().map(|function| (function.name.clone(), function.level)).collect();
    let promoted: Vec<_> = plan.functions.iter().flat_map(|function| &function.promoted).collect();
    let mut entries = Vec::new();
    for entry in plan.functions.iter().flat_map(entries_of) {
        if !entries.contains(&entry) {
            entries.push(entry);
        }
    }
    let functions: Value =
        plan.functions.iter().map(|function| function_json(function, base)).collect();
    json!({
        "levels": json::levels(&levels),
        "promoted": promoted.iter().map(|read| &*read.name).collect::<Value>(),
        "promote": entries,
        "promotable": plan.promotable.iter().map(|read| &*read.name).collect::<Value>(),
        "functions": functions,
        "needs_update_privilege": plan.needs_update_privilege,
        "warnings": json::diagnostics(&plan.warnings, base),
    })
}

fn function_json(function: &FunctionSummary, base: &Path) -> Value {
    json!({
        "name": function.name,
        "file": relative(&function.location.file, base),
        "line": function.location.line,
        "level": function.level.abbreviation(),
        "promoted": function.promoted.iter().map(promoted_json).collect::<Value>(),
        "probes": function.probes,
        "pinned": function.pinned,
        "read_only": function.read_only,
        "trusted": function.trusted,
        "may_deadlock": function.may_deadlock,
        "template": function.template,
        "consistency": function.consistency.option(),
        "group_locks": function.group_locks.iter().map(group_lock_json).collect::<Value>(),
    })
}

fn group_lock_json(lock: &GroupLockSummary) -> Value {
    json!({
        "group": lock.setting,
        "reads": lock.for_reads,
        "writes": lock.for_writes,
        "shared": lock.is_shared,
        "locks_table": lock.locks_table,
    })
}

fn promoted_json(read: &PromotedRead) -> Value {
    let form = if read.form == Form::Write { "write" } else { "lock" };
    json!({ "read": read.name, "form": form })
}

pub fn explain(name: &str, dir: &Path, format: Format) -> Result<Output, Failure> {
    let found = api::explain(dir, name)?;
    let text = match &found.report {
        Some(report) => counterexample::text(&found.verdict, report, &found.remedies, format),
        None => text_without_counterexample(&found.verdict, &found.remedies),
    };
    let json = json!({
        "name": found.name,
        "level": found.level.abbreviation(),
        "reason": found.verdict,
        "counterexample": found.report.as_ref().map(counterexample::json),
        "remedies": found.remedies,
        "snapshot": found.snapshot.as_ref().map(snapshot_json),
    });
    Ok(Output::new(text, json))
}

fn text_without_counterexample(verdict: &str, remedies: &[String]) -> String {
    let mut text = printable(verdict) + "\n";
    for remedy in remedies {
        text += &format!("{BOLD}help{BOLD:#}: {}\n", printable(remedy));
    }
    text
}

fn snapshot_json(offer: &SnapshotOffer) -> Value {
    json!({ "functions": offer.functions, "levels": json::levels(&offer.lowered) })
}
