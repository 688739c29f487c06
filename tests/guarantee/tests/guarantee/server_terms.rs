//! What PostgreSQL does with constants, keys and version columns. The rules on terms rely on each of these.

use repmila_guarantee_tests::Result;

use crate::terminal::open;

const ROWS: &str = "
    CREATE TABLE t (id int PRIMARY KEY, u int UNIQUE, state int, version int NOT NULL DEFAULT 0);
    INSERT INTO t VALUES (1, 1, 0), (2, 2, 1)";

const SNAPSHOT: &str = "BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT id FROM t";

#[tokio::test]
async fn an_update_that_waits_passes_over_a_row_that_has_left_its_state() -> Result<()> {
    let (_database, mut a, mut b) = open(ROWS).await?;
    b.run("BEGIN; UPDATE t SET state = 1 WHERE id = 1").await?;
    assert!(
        a.run_behind(&mut b, "UPDATE t SET u = 9 WHERE state = 0 RETURNING id").await?.is_empty()
    );
    Ok(())
}

#[tokio::test]
async fn a_constant_is_rounded_when_it_is_stored_and_not_when_it_is_compared() -> Result<()> {
    let (_database, mut a, _) = open(ROWS).await?;
    assert_eq!(a.run("INSERT INTO t VALUES (3, 3, 0.6) RETURNING state").await?, [1]);
    assert!(a.run("SELECT id FROM t WHERE state = 0.6").await?.is_empty());
    Ok(())
}

#[tokio::test]
async fn a_row_that_a_transaction_has_inserted_is_out_of_reach_until_the_commit() -> Result<()> {
    let (_database, mut a, mut b) = open(ROWS).await?;
    a.run("CREATE TABLE child (parent int REFERENCES t)").await?;
    a.run("BEGIN; INSERT INTO t VALUES (3, 3, 0) ON CONFLICT DO NOTHING").await?;
    assert!(b.run_at_once("UPDATE t SET state = 5 WHERE id = 3 RETURNING id").await?.is_empty());
    assert_eq!(b.error("INSERT INTO child VALUES (3)").await.as_deref(), Some("23503"));
    b.run("RESET lock_timeout").await?;
    let upsert =
        "INSERT INTO t VALUES (3, 3, 0) ON CONFLICT (id) DO UPDATE SET state = 5 RETURNING state";
    assert_eq!(b.run_behind(&mut a, upsert).await?, [5]);
    Ok(())
}

#[tokio::test]
async fn an_older_snapshot_shows_a_deleted_row_beside_its_own_row_with_that_key() -> Result<()> {
    let (_database, mut a, mut b) = open(ROWS).await?;
    a.run(SNAPSHOT).await?;
    b.run("DELETE FROM t WHERE id = 1").await?;
    a.run("INSERT INTO t VALUES (1, 1, 7)").await?;
    assert_eq!(a.run("SELECT state FROM t WHERE id = 1 ORDER BY state").await?, [0, 7]);
    Ok(())
}

#[tokio::test]
async fn the_second_insert_of_a_key_waits_for_the_first_and_then_fails() -> Result<()> {
    let (_database, mut a, mut b) = open(ROWS).await?;
    b.run("BEGIN; INSERT INTO t VALUES (3, 9, 0)").await?;
    let error = a.run_behind(&mut b, "INSERT INTO t VALUES (4, 9, 0)").await.unwrap_err();
    assert!(error.to_string().contains("t_u_key"), "{error}");
    Ok(())
}

#[tokio::test]
async fn null_keys_and_rows_outside_a_partial_index_do_not_clash() -> Result<()> {
    let (_database, mut a, mut b) = open(ROWS).await?;
    a.run("CREATE UNIQUE INDEX ON t (version) WHERE state = 1").await?;
    b.run("BEGIN; INSERT INTO t VALUES (3, NULL, 0, 5)").await?;
    assert_eq!(a.run_at_once("INSERT INTO t VALUES (4, NULL, 0, 5) RETURNING id").await?, [4]);
    Ok(())
}

#[tokio::test]
async fn do_nothing_yields_to_a_row_that_an_earlier_read_missed_only_at_read_committed()
-> Result<()> {
    let insert = "INSERT INTO t VALUES (4, 9, 0) ON CONFLICT DO NOTHING RETURNING id";
    let (_database, mut a, mut b) = open(ROWS).await?;
    a.run(SNAPSHOT).await?;
    b.run("INSERT INTO t VALUES (3, 9, 0)").await?;
    assert_eq!(a.error(insert).await.as_deref(), Some("40001"));
    a.run("ROLLBACK").await?;
    b.run("DELETE FROM t WHERE id = 3").await?;
    b.run("BEGIN; INSERT INTO t VALUES (3, 9, 0)").await?;
    assert!(a.run_behind(&mut b, insert).await?.is_empty());
    Ok(())
}

#[tokio::test]
async fn an_update_that_waits_checks_the_version_that_the_other_writer_left() -> Result<()> {
    let checked =
        "UPDATE t SET version = version + 1 WHERE id = 1 AND version = 0 RETURNING version";
    let (_database, mut a, mut b) = open(ROWS).await?;
    b.run("BEGIN").await?;
    assert_eq!(b.run(checked).await?, [1]);
    assert!(a.run_behind(&mut b, checked).await?.is_empty());
    Ok(())
}

#[tokio::test]
async fn an_update_of_a_whole_group_holds_its_rows_and_lets_others_join() -> Result<()> {
    let (_database, mut a, mut b) = open(ROWS).await?;
    a.run("BEGIN; UPDATE t SET version = 1 WHERE state = 0").await?;
    assert_eq!(b.run("SELECT id FROM t FOR SHARE SKIP LOCKED").await?, [2]);
    b.run_at_once("INSERT INTO t VALUES (3, 3, 0); UPDATE t SET state = 0 WHERE id = 2").await?;
    assert_eq!(a.run("SELECT id FROM t WHERE state = 0 ORDER BY id").await?, [1, 2, 3]);
    Ok(())
}
