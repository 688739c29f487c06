//! Two plans of one workload never run at once.

use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::FutureExt;
use repmila_sqlx::__private::{Call, Candidate, Catalog, Plan, Selector};
use repmila_sqlx::tuning::Tuning;
use repmila_sqlx::{__private, Level, Source, Workload};

use crate::support::plan::Draft;
use crate::support::proxy::Fault;
use crate::support::*;

const LEVEL: &str = "SELECT current_setting('transaction_isolation')";
const CANDIDATES: &[Candidate] = &[
    Candidate { promote: &[], levels: &[("f", Level::Serializable)] },
    Candidate { promote: &["f.X:lock"], levels: &[("f", Level::ReadCommitted)] },
    Candidate { promote: &["f.X"], levels: &[("f", Level::RepeatableRead)] },
];

/// Each test needs an `id` of its own. Under the last candidate every call fails.
fn workload(id: u64) -> (Workload, &'static Plan) {
    let catalog = Catalog::EMPTY;
    let workload = Box::leak(Box::new(__private::Workload { id, candidates: CANDIDATES, catalog }));
    let plan = Draft::path(&[LEVEL]).workload(id).level(Level::Serializable).variant().variant();
    (workload.handle(), plan.level(Level::RepeatableRead).rewrite(0, &[], "SELECT 1 / 0").plan())
}

async fn level(plan: &'static Plan, source: impl Source) -> String {
    run(plan, source, async |tx| sqlx::query_scalar(LEVEL).fetch_one(tx).await).await.unwrap()
}

#[tokio::test]
async fn a_switch_waits_for_calls_in_flight_and_holds_back_new_ones() {
    let (bank, (workload, plan)) = (Bank::open().await, workload(1));
    let db = bank.db().await;
    let mut selector = Selector::new(workload).await;
    bank.proxy.trap("COMMIT", Fault::HoldAnswer);
    let mut before = pin!(level(plan, &db));
    tokio::select! {
        _ = &mut before => unreachable!("the answer is held"),
        () = bank.proxy.until_holding() => {}
    }
    let (mut switch, mut after) = (pin!(selector.select(1, &[])), pin!(level(plan, &bank.admin)));
    assert!((&mut switch).now_or_never().is_none() && (&mut after).now_or_never().is_none());
    bank.proxy.release();
    assert_eq!(
        tokio::join!(before, switch, after),
        ("serializable".into(), (), "read committed".into())
    );
}

#[tokio::test]
async fn a_switch_waits_for_the_commit_of_a_call_that_was_dropped() {
    let (bank, (workload, plan)) = (Bank::open().await, workload(2));
    let db = bank.db().await;
    let mut selector = Selector::new(workload).await;
    bank.proxy.trap("COMMIT", Fault::HoldAnswer);
    tokio::select! {
        _ = level(plan, &db) => unreachable!("the answer is held"),
        () = bank.proxy.until_holding() => {}
    }
    assert!(selector.select(1, &[]).now_or_never().is_none());
    bank.proxy.release();
    selector.select(1, &[]).await;
}

#[tokio::test]
async fn a_selector_can_only_raise_a_level_and_only_while_it_lives() {
    let (bank, (workload, plan)) = (Bank::open().await, workload(3));
    let mut selector = Selector::new(workload).await;
    selector.select(0, &[("f", Level::ReadCommitted)]).await;
    assert_eq!(level(plan, &bank.admin).await, "serializable");
    selector.select(1, &[("f", Level::RepeatableRead), ("g", Level::Serializable)]).await;
    assert_eq!(level(plan, &bank.admin).await, "repeatable read");
    assert_eq!(level(self::workload(4).1, &bank.admin).await, "serializable");
    drop(selector);
    assert_eq!(level(plan, &bank.admin).await, "serializable");
}

#[tokio::test]
async fn tuning_measures_each_candidate_in_each_round_and_then_restores_the_plan() {
    let (bank, (workload, plan)) = (Bank::open().await, workload(5));
    let (pool, progress) = (bank.admin.clone(), Arc::new(Mutex::new(Vec::new())));
    let reports = Arc::clone(&progress);
    let ranking = Tuning::new(workload)
        .clients(3)
        .rounds(2)
        .warm_up(Duration::ZERO)
        .duration(Duration::from_millis(150))
        .on_progress(move |step| {
            reports.lock().unwrap().push((step.done, step.total, step.setting.clone()))
        })
        .run(move |_| {
            let pool = pool.clone();
            async move {
                Call::new(plan, &mut &pool)
                    .run(async |tx| sqlx::query(LEVEL).execute(tx).await)
                    .await
            }
        })
        .await;

    let settings = [r#"promote = "none""#, r#"promote = ["f.X:lock"]"#, r#"promote = ["f.X"]"#];
    let order =
        (1..).zip([0, 1, 2, 1, 2, 0]).map(|(done, index)| (done, 6, settings[index].to_owned()));
    assert_eq!(*progress.lock().unwrap(), order.collect::<Vec<_>>());
    let [first, second, last] = ranking.candidates() else { panic!("{ranking}") };
    assert!(first.median() >= second.median() && first.errors + second.errors == 0, "{ranking}");
    assert_eq!((last.promote, &last.per_second[..]), (&["f.X"][..], &[0.0; 2][..]));
    assert_eq!(level(plan, &bank.admin).await, "serializable");
}
