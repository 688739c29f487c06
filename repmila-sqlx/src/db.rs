//! A pool together with its retry policy and its counters.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::{Connection, PgPool};

use crate::hand_off::HandOff;
use crate::observer::Registry;
use crate::{Counters, Policy, Workload, verify};

/// [`Db::connect`] pings a connection that has been idle for longer than this. A NAT or a firewall
/// takes far longer to forget an idle connection.
const LONGEST_IDLE_WITHOUT_PING: Duration = Duration::from_secs(5);

/// A pool with a retry [`Policy`] and per-function [`Counters`]. Clones share pool and counters.
///
/// ```
/// use repmila_sqlx::{Db, Policy};
///
/// async fn open(url: &str) -> sqlx::Result<Db> {
///     Ok(Db::connect(url).await?.with_policy(Policy::new().max_retries(10)))
/// }
/// ```
#[derive(Clone, Debug)]
pub struct Db {
    pool: PgPool,
    pub(crate) policy: Policy,
    pub(crate) registry: Arc<Registry>,
    pub(crate) hand_off: Option<Arc<HandOff>>,
}

impl Db {
    /// Wraps a pool and leaves its settings as they are.
    pub fn new(pool: PgPool) -> Self {
        Self { pool, policy: Policy::new(), registry: Arc::default(), hand_off: None }
    }

    /// Opens a pool as [`connect_with`](Self::connect_with) does, from a URL and sqlx's defaults.
    ///
    /// This pool still pings a connection that has been idle for some seconds, which also protects
    /// queries made straight on [`pool`](Self::pool). Its calls [hand off](Self::with_hand_off) their
    /// connections.
    pub async fn connect(url: &str) -> sqlx::Result<Self> {
        let pool = PgPoolOptions::new().before_acquire(|connection, metadata| {
            Box::pin(async move {
                if metadata.idle_for > LONGEST_IDLE_WITHOUT_PING {
                    connection.ping().await?;
                }
                Ok(true)
            })
        });
        Ok(Self::connect_with(pool, url.parse()?).await?.with_hand_off(true))
    }

    /// Opens a pool that does not ping a connection before handing it out.
    ///
    /// That saves a round trip in each call, and a call that meets a dead connection takes another.
    /// A connection that does not answer at all holds a call up for no longer than the pool's
    /// `acquire_timeout`. Hooks such as `before_acquire` still run. A query made straight on
    /// [`pool`](Self::pool) gets neither the retry nor that limit.
    pub async fn connect_with(
        pool: PgPoolOptions,
        options: PgConnectOptions,
    ) -> sqlx::Result<Self> {
        pool.test_before_acquire(false).connect_with(options).await.map(Self::new)
    }

    /// Replaces the policy. Use it on a clone to give some calls a policy of their own.
    #[must_use]
    pub fn with_policy(self, policy: Policy) -> Self {
        Self { policy, ..self }
    }

    /// Chooses whether a call that has committed passes its connection straight to the next call.
    ///
    /// That saves the ping with which the pool takes a connection back. Each connection still returns
    /// to the pool after 32 calls, after half a second, or when it has not been wanted for 2 ms.
    ///
    /// The pool's `before_acquire` and `after_release` hooks run only then. So leave this off if one
    /// of them must run between any two calls, as one that sets a role or a tenant must. sqlx does not
    /// tell whether a pool has hooks, so only [`connect`](Self::connect) turns this on by itself.
    #[must_use]
    pub fn with_hand_off(self, hands_off: bool) -> Self {
        let hand_off =
            hands_off.then(|| self.hand_off.unwrap_or_else(|| HandOff::new(self.pool.clone())));
        Self { hand_off, ..self }
    }

    /// The pool, for migrations and other work that the guarantee does not cover.
    pub fn pool(&self) -> &PgPool {
        &self.pool
    }

    /// The counters so far, by function. A call that joins another's transaction is not counted.
    ///
    /// ```
    /// fn report(db: &repmila_sqlx::Db) {
    ///     for (function, counters) in db.counters() {
    ///         println!("{function}: {} retries", counters.retries.total());
    ///     }
    /// }
    /// ```
    pub fn counters(&self) -> BTreeMap<&'static str, Counters> {
        self.registry.iter().map(|entry| (*entry.key(), *entry.value())).collect()
    }

    /// Compares the schema that the build analysed with the live one.
    ///
    /// Call `db.verify(repmila_sqlx::workload!()).await?` at start-up, after the migrations.
    ///
    /// # Errors
    ///
    /// [`Failure::SchemaDiffers`](crate::Failure::SchemaDiffers) names each difference in the
    /// tables, views and functions that the plan reaches, each name that the connection's
    /// `search_path` finds in another schema, and each lock or probe that the connection's role
    /// cannot run.
    pub async fn verify(&self, workload: Workload) -> sqlx::Result<()> {
        verify::verify(&self.pool, &workload.0.catalog).await
    }
}

impl From<PgPool> for Db {
    fn from(pool: PgPool) -> Self {
        Self::new(pool)
    }
}
