//! Checks that the connection's role can run the SQL that the plan adds, without running it.
//!
//! PREPARE finds the errors in names and types, and EXPLAIN those in privileges.

use std::hash::{BuildHasher, RandomState};

use super::snapshot::{ServerRefusal, Snapshot};
use crate::__private::{AddedSql, Name};

const INSUFFICIENT_PRIVILEGE: &str = "42501";

/// Returns the reason why the added SQL cannot run, or `None` if nothing stands in its way.
pub(super) async fn obstacle(
    snapshot: &mut Snapshot<'_>,
    added: &AddedSql,
) -> sqlx::Result<Option<String>> {
    // The added SQL need not use every argument, so only the original tells their types.
    let types = match explain(snapshot, added.original, &[]).await? {
        Ok(types) => types,
        // This role cannot run even the function's own statement, so the added SQL makes nothing
        // worse.
        Err(refusal) if refusal.sqlstate == INSUFFICIENT_PRIVILEGE => return Ok(None),
        // The server cannot prepare the statement without the parameter types that sqlx would send
        // with it. So only the privileges can be checked.
        Err(_) => return missing_grants(snapshot, added, Granted::OnAnyColumn).await,
    };
    let Err(ServerRefusal { sqlstate, message }) = explain(snapshot, added.sql, &types).await?
    else {
        return Ok(None);
    };
    if sqlstate == INSUFFICIENT_PRIVILEGE {
        for granted in [Granted::OnAnyColumn, Granted::OnTable] {
            if let Some(advice) = missing_grants(snapshot, added, granted).await? {
                return Ok(Some(advice));
            }
        }
    }
    // These classes of SQLSTATE are for an unsupported feature, a bad value, a missing schema, and
    // bad syntax or access. Other errors, such as a timeout or a domain that refuses NULL, say
    // nothing about the SQL.
    let is_fault_of_sql = ["0A", "22", "3F", "42"].iter().any(|class| sqlstate.starts_with(class));
    if !is_fault_of_sql {
        return Ok(None);
    }
    let sql = added.sql;
    Ok(Some(format!(
        "the plan sends SQL that the database refuses, with {sqlstate} {message}: {sql}"
    )))
}

/// Returns advice with the GRANT that the role needs to lock a whole table, if it needs one.
pub(super) async fn obstacle_to_table_lock(
    snapshot: &mut Snapshot<'_>,
    (schema, table): Name,
) -> sqlx::Result<Option<String>> {
    let query = sqlx::query_scalar(include_str!("table_lock.sql")).persistent(false);
    let grant: Option<String> =
        query.bind(schema).bind(table).fetch_optional(snapshot.connection()).await?;
    Ok(grant
        .map(|grant| format!("the plan locks this table, which this role may not; run `{grant}`")))
}

/// Has the server plan a statement without running it, and returns the types of its parameters.
async fn explain(
    snapshot: &mut Snapshot<'_>,
    sql: &str,
    types: &[String],
) -> sqlx::Result<Result<Vec<String>, ServerRefusal>> {
    // The name is random because a cancelled check may leave its statement behind, on a server
    // connection that a pooler then gives to another check.
    let name = format!("repmila_verify_{:016x}", RandomState::new().hash_one(sql));
    let prepare = format!("PREPARE {name}{} AS {sql}", parenthesised(types));
    if let Err(refusal) = snapshot.attempt(prepare).await? {
        return Ok(Err(refusal));
    }
    let query = sqlx::query_scalar(include_str!("parameters.sql")).persistent(false).bind(&name);
    let types: Vec<String> = query.fetch_all(snapshot.connection()).await?;
    let arguments = vec!["NULL".to_owned(); types.len()];
    let planned =
        snapshot.attempt(format!("EXPLAIN EXECUTE {name}{}", parenthesised(&arguments))).await?;
    let deallocated = snapshot.attempt(format!("DEALLOCATE {name}")).await?;
    Ok(planned.and(deallocated).map(|_| types))
}

fn parenthesised(items: &[String]) -> String {
    if items.is_empty() { String::new() } else { format!("({})", items.join(", ")) }
}

/// What counts as having a privilege.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Granted {
    /// The role has the privilege on at least one column, which is enough to lock a row.
    OnAnyColumn,
    /// The role has the privilege on the whole table.
    OnTable,
}

/// Returns advice with the GRANT statements that the role needs for the added SQL, if it needs any.
async fn missing_grants(
    snapshot: &mut Snapshot<'_>,
    added: &AddedSql,
    granted: Granted,
) -> sqlx::Result<Option<String>> {
    let locks = added.locks.iter().map(|table| (table, "UPDATE"));
    let needed: Vec<(&Name, &str)> =
        locks.chain(added.reads.iter().map(|table| (table, "SELECT"))).collect();
    let mut grants = Vec::new();
    for (&(schema, table), privilege) in needed {
        let query = sqlx::query_scalar(include_str!("grant.sql")).persistent(false);
        let query =
            query.bind(schema).bind(table).bind(privilege).bind(granted == Granted::OnAnyColumn);
        let grant: Option<String> = query.fetch_optional(snapshot.connection()).await?;
        grants.extend(grant);
    }
    if grants.is_empty() {
        return Ok(None);
    }
    Ok(Some(format!(
        "the plan locks rows that this role may not lock; run `{}`",
        grants.join("; ")
    )))
}
