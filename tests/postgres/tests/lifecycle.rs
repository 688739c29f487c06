//! Each way is chosen as documented and leaves nothing behind.

use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use repmila_test_postgres::{Cluster, Database, Durability};
use sqlx::{Connection, PgConnection};

/// Another process, which holds a database until its input ends.
struct Holder {
    process: Child,
    url: String,
}

fn holder(settings: &[(&str, &str)]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_scratch-database"));
    command.envs(settings.iter().copied());
    command
}

impl Holder {
    fn start(settings: &[(&str, &str)]) -> Self {
        let mut process =
            holder(settings).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let url = BufReader::new(process.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        Self { process, url }
    }

    fn signal(&mut self, name: &str) {
        let kill = format!("kill -{name} {}", self.process.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
        // `wait` would close the input, which ends the process by another route.
        let _input = self.process.stdin.take();
        self.process.wait().unwrap();
    }

    async fn answers(&self) -> bool {
        PgConnection::connect(&self.url).await.is_ok()
    }
}

async fn eventually(condition: impl AsyncFn() -> bool) {
    let met = async {
        while !condition().await {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(60), met).await.unwrap();
}

#[tokio::test]
async fn databases_are_separate_and_go_when_dropped() {
    let (first, second) = (Database::new().await.unwrap(), Database::new().await.unwrap());
    for database in [&first, &second] {
        let pool = database.pool(1).await.unwrap();
        sqlx::raw_sql("CREATE TABLE t ()").execute(&pool).await.unwrap();
    }
    let url = first.url();
    drop(first);
    let is_unknown = |error: sqlx::Error| {
        error.as_database_error().is_some_and(|error| error.code().unwrap() == "3D000")
    };
    eventually(async || PgConnection::connect(&url).await.is_err_and(is_unknown)).await;
}

/// DROP DATABASE waits for a client that is still logging in. If the destructor blocked that client's thread
/// until the drop was done, the server would end the login after a minute.
#[tokio::test]
async fn dropping_a_database_does_not_cut_off_a_login_on_the_same_thread() {
    let cluster = Cluster::new(Durability::Off).unwrap();
    let database = cluster.database().await.unwrap();
    let options = database.options();
    let mut login = TcpStream::connect((options.get_host(), options.get_port())).unwrap();
    let startup = format!("\0\x03\0\0user\0{}\0\0", options.get_username());
    login.write_all(&u32::try_from(4 + startup.len()).unwrap().to_be_bytes()).unwrap();
    login.write_all(startup.as_bytes()).unwrap();
    let mut request_for_password = [0; 9];
    login.read_exact(&mut request_for_password).unwrap();

    drop(database);
    login.set_nonblocking(true).unwrap();
    let still_open = login.read(&mut [0]).unwrap_err();
    assert_eq!(still_open.kind(), ErrorKind::WouldBlock);
}

#[tokio::test]
async fn a_killed_process_takes_its_server_with_it() {
    let mut holder = Holder::start(&[]);
    let mut connection = PgConnection::connect(&holder.url).await.unwrap();
    let folder = sqlx::query_scalar("SHOW data_directory").fetch_one(&mut connection).await;
    let folder: String = folder.unwrap_or_default();
    holder.signal("KILL");
    if std::env::var_os("DATABASE_URL").is_some() {
        // That server stays, and the next run clears up.
        eventually(async || {
            Holder::start(&[]).process.wait().unwrap();
            !holder.answers().await
        })
        .await;
    } else {
        eventually(async || !holder.answers().await && !Path::new(&folder).exists()).await;
    }
}

#[tokio::test]
async fn on_a_given_server_only_scratch_databases_out_of_use_are_dropped() {
    let cluster = Cluster::new(Durability::Off).unwrap();
    let home = cluster.database().await.unwrap();
    let pool = home.pool(1).await.unwrap();
    sqlx::raw_sql("CREATE DATABASE theirs").execute(&pool).await.unwrap();
    let url = home.options().database("theirs");
    let url = sqlx::ConnectOptions::to_url_lossy(&url).to_string();
    let settings = [("REPMILA_POSTGRES", ""), ("DATABASE_URL", &url)];

    let [mut interrupted, mut killed, mut living] = [(); 3].map(|()| Holder::start(&settings));
    interrupted.signal("INT");
    assert!(!interrupted.answers().await);
    killed.signal("KILL");
    eventually(async || {
        Holder::start(&settings).process.wait().unwrap();
        !killed.answers().await
    })
    .await;
    assert!(living.answers().await);
    living.process.wait().unwrap();
    assert!(!living.answers().await);
    PgConnection::connect(&url).await.unwrap();
}

#[test]
fn with_no_way_open_the_message_names_all_three_and_a_forced_way_has_no_fallback() {
    let empty = tempfile::tempdir().unwrap();
    let engine = format!("unix://{}/engine", empty.path().display());
    let failure = |way, binaries| {
        let settings = [("REPMILA_POSTGRES", way), ("DATABASE_URL", ""), ("DOCKER_HOST", &engine)];
        let output = holder(&settings).env("REPMILA_POSTGRES_BIN", binaries).output().unwrap();
        assert!(!output.status.success());
        String::from_utf8(output.stderr).unwrap()
    };
    let message = failure("", empty.path().to_str().unwrap());
    for way in ["DATABASE_URL", "REPMILA_POSTGRES_IMAGE", "REPMILA_POSTGRES_BIN"] {
        assert!(message.contains(way), "{message}");
    }
    assert!(failure("container", "").contains("cannot start"));
    assert!(failure("url", "").contains("DATABASE_URL is not set"));
    assert!(failure("docker", "").contains("`url`, `container`, `cluster` or `pinned`"));
}
