//! Walks what the database runs because of a statement: constraints, triggers, functions, views and policies.

mod calls;
mod routines;
mod row_change;
mod stored;
mod triggers;

pub(super) use calls::{call, change_setting};
pub(super) use routines::{RoutineBody, enter_routine};
pub(super) use row_change::RowChange;
pub use row_change::{Changed, is_sure_to_check};
pub(super) use stored::{apply_policies, evaluate_default, read_view};
pub(super) use triggers::{fire_triggers, is_for_other_columns, may_run_before_key_checks};
