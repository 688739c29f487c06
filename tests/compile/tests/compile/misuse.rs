//! Each mistake gives one error, at its place, with the remedy.

use crate::support::{Crate, RESET, WITHDRAW};

#[test]
fn mistakes_in_a_function() {
    let krate = Crate::new("misuse", "");
    let template = |text: &str| format!("#[transaction(template = \"{text}\")]");
    for (name, old, new) in [
        (
            "not_async",
            WITHDRAW,
            "#[transaction]\npub fn count(_tx: &mut Tx<'_>) -> Result<()> { Ok(()) }".to_owned(),
        ),
        (
            "no_tx",
            WITHDRAW,
            "#[transaction]\npub async fn count(id: i32) -> Result<i32> { Ok(id) }".to_owned(),
        ),
        ("mutable_argument", "amount: i32", "amount: i32, _log: &mut Vec<i32>".to_owned()),
        ("unknown_option", "#[transaction]", "#[transaction(levl = \"RC\")]".to_owned()),
        ("unknown_level", "#[transaction]", "#[transaction(level = \"snapshot\")]".to_owned()),
        ("bad_notation", "#[transaction]", template("R[X account{balance}]")),
        ("unknown_table_in_template", "#[transaction]", template("R[X: acount{balance}]")),
        ("template_disagrees", "#[transaction]", template("U[X: account{id, balance}{balance}]")),
        ("unknown_table", "FROM account", "FROM accounts".to_owned()),
        ("unknown_column", "SET balance", "SET balanse".to_owned()),
        (
            "transaction_control",
            "    Ok(())",
            "    query(\"COMMIT\").execute(&mut *tx).await?;\n    Ok(())".to_owned(),
        ),
        (
            "made_by_a_macro",
            WITHDRAW,
            format!("macro_rules! make {{ () => {{{WITHDRAW}}} }}\nmake!();"),
        ),
    ] {
        let built = krate.source(&(WITHDRAW.replace(old, &new) + RESET)).check();
        // The notes that follow a trait error list the compiler's own types, which change with its version.
        insta::assert_snapshot!(name, built.error().split("\nnote: required by").next().unwrap());
    }
}

/// An author should not have to build once for each mistake.
#[test]
fn each_mistake_in_one_function_is_shown_at_its_own_line() {
    let source =
        WITHDRAW.replace("FROM account", "FROM accounts").replace("SET balance", "SET balanse");
    let built = Crate::new("several", &source).check();
    let [table, column] = &built.messages[..] else { panic!("{}", built.messages.concat()) };
    assert!(table.contains("`accounts`") && table.contains("--> src/lib.rs:6:"), "{table}");
    assert!(column.contains("`balanse`") && column.contains("--> src/lib.rs:8:"), "{column}");
}

#[test]
fn a_missing_build_step() {
    insta::assert_snapshot!(Crate::new("unbuilt", WITHDRAW).remove("build.rs").check().error());
}

#[test]
fn a_function_that_the_build_saw_in_another_state() {
    let krate = Crate::new("stale", WITHDRAW);
    let edit = r#"std::fs::write("src/lib.rs", std::fs::read_to_string("src/lib.rs").unwrap().replace("- amount", "+ amount")).unwrap()"#;
    krate.write("build.rs", &format!("fn main() {{ repmila_build::run(); {edit} }}"));
    assert!(krate.check().error().contains("[RP804]"));
}

#[test]
fn a_damaged_lock_file() {
    let built = Crate::new("damaged", WITHDRAW).write("repmila.lock", "<<<<<<< ours\n").check();
    assert!(
        !built.succeeded
            && built.cargo.contains("repmila.lock:1: the lock file has merge-conflict markers"),
        "{}",
        built.cargo
    );
}

#[test]
fn generated_code_gives_no_warning() {
    let odd = "#[transaction] pub async fn odd(tx: &mut Tx<'_>) -> Result<()> { query(\"SELECT '\\\"#\\\\\u{e9}\\u{202e}' /* \\\" */\").execute(&mut **tx).await?; Ok(()) }";
    let tests = format!(
        "use quiet::*;\n{}\n#[test] fn exists() {{ let _ = |pool: sqlx::PgPool| async move {{ withdraw(&pool, 1, 1).await }}; }}",
        WITHDRAW.replace("pub ", "")
    );
    let krate = Crate::new("quiet", &format!("{RESET}{odd}"));
    krate.write("tests/own.rs", &tests);
    krate.cargo(&["clippy", "--all-targets"]).assert_clean();
    krate.cargo(&["doc", "--no-deps"]).assert_clean();
}
