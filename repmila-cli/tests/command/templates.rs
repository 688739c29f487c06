//! `allocate`, `check` and `promotions`, which work on template files.

use serde_json::{Value, json};

use crate::support::{Folder, SMALLBANK};

/// The lowest levels of SmallBank for each choice of promotions, starting with none.
fn published_levels() -> Vec<Value> {
    let lines = include_str!("../../../repmila-core/tests/data/smallbank-promotions.jsonl").lines();
    lines.map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// These are the levels that the paper gives for SmallBank without promotions.
#[test]
fn allocate_finds_the_lowest_levels() {
    let folder = Folder::new();
    let table = "\
template         level
Balance          SERIALIZABLE
DepositChecking  READ COMMITTED
TransactSavings  SERIALIZABLE
Amalgamate       SERIALIZABLE
WriteCheck       SERIALIZABLE
";
    assert_eq!(folder.run("allocate bank").out, table);
    assert_eq!(
        folder.json("allocate bank", 0),
        json!({ "levels": published_levels()[0]["write"] })
    );
}

/// Scripts rely on the order of the choices as well as on their levels.
#[test]
fn promotions_lists_every_choice_in_either_form() {
    let folder = Folder::new();
    for form in ["write", "lock"] {
        let choice = |case: &Value| json!({ "promoted": case["promoted"], "levels": case[form] });
        let expected: Value = published_levels().iter().map(choice).collect();
        assert_eq!(folder.json(&format!("promotions bank --form {form}"), 0)["choices"], expected);
    }
}

/// Thirteen reads would give 8192 rows.
#[test]
fn promotions_refuses_a_list_that_is_too_long() {
    let folder = Folder::new();
    let reads: String = (0..13).map(|number| format!("R[X{number}: t{{a}}] ")).collect();
    folder.write("wide", format!("Wide: {reads} W[Y: t{{a}}]"));
    assert_eq!(folder.json("promotions wide", 2)["errors"][0]["code"], "RP662");
}

/// DepositChecking is one atomic update, so it alone can stay at READ COMMITTED.
#[test]
fn check_passes_levels_that_are_safe() {
    let found = Folder::new().json("check bank --levels DepositChecking=read_committed,*=SSI", 0);
    assert_eq!(found, json!({ "robust": true, "counterexample": null }));
}

/// Snapshot isolation allows SmallBank's read-only anomaly, which is a cycle of three transactions.
#[test]
fn check_gives_a_counterexample_for_levels_that_are_not_safe() {
    let found = Folder::new().json("check bank --levels *=SI", 1);
    assert_eq!(found["robust"], false);
    assert_eq!(found["counterexample"]["anomaly"], "read-only anomaly");
    assert_eq!(found["counterexample"]["dependencies"].as_array().unwrap().len(), 3);
}

/// `Other` writes another column of the row that `Skew` reads. That is no conflict in the paper's model,
/// but it makes PostgreSQL forget the read.
#[test]
fn levels_that_hold_only_in_the_papers_model_come_with_a_warning() {
    let folder = Folder::new();
    folder.write("hidden", "Skew: R[X: t{b}] W[Y: t{b}] Other: W[X: t{a}]");
    let warning = folder.run("allocate hidden").errors;
    assert!(warning.contains("`Other` can hide a race from SERIALIZABLE [RP661]"), "{warning}");
    assert_eq!(folder.run("allocate bank").errors, "");
    assert_eq!(folder.json("allocate hidden --row-versions", 0)["levels"]["Other"], "SSI");
}

/// Editors on Windows write UTF-16 and legacy encodings, and the templates are the same in all of them.
#[test]
fn a_template_file_may_be_in_any_common_encoding() {
    let folder = Folder::new();
    let expected = folder.json("allocate bank", 0);
    let utf16 = format!("\u{feff}{}", SMALLBANK.replace('\n', "\r\n"))
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    for bytes in [utf16, [b"# caf\xe9\n", SMALLBANK.trim_end().as_bytes()].concat()] {
        folder.write("bank", bytes);
        assert_eq!(folder.json("allocate bank", 0), expected);
    }
}
