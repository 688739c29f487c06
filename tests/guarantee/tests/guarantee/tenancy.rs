//! Histories of the multi-tenant example, whose writers rely on group locks.

use std::sync::Arc;

use repmila_guarantee_tests::Result;
use repmila_guarantee_tests::tenancy::{Entry, History, Instance, has_serial_order, install};
use repmila_test_postgres::{Cluster, Database, Durability};
use tenants::harness::request::{Request, Response};
use tokio::task::spawn_blocking;

use crate::histories::is_outage;

const TERMINATE_OTHERS: &str = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE pid <> pg_backend_pid() AND datname = current_database() AND backend_type = 'client backend'";

#[tokio::test]
async fn the_history_is_serializable_through_ended_backends_a_restart_and_a_crash() -> Result<()> {
    let cluster = Arc::new(Cluster::new(Durability::Off)?);
    let database = cluster.database().await?;
    install(&database).await?;
    let instances = [Instance::connect(database.options()).await?];
    let admin = database.pool(1).await?;
    let history = History::default();
    let script = async {
        for _ in 0..8 {
            history.commits(30).await?;
            assert!(sqlx::query(TERMINATE_OTHERS).execute(&admin).await?.rows_affected() > 0);
        }
        for end in [Cluster::stop, Cluster::crash] {
            history.commits(60).await?;
            let cluster = Arc::clone(&cluster);
            spawn_blocking(move || end(&cluster).and_then(|()| cluster.start())).await??;
        }
        history.commits(60).await
    };
    history.run(&instances, is_outage, script).await?;
    assert!(history.is_serializable());
    Ok(())
}

/// Runs two versions side by side, each with its value of the setting `group_locks`.
async fn are_safe_together(values: [&str; 2]) -> Result<bool> {
    let database = Database::new().await?;
    install(&database).await?;
    let mut instances = Vec::new();
    for value in values {
        instances.push(Instance::connect(database.options()).await?.with_group_locks(value)?);
    }
    let history = History::default();
    history.run(&instances, |_| false, history.commits(250)).await?;
    Ok(history.is_serializable())
}

#[tokio::test]
async fn the_bridge_is_safe_beside_the_versions_with_and_without_group_locks() -> Result<()> {
    assert!(are_safe_together(["false", "\"bridge\""]).await?);
    assert!(are_safe_together(["\"bridge\"", "true"]).await?);
    Ok(())
}

#[tokio::test]
async fn without_the_bridge_those_two_versions_go_wrong() -> Result<()> {
    for _attempt in 0..10 {
        if !are_safe_together(["false", "true"]).await? {
            return Ok(());
        }
    }
    Err("the checker has found nothing".into())
}

#[test]
fn a_call_without_an_answer_may_or_may_not_have_committed() {
    let invoice = |started, answer: Option<(u64, i64)>| Entry {
        request: Request::IssueInvoice { tenant: 1 },
        started,
        answer: answer.map(|(ended, number)| (ended, Response::Numbers(vec![number]))),
    };
    for (number, is_possible) in [(1, true), (2, true), (3, false)] {
        assert_eq!(
            has_serial_order(&[invoice(0, None), invoice(1, Some((2, number)))]),
            is_possible
        );
    }
    assert!(has_serial_order(&[invoice(0, Some((2, 2))), invoice(1, Some((3, 1)))]));
    assert!(!has_serial_order(&[invoice(0, Some((1, 2))), invoice(2, Some((3, 1)))]));
}
