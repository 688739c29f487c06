//! The scan's result in SARIF 2.1.0, which code hosts show beside the source.

use std::path::Path;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use repmila_build::__private::api::{Deadlock, Finding, Harm, Location, Scan, Verdict, relative};
use serde_json::{Value, json};

use super::json::harm_name;
use super::{deadlock_sentence, sentence, verdict_name};

const DEADLOCK: &str = "deadlock";
const ESCAPED_IN_PATHS: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_');

pub fn log(scan: &Scan, base: &Path) -> Value {
    let rule = |id: &str, text: &str| json!({ "id": id, "shortDescription": { "text": text } });
    let rules = [
        rule(
            harm_name(Harm::StoredData),
            "A write depends on a read that another call can make stale",
        ),
        rule(
            harm_name(Harm::StaleAnswer),
            "A call can return what no order of the calls would give",
        ),
        rule(DEADLOCK, "Two calls can lock rows in opposite orders"),
    ];
    let findings = scan.findings.iter().map(|own| finding(own, base));
    let results: Value =
        findings.chain(scan.deadlocks.iter().map(|own| deadlock(own, base))).collect();
    json!({
        "version": "2.1.0",
        "$schema": "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json",
        "runs": [{
            "tool": { "driver": { "name": "repmila", "version": env!("CARGO_PKG_VERSION"), "rules": rules } },
            "results": results,
        }],
    })
}

fn finding(finding: &Finding, base: &Path) -> Value {
    let level = match (finding.harm, finding.verdict) {
        (Harm::StoredData, Verdict::Races) => "error",
        (Harm::StoredData, _) => "warning",
        (Harm::StaleAnswer, _) => "note",
    };
    let suppression =
        |reason| json!({ "kind": "external", "status": "accepted", "justification": reason });
    let mut closing = location(&finding.closes_at, base);
    closing["message"] =
        json!({ "text": "The same call goes on here, after the other has committed" });
    json!({
        "ruleId": harm_name(finding.harm),
        "level": level,
        "message": { "text": sentence(finding) },
        "locations": [location(&finding.location, base)],
        "relatedLocations": [closing],
        "partialFingerprints": { "repmilaFinding/v1": finding.id.to_string() },
        "suppressions": finding.accepted_because.iter().map(suppression).collect::<Value>(),
        "properties": { "verdict": verdict_name(finding.verdict) },
    })
}

fn deadlock(deadlock: &Deadlock, base: &Path) -> Value {
    json!({
        "ruleId": DEADLOCK,
        "level": "note",
        "message": { "text": deadlock_sentence(deadlock) },
        "locations": [location(&deadlock.location, base)],
        "suppressions": [],
    })
}

fn location(location: &Location, base: &Path) -> Value {
    let uri = utf8_percent_encode(&relative(&location.file, base), ESCAPED_IN_PATHS).to_string();
    json!({ "physicalLocation": { "artifactLocation": { "uri": uri }, "region": { "startLine": location.line } } })
}
