//! SmallBank's histories under load have no cycle as planned, and have one at a level too low.

use std::sync::Arc;

use repmila_guarantee_tests::Result;
use repmila_guarantee_tests::history::{
    Anomaly, Attempt, Edge, Fate, Load, Mode, Transport, Version, Write, audit, check, install,
};
use repmila_sqlx::__private::Selector;
use repmila_sqlx::{Failure, Level};
use repmila_test_postgres::{Cluster, Database, Durability};
use tokio::task::spawn_blocking;

async fn start(database: &Database) -> Result<Load> {
    install(database).await?;
    Load::connect(&database.options(), Transport::Direct).await
}

async fn first_cycle(level: Level) -> Result<Vec<Edge>> {
    let database = Database::new().await?;
    let (load, mut attempts) = (start(&database).await?, Vec::new());
    for _ in 0..200 {
        attempts.extend(load.run(Mode::Plain(level), |_| false, load.commits(200)).await?);
        match audit(&database, &attempts).await? {
            Some(Anomaly::Cycle(cycle)) => return Ok(cycle),
            other => assert_eq!(other, None),
        }
    }
    Err(format!("no cycle at {level}").into())
}

fn anti_dependencies(cycle: &[Edge]) -> usize {
    cycle.iter().filter(|edge| matches!(edge, Edge::ReadWrite(_))).count()
}

#[tokio::test]
async fn plain_read_committed_has_a_cycle() -> Result<()> {
    assert!(anti_dependencies(&first_cycle(Level::ReadCommitted).await?) >= 1);
    Ok(())
}

#[tokio::test]
async fn plain_repeatable_read_has_a_cycle_with_two_anti_dependencies() -> Result<()> {
    assert!(anti_dependencies(&first_cycle(Level::RepeatableRead).await?) >= 2);
    Ok(())
}

#[tokio::test]
async fn no_choice_of_promotions_has_a_cycle() -> Result<()> {
    let (database, mut selector) =
        (Database::new().await?, Selector::new(smallbank::workload()).await);
    let (load, mut attempts) = (start(&database).await?, Vec::new());
    assert_eq!(selector.candidates().len(), 31);
    for (position, candidate) in selector.candidates().iter().enumerate() {
        selector.select(position, &[]).await;
        attempts.extend(load.run(Mode::Planned, |_| false, load.commits(100)).await?);
        assert_eq!(audit(&database, &attempts).await?, None, "{candidate:?}");
    }
    Ok(())
}

pub fn is_outage(error: &sqlx::Error) -> bool {
    let code = error.as_database_error().and_then(|error| error.code());
    matches!(error, sqlx::Error::Io(_))
        || code.is_some_and(|code| code.starts_with("57P"))
        || Failure::of(error) == Some(Failure::OutcomeUnknown)
}

fn committed_bare(attempt: &Attempt) -> bool {
    attempt.fate == Fate::Committed && !attempt.framed && !attempt.writes.is_empty()
}

#[tokio::test]
async fn terminated_backends_lose_no_commit_and_leave_no_cycle() -> Result<()> {
    let (database, _plan_in_force) =
        (Database::new().await?, Selector::new(smallbank::workload()).await);
    let (load, admin) = (start(&database).await?, database.pool(1).await?);
    let terminate =
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE pid <> pg_backend_pid()
                     AND datname = current_database() AND backend_type = 'client backend'";
    let script = async {
        for _ in 0..15 {
            load.commits(30).await?;
            assert!(sqlx::query(terminate).execute(&admin).await?.rows_affected() > 0);
        }
        load.commits(30).await
    };
    let attempts = load.run(Mode::Planned, is_outage, script).await?;
    assert_eq!(audit(&database, &attempts).await?, None);
    assert!(attempts.iter().any(committed_bare));
    Ok(())
}

#[tokio::test]
async fn a_restart_and_a_crash_lose_no_commit_and_leave_no_cycle() -> Result<()> {
    let cluster = Arc::new(Cluster::new(Durability::Off)?);
    let (database, _plan_in_force) =
        (cluster.database().await?, Selector::new(smallbank::workload()).await);
    let load = start(&database).await?;
    let script = async {
        for end in [Cluster::stop, Cluster::crash] {
            load.commits(150).await?;
            let cluster = Arc::clone(&cluster);
            spawn_blocking(move || end(&cluster).and_then(|()| cluster.start())).await??;
        }
        load.commits(150).await
    };
    let attempts = load.run(Mode::Planned, is_outage, script).await?;
    assert_eq!(audit(&database, &attempts).await?, None);
    assert!(attempts.iter().any(committed_bare));
    Ok(())
}

#[test]
fn the_checker_notices_commits_that_were_lost_doubled_or_dirty() {
    let [old, new, dirty] = [1, 2, 3].map(Version);
    let write = [Write { writer: 7, previous: old, next: new }];
    let attempt = |fate, reads: &[_], writes: &[_]| {
        [Attempt { fate, framed: true, reads: reads.to_vec(), writes: writes.to_vec() }]
    };
    let judge = |writes: &[_], attempts: &[_]| check(&[old], writes, attempts).err();

    assert_eq!(judge(&write, &attempt(Fate::Committed, &[old], &[new])), None);
    assert_eq!(judge(&write, &attempt(Fate::Unknown, &[], &[])), None);
    assert_eq!(judge(&[], &attempt(Fate::Unknown, &[old], &[new])), None);
    assert_eq!(judge(&[], &attempt(Fate::Committed, &[], &[new])), Some(Anomaly::LostCommit(new)));
    assert_eq!(
        judge(&write, &attempt(Fate::Aborted, &[], &[new])),
        Some(Anomaly::DisownedCommit(new))
    );
    assert_eq!(judge(&write, &[]), Some(Anomaly::UnexplainedCommits(1)));
    assert_eq!(
        judge(&[], &attempt(Fate::Committed, &[dirty], &[])),
        Some(Anomaly::Uncommitted(dirty))
    );
    let fork = [write[0], Write { writer: 8, previous: old, next: dirty }];
    assert_eq!(judge(&fork, &[]), Some(Anomaly::Fork(old)));
}
