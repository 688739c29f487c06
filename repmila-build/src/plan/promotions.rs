//! The promotions that the lock file and the setting `promote` allow.

use repmila_core::{Form, Read};

use super::{Offer, Planner};
use crate::base::Location;
use crate::project::settings::{Located, Promote};

/// An entry of `promote` that names no read which can be promoted.
pub struct UnknownRead {
    pub name: String,
    pub form: Form,
    pub listed_at: Location,
    /// The names of all the reads that can be promoted.
    pub known: Vec<String>,
}

/// A function that the lock file binds keeps its recorded promotions. The others follow the setting.
pub(super) fn allowed(planner: &Planner<'_>) -> Result<Offer, Vec<UnknownRead>> {
    let workload = &planner.workload;
    let reads = own_reads(planner, workload.promotable_reads());
    let mut offer = Offer::default();
    for read in &reads {
        if let Some(form) = recorded_form(planner, read) {
            offer.required.push(workload.promotion(read, form));
        }
    }
    let is_unrecorded = |read: &Read| planner.is_unrecorded(read.template_id());
    match &planner.inputs.project.settings.promote {
        Promote::Auto => {
            let mut lockable = workload.lockable_reads();
            lockable.retain(is_unrecorded);
            offer.optional = workload.locks(&lockable);
        }
        Promote::Listed { reads: entries, .. } => {
            for (read, form) in listed(planner, entries, &reads)? {
                if is_unrecorded(read) {
                    offer.required.push(workload.promotion(read, form));
                }
            }
        }
    }
    Ok(offer)
}

/// Those of `reads` that are not another service's.
pub(super) fn own_reads(planner: &Planner<'_>, mut reads: Vec<Read>) -> Vec<Read> {
    reads.retain(|read| planner.function(read.template_id()).is_some());
    reads
}

fn recorded_form(planner: &Planner<'_>, read: &Read) -> Option<Form> {
    let locked = planner.binding(read.template_id())?;
    locked.promoted.iter().find(|(name, _)| *name == read.name).map(|(_, form)| *form)
}

/// The read that each entry of `promote` names. Of two entries for one read, the first counts.
fn listed<'r>(
    planner: &Planner<'_>,
    entries: &[Located<(String, Form)>],
    reads: &'r [Read],
) -> Result<Vec<(&'r Read, Form)>, Vec<UnknownRead>> {
    let mut found: Vec<(&Read, Form)> = Vec::new();
    let mut unknown = Vec::new();
    for ((name, form), at) in entries {
        match find_read(planner, name, reads) {
            Some(read) if found.iter().any(|(earlier, _)| *earlier == read) => {}
            Some(read) => found.push((read, *form)),
            None => unknown.push(UnknownRead {
                name: name.clone(),
                form: *form,
                listed_at: at.clone(),
                known: reads.iter().map(|read| read.name.clone()).collect(),
            }),
        }
    }
    if unknown.is_empty() { Ok(found) } else { Err(unknown) }
}

/// Where crates are joined, the crate's name may be left out if only one read then matches.
fn find_read<'r>(planner: &Planner<'_>, name: &str, reads: &'r [Read]) -> Option<&'r Read> {
    if let Some(read) = reads.iter().find(|read| read.name == name) {
        return Some(read);
    }
    if planner.inputs.project.packages.len() == 1 {
        return None;
    }
    let ending = format!("::{name}");
    let matching: Vec<_> = reads.iter().filter(|read| read.name.ends_with(&ending)).collect();
    if let [only] = matching.as_slice() { Some(only) } else { None }
}
