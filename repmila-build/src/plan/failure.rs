//! Makes a plan, or says why there is none and what would give one.

use repmila_core::{Counterexample, Form, Level, Read, Template, Workload};

use super::decide::{Constraints, Refutation};
use super::explain::locks_that_mend;
use super::{Decision, Fault, Member, Sources, pin};
use crate::base::{Diagnostic, Location, Problem, relative};
use crate::lockfile::Lock;

impl Sources {
    pub(super) fn plan(&self, members: &[Member], lock: Option<&Lock>) -> Result<Decision, Fault> {
        let constraints = self.constraints(members, lock);
        let (dictated, optional) = self.choices(&constraints).map_err(|error| (None, error))?;
        let decision = constraints
            .decide(dictated, optional)
            .map_err(|refutation| self.refuted(&constraints, lock, &refutation))?;
        for (position, member) in members.iter().enumerate() {
            self.running(member, position, &decision).map_err(|error| (Some(member.id), error))?;
        }
        Ok(decision)
    }

    fn builds(&self, members: &[Member], lock: Option<&Lock>) -> Option<Decision> {
        let constraints = self.constraints(members, lock);
        let (dictated, optional) = self.choices(&constraints).ok()?;
        constraints.decide(dictated, optional).ok()
    }

    fn refuted(
        &self,
        constraints: &Constraints<'_>,
        lock: Option<&Lock>,
        refutation: &Refutation,
    ) -> Fault {
        let (members, found) = (constraints.members, &*refutation.counterexample);
        let mut unbound = constraints.fixed.clone();
        unbound.fill(None);
        let needed = refutation.workload.allocate(&unbound).ok();
        let too_low = |position: usize| {
            constraints.fixed[position]
                .zip(needed.as_ref())
                .is_some_and(|(fixed, needed)| fixed < needed[position])
        };
        let involved: Vec<_> =
            found.transactions.iter().map(|transaction| transaction.template).collect();
        let blind = found.blind_spot.map(|step| involved[found.steps[step].transaction]);
        let victim = involved
            .iter()
            .copied()
            .find(|position| too_low(*position))
            .or(blind)
            .unwrap_or(involved[0]);

        // The error belongs where the change was made, which the lock file tells.
        let own: Vec<_> = [victim]
            .iter()
            .chain(&involved)
            .copied()
            .filter(|position| *position < members.len())
            .collect();
        let changed = |position: &usize| constraints.kept[*position].is_none();
        let culprit = own
            .iter()
            .copied()
            .find(changed)
            .or_else(|| (0..members.len()).find(|position| lock.is_some() && changed(position)))
            .or(own.first().copied());

        let name =
            |position: usize| self.project.local(&refutation.workload.templates()[position].name);
        let headline = match (constraints.fixed[victim], members.get(victim)) {
            (None | Some(Level::Serializable), _) if blind.is_some() => {
                format!("`{}` falls into a blind spot of SERIALIZABLE", name(victim))
            }
            (Some(level), Some(member)) if member.pin.is_some() => {
                format!("`{}` is pinned to {level}, where it is not safe", name(victim))
            }
            (Some(level), Some(_)) => {
                match culprit.filter(|culprit| *culprit != victim && changed(culprit)) {
                    Some(culprit) => format!(
                        "beside `{}`, `{}` is not safe as accepted, at {level}",
                        name(culprit),
                        name(victim)
                    ),
                    None => format!("`{}` is not safe as accepted, at {level}", name(victim)),
                }
            }
            (level, _) => format!(
                "`{}` is not safe at {} beside this crate",
                name(victim),
                level.unwrap_or(Level::Serializable)
            ),
        };
        let story = self.story(members, found, &refutation.promoted);
        let message = format!("{}: {headline}\n\n{}", found.anomaly, story.timeline());
        let mut remedies = self.remedies(constraints, lock, refutation, needed.as_deref());
        remedies.extend(
            blind
                .filter(|_| remedies.is_empty())
                .map(|blind| blind_spot_advice(found, members.get(blind).map(|_| name(blind)))),
        );
        remedies.extend(
            remedies.is_empty().then(|| "change one of the functions in this race".to_owned()),
        );
        let at = culprit.map_or_else(
            || Location::start_of(&self.project.home.join(crate::project::settings::FILE)),
            |culprit| members[culprit].location.clone(),
        );
        (
            culprit.map(|culprit| members[culprit].id),
            Diagnostic { refutes: true, ..Problem::uncoded(message, remedies.join("\n")).at(at) },
        )
    }

    /// Each is offered only if the plan succeeds with it applied.
    fn remedies(
        &self,
        constraints: &Constraints<'_>,
        lock: Option<&Lock>,
        refutation: &Refutation,
        needed: Option<&[Level]>,
    ) -> Vec<String> {
        let (members, mut remedies) = (constraints.members, Vec::new());
        let name = |position: usize| self.project.local(&members[position].derived.template.name);
        let levels: Vec<_> =
            constraints.fixed.iter().map(|fixed| fixed.unwrap_or(Level::Serializable)).collect();
        if let Some(locks) = locks_that_mend(&refutation.workload, &levels, members.len()) {
            let mut locked = members.to_vec();
            let templates = Workload::new(
                members.iter().map(|member| member.derived.template.clone()).collect(),
            );
            let templates = templates.promote(locks.iter().map(|read| (read, Form::Lock)));
            locked
                .iter_mut()
                .zip(templates.templates())
                .for_each(|(member, template)| member.derived.template = Template::clone(template));
            remedies.extend(self.builds(&locked, lock).map(|_| self.lock_advice(members, &locks)));
        }
        let raised: Vec<_> = (0..levels.len())
            .filter_map(|position| Some((position, needed?[position])))
            .filter(|(position, level)| *level > levels[*position])
            .collect();
        if raised.iter().all(|(position, _)| *position < members.len()) {
            let mut pinned = members.to_vec();
            raised.iter().for_each(|(position, level)| pinned[*position].pin = Some(*level));
            let steps: Vec<_> = raised
                .iter()
                .map(|(position, level)| {
                    format!("`{}` to {level} with {}", name(*position), pin(*level))
                })
                .collect();
            remedies.extend(
                (!steps.is_empty() && self.builds(&pinned, lock).is_some())
                    .then(|| format!("raise {}", steps.join(", and "))),
            );
        } else {
            let step = |(position, level): &(usize, Level)| {
                format!("`{}` to {level}", refutation.workload.templates()[*position].name)
            };
            let files: std::collections::BTreeSet<_> = raised
                .iter()
                .filter_map(|(position, _)| self.others.get(position.checked_sub(members.len())?))
                .map(|other| relative(&other.file, &self.project.folder))
                .collect();
            let (steps, files): (Vec<_>, Vec<_>) =
                (raised.iter().map(step).collect(), files.into_iter().collect());
            remedies.push(format!(
                "raise {}, deploy that first, and update {}",
                steps.join(", and "),
                files.join(" and ")
            ));
        }
        if let Some((lock, fresh)) =
            lock.zip(self.builds(members, None)).filter(|_| members.len() == self.members.len())
        {
            let change = |(position, locked): (usize, &crate::lockfile::Locked)| {
                let old = lock.get(&locked.template.name)?;
                let new: Vec<_> = locked
                    .promoted
                    .iter()
                    .filter(|read| !old.promoted.contains(read))
                    .map(|(read, _)| format!("`{}`", self.project.local(read)))
                    .collect();
                let moves = (locked.level != old.level)
                    .then(|| format!("moves `{}` to {}", name(position), locked.level));
                moves.or((!new.is_empty()).then(|| format!("promotes {}", new.join(" and "))))
            };
            let changes: Vec<_> = self
                .record(members, &fresh)
                .functions
                .iter()
                .enumerate()
                .filter_map(change)
                .collect();
            remedies.push(format!(
                "accept the new plan with `repmila lock`{}{}",
                if changes.is_empty() { "" } else { ", which " },
                changes.join(", ")
            ));
        }
        remedies
    }

    pub(super) fn lock_advice(&self, members: &[Member], locks: &[Read]) -> String {
        let places = locks.iter().flat_map(|read| {
            let derived = &members[read.template].derived;
            let operations = derived
                .template
                .operations()
                .enumerate()
                .filter(|(position, _)| read.operations.contains(position));
            operations.filter_map(|(_, operation)| {
                Some(
                    derived.sends[operation.origin?.send.0]
                        .site
                        .location
                        .shown(&self.project.folder),
                )
            })
        });
        let places: Vec<_> =
            places.collect::<std::collections::BTreeSet<_>>().into_iter().collect();
        let names: Vec<_> =
            locks.iter().map(|read| format!("`{}`", self.project.local(&read.name))).collect();
        format!(
            "promote {}: add FOR NO KEY UPDATE to the SELECT at {}",
            names.join(" and "),
            places.join(" and ")
        )
    }
}

/// `function` has the blind spot. It is `None` for a function of another service.
fn blind_spot_advice(found: &Counterexample, function: Option<&str>) -> String {
    let event = found.blind_spot.and_then(|step| found.steps[step].event.as_ref());
    let Some(operation) = event.map(|event| &event.operation) else { return String::new() };
    let table = &operation.table;
    let what = if operation.kind.creates() { "INSERT" } else { "DELETE or UPDATE" };
    let mut advice = vec![match function {
        None => "plan that service with this one under its `others`, and deploy it first".to_owned(),
        Some(_) if operation.caught => {
            "do not catch the violation: use ON CONFLICT, or look for the row first and let the error through".to_owned()
        }
        Some(_) => format!(
            "send the {what} as a constant statement of its own, outside any trigger, function, view, row policy or changing CTE and with no volatile call, so that a read can be added before it"
        ),
    }];
    advice.push(format!(
        "or take the table out of the guarantee with `ignore = [\"{table}\"]` in repmila.toml"
    ));
    if let Some(function) = function {
        advice.push(format!(
            "or run it as plain SERIALIZABLE would, with this gap, by `accept = [\"{function}\"]` in repmila.toml"
        ));
    }
    advice.join("\n")
}
