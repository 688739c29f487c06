//! Spans, events and counters.

use std::cell::RefCell;
use std::io;

use repmila_sqlx::Level;
use serde_json::json;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::support::plan::Draft;
use crate::support::*;

thread_local! {
    static LOG: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

/// One subscriber serves the process, and each test reads what its own thread wrote.
struct ThreadLog;

impl io::Write for ThreadLog {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        LOG.with_borrow_mut(|log| log.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

async fn logged(work: impl Future) -> String {
    let lines = tracing_subscriber::fmt::layer().with_writer(|| ThreadLog);
    let ours = Targets::new().with_target("repmila", tracing::Level::TRACE);
    let subscriber = tracing_subscriber::registry().with(lines.with_ansi(false).without_time());
    // The second test to get here finds it installed.
    let _ = subscriber.with(ours).try_init();
    LOG.take();
    work.await;
    String::from_utf8(LOG.take()).unwrap()
}

#[tokio::test]
async fn a_call_has_a_span_with_its_plan_and_outcome_and_an_event_for_each_retry() {
    let bank = Bank::open().await;
    let plan = Draft::path(&[RAISE])
        .level(Level::RepeatableRead)
        .with(|variant| variant.promoted = &["f.Y"])
        .plan();
    let mut codes = ["40001", "40P01", ""].into_iter();
    let log =
        logged(run(plan, &bank.admin, async |tx| send(tx, RAISE, codes.next().unwrap()).await))
            .await;

    let span = r#"transaction{function="f" level=REPEATABLE READ promoted=["f.Y"]"#;
    let lines: Vec<_> =
        log.lines().map(|line| line.trim().split(" pause_ms=").next().unwrap()).collect();
    let expected = [
        format!(
            r#"INFO {span}}}: repmila: retrying attempt=1 cause="serialization_failure" sqlstate="40001""#
        ),
        format!(r#"INFO {span}}}: repmila: retrying attempt=2 cause="deadlock" sqlstate="40P01""#),
        format!(r#"DEBUG {span} attempts=3 outcome="committed"}}: repmila: finished"#),
    ];
    assert_eq!(lines, expected);
}

#[tokio::test]
async fn a_bound_value_is_not_logged_even_when_the_server_quotes_it() {
    const CAST: &str = "SELECT $1::text::int";
    let bank = Bank::open().await;
    let log = logged(async {
        let swallowed = run(Draft::any(&[CAST]).plan(), &bank.admin, async |tx| {
            Ok(send(tx, CAST, "secret").await.is_ok())
        });
        assert!(swallowed.await.unwrap_err().to_string().contains("secret"));
        let unplanned = run(Draft::any(&[]).plan(), &bank.admin, async |tx| {
            send(tx, "SELECT 'secret', $1", 1).await
        });
        assert!(!unplanned.await.unwrap_err().to_string().contains("secret"));
    })
    .await;
    assert!(
        log.contains("failure=ErrorIgnored") && log.contains("failure=UnplannedStatement"),
        "{log}"
    );
    assert!(!log.contains("secret"), "{log}");
}

#[tokio::test]
async fn counters_are_shared_by_clones_and_serialize() {
    let bank = Bank::open().await;
    let db = bank.db().await;
    let mut codes = ["40001", "", "", "22012"].into_iter();
    for expected in [true, true, false] {
        let result = run(Draft::path(&[RAISE]).plan(), &db.clone(), async |tx| {
            send(tx, RAISE, codes.next().unwrap()).await
        })
        .await;
        assert_eq!(result.is_ok(), expected);
    }
    let retries = json!({
        "serialization_failures": 1, "deadlocks": 0, "lock_timeouts": 0, "dead_connections": 0,
        "stale_statements": 0, "constraint_violations": 0, "unconfirmed_errors": 0, "refuted_errors": 0,
    });
    let expected =
        json!({"f": {"committed": 2, "failed": 1, "unknown": 0, "dropped": 0, "retries": retries}});
    assert_eq!(serde_json::to_value(db.counters()).unwrap(), expected);
}
