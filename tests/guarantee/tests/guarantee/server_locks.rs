//! What PostgreSQL does with the locks that an application takes. The rule for locks that exclude relies on each
//! of these.

use repmila_guarantee_tests::Result;

use crate::terminal::open;

const GROUPS: &str = "
    CREATE TABLE team (id int PRIMARY KEY, org int NOT NULL, a int, UNIQUE (id, org));
    CREATE TABLE member (id int PRIMARY KEY, team int, org int, a int, FOREIGN KEY (team, org) REFERENCES team (id, org));
    CREATE TABLE heir () INHERITS (member);
    INSERT INTO team VALUES (1, 1, 0);
    INSERT INTO member VALUES (1, 1, 1, 0)";

const COUNT: &str = "SELECT count(*)::int FROM member WHERE team = 1";
const LOCK: &str = "SELECT 1 FROM pg_advisory_xact_lock(1)";
const LOCK_AND_INSERT: &str = "BEGIN; SELECT 1 FROM pg_advisory_xact_lock(1); INSERT INTO member SELECT max(id) + 1, 1, 1, 0 FROM member";
const ADVISORY_LOCKS: &str =
    "SELECT count(*)::int FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()";

#[tokio::test]
async fn a_read_after_a_lock_sees_the_last_holder_only_at_read_committed() -> Result<()> {
    let (_database, mut a, mut b) = open(GROUPS).await?;
    for (begin, new_rows_seen) in [
        ("BEGIN ISOLATION LEVEL READ COMMITTED", 1),
        ("BEGIN ISOLATION LEVEL REPEATABLE READ", 0),
        ("BEGIN ISOLATION LEVEL SERIALIZABLE", 0),
    ] {
        let before = a.run(COUNT).await?[0];
        b.run(LOCK_AND_INSERT).await?;
        a.run(begin).await?;
        a.run_behind(&mut b, LOCK).await?;
        assert_eq!(a.run(COUNT).await?, [before + new_rows_seen], "{begin}");
        a.run("COMMIT").await?;
    }
    Ok(())
}

#[tokio::test]
async fn a_read_in_the_statement_that_locks_does_not_see_the_last_holder() -> Result<()> {
    let (_database, mut a, mut b) = open(GROUPS).await?;
    b.run(LOCK_AND_INSERT).await?;
    let both = "SELECT (SELECT count(*)::int FROM member) FROM pg_advisory_xact_lock(1)";
    assert_eq!(a.run_behind(&mut b, both).await?, [1]);
    assert_eq!(a.run(COUNT).await?, [2]);
    Ok(())
}

#[tokio::test]
async fn a_shared_advisory_lock_conflicts_only_with_an_exclusive_one() -> Result<()> {
    let shared = "SELECT 1 FROM pg_advisory_xact_lock_shared(1)";
    let (_database, mut a, mut b) = open(GROUPS).await?;
    a.run("BEGIN").await?;
    a.run(shared).await?;
    assert_eq!(b.run("SELECT pg_try_advisory_xact_lock_shared(1)::int").await?, [1]);
    assert_eq!(b.run_behind(&mut a, LOCK).await?, [1]);
    Ok(())
}

#[tokio::test]
async fn an_advisory_key_is_the_same_at_any_width_and_differs_from_a_pair() -> Result<()> {
    let (_database, mut a, mut b) = open(GROUPS).await?;
    a.run("BEGIN; SELECT 1 FROM pg_advisory_xact_lock(1::int4)").await?;
    assert_eq!(b.run("SELECT pg_try_advisory_xact_lock(1::int8)::int").await?, [0]);
    assert_eq!(b.run("SELECT pg_try_advisory_xact_lock(0, 1)::int").await?, [1]);
    Ok(())
}

#[tokio::test]
async fn no_advisory_lock_is_left_by_a_null_key_an_unused_cte_or_a_block_that_failed() -> Result<()>
{
    let (_database, mut a, _) = open(GROUPS).await?;
    a.run("BEGIN").await?;
    for sql in [
        "SELECT 1 FROM pg_advisory_xact_lock(NULL::int)",
        "WITH held AS (SELECT pg_advisory_xact_lock(1)) SELECT 1",
        "DO $$ BEGIN PERFORM pg_advisory_xact_lock(1); RAISE 'undo'; EXCEPTION WHEN OTHERS THEN NULL; END $$",
    ] {
        a.run(sql).await?;
        assert_eq!(a.run(ADVISORY_LOCKS).await?, [0], "{sql}");
    }
    a.run(LOCK).await?;
    assert_eq!(a.run(ADVISORY_LOCKS).await?, [1]);
    Ok(())
}

#[tokio::test]
async fn row_locks_conflict_as_their_strengths_say() -> Result<()> {
    let weakest_first = [
        "BEGIN; SELECT id FROM team FOR KEY SHARE SKIP LOCKED",
        "BEGIN; SELECT id FROM team FOR SHARE SKIP LOCKED",
        "BEGIN; SELECT id FROM team FOR NO KEY UPDATE SKIP LOCKED",
        "BEGIN; SELECT id FROM team FOR UPDATE SKIP LOCKED",
    ];
    let (_database, mut a, mut b) = open(GROUPS).await?;
    for (first_strength, first) in weakest_first.into_iter().enumerate() {
        for (second_strength, second) in weakest_first.into_iter().enumerate() {
            a.run(first).await?;
            let conflicts = b.run(second).await?.is_empty();
            assert_eq!(conflicts, first_strength + second_strength >= 3, "{first}, then {second}");
            a.run("COMMIT").await?;
            b.run("COMMIT").await?;
        }
    }
    Ok(())
}

#[tokio::test]
async fn only_a_child_with_a_new_and_whole_foreign_key_locks_its_parent() -> Result<()> {
    let (_database, mut a, mut b) = open(GROUPS).await?;
    a.run("BEGIN; SELECT id FROM team FOR UPDATE").await?;
    for sql in [
        "INSERT INTO member VALUES (2, 1, NULL, 0) RETURNING team",
        "INSERT INTO heir VALUES (3, 1, 1, 0) RETURNING team",
        "UPDATE member SET a = 1, team = 1 WHERE id = 1 RETURNING team",
        "INSERT INTO member VALUES (1, 1, 1, 0) ON CONFLICT (id) DO UPDATE SET a = 2 RETURNING team",
        "DELETE FROM member WHERE id = 1 RETURNING team",
    ] {
        assert_eq!(b.run_at_once(sql).await?, [1], "{sql}");
    }
    b.run("RESET lock_timeout").await?;
    assert_eq!(
        b.run_behind(&mut a, "INSERT INTO member VALUES (4, 1, 1, 0) RETURNING team").await?,
        [1]
    );
    Ok(())
}

#[tokio::test]
async fn a_deferred_foreign_key_locks_the_parent_before_the_commit() -> Result<()> {
    let (_database, mut a, mut b) = open(GROUPS).await?;
    a.run("CREATE TABLE late (team int REFERENCES team DEFERRABLE INITIALLY DEFERRED)").await?;
    a.run("BEGIN; SELECT id FROM team FOR UPDATE").await?;
    b.run("BEGIN; INSERT INTO late VALUES (1)").await?;
    b.run_behind(&mut a, "COMMIT").await?;
    assert_eq!(a.run("SELECT team FROM late").await?, [1]);
    Ok(())
}

#[tokio::test]
async fn a_table_lock_holds_up_writes_from_share_mode_upward() -> Result<()> {
    let update = "UPDATE member SET a = 1 RETURNING a";
    let (_database, mut a, mut b) = open(GROUPS).await?;
    for lock in [
        "BEGIN; LOCK member IN SHARE MODE",
        "BEGIN; LOCK member IN SHARE ROW EXCLUSIVE MODE",
        "BEGIN; LOCK member IN EXCLUSIVE MODE",
        "BEGIN; LOCK member",
    ] {
        a.run(lock).await?;
        assert_eq!(b.run_behind(&mut a, update).await?, [1], "{lock}");
    }
    a.run("BEGIN; LOCK member IN SHARE UPDATE EXCLUSIVE MODE").await?;
    assert_eq!(b.run_at_once(update).await?, [1]);
    Ok(())
}

#[tokio::test]
async fn a_table_lock_covers_the_heirs_unless_it_says_only() -> Result<()> {
    let insert = "INSERT INTO heir VALUES (2, 1, 1, 0) RETURNING id";
    let (_database, mut a, mut b) = open(GROUPS).await?;
    a.run("BEGIN; LOCK member").await?;
    assert_eq!(b.run_behind(&mut a, insert).await?, [2]);
    a.run("BEGIN; LOCK ONLY member").await?;
    assert_eq!(b.run_at_once(insert).await?, [2]);
    Ok(())
}

/// ACCESS EXCLUSIVE mode gives the transaction its id. If it has no snapshot by then, SERIALIZABLE does not notice
/// who misses its writes.
#[tokio::test]
async fn serializable_misses_write_skew_with_a_transaction_that_starts_with_the_strongest_table_lock()
-> Result<()> {
    let (_database, mut a, mut b) = open(GROUPS).await?;
    for (start, error) in [
        ("LOCK member", None),
        ("LOCK member IN EXCLUSIVE MODE", Some("40001")),
        ("SELECT 1; LOCK member", Some("40001")),
    ] {
        a.run("BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT 1").await?;
        b.run("BEGIN ISOLATION LEVEL SERIALIZABLE").await?;
        b.run(start).await?;
        b.run("UPDATE member SET a = (SELECT a + 1 FROM team); COMMIT").await?;
        let crossing = "UPDATE team SET a = (SELECT a + 1 FROM member); COMMIT";
        assert_eq!(a.error(crossing).await.as_deref(), error, "{start}");
        a.run("ROLLBACK").await?;
    }
    Ok(())
}
