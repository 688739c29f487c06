//! The commands `plan` and `explain`.

use std::path::Path;

use repmila_core::__private::{GroupRole, Hold, Plan, TemplateId};
use repmila_core::{Form, Level};

use super::Failure;
use crate::advice::{Adviser, Explanation, find_function};
use crate::application::{Analysis, Application, Recorded};
use crate::base::{Diagnostic, Location};
use crate::plan::{group_advice, opt_out_for};
use crate::project::Project;
use crate::project::settings::{spell_group, spell_promotion};
use crate::running::{PlannedFunction, Running, extra_privileges};
use crate::rust::Consistency;

/// The plan that a build would use.
pub struct PlanSummary {
    pub functions: Vec<FunctionSummary>,
    /// The reads that are not promoted and could be, each as a lock.
    pub promotable: Vec<PromotedRead>,
    /// The tables on which only the plan's locks and probes need the UPDATE privilege.
    pub needs_update_privilege: Vec<String>,
    pub warnings: Vec<Diagnostic>,
}

pub struct FunctionSummary {
    pub name: String,
    pub location: Location,
    pub level: Level,
    pub consistency: Consistency,
    pub promoted: Vec<PromotedRead>,
    pub group_locks: Vec<GroupLockSummary>,
    /// The SQL of each probe.
    pub probes: Vec<String>,
    pub pinned: bool,
    pub read_only: bool,
    pub trusted: bool,
    pub may_deadlock: bool,
    /// The outline of its template, in the notation.
    pub template: String,
}

pub struct PromotedRead {
    pub name: String,
    pub form: Form,
    /// The entry of the setting `promote` that asks for it.
    pub setting: String,
}

/// How a function takes the locks of one grouping.
pub struct GroupLockSummary {
    /// The entry of the setting `promote` that asks for it.
    pub setting: String,
    pub for_reads: bool,
    pub for_writes: bool,
    pub is_shared: bool,
    /// For its reads, it locks the whole table.
    pub locks_table: bool,
}

/// An application whose build step has succeeded.
pub(super) struct Planned {
    pub application: Application,
    pub plan: Plan,
    pub warnings: Vec<Diagnostic>,
}

impl Planned {
    pub fn new(folder: &Path, recorded: Recorded) -> Result<Self, Failure> {
        match Analysis::of(folder, recorded) {
            Analysis { application: Some(application), plan: Some(plan), warnings, .. } => {
                Ok(Self { application, plan, warnings })
            }
            Analysis { faults, .. } => Err(faults.into()),
        }
    }

    pub fn adviser(&self) -> Adviser<'_> {
        Adviser::new(self.application.inputs(), &self.application.models.schema)
    }
}

/// Plans the crate in `folder` as its build step does.
pub fn plan(folder: &Path) -> Result<PlanSummary, Failure> {
    let Planned { application, plan, warnings } = Planned::new(folder, Recorded::Keep)?;
    let planned = application.under(&plan);
    let may_deadlock = plan.workload.may_deadlock();
    let functions = planned.iter().map(|function| summary(*function, &may_deadlock));
    let mut promotable = Vec::new();
    for read in plan.workload.promotable_reads() {
        if read.template < application.functions.len() {
            promotable.push(promoted_read(&read.name, Form::Lock, &application.project));
        }
    }
    Ok(PlanSummary {
        functions: functions.collect::<Result<_, _>>()?,
        promotable,
        needs_update_privilege: extra_privileges(&planned).into_iter().collect(),
        warnings,
    })
}

/// Says why the function with this name does not run one level lower.
pub fn explain(folder: &Path, name: &str) -> Result<Explanation, Failure> {
    let planned = Planned::new(folder, Recorded::Keep)?;
    let adviser = planned.adviser();
    let id = find_function(name, &adviser)?;
    let opt_out = opt_out_for(id, planned.application.inputs());
    let group_locks = group_advice(id, planned.application.inputs(), &planned.plan);
    Ok(Explanation::new(id, &planned.plan, opt_out, group_locks, &adviser))
}

/// `may_deadlock` has an entry for each template of the plan.
fn summary(
    planned: PlannedFunction<'_>,
    may_deadlock: &[bool],
) -> Result<FunctionSummary, Failure> {
    let PlannedFunction { function, id, plan, project, .. } = planned;
    let running = Running::of(planned)?;
    Ok(FunctionSummary {
        name: planned.name().to_owned(),
        location: function.location.clone(),
        level: running.level,
        consistency: function.consistency,
        promoted: plan
            .promotions_of(id)
            .map(|own| promoted_read(&own.name, own.form, project))
            .collect(),
        group_locks: group_locks(id, plan),
        probes: running.rewrites.into_values().flat_map(|rewrite| rewrite.probes).collect(),
        pinned: function.pin.is_some(),
        read_only: running.read_only,
        trusted: function.derived.trusted,
        may_deadlock: may_deadlock[id.0],
        template: function.derived.template.outline().to_string(),
    })
}

fn promoted_read(name: &str, form: Form, project: &Project) -> PromotedRead {
    let name = project.local(name);
    PromotedRead { name: name.to_owned(), form, setting: spell_promotion(name, form) }
}

fn group_locks(id: TemplateId, plan: &Plan) -> Vec<GroupLockSummary> {
    let mut summaries = Vec::new();
    for (grouping, shared_by) in &plan.sharing {
        let locks = || plan.group_locks_of(id).filter(|lock| lock.grouping == *grouping);
        if locks().next().is_some() {
            summaries.push(GroupLockSummary {
                setting: spell_group(grouping, *shared_by),
                for_reads: locks().any(|lock| lock.role == GroupRole::Read),
                for_writes: locks().any(|lock| lock.role == GroupRole::Write),
                is_shared: locks().any(|lock| lock.hold == Hold::Shared),
                locks_table: locks().any(|lock| lock.hold == Hold::Table),
            });
        }
    }
    summaries
}
