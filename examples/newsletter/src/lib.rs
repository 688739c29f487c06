//! A newsletter on sqlx 0.8: a repository behind `dyn`, a queue of mails and an outbox of events.

pub mod outbox;
pub mod queue;
pub mod store;

/// Why a mail or an event could not be passed on.
#[derive(Debug)]
pub struct Unreachable;
