//! `scan`.

use std::path::Path;

use repmila_build::__private::{Scan, Scanned, Verdict, printable, relative};
use serde_json::{Value, json};

use crate::arguments::Format;
use crate::counterexample;
use crate::output::{BOLD, Failure, Output, diagnostic};

/// Each verdict's word in JSON, and its heading.
const VERDICTS: [(Verdict, &str, &str); 4] = [
    (Verdict::Races, "races", "shown to race"),
    (Verdict::MayRace, "may_race", "may race"),
    (Verdict::Unread, "unread", "could not be read in full"),
    (Verdict::Safe, "safe", "never the one that is interrupted in a race"),
];

pub fn scan(dir: &Path, schema: Option<&Path>) -> Result<Output, Failure> {
    let scan = repmila_build::__private::scan(dir, schema)?;
    let analysed = scan.total - scan.unread.len();
    let (mut text, mut summary) = (
        String::new(),
        format!(
            "statements: {}, analysed: {analysed}, transactions: {}\n",
            scan.total,
            scan.transactions.len()
        ),
    );
    for (verdict, _, heading) in VERDICTS {
        let group: Vec<_> =
            scan.transactions.iter().filter(|scanned| scanned.verdict == verdict).collect();
        summary += &format!("{:>6}  {heading}\n", group.len());
        if !group.is_empty() && verdict != Verdict::Safe {
            text += &format!("{BOLD}== {heading} =={BOLD:#}\n\n");
            text.extend(group.into_iter().map(|scanned| transaction_text(&scan, scanned)));
        }
    }
    if !scan.unread.is_empty() {
        text += &format!("{BOLD}== statements not analysed =={BOLD:#}\n\n");
        text.extend(
            scan.unread
                .iter()
                .map(|unread| unread.shown(&scan.folder) + "\n")
                .chain(["\n".to_owned()]),
        );
    }
    let json = json!({
        "statements": { "total": scan.total, "analysed": analysed, "literal": scan.literal },
        "transactions": scan.transactions.iter().map(|scanned| transaction_json(&scan, scanned)).collect::<Value>(),
        "unread": scan.unread.iter().map(|unread| diagnostic(unread, &scan.folder)).collect::<Value>(),
        "warnings": scan.warnings.iter().map(|warning| diagnostic(warning, &scan.folder)).collect::<Value>(),
    });
    let races = scan.transactions.iter().any(|scanned| scanned.story.is_some());
    Ok(Output { warnings: scan.warnings, ..Output::new(text + &summary, json) }.refuted_if(races))
}

fn transaction_text(scan: &Scan, scanned: &Scanned) -> String {
    let kind = if scanned.on_pool { "a statement of" } else { "the transaction in" };
    let what = format!(
        "{kind} `{}` ({}), at {}",
        scanned.name,
        scanned.location.shown(&scan.folder),
        scanned.level
    );
    let doubts: String =
        scanned.doubts.iter().map(|doubt| format!("not read: {}\n", printable(doubt))).collect();
    match &scanned.story {
        Some(story) => {
            counterexample::text(
                &format!("{}: {what}", story.counterexample.anomaly),
                story,
                &scanned.remedies,
                Format::Text,
            ) + &doubts
                + "\n"
        }
        None => format!("{}\n{doubts}\n", printable(&what)),
    }
}

fn transaction_json(scan: &Scan, scanned: &Scanned) -> Value {
    json!({
        "name": scanned.name,
        "file": relative(&scanned.location.file, &scan.folder),
        "line": scanned.location.line,
        "kind": if scanned.on_pool { "statement" } else { "transaction" },
        "level": scanned.level.abbreviation(),
        "verdict": VERDICTS.iter().find(|(verdict, ..)| *verdict == scanned.verdict).map(|(_, word, _)| word),
        "counterexample": scanned.story.as_ref().map(counterexample::json),
        "remedies": scanned.remedies,
        "unread": scanned.doubts,
    })
}
