//! The command `lock`, with `--check` and `--against`.

use std::path::{Path, PathBuf};

use super::plan::Planned;
use super::{Failure, NamedLevels};
use crate::application::Recorded;
use crate::base::files::Files;
use crate::base::{Diagnostic, Location, normal};
use crate::derive::with_ids;
use crate::lockfile::Lock;
use crate::plan::{Intermediate, Version, is_bridged, side_by_side, try_plan_with};
use crate::project::settings::GroupLocks;
use crate::report::Report;

/// A fresh plan, held against the lock file.
pub struct LockSummary {
    pub path: PathBuf,
    /// What the file was like before the command.
    pub state: LockState,
    /// The text of the file before the command. It is empty if there was none.
    pub stored: String,
    /// The text that records the fresh plan.
    pub fresh: String,
    pub levels: NamedLevels,
    pub warnings: Vec<Diagnostic>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LockState {
    Missing,
    OutOfDate,
    /// It has the same plan in an earlier format. That passes a check, and `repmila lock` rewrites it.
    EarlierFormat,
    UpToDate,
}

/// Whether the fresh plan can run beside an old version.
pub enum Deploy {
    Safe,
    /// `steps` are the plans to deploy in between, in order. It is empty if no such plans are safe.
    Unsafe {
        report: Box<Report>,
        steps: Vec<Intermediate>,
        /// The old version has group locks that the new one lacks, or has with other keys.
        lost_groups: Vec<String>,
    },
}

/// Plans the crate in `folder` afresh, and records that plan.
pub fn write_lock(folder: &Path) -> Result<LockSummary, Failure> {
    let planned = Planned::new(folder, Recorded::Replace)?;
    let fresh = planned.application.lock_for(&planned.plan);
    let summary = summary(planned, &fresh);
    if summary.state != LockState::UpToDate {
        fresh.write(&summary.path)?;
    }
    Ok(summary)
}

/// Like [`write_lock`], but it writes nothing. It also tests a rolling deploy from the version whose
/// lock file is at `against`.
pub fn check_lock(
    folder: &Path,
    against: Option<&Path>,
) -> Result<(LockSummary, Option<Deploy>), Failure> {
    let mut old = None;
    if let Some(path) = against.map(normal) {
        old = Some((Lock::read(&path, &mut Files::default())?, path));
    }
    let planned = Planned::new(folder, Recorded::Replace)?;
    let deploy = old.map(|(lock, path)| deploy(&planned, &lock, &path)).transpose()?;
    let fresh = planned.application.lock_for(&planned.plan);
    Ok((summary(planned, &fresh), deploy))
}

fn summary(Planned { application, plan, warnings }: Planned, fresh: &Lock) -> LockSummary {
    let state = match &application.lock {
        None => LockState::Missing,
        Some(stored) if !fresh.agrees_with(stored) => LockState::OutOfDate,
        Some(stored) if stored.format != fresh.format => LockState::EarlierFormat,
        Some(_) => LockState::UpToDate,
    };
    let functions = application.under(&plan);
    LockSummary {
        path: application.project.lock_path(),
        state,
        stored: application.lock.as_ref().map_or_else(String::new, Lock::to_string),
        fresh: fresh.to_string(),
        levels: functions.iter().map(|own| (own.name().to_owned(), plan.level(own.id))).collect(),
        warnings,
    }
}

fn deploy(planned: &Planned, old: &Lock, old_path: &Path) -> Result<Deploy, Diagnostic> {
    let Planned { application, plan, .. } = planned;
    let clash = side_by_side(plan, application.functions.len(), old, &application.models);
    let Some(mut clash) = clash.map_err(|problem| problem.at(Location::start_of(old_path)))? else {
        return Ok(Deploy::Safe);
    };
    if clash.steps.is_empty() {
        clash.steps.extend(bridge(planned, old));
    }
    for (name, _) in clash.steps.iter_mut().flat_map(|step| &mut step.raised) {
        *name = application.project.local(name).to_owned();
    }
    let report = planned.adviser().report(&clash.counterexample, &plan.remedies);
    let lost_groups = old.groups.missing_from(&application.lock_for(plan).groups);
    Ok(Deploy::Unsafe { report: Box::new(report), steps: clash.steps, lost_groups })
}

/// The step that `group_locks = "bridge"` gives, if that is safe beside both versions.
fn bridge(Planned { application, plan, .. }: &Planned, old: &Lock) -> Option<Intermediate> {
    let bridge = try_plan_with(application.inputs(), GroupLocks::Bridge)?;
    if !is_bridged(&bridge, plan, application.functions.len(), old, &application.models) {
        return None;
    }
    let raised =
        with_ids(&application.functions).filter(|(id, _)| bridge.level(*id) > plan.level(*id));
    let raised =
        raised.map(|(id, function)| (function.name().to_owned(), bridge.level(id))).collect();
    Some(Intermediate { version: Version::New, raised, is_bridge: true })
}
