use std::io::{self, Write};
use std::net::{Ipv4Addr, TcpListener};
use std::{env, fmt, iter};

use sqlx::postgres::{PgConnectOptions, PgSslMode};
use tokio::sync::OnceCell;

use crate::container::{self, Container};
use crate::{Cluster, Database, Error, background, external};

/// Whether a server that we start waits for the disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Durability {
    /// PostgreSQL's default, for measurements.
    On,
    /// `fsync=off`, for tests. Commits still survive a crash of the server.
    Off,
}

impl Durability {
    pub(crate) fn arguments(self) -> [&'static str; 4] {
        let fsync = match self {
            Self::On => "fsync=on",
            Self::Off => "fsync=off",
        };
        ["-c", "max_connections=300", "-c", fsync]
    }
}

/// A running server, got in one of the [three ways](crate).
pub struct Server(Way);

enum Way {
    Url(Box<PgConnectOptions>),
    Container(Box<Container>),
    Cluster(Cluster),
}

impl Server {
    /// The server that all tests of this process share, started on first use.
    pub async fn shared() -> Result<&'static Self, Error> {
        static SHARED: OnceCell<Result<Server, Error>> = OnceCell::const_new();
        let server = SHARED.get_or_init(|| Self::start(Durability::Off)).await;
        server.as_ref().map_err(Error::clone)
    }

    /// Starts a server that lasts until it is dropped.
    pub async fn start(durability: Durability) -> Result<Self, Error> {
        let way = background::run(choose(durability)).await?;
        let server = Self(way);
        // Not `eprintln!`, which the test harness would capture.
        let _ = writeln!(io::stderr(), "PostgreSQL: {server}");
        Ok(server)
    }

    /// Creates an empty database.
    pub async fn database(&self) -> Result<Database, Error> {
        let options = match &self.0 {
            Way::Url(options) => (**options).clone(),
            Way::Container(container) => container.options.clone(),
            Way::Cluster(cluster) => cluster.options(),
        };
        Database::create(options).await
    }
}

impl fmt::Display for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Way::Url(url) => {
                write!(
                    f,
                    "scratch databases on {}:{}, from DATABASE_URL",
                    url.get_host(),
                    url.get_port()
                )
            }
            Way::Container(_) => write!(f, "a container of {}", container::image()),
            Way::Cluster(cluster) => {
                write!(f, "a throwaway cluster from {}", cluster.programs().display())
            }
        }
    }
}

async fn choose(durability: Durability) -> Result<Way, Error> {
    let image = container::image();
    let url = async { external::attach().await.map(|options| Way::Url(Box::new(options))) };
    let container =
        async { Ok(Way::Container(Box::new(Container::start(&image, durability).await?))) };
    let cluster = || Cluster::new(durability).map(Way::Cluster);
    match env::var("REPMILA_POSTGRES").unwrap_or_default().as_str() {
        "url" => url.await,
        "container" => container.await,
        "cluster" | "pinned" => cluster(),
        "" if external::url().is_some() => url.await,
        "" => {
            let started = async {
                container::check_engine(&image).await?;
                container.await
            };
            started.await.or_else(|no_container: Error| {
                cluster().map_err(|no_cluster| no_way(&image, &no_container, &no_cluster))
            })
        }
        other => Err(Error(format!(
            "REPMILA_POSTGRES is `{other}`; use `url`, `container`, `cluster` or `pinned`"
        ))),
    }
}

fn no_way(image: &str, no_container: &Error, no_cluster: &Error) -> Error {
    Error(format!(
        "no PostgreSQL to run on. Do one of these:\n  \
         1. Set DATABASE_URL to a server where you may create databases.\n  \
         2. Start Docker or Podman and pull {image}, or name another image in \
         REPMILA_POSTGRES_IMAGE ({no_container}).\n  \
         3. Install the PostgreSQL server, or name its programs' folder in \
         REPMILA_POSTGRES_BIN ({no_cluster})."
    ))
}

/// Where a server that we start will listen, and its superuser's password.
#[derive(Debug)]
pub(crate) struct Login {
    pub port: u16,
    pub password: String,
}

impl Login {
    pub fn new() -> Result<Self, Error> {
        let port = free_port()?;
        Ok(Self { port, password: iter::repeat_with(fastrand::alphanumeric).take(24).collect() })
    }

    pub fn options(&self) -> PgConnectOptions {
        PgConnectOptions::new_without_pgpass()
            .host("127.0.0.1")
            .port(self.port)
            .ssl_mode(PgSslMode::Disable)
            .username("postgres")
            .password(&self.password)
            .database("postgres")
    }
}

/// A port below those of outgoing connections, one of which could take ours during a restart.
pub(crate) fn free_port() -> Result<u16, Error> {
    let mut candidates = iter::repeat_with(|| fastrand::u16(15_000..32_000)).take(100);
    let free = candidates.find(|&port| TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok());
    free.ok_or_else(|| Error("cannot find a free port on loopback".into()))
}
