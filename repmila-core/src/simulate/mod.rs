//! Chooses a counterexample that PostgreSQL would really run.
//!
//! The analysis may find a cycle whose shortest schedule would wait for a lock, fail to serialize or insert one
//! key twice. This module runs concrete schedules against a model of PostgreSQL, and searches on for one that
//! gets through and whose results no serial order has. **It only chooses what to show.** A refuted schedule
//! proves nothing about the others, so no verdict and no level depends on anything here.
//!
//! | module | job |
//! | --- | --- |
//! | [`search`], [`lead`] | Go through cycles of calls, starting with the one that the analysis has found |
//! | [`runs`], [`cycle`], [`order`] | Make a cycle concrete: its statements, and the orders to run them in |
//! | [`values`], [`world`] | Work out which values and which rows the cycle forces to be the same |
//! | [`trial`] | Runs each order, with other rows at the start where the first ones get in the way |
//! | [`server`], [`statements`], [`locks`], [`tracking`], [`history`] | Do what PostgreSQL does |
//! | [`edges`], [`serial`], [`guesses`] | Decide whether an anomaly has happened, and what that takes on trust |
//! | [`written`] | Writes the result as a [`Counterexample`] |

mod cycle;
mod edges;
mod guesses;
mod history;
mod lead;
mod locks;
mod order;
mod runs;
mod search;
mod serial;
mod server;
mod statements;
mod tracking;
mod trial;
mod values;
mod world;
mod written;

use lead::Lead;
use search::{Cast, Search};

use crate::search::{Index, can_be_split};
use crate::{Counterexample, Level, Workload};

/// How far the counterexample that is shown may be from the one that the analysis has found.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Latitude {
    /// Any counterexample to the same levels will do.
    AnySplit,
    /// It must interrupt the same template, consist of the same templates and have the same blind spot, since a message blames those.
    SameCulprits,
    /// The same, with the little effort that a survey of hundreds of templates can spare for each.
    Survey,
}

/// The best counterexample to show in place of `found`, marked as confirmed or unconfirmed. `levels` has a level
/// for each template.
pub(crate) fn confirm(
    workload: &Workload,
    levels: &[Level],
    found: &Counterexample,
    latitude: Latitude,
) -> Counterexample {
    let templates = workload.templates();
    let mut members = Vec::new();
    for transaction in &found.transactions {
        if !members.contains(&transaction.template) {
            members.push(transaction.template);
        }
    }
    if latitude == Latitude::AnySplit {
        let others: Vec<_> = (0..templates.len()).filter(|own| !members.contains(own)).collect();
        members.extend(others);
    }
    let other_splits = || {
        if latitude != Latitude::AnySplit {
            return Vec::new();
        }
        let index = Index::new(workload);
        let splits = |own: &usize| can_be_split(&index, *own, &templates[*own], levels);
        members[1..].iter().copied().filter(splits).collect()
    };

    let cast = Cast::new(templates, levels, &members);
    let lead = Lead::new(found);
    let mut search = Search::new(&cast, &lead, latitude);
    search.run(other_splits);
    search.best.unwrap_or_else(|| lead.unconfirmed(search.obstacle))
}

impl Workload {
    /// The best counterexample to show in place of `found`, which is one of this workload that has not been
    /// simulated. It has the same templates at the same levels, and the same blind spot.
    #[doc(hidden)]
    pub fn confirm(&self, found: &Counterexample) -> Counterexample {
        let mut levels = vec![Level::Serializable; self.templates.len()];
        for transaction in &found.transactions {
            levels[transaction.template] = transaction.level;
        }
        confirm(self, &levels, found, Latitude::SameCulprits)
    }
}
