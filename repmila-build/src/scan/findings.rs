//! Merges the races that have one cause into findings, and ranks them.

use std::fmt;

use repmila_core::Anomaly;

use super::gather::Gathered;
use super::judge::Race;
use super::{Extent, Suggestion, Verdict};
use crate::base::{Location, stable_hash};
use crate::report::Report;
use crate::sql;

/// What a race does. The worse harm sorts first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Harm {
    /// A write depends on a read that has gone stale.
    StoredData,
    /// No write is known to depend on the stale read, so only what the call returns can be wrong.
    StaleAnswer,
}

/// Names a finding by the text of one statement, so that it stays the same when lines move. It displays as eight hexadecimal
/// digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FindingId(pub(super) u32);

impl fmt::Display for FindingId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:08x}", self.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FindingKind {
    /// The read and the write are in different transactions.
    CheckThenAct,
    Within(Anomaly),
}

impl fmt::Display for FindingKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::CheckThenAct => f.write_str("check-then-act"),
            Self::Within(anomaly) => anomaly.fmt(f),
        }
    }
}

/// The races with one cause: those that go wrong with the same write, or the read skews that start with the same read.
pub struct Finding {
    pub id: FindingId,
    pub harm: Harm,
    /// It is [`Verdict::Races`] or [`Verdict::MayRace`].
    pub verdict: Verdict,
    pub kind: FindingKind,
    /// The table of the stale read.
    pub table: String,
    /// The stale read.
    pub location: Location,
    /// The later statement of the same call with which things go wrong.
    pub closes_at: Location,
    /// The path of each function that has such a race. The counterexample is of the first.
    pub functions: Vec<String>,
    pub report: Report,
    pub suggestions: Vec<Suggestion>,
    /// Why the application lives with it, if it has been accepted.
    pub accepted_because: Option<String>,
}

/// The findings, the most harmful first and then the surest. `races` has those of each transaction.
pub(super) fn findings(gathered: &[Gathered], races: Vec<Vec<Race>>) -> Vec<Finding> {
    let mut all = Vec::new();
    for (transaction, own) in gathered.iter().zip(races) {
        all.extend(own.into_iter().map(|race| finding(transaction, race)));
    }
    all.sort_by_cached_key(|own| {
        (own.harm, own.verdict, own.report.counterexample.transactions.len(), own.location.clone())
    });
    let mut merged: Vec<Finding> = Vec::new();
    for finding in all {
        match merged.iter_mut().find(|earlier| earlier.id == finding.id) {
            Some(earlier) if earlier.functions.contains(&finding.functions[0]) => {}
            Some(earlier) => earlier.functions.extend(finding.functions),
            None => merged.push(finding),
        }
    }
    merged
}

fn finding(transaction: &Gathered, race: Race) -> Finding {
    let derived = &transaction.derived;
    let cause = if race.anomaly == Anomaly::ReadSkew { race.read } else { race.act };
    let text = derived[cause].site.sql.as_deref().map(sql::one_line).unwrap_or_default();
    Finding {
        id: FindingId(stable_hash(&text)),
        harm: race.harm,
        verdict: Verdict::of(&race),
        kind: match transaction.extent {
            Extent::Span => FindingKind::CheckThenAct,
            Extent::Block | Extent::Statement => FindingKind::Within(race.anomaly),
        },
        table: race.table,
        location: derived[race.read].site.location.clone(),
        closes_at: derived[race.act].site.location.clone(),
        functions: vec![derived.template.name.clone()],
        report: race.report,
        suggestions: race.suggestions,
        accepted_because: None,
    }
}
