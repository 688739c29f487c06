//! What the newsletter promises, on PostgreSQL.

mod outbox;
mod queue;
mod store;
mod support;
