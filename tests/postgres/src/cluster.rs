use std::fs;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Stdio};

use sqlx::postgres::{PgConnectOptions, PgSslMode};

use crate::home::Home;
use crate::server::{Durability, Login};
use crate::{Database, Error, binaries};

/// Waits for the end of its input, which comes even if this process is killed.
const JANITOR: &str = r#"read -r _; "$0" stop -D data -m immediate; cd / && rm -rf "$1""#;

/// This number only names the socket, which has a folder to itself.
const SOCKET_PORT: u16 = 5432;

/// A private server, run from [these programs](crate::programs), that a test may stop and start.
///
/// The methods that control it block until the server has done as told.
///
/// ```
/// # use repmila_test_postgres::{Cluster, Durability};
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let cluster = Cluster::new(Durability::Off)?;
/// let database = cluster.database().await?;
/// cluster.crash()?;
/// cluster.start()?;
/// database.pool(1).await?;
/// # Ok(())
/// # }
/// ```
#[derive(Debug)]
pub struct Cluster {
    programs: PathBuf,
    address: Address,
    durability: Durability,
    janitor: Child,
    home: Home,
}

#[derive(Debug)]
enum Address {
    Loopback(Login),
    /// A socket in the cluster's folder, which only the server's user and root can enter.
    Socket,
}

impl Cluster {
    /// Creates a cluster in a temporary folder and starts it on loopback.
    pub fn new(durability: Durability) -> Result<Self, Error> {
        Self::create(Address::Loopback(Login::new()?), durability)
    }

    /// The same, but it listens on a Unix socket only and asks for no password.
    pub fn on_socket(durability: Durability) -> Result<Self, Error> {
        Self::create(Address::Socket, durability)
    }

    fn create(address: Address, durability: Durability) -> Result<Self, Error> {
        let home = Home::new("repmila-postgres-")?;
        let programs = binaries::runnable_in(&home)?;
        let janitor = home
            .command(Path::new("/bin/sh"))
            .args(["-c", JANITOR])
            .arg(programs.join("pg_ctl"))
            .arg(home.path())
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            // Out of reach of the terminal's Ctrl-C.
            .process_group(0)
            .spawn()
            .map_err(Error::cannot("run a shell"))?;
        let cluster = Self { programs, address, durability, janitor, home };
        cluster.initialize()?;
        cluster.start()?;
        Ok(cluster)
    }

    fn initialize(&self) -> Result<(), Error> {
        let mut arguments = vec![
            "--pgdata=data",
            "--username=postgres",
            "--encoding=UTF8",
            "--no-locale",
            "--no-sync",
        ];
        match &self.address {
            Address::Loopback(login) => {
                self.home.write("password", &login.password)?;
                arguments.extend(["--auth=password", "--pwfile=password"]);
            }
            Address::Socket => arguments.push("--auth=trust"),
        }
        self.run("initdb", &arguments)
    }

    /// Starts the server, always at the same address.
    pub fn start(&self) -> Result<(), Error> {
        let listen = match &self.address {
            Address::Loopback(login) => format!("-h 127.0.0.1 -p {} -k ''", login.port),
            Address::Socket => {
                format!("-h '' -p {SOCKET_PORT} -k '{}'", self.home.path().display())
            }
        };
        let options = format!("{listen} {}", self.durability.arguments().join(" "));
        let started = self.run("pg_ctl", &["start", "-D", "data", "-l", "log", "-o", &options]);
        started.map_err(|error| {
            let log = fs::read_to_string(self.home.path().join("log")).unwrap_or_default();
            Error(format!("{error}\n{log}"))
        })
    }

    /// Shuts the server down in good order, ending all sessions.
    pub fn stop(&self) -> Result<(), Error> {
        self.run("pg_ctl", &["stop", "-D", "data", "-m", "fast"])
    }

    /// Ends the server at once, so that the next start goes through crash recovery.
    pub fn crash(&self) -> Result<(), Error> {
        self.run("pg_ctl", &["stop", "-D", "data", "-m", "immediate"])
    }

    /// Restarts the server as a hot standby with the data that it has. It follows no primary.
    pub fn restart_as_standby(&self) -> Result<(), Error> {
        self.stop()?;
        self.home.write("data/standby.signal", "")?;
        self.start()
    }

    /// Creates an empty database.
    pub async fn database(&self) -> Result<Database, Error> {
        Database::create(self.options()).await
    }

    pub(crate) fn programs(&self) -> &Path {
        &self.programs
    }

    pub(crate) fn options(&self) -> PgConnectOptions {
        match &self.address {
            Address::Loopback(login) => login.options(),
            Address::Socket => PgConnectOptions::new_without_pgpass()
                .socket(self.home.path())
                .port(SOCKET_PORT)
                .ssl_mode(PgSslMode::Disable)
                .username("postgres")
                .database("postgres"),
        }
    }

    fn run(&self, program: &str, arguments: &[&str]) -> Result<(), Error> {
        let path = self.programs.join(program);
        let output = self.home.command(&path).args(arguments).output();
        let output = output.map_err(Error::cannot(&format!("run {}", path.display())))?;
        if output.status.success() {
            return Ok(());
        }
        Err(Error(format!("{program} failed: {}", String::from_utf8_lossy(&output.stderr).trim())))
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        // `wait` closes the janitor's input first.
        let _ = self.janitor.wait();
    }
}
