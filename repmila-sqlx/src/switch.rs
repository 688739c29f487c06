//! Switches the whole process from one plan to another, for tuning.
//!
//! Each candidate plan is safe alone, but a mix of two need not be. So each attempt holds a read
//! lock on the selection until the server is done with the attempt, and a switch takes the write
//! lock.

use std::sync::LazyLock;

use dashmap::DashMap;
use tokio::runtime::Handle;
use tokio::sync::{Mutex, MutexGuard, RwLock, RwLockReadGuard};

use crate::{Level, Workload};

/// The plan that new attempts run under. The default is the plan in force.
#[derive(Debug, Default)]
pub(crate) struct Selection {
    /// An index into the workload's candidates.
    pub candidate: usize,
    /// Functions that run at least at the given level, whatever the candidate says.
    raised: Vec<(&'static str, Level)>,
}

impl Selection {
    pub fn level(&self, function: &str, planned: Level) -> Level {
        let raised = self.raised.iter().filter(|(name, _)| *name == function);
        raised.fold(planned, |level, &(_, floor)| level.max(floor))
    }
}

#[derive(Debug, Default)]
struct Switch {
    selection: RwLock<Selection>,
    /// The one [`Selector`] of the workload holds this.
    operator: Mutex<()>,
}

fn switch(workload: u64) -> &'static Switch {
    static SWITCHES: LazyLock<DashMap<u64, &'static Switch>> = LazyLock::new(DashMap::new);
    // Every attempt comes here, and `get` takes only a read lock where `entry` takes a write lock.
    let known = SWITCHES.get(&workload).map(|switch| *switch);
    known.unwrap_or_else(|| *SWITCHES.entry(workload).or_insert_with(|| Box::leak(Box::default())))
}

/// An attempt's hold on the selection, which cannot change until every turn has been dropped.
pub(crate) type Turn = RwLockReadGuard<'static, Selection>;

pub(crate) async fn turn(workload: u64) -> Turn {
    switch(workload).selection.read().await
}

/// The sole right to change a workload's plan. Dropping it brings back the plan in force.
#[derive(Debug)]
pub struct Selector {
    workload: Workload,
    operator: Option<MutexGuard<'static, ()>>,
}

impl Selector {
    /// Waits for any other selector of the workload to be dropped.
    pub async fn new(workload: Workload) -> Self {
        Self { workload, operator: Some(switch(workload.0.id).operator.lock().await) }
    }

    /// The plans to select from. The first is the plan in force.
    pub fn candidates(&self) -> &'static [crate::__private::Candidate] {
        self.workload.0.candidates
    }

    /// Waits for the attempts in flight, then runs `candidate` with some functions `raised` to at
    /// least the given level.
    pub async fn select(&mut self, candidate: usize, raised: &[(&'static str, Level)]) {
        *switch(self.workload.0.id).selection.write().await =
            Selection { candidate, raised: raised.to_vec() };
    }
}

impl Drop for Selector {
    fn drop(&mut self) {
        let selection = &switch(self.workload.0.id).selection;
        let operator = self.operator.take();
        if let Ok(mut idle) = selection.try_write() {
            *idle = Selection::default();
        } else if let Ok(runtime) = Handle::try_current() {
            // Attempts are in flight, and a destructor cannot wait for them. The task keeps the
            // next selector out until the plan in force is back.
            runtime.spawn(async move {
                *selection.write().await = Selection::default();
                drop(operator);
            });
        }
    }
}
