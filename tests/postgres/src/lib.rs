//! PostgreSQL for examples and tests, with nothing to set up and nothing left behind.
//!
//! ```
//! # #[tokio::main]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let database = repmila_test_postgres::Database::new().await?;
//! let pool = database.pool(4).await?;
//! sqlx::raw_sql("CREATE TABLE t (id int PRIMARY KEY)").execute(&pool).await?;
//! # Ok(())
//! # }
//! ```
//!
//! A [`Server`] comes from the first of three ways that is open, and says on standard error which:
//!
//! 1. `url`: the server that `DATABASE_URL` names. All work is done in scratch databases.
//! 2. `container`: testcontainers, if a container engine answers and already has the image.
//! 3. `cluster`: a throwaway [`Cluster`] from installed programs. If there are none,
//!    conda-forge's or Debian's PostgreSQL is downloaded into `target/`.
//!
//! | variable | meaning |
//! | --- | --- |
//! | `REPMILA_POSTGRES` | `url`, `container` or `cluster`: use that way, with no fallback. `pinned`: a cluster from conda-forge's PostgreSQL 18 |
//! | `REPMILA_POSTGRES_IMAGE` | The image, `postgres:18` by default |
//! | `REPMILA_POSTGRES_BIN` | The folder that holds `initdb` and `pg_ctl` |
//!
//! A container or cluster listens on loopback only, takes 300 connections, and is removed when the
//! process ends, however it ends. A scratch database is dropped with its [`Database`], on Ctrl-C,
//! or failing both by the next run.

mod background;
mod baseline;
mod binaries;
mod cluster;
#[cfg_attr(not(feature = "container"), path = "no_container.rs")]
mod container;
mod database;
mod delay;
mod download;
mod error;
mod external;
mod home;
mod pooler;
mod server;
mod text;

pub use baseline::{PlainRetries, Spread};
pub use binaries::programs;
pub use cluster::Cluster;
pub use database::Database;
pub use download::target_folder;
pub use error::Error;
pub use pooler::Pooler;
pub use server::{Durability, Server};
pub use text::static_sql;
