//! Compares the overloads of one function.

use std::iter::zip;

use super::snapshot::Snapshot;
use super::{ABSENT, shadowed};
use crate::__private::{Overload, Routine};

struct LiveOverload {
    body: String,
    volatile: bool,
}

pub(super) async fn compare(
    snapshot: &mut Snapshot<'_>,
    routine: &Routine,
) -> sqlx::Result<Vec<String>> {
    let (schema, name) = routine.name;
    let found =
        sqlx::query_as(include_str!("routine.sql")).persistent(false).bind(schema).bind(name);
    let (bodies, volatile, resolved): (Vec<String>, Vec<bool>, Option<String>) =
        found.fetch_one(snapshot.connection()).await?;
    let live: Vec<_> =
        zip(bodies, volatile).map(|(body, volatile)| LiveOverload { body, volatile }).collect();
    let same_body =
        |assumed: &Overload, live: &LiveOverload| normal(assumed.body) == normal(&live.body);
    let same_in_all = |assumed: &Overload, live: &LiveOverload| {
        same_body(assumed, live) && assumed.volatile == live.volatile
    };

    let difference = if correspond(routine.overloads, &live, same_in_all) {
        None
    } else if live.is_empty() {
        Some(format!("the function {ABSENT}"))
    } else if correspond(routine.overloads, &live, same_body) {
        Some("the function has another volatility in the database".to_owned())
    } else {
        Some("the function has another body, or other overloads, in the database".to_owned())
    };
    Ok(difference.into_iter().chain(shadowed(schema, resolved)).collect())
}

/// Whether each live overload is an assumed one, and each required overload is live.
fn correspond(
    assumed: &[Overload],
    live: &[LiveOverload],
    same: impl Fn(&Overload, &LiveOverload) -> bool,
) -> bool {
    let mut required = assumed.iter().filter(|overload| overload.required);
    live.iter().all(|live| assumed.iter().any(|assumed| same(assumed, live)))
        && required.all(|assumed| live.iter().any(|live| same(assumed, live)))
}

/// Evens out a body's line endings and outer spaces, which depend on the checkout that ran the
/// migration.
fn normal(body: &str) -> String {
    body.trim().replace("\r\n", "\n")
}
