//! Functions and SQL texts in other files than the crate's root.

use super::SCHEMA;
use crate::support::Crate;

fn function_that_sends(query: &str) -> String {
    format!(
        "#[repmila_sqlx::transaction]
        async fn get(tx: &mut Tx<'_>) -> Result<()> {{
            {query}.fetch_one(&mut *tx).await?;
            Ok(())
        }}"
    )
}

const READ_ALL: &str = r#"sqlx::query("SELECT x FROM t")"#;

/// The children of `store.rs` lie in `store/`. The function's name is its path, so that the lock
/// file can tell it from others.
#[test]
fn a_function_in_a_nested_module_is_named_by_its_path() {
    let krate = Crate::new(SCHEMA, "mod store;");
    krate.write("src/store.rs", "mod inner;");
    krate.write(
        "src/store/inner/mod.rs",
        format!("impl Shop {{ {} }}", function_that_sends(READ_ALL)),
    );
    assert_eq!(krate.plan().levels, [("store::inner::Shop::get".to_owned(), "RC")]);
}

/// `#[path]` changes where the file lies, and not what the module is called.
#[test]
fn a_module_is_read_from_the_file_that_its_path_attribute_names() {
    let krate = Crate::new(SCHEMA, r#"#[path = "odd/name.rs"] mod moved;"#);
    krate.write("src/odd/name.rs", function_that_sends(READ_ALL));
    assert_eq!(krate.plan().levels, [("moved::get".to_owned(), "RC")]);
}

/// A published crate may leave its tests out, and the compiler does not look for the file either.
#[test]
fn a_missing_file_of_a_test_module_is_no_error() {
    let source = format!("#[cfg(test)] mod missing; {}", function_that_sends(READ_ALL));
    assert_eq!(Crate::new(SCHEMA, &source).plan().brief(), "RC");
}

/// sqlx takes the path from the crate's folder, wherever the macro is written.
#[test]
fn query_file_reads_from_the_folder_of_the_crate() {
    let krate = Crate::new(SCHEMA, &function_that_sends(r#"sqlx::query_file!("queries/get.sql")"#));
    krate.write("queries/get.sql", "SELECT x\r\nFROM t -- all");
    assert_eq!(krate.plan().templates, ["R[*: t{x}]"]);
}

/// The compiler takes the path from the file in which the macro is written.
#[test]
fn include_str_reads_from_the_folder_of_the_source_file() {
    let query = r#"sqlx::query(include_str!("../queries/get.sql"))"#;
    let krate = Crate::new(SCHEMA, &function_that_sends(query));
    krate.write("queries/get.sql", "SELECT x\r\nFROM t -- all");
    assert_eq!(krate.plan().templates, ["R[*: t{x}]"]);
}
