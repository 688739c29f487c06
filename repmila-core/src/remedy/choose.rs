//! The one place where a plan is made: it allocates levels, and keeps the remedies that those need.

use super::{Plan, Remedy, Sharing, fewest};
use crate::{Counterexample, Level, Workload};

/// What [`choose`] may choose from.
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// For each template, its level if that is settled. The list may end early.
    pub fixed: Vec<Option<Level>>,
    /// For each template, the least level that it may get if none is settled. The list may end early.
    pub floors: Vec<Level>,
    /// These are taken whether or not they help.
    pub required: Vec<Remedy>,
    /// These are taken where a level would be higher without them, or a blind spot open. Of two that
    /// would each do, the earlier one is taken.
    pub optional: Vec<Remedy>,
}

/// The fixed levels are too low, or a blind spot cannot be closed, even with every remedy.
#[derive(Clone, Debug)]
pub struct NoPlan {
    /// What goes wrong. [`Workload::confirm`] makes it fit to be shown.
    pub counterexample: Counterexample,
    /// The templates that it goes wrong in, with the remedies applied.
    pub workload: Workload,
    /// All remedies that were tried together.
    pub remedies: Vec<Remedy>,
}

/// Finds the lowest levels that the options allow, and drops each optional remedy that those levels do not
/// need.
///
/// It starts with every optional remedy and drops the spare ones, which is much faster than finding
/// them one counterexample at a time. Some remedies cost too much to start with. So for a
/// counterexample that remains, `on_demand` names remedies, the best first, and the first that changes
/// anything is taken.
pub fn choose(
    workload: &Workload,
    options: Options,
    on_demand: impl Fn(&Counterexample) -> Vec<Remedy>,
) -> Result<Plan, Box<NoPlan>> {
    let Options { fixed, floors, mut required, optional } = options;
    let with_all = loop {
        let failure = match attempt(workload, &fixed, &floors, [&required, &optional]) {
            Ok(plan) => break plan,
            Err(failure) => failure,
        };
        let is_new = |remedy: &Remedy| failure.workload.with_remedies([remedy]) != failure.workload;
        match on_demand(&failure.counterexample).into_iter().find(is_new) {
            Some(remedy) => required.push(remedy),
            None => return Err(failure),
        }
    };
    if optional.is_empty() {
        return Ok(with_all);
    }

    let offered = optional.len();
    let without_optional = workload.with_remedies(&required);
    let kept = fewest(&without_optional, optional, &with_all.levels);
    if kept.len() == offered {
        return Ok(with_all);
    }
    // What runs is only ever a plan that has itself been through the whole test.
    match attempt(workload, &fixed, &floors, [&required, &kept]) {
        Ok(plan) if plan.levels.iter().zip(&with_all.levels).all(|(own, all)| own <= all) => {
            Ok(plan)
        }
        _ => Ok(with_all),
    }
}

/// Allocates levels to the workload with the remedies of both lists.
fn attempt(
    workload: &Workload,
    fixed: &[Option<Level>],
    floors: &[Level],
    lists: [&[Remedy]; 2],
) -> Result<Plan, Box<NoPlan>> {
    let mut remedies = lists.concat();
    remedies.sort();
    remedies.dedup();
    let workload = workload.with_remedies(&remedies);
    match workload.allocate_from(fixed, floors) {
        Ok(levels) => Ok(Plan { workload, levels, remedies, sharing: Sharing::new() }),
        Err(found) => Err(Box::new(NoPlan { counterexample: *found, workload, remedies })),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::remedy::{Action, ProbeKind};
    use crate::template::TemplateId;
    use crate::{Form, Kind};

    const GET_OR_CREATE: &str = "Create: N[X: t] U[Y: u{a}{a}]  Clean: R[Y: u{a}] D[X: t{}]";

    fn locks(workload: &Workload) -> Vec<Remedy> {
        workload
            .promotable_reads()
            .iter()
            .map(|read| workload.promotion(read, Form::Lock))
            .collect()
    }

    fn names(plan: &Plan) -> Vec<&str> {
        plan.remedies.iter().filter_map(Remedy::promotion).map(|own| &*own.name).collect()
    }

    #[test]
    fn an_optional_remedy_is_taken_only_where_it_lowers_a_level() {
        let workload = Workload::parse("Pay: R[X: t{a}] W[X: t{a}]  Look: R[X: t{a}]").unwrap();
        let options = Options { optional: locks(&workload), ..Options::default() };
        let plan = choose(&workload, options, |_| Vec::new()).unwrap();
        assert_eq!(plan.levels, [Level::ReadCommitted; 2]);
        assert_eq!(names(&plan), ["Pay.X"]);
    }

    /// The counts are safe only if Add waits for the event that Count has written.
    #[test]
    fn a_lock_that_only_another_function_needs_is_kept() {
        let count = "R[*: seat{} with {event = $e}]";
        let notation = format!(
            "Count: W[E: event{{total}} at {{id = $e}}] {count} {count}
             Add: R[E: event{{name}} at {{id = $e}}] A[*: seat sets {{event = $e}}]
             Rename: W[E: event{{name}}]
             Look: R[E: event{{name}} at {{id = $e}}] A[*: log]"
        );
        let workload = Workload::parse(&notation).unwrap();
        let options = Options { optional: locks(&workload), ..Options::default() };
        let plan = choose(&workload, options, |_| Vec::new()).unwrap();
        assert_eq!(plan.levels, [Level::ReadCommitted; 4]);
        assert_eq!(names(&plan), ["Add.E"]);
    }

    #[test]
    fn a_required_remedy_stays_although_it_is_spare() {
        let workload = Workload::parse("Pay: R[X: t{a}] W[X: t{a}]  Look: R[X: t{a}]").unwrap();
        let options = Options { required: locks(&workload), ..Options::default() };
        let plan = choose(&workload, options, |_| Vec::new()).unwrap();
        assert_eq!(names(&plan), ["Pay.X", "Look.X"]);
    }

    #[test]
    fn a_blind_spot_gets_the_first_remedy_on_demand() {
        let workload = Workload::parse(GET_OR_CREATE).unwrap();
        let remedy = |action| {
            Remedy::on(&workload, TemplateId(0), action, |own| own.kind == Kind::InsertIfAbsent)
        };
        let probe = remedy(Action::Probe(ProbeKind::LatestRows)).unwrap();
        let offers = vec![probe.clone(), remedy(Action::Accept).unwrap()];
        let plan = choose(&workload, Options::default(), |_| offers.clone()).unwrap();
        assert_eq!(plan.remedies, [probe]);
    }

    #[test]
    fn a_blind_spot_with_no_remedy_leaves_no_choice() {
        let workload = Workload::parse(GET_OR_CREATE).unwrap();
        let failure = choose(&workload, Options::default(), |_| Vec::new()).unwrap_err();
        assert!(failure.counterexample.blind_spot.is_some());
    }
}
