//! Which statements a Rust body can send, and which of its keys are equal.
//!
//! Each test gives the body of one transaction function, which may call the [`HELPERS`]. In the
//! expected templates, `R[t]` reads the row `t` and `U[t]` updates it, `t2` is a row that may be
//! another, and a `?` says that the row may be missing. `docs/notation.md` has the rest.

mod branches;
mod bypasses;
mod changed_keys;
mod equal_keys;
mod files;
mod found_rows;
mod futures;
mod helpers;
mod lone_writes;
mod loops;
mod macros;
mod queries;

use crate::support::{Crate, Outcome};

const SCHEMA: &str = "CREATE TABLE t (id int PRIMARY KEY, x int)";

/// `read` and `write` fail if their row is missing, and `find` does not.
const HELPERS: &str = r#"
const READ: &str = "SELECT x FROM t WHERE id = $1";
const WRITE: &str = concat!("UPDATE t SET x = 1 ", "WHERE id = $1");
async fn read(db: impl sqlx::PgExecutor<'_>, key: i32) -> Result<i32> {
    query_scalar(READ).bind(key).fetch_one(db).await
}
async fn find(tx: &mut Tx<'_>, key: i32) -> Result<Option<i32>> {
    Ok(query_scalar(READ).bind(key).fetch_optional(&mut **tx).await?)
}
async fn write(tx: &mut Tx<'_>, key: i32) -> Result<()> {
    query(WRITE).bind(key).fetch_one(&mut *tx).await?;
    Ok(())
}
"#;

/// A crate with a transaction function that runs `body` and returns `Ok`, and with further `items`.
fn crate_of(body: &str, items: &str) -> Crate {
    let source = format!(
        "#[transaction]
        async fn f(tx: &mut Tx<'_>, a: i32, mut b: i32, c: bool) -> Result<()> {{
            {body};
            Ok(())
        }}
        {items}
        {HELPERS}"
    );
    Crate::new(SCHEMA, &source).allowing_unmanaged()
}

fn plan(body: &str) -> Outcome {
    plan_with(body, "")
}

fn plan_with(body: &str, items: &str) -> Outcome {
    crate_of(body, items).plan()
}

/// The templates, followed by any errors and warnings. The columns are left out, since all reads
/// here have the same ones, and so have all updates.
fn templates(outcome: &Outcome) -> String {
    outcome.shown().replace(": t{id, x}", "").replace(": t{id}{x}", "")
}
