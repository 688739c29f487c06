//! Compares one table or view, fact by fact.

use sqlx::Row;

use super::snapshot::Snapshot;
use super::{ABSENT, shadowed};
use crate::__private::{Fact, Relation};

/// One row of `facts.sql`.
struct LiveFact {
    subject: String,
    detail: String,
    /// `verify` does not report this fact when the build lacks it. A partition's copy of its parent's key
    /// is such a fact.
    is_incidental: bool,
    expressions: Vec<String>,
    /// A FROM list that gives the expressions their columns, and reads no table.
    rows: String,
}

pub(super) async fn compare(
    snapshot: &mut Snapshot<'_>,
    relation: &Relation,
) -> sqlx::Result<Vec<String>> {
    let (schema, name) = relation.name;
    let found =
        sqlx::query_as(include_str!("relation.sql")).persistent(false).bind(schema).bind(name);
    let (kind, resolved): (Option<String>, Option<String>) =
        found.fetch_one(snapshot.connection()).await?;
    let mut differences = match kind {
        None if relation.required => vec![ABSENT.to_owned()],
        None => return Ok(Vec::new()),
        Some(kind) if kind == relation.kind => compare_facts(snapshot, relation).await?,
        Some(_) => vec![format!("is not a {} in the database", relation.kind)],
    };
    differences.extend(shadowed(schema, resolved));
    Ok(differences)
}

async fn live_facts(
    snapshot: &mut Snapshot<'_>,
    relation: &Relation,
) -> sqlx::Result<Vec<LiveFact>> {
    let (schema, name) = relation.name;
    let query = sqlx::query_as(include_str!("facts.sql")).persistent(false);
    let query = query.bind(schema).bind(name).bind(relation.lists_all_columns);
    let fact = |(subject, detail, is_incidental, expressions, rows)| LiveFact {
        subject,
        detail,
        is_incidental,
        expressions,
        rows,
    };
    Ok(query.fetch_all(snapshot.connection()).await?.into_iter().map(fact).collect())
}

async fn compare_facts(
    snapshot: &mut Snapshot<'_>,
    relation: &Relation,
) -> sqlx::Result<Vec<String>> {
    let mut unmet: Vec<&Fact> = relation.facts.iter().filter(|fact| fact.required).collect();
    let mut differences = Vec::new();
    for live in live_facts(snapshot, relation).await? {
        let mut is_expected = live.is_incidental;
        for assumed in relation.facts {
            if is_met_by(snapshot, assumed, &live).await? {
                is_expected = true;
                unmet.retain(|fact| !std::ptr::eq(*fact, assumed));
            }
        }
        if !is_expected {
            let fact = describe(&live.subject, &live.detail, &live.expressions);
            differences.push(format!("{fact} is only in the database"));
        }
    }
    for fact in unmet {
        let detail = fact.details.first().copied().unwrap_or("");
        differences.push(format!("{} {ABSENT}", describe(fact.subject, detail, fact.expressions)));
    }
    Ok(differences)
}

fn describe(subject: &str, detail: &str, expressions: &[impl AsRef<str>]) -> String {
    if expressions.is_empty() {
        return format!("{subject}{detail}");
    }
    let on_one_line = |text: &str| text.split_whitespace().collect::<Vec<_>>().join(" ");
    let expressions: Vec<_> = expressions.iter().map(|text| on_one_line(text.as_ref())).collect();
    format!("{subject}{detail} [{}]", expressions.join("; "))
}

async fn is_met_by(
    snapshot: &mut Snapshot<'_>,
    assumed: &Fact,
    live: &LiveFact,
) -> sqlx::Result<bool> {
    let has_detail = assumed.details.is_empty() || assumed.details.contains(&live.detail.as_str());
    if assumed.subject != live.subject || !has_detail {
        return Ok(false);
    }
    if assumed.expressions.is_empty() || assumed.expressions == live.expressions {
        return Ok(true);
    }
    let written = normalise(snapshot, assumed.expressions, &live.rows).await?;
    let stored = normalise(snapshot, &live.expressions, &live.rows).await?;
    // The server refuses to explain an expression that calls a function which the role may not
    // call. That is no evidence of a difference.
    Ok(written.is_none() || stored.is_none() || written == stored)
}

/// Returns the expressions as the server's planner prints them, or `None` if the server refuses.
///
/// PostgreSQL has no other way to compare expressions. The printed text is the same for any
/// spelling of one expression.
async fn normalise(
    snapshot: &mut Snapshot<'_>,
    expressions: &[impl AsRef<str>],
    rows: &str,
) -> sqlx::Result<Option<String>> {
    let targets: Vec<_> = expressions.iter().map(|it| format!("({})", it.as_ref())).collect();
    let explain = format!("EXPLAIN (VERBOSE, COSTS OFF) SELECT {} FROM {rows}", targets.join(", "));
    let Ok(plan) = snapshot.attempt(explain).await? else { return Ok(None) };
    let lines = plan.iter().map(|row| row.try_get(0)).collect::<sqlx::Result<Vec<String>>>()?;
    // The second line of a plan lists the outputs of its top node.
    Ok(lines.into_iter().nth(1))
}
