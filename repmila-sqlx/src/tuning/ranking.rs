//! The measurements of a tuning run, and how they are printed.

use std::fmt;

use serde::Serialize;

use crate::{__private, Level};

/// The result of [`Tuning::run`](super::Tuning::run). It prints as a table and a recommendation.
#[derive(Clone, Debug, Serialize)]
pub struct Ranking {
    candidates: Vec<Candidate>,
}

/// One choice of promotions and its measurements.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Candidate {
    /// The entries of the `promote` list that selects it.
    pub promote: &'static [&'static str],
    /// Each function's level under it.
    pub levels: &'static [(&'static str, Level)],
    /// Whether it is the plan that the program was built to run.
    pub in_force: bool,
    /// Successful requests a second in each round, the slowest first.
    pub per_second: Vec<f64>,
    /// Requests that returned an error, in all rounds.
    pub errors: u64,
}

impl Candidate {
    /// `index` is the position of `planned` among the workload's candidates.
    pub(super) fn new(index: usize, planned: &__private::Candidate) -> Self {
        let __private::Candidate { promote, levels } = *planned;
        Self { promote, levels, in_force: index == 0, per_second: Vec::new(), errors: 0 }
    }

    pub(super) fn record(&mut self, per_second: f64, errors: u64) {
        self.per_second.push(per_second);
        self.per_second.sort_by(f64::total_cmp);
        self.errors += errors;
    }

    /// The median of [`per_second`](Self::per_second).
    pub fn median(&self) -> f64 {
        let rounds = self.per_second.len();
        f64::midpoint(self.round(rounds.saturating_sub(1) / 2), self.round(rounds / 2))
    }

    /// The line of `repmila.toml` that selects it.
    pub fn setting(&self) -> String {
        match self.promote {
            [] => r#"promote = "none""#.into(),
            reads => format!("promote = {reads:?}"),
        }
    }

    fn slowest(&self) -> f64 {
        self.round(0)
    }

    fn fastest(&self) -> f64 {
        self.round(self.per_second.len().saturating_sub(1))
    }

    /// The throughput of one round, or 0 for a candidate that has not been measured.
    fn round(&self, index: usize) -> f64 {
        self.per_second.get(index).copied().unwrap_or(0.0)
    }
}

impl Ranking {
    pub(super) fn new(mut candidates: Vec<Candidate>) -> Self {
        candidates.sort_by(|a, b| b.median().total_cmp(&a.median()));
        Self { candidates }
    }

    /// The candidates, the highest median first.
    pub fn candidates(&self) -> &[Candidate] {
        &self.candidates
    }

    /// Writes the lines under the table, which say what to adopt.
    fn recommend(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(best) = self.candidates.first().filter(|best| best.median() > 0.0) else {
            return write!(f, "\nNo request succeeded, so there is nothing to adopt.");
        };
        if best.in_force {
            return write!(f, "\nThe plan in force is the fastest: {}", best.setting());
        }
        let in_force = self.candidates.iter().find(|candidate| candidate.in_force);
        if in_force.is_some_and(|in_force| best.slowest() <= in_force.fastest()) {
            f.write_str(
                "\nThe lead over the plan in force is within the spread; more rounds would tell.",
            )?;
        }
        write!(f, "\nTo adopt the fastest, put this in repmila.toml:\n{}", best.setting())
    }
}

impl fmt::Display for Ranking {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "rank  median/s   slowest   fastest  errors  setting")?;
        for (rank, candidate) in (1..).zip(&self.candidates) {
            writeln!(
                f,
                "{rank:>4}  {:>8.0}  {:>8.0}  {:>8.0}  {:>6}  {}{}",
                candidate.median(),
                candidate.slowest(),
                candidate.fastest(),
                candidate.errors,
                candidate.setting(),
                if candidate.in_force { "  (in force)" } else { "" },
            )?;
        }
        self.recommend(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ranking(in_force: &[f64], other: &[f64]) -> String {
        let measured = |index, promote, rounds: &[f64]| {
            let mut candidate =
                Candidate::new(index, &__private::Candidate { promote, levels: &[] });
            rounds.iter().for_each(|&round| candidate.record(round, 0));
            candidate
        };
        Ranking::new(vec![measured(0, &[], in_force), measured(1, &["f.Y:lock", "f.Z"], other)])
            .to_string()
    }

    #[test]
    fn the_median_decides_and_a_lead_within_the_spread_is_flagged() {
        let clear = ranking(&[10.0, 12.0], &[30.0, 20.0]);
        assert!(clear.contains("   1        25        20        30"), "{clear}");
        assert!(clear.ends_with("repmila.toml:\npromote = [\"f.Y:lock\", \"f.Z\"]"), "{clear}");
        assert!(!clear.contains("within the spread"));
        assert!(ranking(&[90.0, 10.0, 12.0], &[20.0; 3]).contains("within the spread"));
        assert!(ranking(&[9.0], &[8.0]).ends_with("is the fastest: promote = \"none\""));
        assert!(ranking(&[0.0], &[0.0]).ends_with("nothing to adopt."));
    }
}
