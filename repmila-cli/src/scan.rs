//! Prints the result of `scan`.

use std::path::Path;

use repmila_build::__private::{Extent, Scan, ScannedTransaction, Verdict, printable, relative};
use serde_json::{Value, json};

use crate::arguments::Format;
use crate::counterexample;
use crate::output::{BOLD, Failure, Output, diagnostic};

pub fn scan(dir: &Path, schema: Option<&Path>) -> Result<Output, Failure> {
    let scan = repmila_build::__private::scan(dir, schema).map_err(Failure::from_iter)?;
    let statements = &scan.statements;
    let json = json!({
        "statements": {
            "total": statements.total,
            "analysed": statements.analysed(),
            "literal": statements.literal,
        },
        "transactions": scan.transactions.iter().map(|scanned| transaction_json(&scan, scanned)).collect::<Value>(),
        "unread": statements.unread.iter().map(|unread| diagnostic(unread, &scan.folder)).collect::<Value>(),
        "warnings": scan.warnings.iter().map(|warning| diagnostic(warning, &scan.folder)).collect::<Value>(),
    });
    let text = findings(&scan) + &summary(&scan);
    let races = scan.transactions.iter().any(|scanned| scanned.report.is_some());
    Ok(Output { warnings: scan.warnings, ..Output::new(text, json) }.refuted_if(races))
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
fn findings(scan: &Scan) -> String {
    let mut text = String::new();
    for verdict in [Verdict::Races, Verdict::MayRace, Verdict::Unread] {
        let group = with_verdict(scan, verdict);
        if !group.is_empty() {
            text += &format!("{BOLD}== {} =={BOLD:#}\n\n", heading(verdict));
        }
        text.extend(group.into_iter().map(|scanned| transaction_text(scan, scanned)));
    }
    if !scan.statements.unread.is_empty() {
        text += &format!("{BOLD}== statements not analysed =={BOLD:#}\n\n");
        text.extend(scan.statements.unread.iter().map(|unread| unread.shown(&scan.folder) + "\n"));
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

fn transaction_text(scan: &Scan, scanned: &ScannedTransaction) -> String {
    let extent = match scanned.extent {
        Extent::Statement => "a statement of",
        Extent::Block => "the transaction in",
    };
    let place = scanned.location.shown(&scan.folder);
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

fn transaction_json(scan: &Scan, scanned: &ScannedTransaction) -> Value {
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
        "file": relative(&scanned.location.file, &scan.folder),
        "line": scanned.location.line,
        "kind": kind,
        "level": scanned.level.abbreviation(),
        "verdict": verdict,
        "counterexample": scanned.report.as_ref().map(counterexample::json),
        "remedies": suggestions(scanned),
        "unread": scanned.gaps.iter().map(ToString::to_string).collect::<Value>(),
    })
}
