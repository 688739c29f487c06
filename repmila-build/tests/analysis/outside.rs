//! Statements outside the plan: in a body, where they stop the build, and elsewhere, where they are
//! listed.

mod bodies;
mod listing;
mod strings;

use crate::support::{Crate, Outcome};

const SCHEMA: &str = "CREATE TABLE account (id int PRIMARY KEY, balance int NOT NULL);
    CREATE TABLE rate (id int PRIMARY KEY, percent int NOT NULL);
    CREATE TABLE note (id int PRIMARY KEY, body text);
    CREATE VIEW rich AS SELECT * FROM account WHERE balance > 1000;";

/// The plan changes `account`, only reads `rate`, and leaves `note` alone. `READ` and `set_balance`
/// are in the plan.
const WORKLOAD: &str = r#"
    use sqlx::{AssertSqlSafe, Executor, PgConnection, PgPool, Postgres, QueryBuilder};
    const READ: &str = "SELECT balance FROM account WHERE id = $1";
    async fn set_balance(db: impl sqlx::PgExecutor<'_>, id: i32, to: i32) -> Result<()> {
        query("UPDATE account SET balance = $2 WHERE id = $1").bind(id).bind(to).execute(db).await?; // shared
        Ok(())
    }
    #[transaction]
    pub async fn add_interest(tx: &mut Tx<'_>, id: i32) -> Result<()> {
        let rate: i32 = query_scalar("SELECT percent FROM rate WHERE id = 1").fetch_one(&mut *tx).await?;
        let old: i32 = query_scalar(READ).bind(id).fetch_one(&mut *tx).await?;
        set_balance(&mut *tx, id, old * rate).await
    }
"#;

/// The workload with more source, under `unmanaged = "deny"`.
fn denying(more: &str) -> Crate {
    let krate = Crate::new(SCHEMA, &format!("{WORKLOAD}{more}"));
    krate.write("repmila.toml", "unmanaged = \"deny\"");
    krate
}

/// `src/lib.rs:N` for each line of the source that ends in this comment.
fn marked(more: &str, comment: &str) -> Vec<String> {
    let source = format!("{WORKLOAD}{more}");
    // The crate has one more line in front.
    let lines = source.lines().zip(2..).filter(|(line, _)| line.ends_with(comment));
    lines.map(|(_, number)| format!("src/lib.rs:{number}")).collect()
}

/// The place of each of the messages, all of which must say this.
#[track_caller]
fn places(messages: &str, saying: &str) -> Vec<String> {
    let mut places = Vec::new();
    for line in messages.lines().filter(|line| !line.starts_with("help:")) {
        assert!(line.contains(saying), "{messages}");
        places.push(line.split(": ").next().unwrap().to_owned());
    }
    places
}

fn listed(outcome: &Outcome) -> Vec<String> {
    places(&outcome.errors, "this statement is outside the guarantee")
}
