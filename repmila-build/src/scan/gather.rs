//! Collects an application's statements and the transactions that they run in.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use repmila_core::Level;

use super::{Scanned, Verdict};
use crate::base::files::Files;
use crate::base::{Diagnostic, Location, Problem};
use crate::derive::{Derived, Models};
use crate::rust::{self, Handle, OpenedId, Program, Site};

pub(super) struct Gathered {
    pub total: usize,
    pub literal: usize,
    pub unread: Vec<Diagnostic>,
    pub transactions: Vec<(Scanned, Derived)>,
}

/// Why a statement could not be resolved without assuming the worst.
fn obstacle(site: &Site, models: &mut Models) -> Option<String> {
    match site.sql.as_ref().map(|sql| (sql, models.of(sql))) {
        None => Some("its SQL is built at run time, or inside a macro".to_owned()),
        Some((sql, Err(_))) if crate::sql::touches_no_table(sql) => None,
        Some((_, Err(problem))) => Some(problem.message),
        Some((_, Ok(effects))) => effects.unbounded.first().cloned(),
    }
}

pub(super) fn gather(
    program: &Program,
    files: &mut Files,
    models: &mut Models,
    base: &Path,
) -> Gathered {
    let (mut sites, mut transactions) = (BTreeMap::<Location, BTreeSet<Site>>::new(), Vec::new());
    let (mut placed, mut alone, mut lent) = (BTreeSet::new(), BTreeMap::new(), BTreeMap::new());
    let mut begun = BTreeSet::new();
    let scanned = |name: &str, location: &Location, on_pool, level, doubts| Scanned {
        name: name.to_owned(),
        location: location.clone(),
        on_pool,
        level,
        verdict: Verdict::Safe,
        story: None,
        remedies: Vec::new(),
        doubts,
    };
    for id in program.relevant().filter(|id| !program[*id].place.for_tests) {
        let (function, trace) = (&program[id], rust::trace(program, files, id));
        for site in &trace.sites {
            sites.entry(site.location.clone()).or_default().insert(site.clone());
        }
        for send in &trace.sends {
            let list = match send.handle {
                Handle::Other => &mut alone,
                Handle::Parameter => &mut lent,
                Handle::Managed | Handle::Opened(_) => {
                    placed.insert(send.site.location.clone());
                    continue;
                }
            };
            list.entry(send.site.clone()).or_insert_with(|| (function.path.clone(), send.clone()));
        }
        for (position, opened) in trace.opened.iter().enumerate() {
            let own =
                trace.sends.iter().filter(|send| send.handle == Handle::Opened(OpenedId(position)));
            let own: Vec<_> = own.map(|send| send.site.clone()).collect();
            let lost = opened.doubt.is_some() && !opened.is_returned;
            // A helper that begins a transaction is met again in each of its callers.
            if if own.is_empty() { lost } else { begun.insert((own, opened.level)) } {
                let derived = Derived::new(
                    function.path.clone(),
                    &trace,
                    Handle::Opened(OpenedId(position)),
                    models,
                );
                transactions.push((
                    scanned(
                        &function.path,
                        &opened.location,
                        false,
                        opened.level,
                        opened.doubt.iter().map(ToString::to_string).collect(),
                    ),
                    derived,
                ));
            }
        }
    }
    for location in &program.in_macros {
        sites
            .entry(location.clone())
            .or_insert_with(|| BTreeSet::from([Site { location: location.clone(), sql: None }]));
    }
    placed.extend(alone.keys().map(|site| site.location.clone()));
    lent.retain(|site, _| !placed.contains(&site.location));
    let uncalled =
        || vec!["no caller was found, so the transaction that it runs in is unknown".to_owned()];
    for ((name, send), doubts) in alone
        .into_values()
        .map(|found| (found, Vec::new()))
        .chain(lent.into_values().map(|found| (found, uncalled())))
    {
        transactions.push((
            scanned(&name, &send.site.location, true, Level::ReadCommitted, doubts),
            Derived::alone(name.clone(), send, models),
        ));
    }
    for (scanned, derived) in &mut transactions {
        let own = derived
            .sends
            .iter()
            .zip(&derived.statement_of)
            .filter(|(_, statement)| statement.is_some());
        let obstacles = own.filter_map(|(send, _)| {
            Some(format!("{}: {}", send.site.location.shown(base), obstacle(&send.site, models)?))
        });
        scanned.doubts.extend(obstacles.collect::<BTreeSet<_>>());
    }

    // A helper that is given its SQL is no statement by itself, if its callers give it constants.
    sites
        .values_mut()
        .filter(|texts| texts.len() > 1)
        .for_each(|texts| texts.retain(|site| site.sql.is_some()));
    let unread = sites.iter().filter_map(|(location, texts)| {
        Some(
            Problem::uncoded(texts.iter().find_map(|site| obstacle(site, models))?, "")
                .at(location.clone()),
        )
    });
    Gathered {
        unread: unread.collect(),
        total: sites.len(),
        literal: sites.values().filter(|texts| texts.iter().all(|site| site.sql.is_some())).count(),
        transactions,
    }
}
