//! The two real anomalies, forced step by step under the plan and without a part of it.

use std::time::Duration;

use repmila_sqlx::{Db, Level};
use sqlx::{PgPool, PgTransaction, query};
use tpcc::harness::driver::Client;
use tpcc::harness::plain::{self, Plain};
use tpcc::harness::request::{Function, Request, Response};
use tpcc::input::{Customer, Lookup};

use crate::{FIRST, SECOND, execute, number, order, populated};

#[derive(Clone, Copy)]
enum Levels {
    Planned,
    /// Plain sqlx has no group lock. Here it runs every function at this level.
    Plain(Level),
}

impl Levels {
    fn client(self, pool: &PgPool) -> Client {
        match self {
            Self::Planned => Client::Annotated(Db::new(pool.clone())),
            Self::Plain(level) => Client::Plain(Plain::new(pool.clone(), |_| level)),
        }
    }
}

async fn until_waiting(pool: &PgPool, calls: i64) {
    const WAITING: &str = "SELECT count(*) FROM pg_stat_activity
        WHERE datname = current_database() AND wait_event_type = 'Lock'";
    while number(pool, WAITING).await < calls {}
}

#[test]
fn the_plan_is_the_documented_one() {
    use Level::{ReadCommitted, RepeatableRead};
    assert_eq!(
        Function::ALL.map(Function::level),
        [ReadCommitted, ReadCommitted, RepeatableRead, ReadCommitted, RepeatableRead]
    );
    assert_eq!(Vec::from_iter(tpcc::workload().promoted()), ["new_order(no_d_id, no_w_id):group"]);
}

/// An order commits between Stock-Level's two statements. It takes item 1, which recent orders
/// have, and item 2, which they lack, below the threshold. So the count is 0 before it and 2 after.
async fn low_stock_counted(levels: Levels) -> i64 {
    let (_database, pool) = populated(1).await;
    execute(&pool, "UPDATE order_line SET ol_i_id = 1; UPDATE stock SET s_quantity = 20").await;
    let client = levels.client(&pool);

    let mut ordering = pool.begin_with("BEGIN ISOLATION LEVEL SERIALIZABLE").await.unwrap();
    query("LOCK stock").execute(&mut *ordering).await.unwrap();
    plain::run(&mut ordering, &Request::NewOrder(order(FIRST, 7, &[1, 2]))).await.unwrap();
    let commit = async {
        until_waiting(&pool, 1).await;
        ordering.commit().await.unwrap();
    };
    let count = Request::StockLevel { district: FIRST, threshold: 20 };
    let (Ok(Response::StockLevel(counted)), ()) = tokio::join!(client.send(&count), commit) else {
        panic!("Stock-Level failed")
    };
    assert_eq!(tpcc::stock_level(&pool, FIRST, 20).await.unwrap(), 2);
    counted
}

#[tokio::test]
async fn stock_level_at_read_committed_gives_a_count_that_never_held() {
    assert_eq!(low_stock_counted(Levels::Plain(Level::ReadCommitted)).await, 1);
}

#[tokio::test]
async fn stock_level_under_the_plan_counts_as_before_the_order() {
    assert_eq!(low_stock_counted(Levels::Planned).await, 0);
}

/// Makes a delivery find nothing waiting in the first district, and holds it up in the second until the
/// returned transaction ends.
async fn hold_up_delivery(pool: &PgPool) -> PgTransaction<'static> {
    let known = "DELETE FROM new_order WHERE no_d_id = 1;
        UPDATE orders SET o_c_id = 7 WHERE o_d_id = 2 AND o_id = 22;
        UPDATE stock SET s_quantity = 50";
    execute(pool, known).await;
    let mut gate = pool.begin().await.unwrap();
    let oldest = "SELECT FROM new_order WHERE no_d_id = 2 AND no_o_id = 22 FOR UPDATE";
    query(oldest).execute(&mut *gate).await.unwrap();
    gate
}

const DELIVERY: Request = Request::Delivery { warehouse: 1, carrier: 1 };

/// While the delivery is held up, the first district gets an order, a customer of the second orders the same
/// item, and their status shows that order but not the delivery's charge. That puts the delivery after all three,
/// so it must not pass over the first district.
#[tokio::test]
async fn without_the_group_lock_a_delivery_passes_over_an_earlier_order() {
    let (_database, pool) = populated(1).await;
    let client = Levels::Plain(Level::RepeatableRead).client(&pool);
    let gate = hold_up_delivery(&pool).await;
    let meanwhile = async {
        until_waiting(&pool, 1).await;
        for (district, left) in [(FIRST, 45), (SECOND, 40)] {
            let entered = client.send(&Request::NewOrder(order(district, 7, &[1]))).await;
            assert!(matches!(entered, Ok(Response::NewOrder(new)) if new.lines[0].stock == left));
        }
        let customer = Customer { district: SECOND, by: Lookup::Id(7) };
        let shown = client.send(&Request::OrderStatus(customer)).await;
        let Ok(Response::OrderStatus(status)) = shown else { panic!("{shown:?}") };
        assert_eq!((status.order, status.balance), (31, -1000));
        gate.rollback().await.unwrap();
    };
    let (delivered, ()) = tokio::join!(client.send(&DELIVERY), meanwhile);
    let Ok(Response::Delivery(orders)) = delivered else { panic!("{delivered:?}") };
    assert!(orders.iter().any(|done| (done.district, done.order) == (SECOND, 22)));
    assert!(orders.iter().all(|done| done.district != FIRST));
}

#[tokio::test]
async fn under_the_plan_that_order_waits_for_the_delivery() {
    let (_database, pool) = populated(1).await;
    let client = Levels::Planned.client(&pool);
    let gate = hold_up_delivery(&pool).await;
    let ordering = async {
        until_waiting(&pool, 1).await;
        client.send(&Request::NewOrder(order(FIRST, 7, &[1]))).await
    };
    let release = async {
        until_waiting(&pool, 2).await;
        gate.rollback().await.unwrap();
    };
    let all = async { tokio::join!(client.send(&DELIVERY), ordering, release) };
    let ended = tokio::time::timeout(Duration::from_secs(60), all).await;
    let (delivered, entered, ()) = ended.expect("the order does not wait");
    assert!(delivered.is_ok() && entered.is_ok(), "{delivered:?} {entered:?}");
}
