//! Two processes share one database through PgBouncer in transaction mode.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use repmila_guarantee_tests::history::{Attempt, Fate, audit, count, install};
use repmila_guarantee_tests::{Result, tenancy};
use repmila_test_postgres::{Cluster, Database, Durability, Pooler};
use sqlx::{Connection, PgConnection, Row};

const COMMITS: usize = 300;

/// Fewer than one instance has clients.
const SERVER_CONNECTIONS: u32 = 4;

/// Ends its process when it is dropped.
struct Process(Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

#[tokio::test]
async fn two_instances_behind_a_transaction_pooler_leave_a_clean_history() -> Result<()> {
    let database = Database::new().await?;
    install(&database).await?;
    let pooler = Pooler::start(&database, SERVER_CONNECTIONS)?;
    let mut instances = Vec::new();
    for _ in 0..2 {
        let mut command = Command::new(env!("CARGO_BIN_EXE_evidence"));
        command.args(["instance", &pooler.url(), &COMMITS.to_string()]);
        let mut process = Process(command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?);
        let mut output = BufReader::new(process.0.stdout.take().ok_or("no output")?);
        output.read_line(&mut String::new())?;
        instances.push((process, output));
    }
    instances.iter_mut().for_each(|(process, _)| drop(process.0.stdin.take()));

    let mut attempts = Vec::new();
    for (_, output) in &mut instances {
        attempts.extend(serde_json::from_reader::<_, Vec<Attempt>>(output)?);
    }
    assert!(count(&attempts, Fate::Committed) >= 2 * COMMITS);
    assert_eq!(audit(&database, &attempts).await?, None);
    Ok(())
}

#[tokio::test]
async fn group_locks_pass_through_a_transaction_pooler() -> Result<()> {
    let database = Database::new().await?;
    tenancy::install(&database).await?;
    let pooler = Pooler::start(&database, SERVER_CONNECTIONS)?;
    let connect = || tenancy::Instance::connect(pooler.options().statement_cache_capacity(0));
    let instances = [connect().await?, connect().await?];
    let history = tenancy::History::default();
    history.run(&instances, |_| false, history.commits(COMMITS)).await?;
    assert!(history.is_serializable());
    Ok(())
}

async fn backend(client: &mut PgConnection) -> i32 {
    sqlx::raw_sql("SELECT pg_backend_pid()").fetch_one(client).await.unwrap().get(0)
}

/// Without this, the other tests behind the pooler would show nothing.
#[tokio::test]
async fn a_client_of_the_pooler_keeps_its_server_connection_only_within_a_transaction() {
    let cluster = Cluster::on_socket(Durability::Off).unwrap();
    let database = cluster.database().await.unwrap();
    let pooler = Pooler::start(&database, 2).unwrap();
    let mut first = PgConnection::connect(&pooler.url()).await.unwrap();
    let mut second = PgConnection::connect_with(&pooler.options()).await.unwrap();

    let mut transaction = first.begin().await.unwrap();
    let held = backend(&mut transaction).await;
    assert_ne!(backend(&mut second).await, held);
    assert_eq!(backend(&mut transaction).await, held);
    transaction.commit().await.unwrap();

    assert_ne!(backend(&mut first).await, backend(&mut first).await);
}

#[tokio::test]
async fn a_dropped_pooler_ends_its_clients_and_removes_its_folder() {
    let cluster = Cluster::on_socket(Durability::Off).unwrap();
    let database = cluster.database().await.unwrap();
    let pooler = Pooler::start(&database, 1).unwrap();
    let options = pooler.options();
    let mut client = PgConnection::connect_with(&options).await.unwrap();
    drop(pooler);
    assert!(client.ping().await.is_err());
    assert!(!options.get_socket().unwrap().exists());
}
