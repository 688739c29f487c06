//! Functions with `consistency = "snapshot"`, beside writers and on a standby.

use repmila_runtime_tests::reports::{
    LITRES, custom, fill, mode, mode_of_caller, overview, take_reading,
};
use repmila_runtime_tests::workload;
use repmila_sqlx::{Db, Level};
use repmila_test_postgres::{Cluster, Durability};

use crate::support::proxy::Fault;
use crate::support::*;

const ROWS: &str = "INSERT INTO tank VALUES (1, 10)";

/// At READ COMMITTED the call would return the old tank with a reading of the new one.
#[tokio::test]
async fn a_snapshot_function_sees_nothing_that_commits_while_it_runs() {
    let bank = Bank::migrated(ROWS).await;
    let db = bank.db().await;
    let rival = "UPDATE tank SET litres = 15; INSERT INTO reading VALUES (15)";
    assert_eq!(bank.interrupt(overview(&db, 1), LITRES, rival).await.unwrap(), (10, vec![]));
    let begin = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY";
    assert_eq!(
        bank.proxy.take_statements(),
        [begin, LITRES, "SELECT litres FROM reading", "COMMIT"]
    );
}

/// This is the price and the gain. The reading of 10 puts `take_reading` before `fill`, and `overview` sees
/// only the later of the two. No call waits or is retried.
#[tokio::test]
async fn a_snapshot_function_can_see_a_state_outside_the_serial_order_of_its_writers() {
    for writer in ["reports::fill", "reports::take_reading"] {
        assert!(workload().levels().any(|planned| planned == (writer, Level::ReadCommitted)));
    }
    let bank = Bank::migrated(ROWS).await;
    let db = bank.db().await;
    bank.proxy.trap(LITRES, Fault::HoldAnswer);
    let (taken, seen) = tokio::join!(take_reading(&db, 1), async {
        bank.proxy.until_holding().await;
        fill(&bank.admin, 1, 5).await.unwrap();
        let seen = overview(&bank.admin, 1).await.unwrap();
        bank.proxy.release();
        seen
    });
    taken.unwrap();
    assert_eq!(seen, (15, vec![]));
    assert_eq!(overview(&db, 1).await.unwrap(), (15, vec![10]));
}

#[tokio::test]
async fn a_snapshot_function_that_is_given_tx_runs_as_its_caller_does() {
    let bank = Bank::migrated(ROWS).await;
    assert_eq!(mode(&bank.admin).await.unwrap(), ("repeatable read".into(), "on".into()));
    assert_eq!(mode_of_caller(&bank.admin).await.unwrap().0, "serializable");
}

#[tokio::test]
async fn the_server_refuses_a_write_that_a_trusted_template_hides() {
    let bank = Bank::migrated(ROWS).await;
    let written = custom(&bank.admin, "UPDATE tank SET litres = 0 RETURNING litres").await;
    assert_eq!(sqlstate(&written.unwrap_err()), "25006");
    assert_eq!(bank.numbers("SELECT litres FROM tank").await, [10]);
}

/// The calls cover all that the run time sends by itself: the look for a pooler, BEGIN and COMMIT, the
/// release of session locks after a failure, and the checks of `Db::verify`.
#[tokio::test]
async fn snapshot_functions_run_on_a_hot_standby() {
    let cluster = Cluster::on_socket(Durability::Off).unwrap();
    let database = cluster.database().await.unwrap();
    let primary = database.pool(1).await.unwrap();
    for sql in MIGRATIONS.into_iter().chain([ROWS]) {
        sqlx::raw_sql(sql).execute(&primary).await.unwrap();
    }
    primary.close().await;
    cluster.restart_as_standby().unwrap();

    let replica = Db::connect_with(warm_pool(1), database.options()).await.unwrap();
    assert_eq!(custom(&replica, "SELECT pg_is_in_recovery()::int").await.unwrap(), 1);
    assert_eq!(overview(&replica, 1).await.unwrap(), (10, vec![]));
    assert!(matches!(overview(&replica, 2).await, Err(sqlx::Error::RowNotFound)));
    let backend = custom(&replica, "SELECT pg_backend_pid()").await.unwrap();
    assert_eq!(sqlstate(&custom(&replica, "SELECT 1 / 0").await.unwrap_err()), "22012");
    // A connection whose clean-up had failed would have been replaced.
    assert_eq!(custom(&replica, "SELECT pg_backend_pid()").await.unwrap(), backend);
    replica.verify(workload()).await.unwrap();
    assert_eq!(sqlstate(&fill(&replica, 1, 5).await.unwrap_err()), "25006");
}
