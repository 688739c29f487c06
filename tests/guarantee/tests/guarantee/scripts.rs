//! The script that `repmila explain --format sql` prints runs on the application's own schema.

use std::fs;

use repmila_core::{Assumption, Confirmation};
use repmila_guarantee_tests::Result;
use repmila_guarantee_tests::replay::{Replay, Script, Terminals, explained};

const SCHEMA: &str = "
CREATE TYPE tier AS ENUM ('free', 'paid');
CREATE DOMAIN cents AS bigint CHECK (VALUE >= 0);
CREATE TABLE country (code varchar(2) PRIMARY KEY, name text NOT NULL);
CREATE TABLE team (
    id uuid PRIMARY KEY DEFAULT gen_random_uuid(),
    country varchar(2) NOT NULL REFERENCES country,
    slug text NOT NULL UNIQUE CHECK (length(slug) >= 3),
    tier tier NOT NULL,
    state text NOT NULL CHECK (state IN ('open', 'closed')),
    seats int NOT NULL CHECK (seats BETWEEN 1 AND 50),
    tags text[] NOT NULL,
    settings jsonb NOT NULL,
    founded date NOT NULL,
    closed_at timestamptz CHECK (closed_at IS NULL OR state = 'closed')
);
CREATE TABLE wallet (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    team uuid NOT NULL REFERENCES team,
    balance cents NOT NULL DEFAULT 0,
    doubled bigint GENERATED ALWAYS AS (balance * 2) STORED
);
CREATE TABLE member (
    team uuid NOT NULL REFERENCES team,
    person uuid NOT NULL,
    tier tier NOT NULL,
    joined date NOT NULL,
    PRIMARY KEY (team, person)
);
CREATE TABLE booking (room int NOT NULL, starts date NOT NULL, ends date NOT NULL);
";

const SOURCE: &str = r#"
use repmila_sqlx::{Tx, transaction};
use sqlx::{query, query_scalar};

#[transaction]
pub async fn withdraw(tx: &mut Tx<'_>, id: i64, amount: i64) -> sqlx::Result<()> {
    let _: i64 = query_scalar("SELECT balance FROM wallet WHERE id = $1").bind(id).fetch_one(&mut *tx).await?;
    query("UPDATE wallet SET balance = balance - $2 WHERE id = $1").bind(id).bind(amount).execute(&mut *tx).await?;
    Ok(())
}

#[transaction]
pub async fn add_seat(tx: &mut Tx<'_>, slug: &str) -> sqlx::Result<()> {
    let seats: i32 = query_scalar("SELECT seats FROM team WHERE slug = $1").bind(slug).fetch_one(&mut *tx).await?;
    query("UPDATE team SET seats = $2 WHERE slug = $1").bind(slug).bind(seats + 1).execute(&mut *tx).await?;
    Ok(())
}

#[transaction]
pub async fn join(tx: &mut Tx<'_>, team: Uuid, person: Uuid, tier: Tier, day: Date) -> sqlx::Result<()> {
    let _: i64 = query_scalar("SELECT count(*) FROM member WHERE team = $1").bind(team).fetch_one(&mut *tx).await?;
    query("INSERT INTO member (team, person, tier, joined) VALUES ($1, $2, $3, $4)")
        .bind(team).bind(person).bind(tier).bind(day).execute(&mut *tx).await?;
    Ok(())
}

#[transaction]
pub async fn book(tx: &mut Tx<'_>, room: i32, starts: Date, ends: Date) -> sqlx::Result<()> {
    let _: i64 = query_scalar("SELECT count(*) FROM booking WHERE room = $1 AND starts < $3 AND ends > $2")
        .bind(room).bind(starts).bind(ends).fetch_one(&mut *tx).await?;
    query("INSERT INTO booking VALUES ($1, $2, $3)").bind(room).bind(starts).bind(ends).execute(&mut *tx).await?;
    Ok(())
}
"#;

fn shop() -> Result<tempfile::TempDir> {
    let folder = tempfile::tempdir()?;
    let manifest = "[package]\nname = \"shop\"\nversion = \"0.0.0\"\nedition = \"2024\"\n";
    for (path, text) in [
        ("Cargo.toml", manifest),
        ("repmila.toml", "promote = \"none\"\n"),
        ("migrations/0001_schema.sql", SCHEMA),
        ("src/lib.rs", SOURCE),
    ] {
        let path = folder.path().join(path);
        fs::create_dir_all(path.parent().ok_or("no folder")?)?;
        fs::write(path, text)?;
    }
    Ok(folder)
}

#[tokio::test]
async fn a_confirmed_script_commits_its_anomaly_on_the_real_schema() -> Result<()> {
    let folder = shop()?;
    let mut terminals = Terminals::new().await?;
    for function in ["withdraw", "add_seat", "join"] {
        let report = explained(folder.path(), function)?.ok_or("no counterexample")?;
        let text = report.script();
        assert_eq!(report.counterexample.confirmation, Confirmation::Confirmed, "{text}");
        let script = Script::on_schema(&report, SCHEMA)?;
        if let Some(error) = terminals.error_of(&script).await {
            panic!("{error}\n{text}");
        }
        assert_eq!(terminals.replay_script(&script).await?, Replay::Anomaly, "{text}");
    }
    Ok(())
}

#[tokio::test]
async fn a_range_that_a_new_row_must_fall_in_is_an_assumption_and_its_script_runs() -> Result<()> {
    let report = explained(shop()?.path(), "book")?.ok_or("no counterexample")?;
    assert_eq!(
        report.counterexample.confirmation,
        Confirmation::Unconfirmed { assumption: Assumption::ConditionHolds, step: Some(0) }
    );
    let error = Terminals::new().await?.error_of(&Script::on_schema(&report, SCHEMA)?).await;
    assert!(error.is_none(), "{error:?}\n{}", report.script());
    Ok(())
}
