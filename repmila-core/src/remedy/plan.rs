//! A plan: a level for each template, and the remedies that it runs with.

use super::{Promotion, Remedy, Sharing};
use crate::template::{GroupLock, TemplateId};
use crate::{Level, Workload};

/// Remedies and levels that were found robust together. Only [`choose`](super::choose()) makes one.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Plan {
    /// The templates as they run, with the remedies applied.
    pub workload: Workload,
    /// One for each template.
    pub levels: Vec<Level>,
    /// Sorted by template, and then by their operations.
    pub remedies: Vec<Remedy>,
    /// Who shares the locks of each grouping that the remedies use.
    pub sharing: Sharing,
}

impl Plan {
    /// The level of one template.
    pub fn level(&self, template: TemplateId) -> Level {
        self.levels[template.0]
    }

    /// The remedies of one template.
    pub fn remedies_of(&self, template: TemplateId) -> &[Remedy] {
        let start = self.remedies.partition_point(|remedy| remedy.template < template);
        let end = self.remedies.partition_point(|remedy| remedy.template <= template);
        &self.remedies[start..end]
    }

    /// The promotions of one template.
    pub fn promotions_of(&self, template: TemplateId) -> impl Iterator<Item = &Promotion> {
        self.remedies_of(template).iter().filter_map(Remedy::promotion)
    }

    /// The group locks of one template.
    pub fn group_locks_of(&self, template: TemplateId) -> impl Iterator<Item = &GroupLock> {
        self.remedies_of(template).iter().filter_map(Remedy::group_lock)
    }

    /// The promotions of all templates.
    pub fn promotions(&self) -> impl Iterator<Item = &Promotion> {
        self.remedies.iter().filter_map(Remedy::promotion)
    }
}
