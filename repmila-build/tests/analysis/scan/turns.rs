//! Calls that take turns within a process race only if there are several processes.

use repmila_build::__private::{Processes, Verdict};

use super::{SCHEMA, TAKE_ONE, on_pool, scanned, try_scan_of};
use crate::support::Crate;

fn with_main(main: &str) -> String {
    let worker = "async fn worker(pool: PgPool) { loop { let _ = take(&pool, 1).await; } }";
    let worker = if main.contains("worker") { worker } else { "" };
    format!("{} {worker} async fn main() {{ {main} }}", on_pool("take", TAKE_ONE))
}

#[test]
fn one_background_task_does_not_race_with_itself_unless_there_are_several_processes() {
    let source = with_main("tokio::spawn(worker(pool));");
    let found = scanned(&source);
    assert_eq!((found.racy(), found.left_out_for_one_process), (vec![], 1));
    assert_eq!(
        try_scan_of(&Crate::new(SCHEMA, &source), Processes::Several).unwrap().racy(),
        ["take"]
    );
}

#[test]
fn a_function_that_more_than_one_task_can_run_races() {
    for main in [
        "for _ in 0..4 { tokio::spawn(worker(pool.clone())); }",
        "tokio::spawn(worker(pool.clone())); tokio::spawn(worker(pool));",
        "tokio::select! { _ = worker(pool.clone()) => {}, _ = worker(pool) => {} }",
        "tokio::spawn(worker(pool)); serve(Router::new().route(\"/\", post(take))).await;",
        // A command can be started twice.
        "take(&pool, 1).await;",
        "worker(pool).await;",
    ] {
        assert_eq!(scanned(&with_main(main)).racy(), ["take"], "{main}");
    }
}

#[test]
fn a_subcommand_races_only_with_another_process() {
    let found = scanned(&format!(
        "{} async fn main() {{ match command() {{ Take => take(&pool, 1).await, _ => {{}} }} }}",
        on_pool("take", TAKE_ONE)
    ));
    assert_eq!((found.racy(), found.left_out_for_one_process), (vec![], 1));
}

#[test]
fn what_a_server_does_before_it_serves_races_only_with_another_process() {
    let found = scanned(&with_main("take(&pool, 1).await; axum::serve(listener, app).await;"));
    assert_eq!((found.racy(), found.left_out_for_one_process), (vec![], 1));
}

#[test]
fn a_function_that_nothing_in_a_server_calls_only_may_race() {
    let found = scanned(&with_main(
        "query(\"SELECT 1\").execute(&pool).await; axum::serve(listener, app).await;",
    ));
    assert_eq!(found.verdicts()[0], ("take", Verdict::MayRace));
}

#[test]
fn a_handler_that_is_a_closure_in_main_races() {
    let source = format!(
        "async fn main() {{ let app = Router::new().route(\"/\", post(|k| async move {{ {TAKE_ONE} }})); axum::serve(listener, app).await; }}"
    );
    assert_eq!(scanned(&source).racy(), ["main"]);
}

#[test]
fn a_mutex_counts_only_if_it_is_held_from_before_the_read() {
    let lock = "let _guard = LOCK.lock().await;";
    assert_eq!(
        scanned(&on_pool("take", &format!("{lock} {TAKE_ONE}"))).left_out_for_one_process,
        1
    );
    assert_eq!(scanned(&on_pool("take", &format!("{TAKE_ONE}\n{lock}"))).racy(), ["take"]);
}
