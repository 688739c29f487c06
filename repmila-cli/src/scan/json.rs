//! The scan's result as JSON.

use std::path::Path;

use repmila_build::__private::api::{
    Deadlock, Extent, Finding, Harm, Scan, ScannedTransaction, Suggestion, relative,
};
use serde_json::{Value, json};

use super::{Coverage, Share, deadlock_sentence, verdict_name};
use crate::counterexample;
use crate::json::diagnostics;

pub fn report(scan: &Scan, base: &Path) -> Value {
    let coverage = Coverage::of(scan);
    let share = |Share { total, read }| json!({ "total": total, "read": read });
    json!({
        "statements": {
            "total": scan.statements.total,
            "analysed": scan.statements.analysed(),
            "literal": scan.statements.literal,
        },
        "coverage": { "blocks": share(coverage.blocks), "lone_statements": share(coverage.lone_statements) },
        "findings": scan.findings.iter().map(|own| finding(own, base)).collect::<Value>(),
        "left_out_for_one_process": scan.left_out_for_one_process,
        "deadlocks": scan.deadlocks.iter().map(|own| deadlock(own, base)).collect::<Value>(),
        "transactions": scan.transactions.iter().map(|own| transaction(own, base)).collect::<Value>(),
        "unread": diagnostics(&scan.statements.unread, base),
        "warnings": diagnostics(&scan.warnings, base),
    })
}

pub fn harm_name(harm: Harm) -> &'static str {
    match harm {
        Harm::StoredData => "stored_data",
        Harm::StaleAnswer => "stale_answer",
    }
}

fn remedies(suggestions: &[Suggestion]) -> Value {
    suggestions.iter().map(ToString::to_string).collect()
}

fn finding(finding: &Finding, base: &Path) -> Value {
    json!({
        "id": finding.id.to_string(),
        "file": relative(&finding.location.file, base),
        "line": finding.location.line,
        "kind": finding.kind.to_string(),
        "harm": harm_name(finding.harm),
        "verdict": verdict_name(finding.verdict),
        "table": finding.table,
        "functions": finding.functions,
        "remedies": remedies(&finding.suggestions),
        "accepted": finding.accepted_because,
        "counterexample": counterexample::json(&finding.report),
    })
}

fn deadlock(deadlock: &Deadlock, base: &Path) -> Value {
    json!({
        "file": relative(&deadlock.location.file, base),
        "line": deadlock.location.line,
        "function": deadlock.function,
        "table": deadlock.table,
        "message": deadlock_sentence(deadlock),
    })
}

fn transaction(scanned: &ScannedTransaction, base: &Path) -> Value {
    let kind = match scanned.extent {
        Extent::Statement => "statement",
        Extent::Block => "transaction",
        Extent::Span => "function",
    };
    json!({
        "name": scanned.name,
        "file": relative(&scanned.location.file, base),
        "line": scanned.location.line,
        "kind": kind,
        "level": scanned.level.abbreviation(),
        "verdict": verdict_name(scanned.verdict),
        "counterexample": scanned.report.as_ref().map(counterexample::json),
        "remedies": remedies(&scanned.suggestions),
        "unread": scanned.gaps.iter().map(ToString::to_string).collect::<Value>(),
    })
}
