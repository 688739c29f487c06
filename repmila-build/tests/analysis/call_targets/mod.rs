//! Which function a call runs, and which value a name holds, where the source makes it hard to see.
//!
//! Most tests use one application. `leave` signs the doctor `me` off, and then looks whether a
//! doctor is on call. If that is the same row, the write has locked it and READ COMMITTED is
//! enough. If it may be another row, two calls can each sign off while the other covers, which only
//! SERIALIZABLE prevents. So the level shows whether the build took the two keys for equal.

mod begin;
mod conversions;
mod dispatch;
mod everyday;
mod getters;
mod macros;
mod recursion;
mod variables;

use crate::support::{Crate, Outcome};

const SCHEMA: &str = "CREATE TABLE doctor (id int PRIMARY KEY, on_call bool NOT NULL)";
const HELPERS: &str = r#"
async fn sign_off(tx: &mut Tx<'_>, id: impl Key) -> Result<()> {
    query("UPDATE doctor SET on_call = false WHERE id = $1").bind(id).execute(&mut *tx).await?;
    Ok(())
}
async fn on_call(tx: &mut Tx<'_>, id: impl Key) -> Result<bool> {
    query_scalar("SELECT on_call FROM doctor WHERE id = $1").bind(id).fetch_one(&mut *tx).await
}
"#;

/// The plan for `leave(tx, me: i32, other: i32, flag: bool, PARAMETERS) { BODY }` beside `items`.
fn leave(parameters: &str, body: &str, items: &str) -> Outcome {
    let source = format!(
        "#[transaction]
        async fn leave(tx: &mut Tx<'_>, me: i32, other: i32, flag: bool, {parameters}) -> Result<bool> {{
            {body}
        }}
        {items}{HELPERS}"
    );
    Crate::new(SCHEMA, &source).unpromoted().plan()
}

/// The body may read another row than it wrote.
#[track_caller]
fn assert_keys_may_differ(parameters: &str, body: &str, items: &str) {
    let outcome = leave(parameters, body, items);
    assert_eq!(outcome.brief(), "SSI", "{body}\n{}", outcome.shown());
}

/// The body is sure to read the row that it wrote.
#[track_caller]
fn assert_keys_are_equal(parameters: &str, body: &str, items: &str) {
    let outcome = leave(parameters, body, items);
    assert_eq!(outcome.brief(), "RC", "{body}\n{}", outcome.shown());
}
