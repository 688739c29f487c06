//! The plan's answer to each behaviour in `server`. Most tests give an application that the
//! behaviour breaks at the levels that one would expect to do, and that holds as planned.

use std::fs;

use repmila_build::__private::running::Framing;
use repmila_build::__private::{Analysis, Recorded, with_stack};
use repmila_core::Level::{self, ReadCommitted, RepeatableRead, Serializable};
use repmila_guarantee_tests::Result;
use repmila_guarantee_tests::application::{
    Application, Block, Call, Fetch, Promote, Statement, Step, Value, Variable,
};
use repmila_guarantee_tests::campaign::Campaign;
use repmila_guarantee_tests::planned::Planned;
use repmila_guarantee_tests::trial::{Fault, Scenario};

const READ: &str = "SELECT a FROM t WHERE id = $1";
const ADD: &str = "UPDATE t SET a = a + 50 WHERE id = $1";

/// A statement whose `$1` is the call's first key and whose `$2` is its second.
fn step(sql: &&str) -> Step {
    let keys = [("$1", Variable::K0), ("$2", Variable::K1)];
    let used = keys.iter().rposition(|(name, _)| sql.contains(name)).map_or(0, |last| last + 1);
    let binds = keys[..used].iter().map(|(_, key)| Value::Of(*key)).collect();
    let returns = sql.starts_with("SELECT") || sql.contains("RETURNING");
    let fetch = if returns { Fetch::All } else { Fetch::Execute };
    Step::Send(Statement { sql: (*sql).to_owned(), binds }, fetch, Default::default())
}

fn application(more_schema: &str, functions: &[&[&str]]) -> Application {
    Application {
        schema: format!("CREATE TABLE t (id int PRIMARY KEY, a int NOT NULL);\n{more_schema}\n"),
        tables: vec!["t".to_owned()],
        functions: functions.iter().map(|body| body.iter().map(step).collect::<Block>()).collect(),
        helpers: Vec::new(),
        promote: Promote::None,
    }
}

/// Calls each function once with these keys, in every split of the first, on the rows 1 and 2.
/// Given `levels`, it sends the SQL as written, between BEGIN and COMMIT.
async fn explore(
    campaign: &mut Campaign,
    application: &Application,
    keys: [i32; 2],
    levels: Option<&[Level]>,
) -> Result<Option<Fault>> {
    let mut planned = Planned::new(application)?.map_err(|refusal| refusal.0)?;
    let call = |function| Call { function, keys, x: 0, items: Vec::new() };
    let scenario = Scenario {
        rows: vec!["INSERT INTO t VALUES (1, 9), (2, 10);".to_owned()],
        calls: (0..application.functions.len()).map(call).collect(),
    };
    if levels.is_some() {
        for function in &mut planned.functions {
            function.running.rewrites.clear();
            function.running.framing = Framing::Transaction;
        }
    }
    campaign.stage.install(application).await?;
    let levels = levels.map_or(planned.levels(), <[_]>::to_vec);
    let finding = campaign.explore(application, &planned, &levels, &scenario, Vec::new()).await?;
    Ok(finding.map(|finding| finding.fault))
}

async fn holds_only_as_planned<const N: usize>(
    application: Application,
    keys: [i32; 2],
    low: [Level; N],
) -> Result<()> {
    let campaign = &mut Campaign::new(None).await?;
    assert_eq!(explore(campaign, &application, keys, Some(&low)).await?, Some(Fault::Violation));
    assert_eq!(explore(campaign, &application, keys, None).await?, None);
    Ok(())
}

#[tokio::test]
async fn a_lock_does_not_count_as_a_write() -> Result<()> {
    let other = ["SELECT a FROM t WHERE id = 2 FOR UPDATE", "UPDATE t SET a = 0 WHERE id = 1"];
    let first = ["SELECT a FROM t WHERE id = 1", "UPDATE t SET a = 0 WHERE id = 2"];
    holds_only_as_planned(application("", &[&first, &other]), [1, 2], [RepeatableRead; 2]).await
}

#[tokio::test]
async fn an_unlocked_self_join_does_not_count_as_atomic() -> Result<()> {
    let take = "UPDATE t n SET a = 0 FROM t o WHERE n.id = $1 AND o.id = n.id RETURNING o.a";
    holds_only_as_planned(application("", &[&[ADD, READ], &[take]]), [1, 2], [ReadCommitted; 2])
        .await
}

#[tokio::test]
async fn a_lock_that_may_find_no_row_protects_nothing() -> Result<()> {
    let first = ["SELECT a FROM t WHERE id = $1 FOR UPDATE", READ];
    let insert = ["INSERT INTO t VALUES ($1, 7)"];
    holds_only_as_planned(application("", &[&first, &insert]), [3, 2], [ReadCommitted; 2]).await
}

#[tokio::test]
async fn a_guarded_update_that_may_not_match_protects_nothing() -> Result<()> {
    let first = ["UPDATE t SET a = a - 50 WHERE id = $1 AND a >= 50", READ];
    holds_only_as_planned(application("", &[&first, &[ADD]]), [1, 2], [ReadCommitted; 2]).await
}

#[tokio::test]
async fn a_keyed_update_does_not_count_as_atomic_where_rows_are_replaced() -> Result<()> {
    let replace = ["DELETE FROM t WHERE id = $1", "INSERT INTO t VALUES ($1, 5)"];
    holds_only_as_planned(application("", &[&replace, &[ADD]]), [1, 2], [ReadCommitted; 2]).await
}

#[tokio::test]
async fn a_write_by_predicate_does_not_count_as_atomic() -> Result<()> {
    let functions: [&[_]; 2] = [&["UPDATE t SET a = a + 1"], &["DELETE FROM t WHERE a = 10"]];
    holds_only_as_planned(application("", &functions), [1, 2], [ReadCommitted; 2]).await
}

#[tokio::test]
async fn both_sides_of_a_write_skew_are_raised() -> Result<()> {
    let [first, other] = ["UPDATE t SET a = 0 WHERE id = 1", "UPDATE t SET a = 0 WHERE id = 2"]
        .map(|write| ["SELECT sum(a)::int FROM t", write]);
    holds_only_as_planned(
        application("", &[&first, &other]),
        [1, 2],
        [Serializable, RepeatableRead],
    )
    .await
}

#[tokio::test]
async fn a_writer_of_another_column_cannot_hide_write_skew() -> Result<()> {
    let first = [READ, "UPDATE t SET a = 0 WHERE id = $2"];
    let visit = ["UPDATE t SET visits = visits + 1 WHERE id = $1"];
    let last = ["SELECT a FROM t WHERE id = $2", ADD];
    let application =
        application("ALTER TABLE t ADD visits int DEFAULT 0;", &[&first, &visit, &last]);
    holds_only_as_planned(application, [1, 2], [Serializable, ReadCommitted, Serializable]).await
}

#[tokio::test]
async fn an_update_with_a_subquery_does_not_count_as_atomic() -> Result<()> {
    let add = "UPDATE t SET a = a * 2 + (SELECT a FROM t WHERE id = $2) WHERE id = $1";
    let both = [ADD, "UPDATE t SET a = a + 1 WHERE id = $2"];
    holds_only_as_planned(application("", &[&both, &[add]]), [1, 2], [ReadCommitted; 2]).await
}

/// `sql` joins a row to a partner by `a`. It has one both before and after `ADD`.
async fn join_holds_only_as_planned(sql: &str) -> Result<()> {
    let partners = "CREATE TABLE r (id int PRIMARY KEY); INSERT INTO r VALUES (9), (59);";
    let application = application(partners, &[&[ADD, READ], &[sql]]);
    holds_only_as_planned(application, [1, 2], [ReadCommitted; 2]).await
}

#[tokio::test]
async fn a_locking_join_does_not_count_as_atomic() -> Result<()> {
    join_holds_only_as_planned(
        "SELECT r.id FROM t JOIN r ON r.id = t.a WHERE t.id = $1 FOR UPDATE OF t",
    )
    .await
}

#[tokio::test]
async fn an_update_that_joins_on_a_changing_column_does_not_count_as_atomic() -> Result<()> {
    join_holds_only_as_planned("UPDATE t SET a = 0 FROM r WHERE t.id = $1 AND r.id = t.a").await
}

#[tokio::test]
async fn an_update_that_matches_by_subquery_does_not_count_as_atomic() -> Result<()> {
    join_holds_only_as_planned("UPDATE t SET a = 0 WHERE id = $1 AND a IN (SELECT id FROM r)").await
}

#[tokio::test]
async fn do_nothing_does_not_count_as_a_lock() -> Result<()> {
    let first = ["INSERT INTO t VALUES ($1, 0) ON CONFLICT DO NOTHING", READ, READ];
    holds_only_as_planned(application("", &[&first, &[ADD]]), [1, 2], [ReadCommitted; 2]).await
}

#[tokio::test]
async fn an_upsert_does_not_count_as_conflicting_with_a_delete() -> Result<()> {
    let first = [READ, "INSERT INTO t VALUES ($1, 1) ON CONFLICT (id) DO UPDATE SET a = 1"];
    let delete = ["DELETE FROM t WHERE id = $1 RETURNING a"];
    holds_only_as_planned(application("", &[&first, &delete]), [1, 2], [RepeatableRead; 2]).await
}

/// `take` gives a row the key 1, which the transaction has seen in use.
async fn freed_key_holds_only_as_planned(take: &str) -> Result<()> {
    let first = [READ, take];
    // The search reads an index that the new row does not go into.
    let delete = ["SET LOCAL enable_seqscan = off", "DELETE FROM t WHERE a = 9"];
    let application = application("CREATE INDEX ON t (a) WHERE a = 9;", &[&first, &delete]);
    let campaign = &mut Campaign::new(None).await?;
    let plain = explore(campaign, &application, [1, 2], Some(&[Serializable; 2])).await?;
    assert_eq!(plain, Some(Fault::Violation));
    assert_eq!(explore(campaign, &application, [1, 2], None).await?, None);
    Ok(())
}

#[tokio::test]
async fn an_insert_does_not_take_a_key_that_its_snapshot_still_has() -> Result<()> {
    freed_key_holds_only_as_planned("INSERT INTO t VALUES ($1, 0)").await
}

#[tokio::test]
async fn an_update_does_not_take_a_key_that_its_snapshot_still_has() -> Result<()> {
    freed_key_holds_only_as_planned("UPDATE t SET id = $1 WHERE id = $2").await
}

#[tokio::test]
async fn a_volatile_function_does_not_share_its_statements_snapshot() -> Result<()> {
    let function = "CREATE FUNCTION f(k int) RETURNS int LANGUAGE plpgsql AS $$ BEGIN
        PERFORM pg_advisory_xact_lock(k); RETURN (SELECT a FROM t WHERE id = k); END $$;";
    let transfer = [
        "SELECT 1 FROM (SELECT pg_advisory_xact_lock(2)) locked",
        "UPDATE t SET a = a - 5 WHERE id = $1",
        "UPDATE t SET a = a + 5 WHERE id = $2",
    ];
    let application = application(function, &[&transfer, &["SELECT f($1) + f($2)"]]);
    holds_only_as_planned(application, [1, 2], [ReadCommitted; 2]).await
}

#[tokio::test]
async fn a_promoted_read_does_not_hold_up_the_insert_of_a_child() -> Result<()> {
    let child = "CREATE TABLE child (parent int REFERENCES t);";
    let mut application = application(child, &[&[READ, ADD], &["INSERT INTO child VALUES ($1)"]]);
    application.promote = Promote::Auto;
    application.tables.push("child".to_owned());
    let planned = Planned::new(&application)?.map_err(|refusal| refusal.0)?;
    assert_eq!(planned.functions[0].running.promoted.len(), 1);
    let campaign = &mut Campaign::new(None).await?;
    assert_eq!(explore(campaign, &application, [1, 2], None).await?, None);
    assert_eq!((campaign.tally.with_wait, campaign.tally.commits), (0, campaign.tally.calls));
    Ok(())
}

#[tokio::test]
async fn a_function_that_only_locks_is_not_begun_read_only() -> Result<()> {
    let application = application("", &[&["SELECT a FROM t WHERE id = $1 FOR SHARE"], &[READ]]);
    let campaign = &mut Campaign::new(None).await?;
    assert_eq!(explore(campaign, &application, [1, 2], None).await?, None);
    assert_eq!(campaign.tally.commits, campaign.tally.calls);
    Ok(())
}

#[test]
fn a_read_is_not_promoted_to_a_write_that_would_fire_a_trigger() -> Result<()> {
    let trigger = "CREATE FUNCTION bump() RETURNS trigger LANGUAGE plpgsql
        AS $$ BEGIN NEW.a := NEW.a + 1; RETURN NEW; END $$;
        CREATE TRIGGER bump BEFORE UPDATE ON t FOR EACH ROW EXECUTE FUNCTION bump();";
    let errors = |schema, read: &str| -> Result<String> {
        let folder = tempfile::tempdir()?;
        application(schema, &[&[READ, ADD]]).write(folder.path())?;
        fs::write(folder.path().join("repmila.toml"), format!("promote = [\"{read}\"]"))?;
        let faults = || Analysis::of(folder.path(), Recorded::Keep).faults;
        Ok(with_stack(|| faults().iter().map(|fault| fault.diagnostic.text()).collect())
            .map_err(|problem| problem.text())?)
    };
    assert_eq!(errors("", "f0.t")?, "");
    assert_eq!(errors(trigger, "f0.t:lock")?, "");
    assert!(errors(trigger, "f0.t")?.contains("cannot be promoted to a write"));
    Ok(())
}

#[test]
fn skip_locked_stops_the_build() -> Result<()> {
    let take = "SELECT a FROM t WHERE id = $1 FOR UPDATE SKIP LOCKED";
    let refusal =
        Planned::new(&application("", &[&[take], &[ADD]]))?.err().ok_or("it was planned")?;
    assert!(refusal.0.contains("SKIP LOCKED"), "{refusal:?}");
    Ok(())
}
