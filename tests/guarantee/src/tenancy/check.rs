//! Searches for an order of one tenant's calls in which the model gives all their answers.
//!
//! A call that has ended before another starts must come before it. A call whose outcome is unknown may take
//! effect at any time after its start, or never.

use std::collections::HashSet;

use tenants::harness::request::{Request, Response};

use super::model::Tenant;

/// A call that has committed, or may have. Its times count the starts and ends of all calls.
#[derive(Clone, Debug)]
pub struct Entry {
    pub request: Request,
    pub started: u64,
    /// When it ended, and what it returned. It is `None` if its outcome is unknown.
    pub answer: Option<(u64, Response)>,
}

pub fn has_serial_order(entries: &[Entry]) -> bool {
    let mut seen = HashSet::new();
    let mut pending = vec![(vec![false; entries.len()], Tenant::default())];
    while let Some((is_placed, tenant)) = pending.pop() {
        let open = || entries.iter().enumerate().filter(|(position, _)| !is_placed[*position]);
        let ends = open().filter_map(|(_, entry)| entry.answer.as_ref()).map(|(ended, _)| *ended);
        let Some(first_end) = ends.min() else { return true };
        let mut candidates: Vec<_> =
            open().filter(|(_, entry)| entry.started < first_end).collect();
        // The call that ended first is the likeliest to be next, and the last to be pushed is tried first.
        candidates
            .sort_by_key(|(_, entry)| entry.answer.as_ref().map(|(ended, _)| u64::MAX - ended));
        for (position, entry) in candidates {
            let answer = entry.answer.as_ref().map(|(_, response)| response);
            let Some(next) = tenant.after(&entry.request, answer) else { continue };
            // An unknown call that would change nothing here is as good as one that never ran.
            if answer.is_none() && next == tenant {
                continue;
            }
            let mut placed = is_placed.clone();
            placed[position] = true;
            if seen.insert((placed.clone(), next.clone())) {
                pending.push((placed, next));
            }
        }
    }
    false
}
