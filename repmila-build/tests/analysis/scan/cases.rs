//! Small applications with the bugs that real ones report, and with their fixes.

use repmila_build::__private::Verdict;
use toml::Table;

use super::try_scan;
use crate::support::Crate;

/// Scans each case in a file, and fails with all that came out wrong.
fn check(file: &str) {
    let cases: Table = file.parse().unwrap();
    assert!(!cases.is_empty());
    let mut wrong = Vec::new();
    for (name, case) in &cases {
        let text = |key: &str| case[key].as_str().unwrap();
        let listed = |key: &str| {
            case[key].as_array().unwrap().iter().map(|function| function.as_str().unwrap())
        };
        let krate = Crate::new(text("schema"), "");
        let found = try_scan(krate.write("src/lib.rs", text("source"))).unwrap();
        for function in listed("racy").filter(|function| !found.racy().contains(function)) {
            wrong.push(format!("{name}: `{function}` is not reported"));
        }
        for (function, verdict) in found.verdicts() {
            if verdict != Verdict::Safe && listed("safe").any(|safe| safe == function) {
                wrong.push(format!("{name}: `{function}` is {verdict:?}"));
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn the_bugs_of_public_reports_are_found_and_their_fixes_pass() {
    check(include_str!("../../data/scan/reports.toml"));
}

#[test]
fn common_bugs_are_found_and_their_fixes_and_plain_code_pass() {
    check(include_str!("../../data/scan/common.toml"));
}

#[test]
fn the_style_of_the_code_makes_no_difference() {
    check(include_str!("../../data/scan/styles.toml"));
}
