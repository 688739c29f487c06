//! A crate and `repmila-sqlx` must be on one version of sqlx.

use crate::support::{Crate, assert_has, function};

const ON_0_8: &str = r#"{ version = "0.1", default-features = false, features = ["sqlx-0_8"] }"#;

fn errors_with(manifest: &str) -> String {
    let krate = Crate::new("CREATE TABLE t (id int PRIMARY KEY)", &function("f", &["SELECT 1"]));
    krate.write("Cargo.toml", format!("[package]\nname = \"app\"\n[dependencies]\n{manifest}"));
    krate.plan().errors
}

#[test]
fn a_mismatch_is_one_error_that_names_the_feature() {
    let errors = errors_with("sqlx = { version = \"=0.8.6\" }\nrepmila-sqlx = \"0.1\"");
    assert_has(&errors, &["Cargo.toml:5: `app` is on sqlx 0.8", "features = [\"sqlx-0_8\"]"]);
    assert_eq!(errors.matches("[RP").count(), 1);
    let errors = errors_with(&format!("sqlx = \"0.9\"\nrepmila-sqlx = {ON_0_8}"));
    assert_has(&errors, &["`sqlx-0_9`, and not `sqlx-0_8`"]);
    assert_has(&errors_with("sqlx = \"0.7.4\"\nrepmila-sqlx = \"0.1\""), &["move to sqlx 0.9"]);
}

#[test]
fn the_feature_does_not_count_while_the_default_is_on() {
    let runtime = r#"repmila-sqlx = { version = "0.1", features = ["sqlx-0_8"] }"#;
    assert_has(&errors_with(&format!("sqlx = \"0.8\"\n{runtime}")), &["default-features = false"]);
}

#[test]
fn one_of_the_two_features_is_needed() {
    let runtime = r#"repmila-sqlx = { version = "0.1", default-features = false }"#;
    assert_has(
        &errors_with(&format!("sqlx = \"0.9\"\n{runtime}")),
        &["for no version", "`sqlx-0_9`"],
    );
}

#[test]
fn both_can_be_inherited_from_the_workspace() {
    let inherits = "sqlx.workspace = true\nrepmila-sqlx.workspace = true\n[workspace.dependencies]";
    assert_eq!(errors_with(&format!("{inherits}\nsqlx = \"0.8\"\nrepmila-sqlx = {ON_0_8}")), "");
    let errors = errors_with(&format!("{inherits}\nsqlx = \"0.8\"\nrepmila-sqlx = \"0.1\""));
    assert_has(&errors, &["Cargo.toml:8:", "RP116"]);
}

#[test]
fn a_manifest_that_does_not_settle_the_version_is_left_to_the_compiler() {
    assert_eq!(errors_with("sqlx = { git = \"file:///sqlx\" }\nrepmila-sqlx = \"0.1\""), "");
    assert_eq!(errors_with("sqlx = \">=0.8, <0.10\"\nrepmila-sqlx = \"0.1\""), "");
    let by_feature = format!(
        "sqlx = \"0.9\"\nrepmila-sqlx = {ON_0_8}\n[features]\ndefault = [\"repmila-sqlx/sqlx-0_9\"]"
    );
    assert_eq!(errors_with(&by_feature), "");
}
