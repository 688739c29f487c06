//! `on`, `retry = false`, `Conn`, and the attribute beside `async_trait` and `instrument`.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use repmila_runtime_tests::handlers::*;
use repmila_sqlx::{Db, Failure};

use crate::support::plan::Draft;
use crate::support::{Bank, failure, run, warm_pool};

async fn cellar() -> Bank {
    Bank::migrated("INSERT INTO barrel VALUES (1, 5)").await
}

/// Runs a call at SERIALIZABLE whose first attempt fails, since a rival sets the barrel to 50 meanwhile.
async fn against_a_rival<T>(cellar: &Bank, call: impl Future<Output = T>) -> T {
    let mut rival = cellar.admin.begin().await.unwrap();
    sqlx::query("UPDATE barrel SET litres = 50").execute(&mut *rival).await.unwrap();
    let commit = async {
        cellar.until_blocked().await;
        rival.commit().await.unwrap();
    };
    tokio::join!(call, commit).0
}

#[tokio::test]
async fn a_handler_runs_on_the_db_in_its_state_and_borrows_what_is_not_clone() {
    let cellar = cellar().await;
    let state = Arc::new(State { db: cellar.db().await });
    let call = refill(Extracted(Arc::clone(&state)), Extracted((101, Refill { litres: 2 })));
    assert_eq!(tokio::spawn(call).await.unwrap().unwrap(), 7);
    assert_eq!(state.db.counters()["handlers::refill"].committed, 1);
    assert_eq!(traced_level(Extracted(cellar.admin.clone()), 1).await.unwrap(), 7);
}

#[tokio::test]
async fn a_repository_behind_dyn_is_retried_with_its_arguments_as_they_were() {
    let cellar = cellar().await;
    let repository = Arc::new(Cellar { pool: cellar.admin.clone(), attempts: 0.into() });
    let barrels: Arc<dyn Barrels> = repository.clone();
    let filled = against_a_rival(&cellar, barrels.fill_in_steps(1, vec![1, 2])).await;
    assert_eq!(filled.unwrap(), 53);
    assert!(repository.attempts.load(Ordering::Relaxed) > 1);
    assert_eq!(barrels.level((1, "")).await.unwrap(), 53);
}

#[tokio::test]
async fn one_helper_also_serves_each_kind_of_plain_caller() {
    let cellar = cellar().await;
    let pool = cellar.admin.clone();
    let plain = async move {
        let mut transaction = pool.begin().await?;
        fill(&mut transaction, 1, 1).await?;
        fill(&mut *transaction, 1, 1).await?;
        transaction.commit().await?;
        fill(&mut pool.acquire().await?, 1, 1).await
    };
    assert_eq!(tokio::spawn(plain).await.unwrap().unwrap(), 8);
}

#[tokio::test]
async fn an_error_that_is_not_send_leaves_the_future_send_and_is_retried_or_rolled_back() {
    let cellar = cellar().await;
    let fill_up = |most| {
        let pool = cellar.admin.clone();
        tokio::spawn(async move {
            fill_up_to(&pool, 1, 1, most).await.map_err(|error| error.to_string())
        })
    };
    let filled = against_a_rival(&cellar, async { fill_up(51).await }).await;
    assert_eq!(filled.unwrap(), Ok(51));
    assert_eq!(fill_up(51).await.unwrap(), Err("it overflows".to_owned()));
    assert_eq!(cellar.numbers("SELECT litres FROM barrel FOR UPDATE").await, [51]);
}

#[tokio::test]
async fn without_retries_a_conflict_ends_the_call_after_one_run() {
    let cellar = cellar().await;
    let mut log = Vec::new();
    let result = against_a_rival(&cellar, fill_once(&cellar.admin, 1, &mut log)).await;
    assert_eq!(failure(&result), Some(Failure::RetriesExhausted));
    assert_eq!(log, ["filling"]);
    assert_eq!(fill_once(&cellar.admin, 1, &mut log).await.unwrap(), 51);
}

#[tokio::test]
async fn without_retries_a_dead_connection_is_still_replaced_before_the_body_runs() {
    let cellar = cellar().await;
    let db = Db::connect_with(warm_pool(1), cellar.proxy.options()).await.unwrap();
    let db = cellar.introduce(db).await;
    cellar.terminate().await;
    let mut log = Vec::new();
    assert_eq!(fill_once(&db, 1, &mut log).await.unwrap(), 6);
    assert_eq!((log.len(), db.counters()["handlers::fill_once"].retries.dead_connections), (1, 1));
}

/// The build cannot see such a call where it goes through a trait of another crate.
#[tokio::test]
async fn a_method_with_its_own_pool_is_refused_inside_a_body_that_shares_no_table() {
    let cellar = cellar().await;
    let barrels = Cellar { pool: cellar.admin.clone(), attempts: 0.into() };
    let call = run(Draft::any(&[]).plan(), &cellar.admin, async |_| barrels.level((1, "")).await);
    assert_eq!(failure(&call.await), Some(Failure::NestedCall));
}
