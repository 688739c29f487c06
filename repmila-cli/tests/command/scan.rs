//! `scan`: its three formats, its exit status, and accepted findings.

use std::fs;

use serde_json::{Value, json};

use crate::support::{BUMP, Folder};

/// A file that an application has stored. Every later release must go on accepting [`take`] by it.
const STORED: &str = include_str!("../data/repmila-scan.toml");

fn take(name: &str) -> String {
    format!(
        r#"async fn {name}(pool: &PgPool, id: i32) -> Result<()> {{
    let x: i32 = sqlx::query_scalar("SELECT x FROM t WHERE id = $1").bind(id).fetch_one(pool).await?;
    sqlx::query("UPDATE t SET x = $2 WHERE id = $1").bind(id).bind(x - 1).execute(pool).await?;
    Ok(())
}}
"#
    )
}

fn with_take() -> Folder {
    let folder = Folder::new();
    folder.write("src/lib.rs", take("take"));
    folder
}

/// The scan is a first look at an application, so it must be harmless to run.
#[test]
fn scan_reports_races_and_changes_nothing() {
    let folder = Folder::new();
    let [read, write] =
        BUMP.map(|sql| format!("sqlx::query({sql:?}).bind(id).execute(&mut *tx).await?;"));
    folder.write("src/main.rs", format!("async fn bump(pool: PgPool, id: i32) -> Result<()> {{ let mut tx = pool.begin().await?; {read} {write} tx.commit().await }}"));
    let entries = || fs::read_dir(folder.path()).unwrap().count();
    let (before, found) = (entries(), folder.json("scan", 1));
    assert_eq!(
        (&found["statements"]["total"], &found["statements"]["analysed"]),
        (&json!(2), &json!(2))
    );
    assert_eq!((&found["transactions"][0]["verdict"], entries()), (&json!("races"), before));
}

#[test]
fn the_text_has_the_coverage_and_then_one_line_for_each_finding() {
    let ran = with_take().run("scan");
    let expected = "\
Read in full: 2 of 2 statements, 0 of 0 transaction blocks, 2 of 2 statements outside a block.

Stored data can go wrong
src/lib.rs:2: races: check-then-act on `t` in `take`: make `take` one `#[transaction]` function [6334c535]

findings: 1 new, 0 accepted
`--show ID` prints a finding's timeline, and `--accept ID --reason TEXT` accepts it.
";
    assert_eq!((ran.status, ran.out.as_str()), (1, expected));
}

#[test]
fn a_timeline_is_shown_on_request() {
    let folder = with_take();
    assert!(folder.run("scan --show 6334c535").out.contains("So no serial order"));
    let unknown = folder.run("scan --show 0");
    assert_eq!(unknown.status, 2);
    assert!(unknown.errors.contains("[RP658]"), "{}", unknown.errors);
}

#[test]
fn an_accepted_finding_survives_moved_lines_and_a_new_one_fails() {
    let folder = with_take();
    assert_eq!(folder.run("scan --accept 6334c535 --reason rare").status, 0);
    assert_eq!(folder.read("repmila-scan.toml"), STORED);
    folder.write("src/lib.rs", format!("\n\n{}", take("take").replace("SET x", "\n SET x")));
    assert_eq!(folder.json("scan", 0)["findings"][0]["accepted"], "rare");
    folder.run("scan --accept 6334c535 --reason planned");
    assert_eq!(folder.json("scan", 0)["findings"][0]["accepted"], "planned");
    folder.write("src/lib.rs", take("take") + &take("another"));
    assert_eq!(folder.run("scan").status, 1);
}

#[test]
fn a_stored_file_is_read_with_any_line_ends_and_warns_once_its_finding_is_gone() {
    let folder = with_take();
    folder.write("repmila-scan.toml", format!("\u{feff}{}", STORED.replace('\n', "\r\n")));
    assert_eq!(folder.run("scan").status, 0);
    folder.write("src/lib.rs", "");
    let ran = folder.run("scan");
    assert_eq!(ran.status, 0);
    assert!(
        ran.errors.starts_with("warning: repmila-scan.toml:4:") && ran.errors.contains("[RP657]"),
        "{}",
        ran.errors
    );
}

#[test]
fn an_entry_without_a_reason_is_an_error_and_the_file_is_kept() {
    let folder = with_take();
    let incomplete = STORED.replace("rare", " ");
    folder.write("repmila-scan.toml", &incomplete);
    let ran = folder.run("scan --accept all --reason later");
    assert!(ran.status == 2 && ran.errors.contains("[RP656]"), "{}", ran.errors);
    assert_eq!(folder.read("repmila-scan.toml"), incomplete);
}

#[test]
fn sarif_has_the_place_a_fingerprint_and_the_reason_of_an_accepted_finding() {
    let folder = with_take();
    folder.write("repmila-scan.toml", STORED);
    let log: Value = serde_json::from_str(&folder.run("scan --format sarif").out).unwrap();
    assert_eq!(log["version"], "2.1.0");
    let result = &log["runs"][0]["results"][0];
    let place =
        json!({ "artifactLocation": { "uri": "src/lib.rs" }, "region": { "startLine": 2 } });
    assert_eq!(result["locations"][0]["physicalLocation"], place);
    assert_eq!(
        (&result["level"], &result["ruleId"]),
        (&json!("error"), &log["runs"][0]["tool"]["driver"]["rules"][0]["id"])
    );
    assert_eq!(result["partialFingerprints"]["repmilaFinding/v1"], "6334c535");
    assert_eq!(result["suppressions"][0]["justification"], "rare");
}

/// To find no race in code that was not read says nothing.
#[test]
fn a_scan_that_reads_no_transaction_block_fails() {
    let folder = Folder::new();
    folder.write("src/lib.rs", "async fn f(pool: &PgPool) -> Result<()> { let mut tx = pool.begin().await?; orm::save(&mut tx).await?; tx.commit().await }");
    assert_eq!(folder.json("scan", 1)["coverage"]["blocks"], json!({ "total": 1, "read": 0 }));
}

#[test]
fn a_scan_that_reads_no_statement_fails() {
    let folder = with_take();
    folder.write("migrations/1_a.sql", "");
    assert_eq!(folder.json("scan", 1)["statements"]["analysed"], 0);
    folder.write("src/lib.rs", "fn broken(");
    assert_eq!(folder.run("scan").status, 1);
}

#[test]
fn the_crate_is_found_below_a_root_with_no_manifest() {
    let folder = Folder::new();
    fs::remove_file(folder.path().join("Cargo.toml")).unwrap();
    folder
        .write("server/Cargo.toml", "[package]\nname = \"server\"\n[dependencies]\nsqlx = \"0.9\"");
    folder.write("server/src/lib.rs", take("take"));
    folder.write("tool/Cargo.toml", "[package]\nname = \"tool\"");
    assert_eq!(folder.json("scan", 1)["findings"][0]["file"], "server/src/lib.rs");
    let sarif = folder.run("scan server --schema migrations --format sarif").out;
    assert!(sarif.contains(r#""uri": "server/src/lib.rs""#), "{sarif}");
    folder.write("tool/Cargo.toml", "[package]\nname = \"tool\"\n[dependencies]\nsqlx = \"0.9\"");
    assert!(folder.run("scan").errors.contains("several below: server, tool [RP655]"));
}
