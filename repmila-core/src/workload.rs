//! A set of templates, and the questions that can be asked of it.

use crate::notation::parse_templates;
use crate::search::{Index, allocate, deadlock_prone, shortest_counterexample};
use crate::simulate::{Latitude, confirm};
use crate::template::TemplateId;
use crate::{Counterexample, Level, NotationError, Template};

/// Templates that may run concurrently, each any number of times.
///
/// Every list of levels here is in the order of [`Workload::templates`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Workload {
    pub(crate) templates: Vec<Template>,
    pub(crate) tracking: Tracking,
}

/// What SERIALIZABLE is taken to notice.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Tracking {
    /// What PostgreSQL does: it loses track of a read once a transaction at a lower level has
    /// updated the row, on whatever column. And two writes of one row contend, whatever their columns.
    #[default]
    RowVersions,
    /// The paper's model: every conflict between SERIALIZABLE transactions. It gives the published
    /// allocations, some of which are too low for PostgreSQL.
    Paper,
}

impl Workload {
    /// Gathers templates.
    pub fn new(templates: Vec<Template>) -> Self {
        Self { templates, tracking: Tracking::default() }
    }

    /// The same templates under another model of SERIALIZABLE.
    pub fn with_tracking(self, tracking: Tracking) -> Self {
        Self { tracking, ..self }
    }

    /// Reads named templates in the template notation.
    pub fn parse(notation: &str) -> Result<Self, NotationError> {
        parse_templates(notation).map(Self::new)
    }

    /// The templates, in the order given.
    pub fn templates(&self) -> &[Template] {
        &self.templates
    }

    /// The id of each template, in the order given.
    #[doc(hidden)]
    pub fn ids(&self) -> impl Iterator<Item = TemplateId> + use<> {
        (0..self.templates.len()).map(TemplateId)
    }

    /// The template with this id, which must come from this workload.
    #[doc(hidden)]
    pub fn template(&self, id: TemplateId) -> &Template {
        &self.templates[id.0]
    }

    /// `None` if every execution at these levels is serializable, else the shortest execution
    /// found that is not. One that PostgreSQL is [confirmed](crate::Confirmation) to run is preferred.
    /// A template beyond the end of `levels` counts as READ COMMITTED.
    pub fn check(&self, levels: &[Level]) -> Option<Counterexample> {
        let mut levels = levels.to_vec();
        levels.resize(self.templates.len(), Level::ReadCommitted);
        let found = self.find_cycle(&levels)?;
        Some(confirm(self, &levels, &found, Latitude::AnySplit))
    }

    /// Like [`Workload::check`], for a counterexample that will not be shown. It simulates nothing.
    #[doc(hidden)]
    pub fn find_cycle(&self, levels: &[Level]) -> Option<Counterexample> {
        let mut levels = levels.to_vec();
        levels.resize(self.templates.len(), Level::ReadCommitted);
        shortest_counterexample(&Index::new(self), &levels)
    }

    /// The lowest levels at which every execution is serializable.
    ///
    /// It fails only where the workload falls into a blind spot of SERIALIZABLE.
    pub fn lowest(&self) -> Result<Vec<Level>, Box<Counterexample>> {
        self.allocate(&[])
    }

    /// Like [`Workload::lowest`], with some levels fixed. It also fails if those are too low.
    pub fn allocate(&self, fixed: &[Option<Level>]) -> Result<Vec<Level>, Box<Counterexample>> {
        self.allocate_from(fixed, &[]).map_err(|found| Box::new(self.confirm(&found)))
    }

    /// Like [`Workload::allocate`], where no level that is not fixed may be below the one in `floors`.
    /// It does not simulate its counterexample.
    #[doc(hidden)]
    pub fn allocate_from(
        &self,
        fixed: &[Option<Level>],
        floors: &[Level],
    ) -> Result<Vec<Level>, Box<Counterexample>> {
        allocate(&Index::new(self), fixed, floors)
    }

    /// For each template, whether it can be on a cycle of lock waits.
    pub fn may_deadlock(&self) -> Vec<bool> {
        deadlock_prone(&Index::new(self))
    }
}
