//! The scan's result for a person: what was covered, and then one line for each finding.

use std::path::Path;

use repmila_build::__private::api::{Finding, Harm, Scan, Verdict, printable};

use super::{Coverage, deadlock_sentence, description, sentence, verdict_name};
use crate::arguments::Format;
use crate::counterexample;
use crate::text::BOLD;

/// How many of the things that could not be read are listed. JSON has them all.
const MOST_UNREAD: usize = 10;

pub fn report(scan: &Scan, base: &Path) -> String {
    let (accepted, new): (Vec<_>, Vec<_>) =
        scan.findings.iter().partition(|own| own.accepted_because.is_some());
    let mut text = coverage(scan);
    for (harm, heading) in [
        (Harm::StoredData, "Stored data can go wrong"),
        (Harm::StaleAnswer, "An answer can be stale"),
    ] {
        let line = |finding: &&Finding| {
            let place = finding.location.shown(base);
            format!(
                "{place}: {}: {} [{}]",
                verdict_name(finding.verdict),
                sentence(finding),
                finding.id
            )
        };
        text += &section(heading, new.iter().filter(|own| own.harm == harm).map(line).collect());
    }
    let deadlocks = scan
        .deadlocks
        .iter()
        .map(|own| format!("{}: {}", own.location.shown(base), deadlock_sentence(own)));
    text += &section("Likely deadlocks", deadlocks.collect());
    text += &section("Not read in full", unread(scan, base));

    text += &format!("\nfindings: {} new, {} accepted\n", new.len(), accepted.len());
    if scan.left_out_for_one_process > 0 {
        text += &format!(
            "functions that race only with another process: {}, which `--several-processes` reports\n",
            scan.left_out_for_one_process
        );
    }
    if !new.is_empty() {
        text += "`--show ID` prints a finding's timeline, and `--accept ID --reason TEXT` accepts it.\n";
    }
    text
}

pub fn timelines(findings: &[&Finding], base: &Path) -> String {
    let timeline = |finding: &&Finding| {
        let headline =
            format!("{}: {} [{}]", finding.location.shown(base), description(finding), finding.id);
        let remedies: Vec<_> = finding.suggestions.iter().map(ToString::to_string).collect();
        let mut text = counterexample::text(&headline, &finding.report, &remedies, Format::Text);
        for other in &finding.functions[1..] {
            text += &printable(&format!("also in: `{other}`\n"));
        }
        text
    };
    findings.iter().map(timeline).collect::<Vec<_>>().join("\n")
}

fn coverage(scan: &Scan) -> String {
    let coverage = Coverage::of(scan);
    let Coverage { blocks, lone_statements, statements, .. } = coverage;
    let mut text = format!(
        "Read in full: {} of {} statements, {} of {} transaction blocks, {} of {} statements outside a block.\n",
        statements.read,
        statements.total,
        blocks.read,
        blocks.total,
        lone_statements.read,
        lone_statements.total,
    );
    if coverage.is_nil() {
        text += "Too little could be read, so the scan does not pass.\n";
    }
    text
}

/// A line for each transaction that has no verdict, and for each statement that was not analysed.
fn unread(scan: &Scan, base: &Path) -> Vec<String> {
    let mut lines = Vec::new();
    for scanned in scan.transactions.iter().filter(|own| own.verdict == Verdict::Unread) {
        let reason = scanned.gaps.first().map(ToString::to_string).unwrap_or_default();
        lines.push(format!("{}: `{}`: {reason}", scanned.location.shown(base), scanned.name));
    }
    for statement in &scan.statements.unread {
        let line = format!("{}: {}", statement.location.shown(base), statement.problem.message);
        if !lines.iter().any(|listed| listed.ends_with(&line)) {
            lines.push(line);
        }
    }
    if lines.len() > MOST_UNREAD {
        let more = lines.split_off(MOST_UNREAD).len();
        lines.push(format!("and {more} more, which `--json` lists"));
    }
    lines
}

fn section(heading: &str, lines: Vec<String>) -> String {
    if lines.is_empty() {
        return String::new();
    }
    let lines: String =
        lines.iter().map(|line| printable(line).replace('\n', " ") + "\n").collect();
    format!("\n{BOLD}{heading}{BOLD:#}\n{lines}")
}
