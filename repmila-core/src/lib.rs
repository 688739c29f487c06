//! Decides whether transaction templates are serializable at a mix of PostgreSQL's isolation
//! levels, and finds the lowest mix at which they are.
//!
//! The method is that of Vandevoort, Fekete, Ketsman, Neven and Vansummeren (arXiv 2501.18377),
//! extended to locks, inserts, deletes, predicates and control flow.
//!
//! ```
//! use repmila_core::{Level, Workload};
//!
//! let workload = Workload::parse("Withdraw: R[X: account{balance}] W[X: account{balance}]")?;
//! assert_eq!(workload.lowest().unwrap(), [Level::RepeatableRead]);
//!
//! let found = workload.check(&[Level::ReadCommitted]).unwrap();
//! assert_eq!(found.anomaly.to_string(), "lost update");
//! # Ok::<(), repmila_core::NotationError>(())
//! ```

mod access;
mod counterexample;
mod level;
mod notation;
mod remedy;
mod rules;
mod search;
mod simulate;
mod survey;
mod template;
mod workload;

pub use counterexample::{
    Anomaly, Assumption, Confirmation, Counterexample, Dependency, DependencyKind, Event, Step,
    Transaction,
};
pub use level::{Level, UnknownLevel};
pub use notation::NotationError;
pub use remedy::{Form, Read};
pub use template::{Columns, Kind, Operation, Row, Template};
pub use workload::{Tracking, Workload};

/// What the build step needs to make templates from source. Not a stable interface.
#[doc(hidden)]
pub mod __private {
    pub use crate::counterexample::{Progress, StartingRow, Value};
    pub use crate::remedy::{
        Action, GroupOffer, NoPlan, Options, Plan, ProbeKind, Promotion, Remedy, SharedBy, Sharing,
        choose, choose_bridge, choose_with_group_locks,
    };
    pub use crate::rules::{MAX_OPERATIONS, unrolled_size};
    pub use crate::search::Focus;
    pub use crate::survey::{Fit, GroupMend, Survey};
    pub use crate::template::flow::{Flow, Label, leaves, leaves_mut, relabel, replace_leaves};
    pub use crate::template::{
        Actor, Body, ByColumn, ForeignKeyId, GroupLock, GroupRole, Grouping, Hold, KeyTracking,
        LockStrength, Lockable, OperationId, Origin, SendId, Shown, StatementId, TemplateId, Term,
        Terms, ValueName, simplify, simplify_body,
    };
}
