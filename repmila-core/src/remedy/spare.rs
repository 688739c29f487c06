//! Finds the remedies that some levels can do without.

use super::{Action, ProbeKind, Remedy};
use crate::Level;
use crate::search::{Index, can_be_split};
use crate::template::TemplateId;

/// A minimal subset of `remedies` that keeps `levels` robust, given that all of them together do.
/// Where there is a choice, the earlier remedies stay. `index` is of the workload without them.
///
/// The remedies must be row locks or probes of new keys. Other transactions see no difference between
/// those and a plain read. So dropping one can expose only its own template, and only that is tested.
pub(crate) fn needed(
    index: &Index<'_>,
    mut remedies: Vec<Remedy>,
    levels: &[Level],
) -> Vec<Remedy> {
    for position in (0..remedies.len()).rev() {
        let dropped = remedies.remove(position);
        let Some(level) = levels.get(dropped.template.0) else { continue };
        // Only SERIALIZABLE tracks what a probe reads.
        let is_useless =
            dropped.action == Action::Probe(ProbeKind::NewKeys) && *level != Level::Serializable;
        if !is_useless && is_exposed(index, dropped.template, &remedies, levels) {
            remedies.insert(position, dropped);
        }
    }
    remedies
}

/// Whether a cycle can start in a template that runs with its own share of `remedies`.
pub(crate) fn is_exposed(
    index: &Index<'_>,
    id: TemplateId,
    remedies: &[Remedy],
    levels: &[Level],
) -> bool {
    let mut template = index.template(id).clone();
    for remedy in remedies.iter().filter(|remedy| remedy.template == id) {
        remedy.apply(&mut template);
    }
    can_be_split(index, id.0, &template, levels)
}
