//! Statements outside the plan.
