//! Checks what the build assumed against the live database, for [`Db::verify`](crate::Db::verify).
//!
//! The levels are safe only for the keys, triggers and functions that the build read from the
//! migrations. `relation` and `routine` compare those with the catalog, and `added` checks that the
//! SQL which the plan adds can run.

mod added;
mod relation;
mod routine;
mod snapshot;

use sqlx::PgPool;

use crate::__private::{Catalog, Name};
use crate::Failure;
use crate::sqlx_version::UNDOES_BEGIN;
use snapshot::Snapshot;

/// The analysis takes a name without a schema to be in this one.
const DEFAULT_SCHEMA: &str = "public";

const ABSENT: &str = "is not in the database";

pub(crate) async fn verify(pool: &PgPool, catalog: &Catalog) -> sqlx::Result<()> {
    let mut connection = pool.acquire().await?;
    if !UNDOES_BEGIN {
        // Were this call cancelled, the pool could get the connection back inside a transaction.
        connection.close_on_drop();
    }
    let mut snapshot = Snapshot::begin(&mut connection).await?;
    let mut lines = Vec::new();
    for relation in catalog.relations {
        lines.extend(about(relation.name, relation::compare(&mut snapshot, relation).await?));
    }
    for routine in catalog.routines {
        lines.extend(about(routine.name, routine::compare(&mut snapshot, routine).await?));
    }
    for added in catalog.added {
        let Some(obstacle) = added::obstacle(&mut snapshot, added).await? else { continue };
        let line = format!("`{}`: {obstacle}", added.function);
        if added.only_for_tuning {
            tracing::warn!(target: "repmila", "a plan that tuning may try cannot run: {line}");
        } else if !lines.contains(&line) {
            lines.push(line);
        }
    }
    for &table in catalog.locked_tables {
        let obstacle = added::obstacle_to_table_lock(&mut snapshot, table).await?;
        lines.extend(about(table, Vec::from_iter(obstacle)));
    }
    snapshot.end().await?;
    if lines.is_empty() {
        return Ok(());
    }
    let reason = format!(
        "found that the database differs from the schema that the build analysed:\n  {}",
        lines.join("\n  ")
    );
    Err(Failure::SchemaDiffers.error("Db::verify", &reason, None))
}

fn about((schema, name): Name, differences: Vec<String>) -> impl Iterator<Item = String> {
    differences.into_iter().map(move |difference| format!("{schema}.{name}: {difference}"))
}

/// Reports an object of `public` whose bare name the connection's search path finds in another
/// schema.
///
/// `resolved` is the schema in which the search path finds the name, if it finds it at all.
fn shadowed(schema: &str, resolved: Option<String>) -> Option<String> {
    let resolved = resolved?;
    if schema != DEFAULT_SCHEMA || resolved == schema {
        return None;
    }
    Some(format!("the connection's search_path finds this name in schema {resolved}"))
}
