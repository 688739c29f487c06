//! A damaged lock file is an error, since planning afresh would drop the accepted plan unseen.

use super::sample;
use crate::support::assert_has;

/// The errors of the sample, after an edit of its lock file.
fn errors_after(old: &str, new: &str) -> String {
    let krate = sample();
    let good = krate.plan().lock;
    assert!(good.contains(old), "{good}");
    krate.write("repmila.lock", good.replace(old, new)).plan().errors
}

/// A later release may give the same keys another meaning.
#[test]
fn a_newer_format_is_not_read() {
    assert_has(
        &errors_after("version = 2", "version = 3"),
        &["repmila.lock:2:", "[RP521]", "upgrade"],
    );
}

/// Every prefix of a list of functions is valid TOML, so only the last line shows that none is missing.
#[test]
fn a_file_that_is_cut_short_is_noticed() {
    assert_has(&errors_after("[end]", ""), &["[RP522]", "may be cut short"]);
}

/// The markers are no TOML, and the remedy is not to restore the file.
#[test]
fn a_merge_conflict_gets_its_own_message() {
    let errors = errors_after("level =", "<<<<<<< ours\nlevel =");
    assert_has(&errors, &["repmila.lock:5:", "[RP520]", "keep either side"]);
}

/// A key that is passed over could be one that the plan rests on.
#[test]
fn an_unknown_key_is_named_with_its_line() {
    assert_has(
        &errors_after("version = ", "edition = "),
        &["repmila.lock:2:", "[RP522]", "`edition`"],
    );
    assert_has(
        &errors_after("template =", "templat ="),
        &["repmila.lock:6:", "[RP522]", "`templat`"],
    );
}

/// The user has to find the entry among many.
#[test]
fn a_bad_level_or_template_is_reported_with_its_function() {
    let level = errors_after("repeatable_read", "snapshot");
    assert_has(&level, &["repmila.lock:4:", "[RP522]", "in `f`: unknown level `snapshot`"]);
    assert_has(
        &errors_after("R[t: t", "R[t t"),
        &["repmila.lock:4:", "[RP522]", "in `f`: expected `:`"],
    );
}
