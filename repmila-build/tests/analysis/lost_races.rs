//! An ON CONFLICT DO NOTHING that follows a search for its key.

use crate::support::Crate;

const SCHEMA: &str =
    "CREATE TABLE tag (id bigserial PRIMARY KEY, name text NOT NULL UNIQUE, code text UNIQUE);";
const SEARCH: &str = "SELECT id FROM tag WHERE name = $1";
const INSERT: &str = "INSERT INTO tag (name, code) VALUES ($1, $2) ON CONFLICT (name) DO NOTHING";

/// Whether the template counts on the insert, given the code that runs between the search and the insert.
fn counts_on_insert(search: &str, between: &str, insert: &str) -> bool {
    let source = format!(
        "#[transaction]
        async fn f(tx: &mut Tx<'_>, name: &str, code: &str) -> Result<()> {{
            if query({search:?}).bind(name).fetch_optional(&mut *tx).await?.is_some() {{
                return Ok(());
            }}
            {between}
            query({insert:?}).bind(name).bind(code).execute(&mut *tx).await?;
            Ok(())
        }}"
    );
    let outcome = Crate::new(SCHEMA, &source).plan();
    let [template] = outcome.with_terms.as_slice() else { panic!("{outcome:?}") };
    template.contains("inserted N")
}

#[test]
fn after_a_miss_it_inserts_or_is_retried() {
    assert!(counts_on_insert(SEARCH, "", INSERT));
}

#[test]
fn it_may_meet_a_row_by_another_key() {
    assert!(!counts_on_insert(SEARCH, "", &INSERT.replace("(name) DO", "DO")));
    assert!(!counts_on_insert(SEARCH, "", &INSERT.replace("(name) DO", "(code) DO")));
}

#[test]
fn it_may_meet_a_row_that_the_search_has_passed_over() {
    assert!(!counts_on_insert(&format!("{SEARCH} AND code IS NULL"), "", INSERT));
}

#[test]
fn it_may_meet_a_row_of_the_same_call() {
    let rename =
        r#"query("UPDATE tag SET name = $1 WHERE id = 1").bind(code).execute(&mut *tx).await?;"#;
    assert!(!counts_on_insert(SEARCH, rename, INSERT));
}

/// With a second key, the violation of a lost race can name that one, and would not be retried for long enough.
#[test]
fn a_row_is_replaced_at_read_committed_only_in_a_table_with_one_key() {
    let source = "#[transaction]
        pub async fn put(tx: &mut Tx<'_>, k: i64, n: i64) -> Result<()> {
            query(\"DELETE FROM s WHERE n = $1\").bind(n).execute(&mut *tx).await?;
            query(\"INSERT INTO s VALUES ($1, $2)\").bind(k).bind(n).execute(&mut *tx).await?;
            Ok(())
        }";
    let level = |schema: &str| Crate::new(schema, source).unpromoted().plan().brief();
    assert_eq!(level("CREATE TABLE s (k bigint, n bigint PRIMARY KEY);"), "RC");
    assert_eq!(level("CREATE TABLE s (k bigint PRIMARY KEY, n bigint NOT NULL UNIQUE);"), "SSI");
}
