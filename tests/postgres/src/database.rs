use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::{ConnectOptions, Connection, Executor, PgConnection, PgPool};
use tokio::time::timeout;

use crate::{Error, Server, background, static_sql};

/// Starts the name of each database that this process creates.
pub(crate) static OWNER: LazyLock<String> =
    LazyLock::new(|| format!("repmila_scratch_{:016x}", fastrand::u64(..)));

/// For how long a destructor blocks its thread. DROP DATABASE waits for every client that is logging in, and
/// such a client may need that very thread to go on.
const LONGEST_WAIT: Duration = Duration::from_secs(1);

/// An empty database. Dropping this value drops it and ends its sessions.
#[derive(Debug)]
pub struct Database {
    server: PgConnectOptions,
    name: String,
}

impl Database {
    /// Creates a database on the server that the whole process [shares](Server::shared).
    pub async fn new() -> Result<Self, Error> {
        Server::shared().await?.database().await
    }

    pub(crate) async fn create(server: PgConnectOptions) -> Result<Self, Error> {
        static CREATED: AtomicU64 = AtomicU64::new(0);
        let name = format!("{}_{}", *OWNER, CREATED.fetch_add(1, Ordering::Relaxed));
        let create = async {
            let mut connection = PgConnection::connect_with(&server).await?;
            connection
                .execute(static_sql(format!("CREATE DATABASE {name} TEMPLATE template0")))
                .await?;
            connection.close().await
        };
        create.await.map_err(Error::cannot("create a scratch database"))?;
        Ok(Self { server, name })
    }

    /// Adds `delay` to each round trip of the connections that are opened from now on. The server must listen on TCP.
    pub fn with_delay(mut self, delay: Duration) -> std::io::Result<Self> {
        if !delay.is_zero() {
            let port = crate::delay::start(
                self.server.get_host().to_owned(),
                self.server.get_port(),
                delay,
            )?;
            self.server = self.server.clone().host("127.0.0.1").port(port);
        }
        Ok(self)
    }

    /// How to connect to it.
    pub fn options(&self) -> PgConnectOptions {
        self.server.clone().database(&self.name)
    }

    /// The same as a URL, with the password, for another process.
    pub fn url(&self) -> String {
        let mut url = self.options().to_url_lossy();
        let known_to_libpq: Vec<_> = (url.query_pairs().into_owned())
            .filter(|(key, _)| key != "statement-cache-capacity")
            .collect();
        url.query_pairs_mut().clear().extend_pairs(known_to_libpq);
        url.into()
    }

    /// Opens a pool of at most `connections`, with sqlx's defaults otherwise.
    pub async fn pool(&self, connections: u32) -> sqlx::Result<PgPool> {
        PgPoolOptions::new().max_connections(connections).connect_with(self.options()).await
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        let server = self.server.clone();
        let name = self.name.clone();
        let removal = async move {
            // A throwaway server that has already gone took the database with it.
            if let Ok(mut connection) = PgConnection::connect_with(&server).await {
                drop_database(&mut connection, &name).await;
                let _ = connection.close().await;
            }
        };
        background::wait_for(async {
            // The removal goes on by itself after the wait has ended.
            let _ = timeout(LONGEST_WAIT, tokio::spawn(removal)).await;
        });
    }
}

pub(crate) async fn drop_database(connection: &mut PgConnection, name: &str) {
    let statement = static_sql(format!("DROP DATABASE IF EXISTS {name} WITH (FORCE)"));
    if let Err(error) = connection.execute(statement).await {
        eprintln!("cannot drop the scratch database {name}: {error}");
    }
}
