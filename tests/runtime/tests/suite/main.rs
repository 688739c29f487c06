//! The run time's guarantees, on PostgreSQL. It is one program, because linking is slow.

mod assumptions;
mod attribute;
#[cfg(feature = "sqlx-0_9")]
mod bare;
#[cfg(not(feature = "sqlx-0_9"))]
mod cancelled_begin;
mod confirmation;
mod connections;
mod deadlocks;
mod faults;
mod group_locks;
mod guard;
mod hand_off;
mod handlers;
mod key_order;
mod keys;
mod nesting;
mod observation;
#[cfg(feature = "pgbouncer")]
mod pgbouncer;
mod restarts;
mod retries;
mod session_locks;
mod snapshots;
mod statements;
mod support;
mod tuning;
mod verify;
mod violations;
