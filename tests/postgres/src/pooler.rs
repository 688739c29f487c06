//! PgBouncer in transaction mode.

use std::env;
use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};

use percent_encoding::percent_decode_str;
use sqlx::ConnectOptions;
use sqlx::postgres::{PgConnectOptions, PgSslMode};

use crate::home::Home;
use crate::server::free_port;
use crate::{Database, Error};

/// Runs PgBouncer until the end of its input, which comes even if this process is killed.
const JANITOR: &str = r#""$0" pgbouncer.ini & read -r _; kill -9 $!; wait; cd / && rm -rf "$1""#;

/// A private PgBouncer in transaction mode, which lasts until it is dropped. It listens on a Unix
/// socket if the database does, and otherwise on loopback with the database's password.
///
/// It hands out its server connections in turn, so two transactions of one client seldom get the
/// same one. It must be installed. A test that uses it must therefore be behind its crate's
/// `pgbouncer` feature, and have `pooler` or `pgbouncer` in its name, by which CI picks it.
///
/// ```no_run
/// # use repmila_test_postgres::{Database, Pooler};
/// # #[tokio::main]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let database = Database::new().await?;
/// let pooler = Pooler::start(&database, 4)?;
/// let pool = sqlx::PgPool::connect_with(pooler.options().statement_cache_capacity(0)).await?;
/// # Ok(())
/// # }
/// ```
#[derive(Debug)]
pub struct Pooler {
    options: PgConnectOptions,
    janitor: Child,
    home: Home,
}

impl Pooler {
    /// Starts a pooler that opens at most `server_connections` to `database`.
    pub fn start(database: &Database, server_connections: u32) -> Result<Self, Error> {
        let program = find_pgbouncer()?;
        let server = database.options();
        let home = Home::new("repmila-pgbouncer-")?;
        home.write("users", &users(&server))?;
        let options = server.clone().port(free_port()?).ssl_mode(PgSslMode::Disable);
        let options = match server.get_socket() {
            Some(_) => options.socket(home.path()),
            None => options.host("127.0.0.1"),
        };
        home.write("pgbouncer.ini", &settings(&server, &options, server_connections))?;
        let log = File::create(home.path().join("log")).map_err(Error::cannot("make a log"))?;
        let janitor = home
            .command(Path::new("/bin/sh"))
            .args(["-c", JANITOR])
            .args([&program, home.path()])
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(log)
            // Out of reach of the terminal's Ctrl-C.
            .process_group(0)
            .spawn()
            .map_err(Error::cannot("run a shell"))?;
        let pooler = Self { options, janitor, home };
        pooler.wait_until_listening()?;
        Ok(pooler)
    }

    /// How to reach the database through the pooler. sqlx's statement cache is left on.
    pub fn options(&self) -> PgConnectOptions {
        self.options.clone()
    }

    /// The same as a URL, for another process.
    pub fn url(&self) -> String {
        self.options.to_url_lossy().into()
    }

    fn wait_until_listening(&self) -> Result<(), Error> {
        let deadline = Instant::now() + Duration::from_secs(60);
        loop {
            let log = fs::read_to_string(self.home.path().join("log"));
            let log = log.map_err(Error::cannot("read PgBouncer's log"))?;
            if log.contains("process up") {
                return Ok(());
            }
            if log.contains("FATAL") || Instant::now() > deadline {
                return Err(Error(format!("PgBouncer did not start:\n{log}")));
            }
            sleep(Duration::from_millis(10));
        }
    }
}

impl Drop for Pooler {
    fn drop(&mut self) {
        // `wait` closes the janitor's input first.
        let _ = self.janitor.wait();
    }
}

/// Debian puts the program in `/usr/sbin`, which only root has in its `PATH`.
fn find_pgbouncer() -> Result<PathBuf, Error> {
    let path = env::var_os("PATH").unwrap_or_default();
    let folders = env::split_paths(&path).chain([PathBuf::from("/usr/sbin")]);
    let found = folders.map(|folder| folder.join("pgbouncer")).find(|program| program.is_file());
    found.ok_or_else(|| {
        Error(
            "`pgbouncer` is not installed; install it, or leave out `--features pgbouncer`".into(),
        )
    })
}

/// The pooler checks its clients against this file, and logs in to the server with it.
fn users(server: &PgConnectOptions) -> String {
    let url = server.to_url_lossy();
    let password = percent_decode_str(url.password().unwrap_or_default()).decode_utf8_lossy();
    let quoted = |text: &str| format!("\"{}\"", text.replace('"', "\"\""));
    format!("{} {}\n", quoted(server.get_username()), quoted(&password))
}

fn settings(
    server: &PgConnectOptions,
    pooler: &PgConnectOptions,
    server_connections: u32,
) -> String {
    let host = match server.get_socket() {
        Some(folder) => folder.display().to_string(),
        None => server.get_host().to_owned(),
    };
    let listen = match pooler.get_socket() {
        Some(folder) => format!("unix_socket_dir = {}\nauth_type = trust", folder.display()),
        None => "unix_socket_dir =\nlisten_addr = 127.0.0.1\nauth_type = plain".to_owned(),
    };
    format!(
        "[databases]\n\
         * = host={host} port={port}\n\
         [pgbouncer]\n\
         {listen}\n\
         listen_port = {listen_port}\n\
         auth_file = users\n\
         pool_mode = transaction\n\
         default_pool_size = {server_connections}\n\
         max_client_conn = 300\n\
         server_round_robin = 1\n\
         ignore_startup_parameters = extra_float_digits\n\
         log_connections = 0\n\
         log_disconnections = 0\n",
        port = server.get_port(),
        listen_port = pooler.get_port(),
    )
}
