//! The plan keeps the four invariants, and plain READ COMMITTED breaks each.

use std::sync::Arc;

use repmila_sqlx::{Db, Level};
use repmila_test_postgres::Database;
use sqlx::PgPool;
use tenants::Slot;
use tenants::harness::driver::{self, Client, Length, Load};
use tenants::harness::request::{Mix, Request};
use tenants::harness::{self, SEATS, invariants, plain};

const TENANTS: i64 = 2;
const CLIENTS: u16 = 8;

async fn installed() -> (Database, PgPool) {
    let database = Database::new().await.unwrap();
    let pool = database.pool(CLIENTS.into()).await.unwrap();
    harness::create(&pool, TENANTS).await.unwrap();
    (database, pool)
}

#[test]
fn every_writer_runs_at_read_committed() {
    for (function, level) in tenants::workload().levels() {
        let expected =
            if function == "report" { Level::RepeatableRead } else { Level::ReadCommitted };
        assert_eq!(level, expected, "{function}");
    }
}

#[tokio::test]
async fn the_invariants_hold_under_load() {
    let (_database, pool) = installed().await;
    let db = Db::new(pool.clone()).with_hand_off(true);
    db.verify(tenants::workload()).await.unwrap();
    let client = Arc::new(Client::Annotated(db));
    for (mix, calls) in [(Mix::Everyday, 100), (Mix::Batches(2), 5)] {
        let load = Load { tenants: TENANTS, clients: CLIENTS, mix, length: Length::Calls(calls) };
        let tally = driver::run(&client, load).await.unwrap();
        assert_eq!(tally.commits, u64::from(calls) * u64::from(CLIENTS));
        assert_eq!(invariants::broken(&pool).await.unwrap(), Vec::<&str>::new());
    }
}

/// Both calls send all their statements before either commits.
#[tokio::test]
async fn two_calls_at_plain_read_committed_break_each_invariant() {
    let (_database, pool) = installed().await;
    for _ in 1..SEATS {
        tenants::add_member(&pool, 1).await.unwrap();
    }
    let requests = [
        Request::AddMember { tenant: 1 },
        Request::IssueInvoice { tenant: 1 },
        Request::Book(Slot { tenant: 1, room: 1, starts: 9, ends: 11 }),
        Request::Tag { tenant: 1, name: "urgent".to_owned() },
    ];
    for (earlier, request) in requests.iter().enumerate() {
        let mut first = pool.begin().await.unwrap();
        let mut second = pool.begin().await.unwrap();
        plain::run(&mut first, request).await.unwrap();
        plain::run(&mut second, request).await.unwrap();
        first.commit().await.unwrap();
        second.commit().await.unwrap();
        assert_eq!(invariants::broken(&pool).await.unwrap().len(), earlier + 1, "{request:?}");
    }
}

/// Some loads are faster at SERIALIZABLE, so tuning must be able to find that.
#[tokio::test]
async fn tuning_has_a_candidate_without_group_locks() {
    let selector = repmila_sqlx::__private::Selector::new(tenants::workload()).await;
    let plain =
        selector.candidates().iter().find(|candidate| candidate.promote.is_empty()).unwrap();
    assert!(plain.levels.contains(&("issue_invoices", Level::Serializable)), "{plain:?}");
}
