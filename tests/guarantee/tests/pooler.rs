//! Two processes share one database through PgBouncer in transaction mode.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use repmila_guarantee_tests::Result;
use repmila_guarantee_tests::history::{Attempt, Fate, audit, count, install};
use repmila_test_postgres::{Database, Pooler};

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
