//! Prints the result of `scan`.

use std::path::Path;

use repmila_build::__private::api::{
    self, Extent, Failure, Scan, ScannedTransaction, Verdict, printable, relative,
};
use serde_json::{Value, json};

use crate::arguments::Format;
use crate::output::{Output, Status};
use crate::text::BOLD;
use crate::{counterexample, json};

pub fn scan(dir: &Path, schema: Option<&Path>, base: &Path) -> Result<Output, Failure> {
    let scan = api::scan(dir, schema)?;
    let transactions: Value =
        scan.transactions.iter().map(|scanned| transaction_json(scanned, base)).collect();
    let json = json!({
        "statements": {
            "total": scan.statements.total,
            "analysed": scan.statements.analysed(),
            "literal": scan.statements.literal,
        },
        "transactions": transactions,
        "unread": json::diagnostics(&scan.statements.unread, base),
        "warnings": json::diagnostics(&scan.warnings, base),
    });
    let may_race = scan.transactions.iter().any(|scanned| scanned.report.is_some());
    let status = if may_race { Status::DoesNotHold } else { Status::Holds };
    let text = findings(&scan, base) + &summary(&scan);
    Ok(Output::new(text, json).with_warnings(&scan.warnings, base).with_status(status))
}

fn heading(verdict: Verdict) -> &'static str {
    match verdict {
        Verdict::Races => "shown to race",
        Verdict::MayRace => "may race",
        Verdict::Unread => "could not be read in full",
        Verdict::Safe => "where no race starts",
    }
}

fn with_verdict(scan: &Scan, verdict: Verdict) -> Vec<&ScannedTransaction> {
    scan.transactions.iter().filter(|scanned| scanned.verdict == verdict).collect()
}

/// The transactions that are not known to be safe, and then the statements that were not analysed.
fn findings(scan: &Scan, base: &Path) -> String {
    let mut text = String::new();
    for verdict in [Verdict::Races, Verdict::MayRace, Verdict::Unread] {
        let group = with_verdict(scan, verdict);
        if !group.is_empty() {
            text += &format!("{BOLD}== {} =={BOLD:#}\n\n", heading(verdict));
        }
        text.extend(group.into_iter().map(|scanned| transaction_text(scanned, base)));
    }
    if !scan.statements.unread.is_empty() {
        text += &format!("{BOLD}== statements not analysed =={BOLD:#}\n\n");
        text.extend(scan.statements.unread.iter().map(|unread| unread.shown(base) + "\n"));
        text += "\n";
    }
    text
}

fn summary(scan: &Scan) -> String {
    let mut text = format!(
        "statements: {}, analysed: {}, transactions: {}\n",
        scan.statements.total,
        scan.statements.analysed(),
        scan.transactions.len()
    );
    for verdict in [Verdict::Races, Verdict::MayRace, Verdict::Unread, Verdict::Safe] {
        text += &format!("{:>6}  {}\n", with_verdict(scan, verdict).len(), heading(verdict));
    }
    text
}

fn transaction_text(scanned: &ScannedTransaction, base: &Path) -> String {
    let extent = match scanned.extent {
        Extent::Statement => "a statement of",
        Extent::Block => "the transaction in",
    };
    let place = scanned.location.shown(base);
    let subject = format!("{extent} `{}` ({place}), at {}", scanned.name, scanned.level);
    let mut text = match &scanned.report {
        Some(report) => {
            let headline = format!("{}: {subject}", report.counterexample.anomaly);
            counterexample::text(&headline, report, &suggestions(scanned), Format::Text)
        }
        None => printable(&subject) + "\n",
    };
    for gap in &scanned.gaps {
        text += &printable(&format!("not read: {gap}\n"));
    }
    text + "\n"
}

fn suggestions(scanned: &ScannedTransaction) -> Vec<String> {
    scanned.suggestions.iter().map(ToString::to_string).collect()
}

fn transaction_json(scanned: &ScannedTransaction, base: &Path) -> Value {
    let kind = match scanned.extent {
        Extent::Statement => "statement",
        Extent::Block => "transaction",
    };
    let verdict = match scanned.verdict {
        Verdict::Races => "races",
        Verdict::MayRace => "may_race",
        Verdict::Unread => "unread",
        Verdict::Safe => "safe",
    };
    json!({
        "name": scanned.name,
        "file": relative(&scanned.location.file, base),
        "line": scanned.location.line,
        "kind": kind,
        "level": scanned.level.abbreviation(),
        "verdict": verdict,
        "counterexample": scanned.report.as_ref().map(counterexample::json),
        "remedies": suggestions(scanned),
        "unread": scanned.gaps.iter().map(ToString::to_string).collect::<Value>(),
    })
}
