//! Refuses a call on the pool from inside the body of a function that shares tables with it, or of any function if the
//! inner one has `on`.
//!
//! The two would be separate transactions. The outer one could act on a result that has gone stale,
//! or wait for ever on the inner one, which waits for its locks.

use std::sync::Arc;

use sqlx::PgPool;

use crate::__private::Plan;
use crate::Failure;

tokio::task_local! {
    /// The bodies that enclose the running code. This is set only while a body is being polled, so
    /// a call that merely runs beside the body, in the same task, does not count as nested.
    static INNERMOST: Bodies;
}

/// The bodies that enclose some code, from the innermost outwards.
#[derive(Clone, Default)]
pub(crate) struct Bodies(Option<Arc<EnclosingBody>>);

struct EnclosingBody {
    plan: &'static Plan,
    pool: PgPool,
    outer: Bodies,
}

/// Where a call gets its pool from.
#[derive(Clone, Copy)]
pub(crate) enum PoolOrigin {
    Caller,
    /// The function has `on`. Its callers see no pool, so nothing shows them that it is a second transaction.
    Attribute,
}

impl Bodies {
    /// The bodies that enclose the code that is running.
    pub fn current() -> Self {
        INNERMOST.try_with(Self::clone).unwrap_or(Self(None))
    }

    /// Adds the body of a call that has a transaction of its own, unless the call is to be refused.
    pub fn enter(
        self,
        plan: &'static Plan,
        pool: &PgPool,
        origin: PoolOrigin,
    ) -> sqlx::Result<Self> {
        let mut enclosing = &self;
        while let Some(body) = &enclosing.0 {
            if let Some(reason) = objection(plan, body.plan, origin)
                && may_be_one_database(pool, &body.pool)
            {
                return Err(Failure::NestedCall.error(plan.name, &reason, None));
            }
            enclosing = &body.outer;
        }
        Ok(Self(Some(Arc::new(EnclosingBody { plan, pool: pool.clone(), outer: self }))))
    }

    /// Runs `body` so that the calls inside it can see these enclosing bodies.
    pub fn run<F: Future>(self, body: F) -> impl Future<Output = F::Output> {
        INNERMOST.scope(self, body)
    }
}

/// Why `inner` may not run on a pool inside the body of `outer`.
fn objection(inner: &Plan, outer: &Plan, origin: PoolOrigin) -> Option<String> {
    let name = outer.name;
    match origin {
        PoolOrigin::Caller => contested_table(inner, outer).map(|table| {
            format!(
                "was called on the pool from inside `{name}`. Both use the table `{table}`, and at \
                 least one changes it, so they are not safe as two transactions. Pass `tx` to \
                 the call in place of the pool, or make it after the outer call has returned"
            )
        }),
        PoolOrigin::Attribute => inner.tables.first().map(|table| {
            format!(
                "has `on`, and was called from inside `{name}`. It would use the table `{}` in a second \
                 transaction. Move its statements to a helper that takes `tx`, or call it outside that body",
                table.name
            )
        }),
    }
}

/// A table that both functions use, and that one of them changes.
fn contested_table(inner: &Plan, outer: &Plan) -> Option<&'static str> {
    let contested = inner.tables.iter().find(|own| {
        outer.tables.iter().any(|other| own.name == other.name && (own.changes || other.changes))
    });
    contested.map(|table| table.name)
}

/// One server can have many addresses, so only the database's name tells two pools apart.
fn may_be_one_database(first: &PgPool, second: &PgPool) -> bool {
    let name = |pool: &PgPool| {
        let options = pool.connect_options();
        // Where no database is named, PostgreSQL takes the name of the user.
        options.get_database().unwrap_or(options.get_username()).to_owned()
    };
    name(first) == name(second)
}
