//! A multi-tenant application that is written as if each call ran alone.
//!
//! Every function that writes first checks a group of rows. The build gives it a lock on that group, and so runs
//! it at READ COMMITTED. The statements are in `steps.rs`, which the plain baseline compiles too.

pub mod harness;
mod steps;

use repmila_sqlx::{Tx, Workload, transaction};
use sqlx::Result;

/// A room of one tenant, from one hour up to another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Slot {
    /// The tenant.
    pub tenant: i64,
    /// The room's number.
    pub room: i32,
    /// The first hour.
    pub starts: i32,
    /// The hour after the last.
    pub ends: i32,
}

/// What one tenant has at one moment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Report {
    /// How many seats are taken.
    pub members: i64,
    /// The number of the last invoice, or 0.
    pub last_invoice: i64,
    /// How many bookings have not been cancelled.
    pub bookings: i64,
}

/// Adds a member, unless all the tenant's seats are taken. Returns the member's id.
#[transaction]
pub async fn add_member(tx: &mut Tx<'_>, tenant: i64) -> Result<Option<i64>> {
    steps::add_member(tx, tenant).await
}

/// Frees a seat. Returns whether there was such a member.
#[transaction]
pub async fn remove_member(tx: &mut Tx<'_>, member: i64) -> Result<bool> {
    steps::remove_member(tx, member).await
}

/// Issues a tenant's next invoice, and returns its number. The numbers have no gaps.
#[transaction]
pub async fn issue_invoice(tx: &mut Tx<'_>, tenant: i64) -> Result<i64> {
    steps::issue_invoice(tx, tenant).await
}

/// Issues an invoice for each of the tenants, all or none. Returns their numbers.
#[transaction]
pub async fn issue_invoices(tx: &mut Tx<'_>, tenants: &[i64]) -> Result<Vec<i64>> {
    steps::issue_invoices(tx, tenants).await
}

/// Books a slot, unless it overlaps another booking. Returns the booking's id.
#[transaction]
pub async fn book(tx: &mut Tx<'_>, slot: Slot) -> Result<Option<i64>> {
    steps::book(tx, slot).await
}

/// Cancels a booking. Returns whether it was still in force.
#[transaction]
pub async fn cancel(tx: &mut Tx<'_>, booking: i64) -> Result<bool> {
    steps::cancel(tx, booking).await
}

/// The id of the tenant's tag with this name, which is created if need be.
#[transaction]
pub async fn tag(tx: &mut Tx<'_>, tenant: i64, name: &str) -> Result<i64> {
    steps::tag(tx, tenant, name).await
}

/// Sums up a tenant.
#[transaction]
pub async fn report(tx: &mut Tx<'_>, tenant: i64) -> Result<Report> {
    steps::report(tx, tenant).await
}

/// The plan that the build gave these functions.
pub fn workload() -> Workload {
    repmila_sqlx::workload!()
}
