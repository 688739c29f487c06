//! Finds out, once for each pool, whether the name of a prepared statement can be trusted.
//!
//! sqlx names the statements of every connection `sqlx_s_1`, `sqlx_s_2` and so on. A transaction
//! pooler that passes those names on lets one client run another's statement, even inside a
//! transaction, and with no error if the types happen to fit.

use std::sync::{Arc, LazyLock, Weak};

use dashmap::DashMap;
use sqlx::postgres::PgConnectOptions;
use sqlx::{Connection, Executor, PgConnection, PgPool, Row};
use tokio::sync::OnceCell;
use tokio::time::timeout;

use crate::cause::is_cut;
use crate::lease::Lease;
use crate::sqlx_version::POOLER_REMEDY;

/// Whether the server got the settings that sqlx sends as it connects. A pooler opens server
/// connections with settings of its own.
const IS_DIRECT: &str = "SELECT count(*) = 4 FROM pg_catalog.pg_settings WHERE source = 'client' \
    AND name IN ('client_encoding', 'DateStyle', 'TimeZone', 'extra_float_digits')";

/// Whether the server knows this very statement by sqlx's name. A pooler that tracks prepared
/// statements gives them names of its own.
const HAS_NAME_FROM_SQLX: &str = "SELECT EXISTS (SELECT FROM pg_catalog.pg_prepared_statements \
    WHERE statement = pg_catalog.current_query() AND name LIKE 'sqlx%')";

/// How many turns each of two clients has to ask which server process it is on. A transaction pooler could
/// give each client one of its own every time only under load, and then only by chance.
const TURNS: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum StatementNames {
    /// A name means the same statement for as long as its connection lasts.
    Reliable,
    /// A name may stand for another client's statement.
    Colliding,
}

/// What has been found out about one pool.
struct PoolFinding {
    /// Holding this keeps the address of the options from being reused by another pool.
    options: Weak<PgConnectOptions>,
    names: Arc<OnceCell<StatementNames>>,
}

/// The finding for each pool, by the address of its options. It is global because a bare `PgPool`
/// has no room for state of ours.
static FINDINGS: LazyLock<DashMap<usize, PoolFinding>> = LazyLock::new(DashMap::new);

/// Says whether statement names are reliable on `pool`. Only a pool's first call asks the server.
///
/// `lease` must be from `pool`, and outside a transaction.
pub(crate) async fn statement_names(
    pool: &PgPool,
    lease: &mut Lease,
) -> sqlx::Result<StatementNames> {
    let options = pool.connect_options();
    let address = Arc::as_ptr(&options).addr();
    if let Some(names) = FINDINGS.get(&address).and_then(|found| found.names.get().copied()) {
        return Ok(names);
    }
    FINDINGS.retain(|_, found| found.options.strong_count() > 0);
    let unknown = || PoolFinding { options: Arc::downgrade(&options), names: Arc::default() };
    let names = Arc::clone(&FINDINGS.entry(address).or_insert_with(unknown).names);
    // Other calls will wait for the examination, so it must not start on a silent connection.
    if !lease.contact.has_answered() {
        lease.ping().await?;
    }
    // The future is boxed because it opens a connection, which makes it large.
    names.get_or_try_init(|| Box::pin(examine(pool, lease))).await.copied()
}

async fn examine(pool: &PgPool, lease: &mut Lease) -> sqlx::Result<StatementNames> {
    let is_direct = lease.connection().fetch_one(IS_DIRECT).await.and_then(|row| row.try_get(0));
    if unless_refused(is_direct)? == Some(true) || !passes_names_on(lease).await? {
        return Ok(StatementNames::Reliable);
    }
    // A pooler in session mode passes names on too, but keeps each client on one server connection.
    let second_client = async {
        let mut other = PgConnection::connect_with(&pool.connect_options()).await?;
        let shared = share_backends(lease.connection(), &mut other).await;
        other.close().await.and(shared)
    };
    // If the second client fails or is too slow, assume that names collide, which is slower but
    // safe.
    if let Ok(Ok(false)) = timeout(pool.options().get_acquire_timeout() / 2, second_client).await {
        return Ok(StatementNames::Reliable);
    }
    tracing::warn!(
        target: "repmila",
        "the pool seems to be behind a transaction pooler that does not track prepared statements; \
         transaction functions will not cache theirs, and other queries are unsafe until you \
         {POOLER_REMEDY}",
    );
    Ok(StatementNames::Colliding)
}

/// Whether the server knows statements by the names that sqlx gives them.
///
/// On sqlx 0.9 the answer is no if the statement cache is off, since no statement has a name then.
async fn passes_names_on(lease: &mut Lease) -> sqlx::Result<bool> {
    // The transaction keeps the statement on one server connection until it has been closed again.
    lease.start_beginning();
    let mut transaction = lease.connection().begin().await?;
    let answer = sqlx::query_scalar(HAS_NAME_FROM_SQLX).fetch_one(&mut *transaction).await;
    transaction.clear_cached_statements().await?;
    transaction.rollback().await?;
    lease.end_beginning();
    // If the server refused the query, another client has probably left a statement of the same
    // name there, which means that names are passed on.
    Ok(unless_refused(answer)?.unwrap_or(true))
}

/// Turns the server's refusal of a query into `None`, and leaves a lost connection as an error.
///
/// The server refuses, for example, where a role may not read the catalog.
fn unless_refused(answer: sqlx::Result<bool>) -> sqlx::Result<Option<bool>> {
    match answer {
        Ok(answer) => Ok(Some(answer)),
        Err(error) if is_cut(&error) => Err(error),
        Err(_) => Ok(None),
    }
}

/// Whether either client moves to another backend, or the two meet on one.
///
/// A pooler that reuses the latest idle connection lets the clients meet when one asks after the other. One
/// that hands out connections in rotation moves a client that asks twice in a row. So each turn has two queries.
async fn share_backends(first: &mut PgConnection, second: &mut PgConnection) -> sqlx::Result<bool> {
    let of_first = backend(first).await?;
    let of_second = backend(second).await?;
    for _turn in 0..TURNS {
        let seen = [
            backend(first).await?,
            backend(first).await?,
            backend(second).await?,
            backend(second).await?,
        ];
        if seen != [of_first, of_first, of_second, of_second] {
            return Ok(true);
        }
    }
    Ok(of_first == of_second)
}

async fn backend(client: &mut PgConnection) -> sqlx::Result<i32> {
    client.fetch_one("SELECT pg_catalog.pg_backend_pid()").await?.try_get(0)
}
