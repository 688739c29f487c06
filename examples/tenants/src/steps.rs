//! The statements of each transaction. None of them takes a lock.

use sqlx::{Result, query, query_scalar};

use super::Tx;
use crate::{Report, Slot};

const COUNT_MEMBERS: &str = "SELECT count(*) FROM member WHERE tenant = $1";
const LAST_INVOICE: &str = "SELECT coalesce(max(number), 0) FROM invoice WHERE tenant = $1";

pub async fn add_member(tx: &mut Tx<'_>, tenant: i64) -> Result<Option<i64>> {
    let taken: i64 = query_scalar(COUNT_MEMBERS).bind(tenant).fetch_one(&mut *tx).await?;
    let seats: i64 = query_scalar("SELECT seats FROM tenant WHERE id = $1")
        .bind(tenant)
        .fetch_one(&mut *tx)
        .await?;
    if taken >= seats {
        return Ok(None);
    }
    let id = query_scalar("INSERT INTO member (tenant) VALUES ($1) RETURNING id")
        .bind(tenant)
        .fetch_one(&mut *tx)
        .await?;
    Ok(Some(id))
}

pub async fn remove_member(tx: &mut Tx<'_>, member: i64) -> Result<bool> {
    let done = query("DELETE FROM member WHERE id = $1").bind(member).execute(&mut *tx).await?;
    Ok(done.rows_affected() > 0)
}

pub async fn issue_invoice(tx: &mut Tx<'_>, tenant: i64) -> Result<i64> {
    let last: i64 = query_scalar(LAST_INVOICE).bind(tenant).fetch_one(&mut *tx).await?;
    query("INSERT INTO invoice (tenant, number) VALUES ($1, $2)")
        .bind(tenant)
        .bind(last + 1)
        .execute(&mut *tx)
        .await?;
    Ok(last + 1)
}

pub async fn issue_invoices(tx: &mut Tx<'_>, tenants: &[i64]) -> Result<Vec<i64>> {
    let mut numbers = Vec::new();
    for tenant in tenants {
        numbers.push(issue_invoice(tx, *tenant).await?);
    }
    Ok(numbers)
}

pub async fn book(tx: &mut Tx<'_>, slot: Slot) -> Result<Option<i64>> {
    let is_taken: bool = query_scalar(
        "SELECT EXISTS (SELECT FROM booking
         WHERE tenant = $1 AND room = $2 AND NOT cancelled AND starts < $4 AND ends > $3)",
    )
    .bind(slot.tenant)
    .bind(slot.room)
    .bind(slot.starts)
    .bind(slot.ends)
    .fetch_one(&mut *tx)
    .await?;
    if is_taken {
        return Ok(None);
    }
    let id = query_scalar(
        "INSERT INTO booking (tenant, room, starts, ends) VALUES ($1, $2, $3, $4) RETURNING id",
    )
    .bind(slot.tenant)
    .bind(slot.room)
    .bind(slot.starts)
    .bind(slot.ends)
    .fetch_one(&mut *tx)
    .await?;
    Ok(Some(id))
}

pub async fn cancel(tx: &mut Tx<'_>, booking: i64) -> Result<bool> {
    let done = query("UPDATE booking SET cancelled = true WHERE id = $1 AND NOT cancelled")
        .bind(booking)
        .execute(&mut *tx)
        .await?;
    Ok(done.rows_affected() > 0)
}

pub async fn tag(tx: &mut Tx<'_>, tenant: i64, name: &str) -> Result<i64> {
    let known = query_scalar("SELECT id FROM tag WHERE tenant = $1 AND name = $2")
        .bind(tenant)
        .bind(name)
        .fetch_optional(&mut *tx)
        .await?;
    if let Some(id) = known {
        return Ok(id);
    }
    query_scalar("INSERT INTO tag (tenant, name) VALUES ($1, $2) RETURNING id")
        .bind(tenant)
        .bind(name)
        .fetch_one(&mut *tx)
        .await
}

pub async fn report(tx: &mut Tx<'_>, tenant: i64) -> Result<Report> {
    let members = query_scalar(COUNT_MEMBERS).bind(tenant).fetch_one(&mut *tx).await?;
    let last_invoice = query_scalar(LAST_INVOICE).bind(tenant).fetch_one(&mut *tx).await?;
    let bookings = query_scalar("SELECT count(*) FROM booking WHERE tenant = $1 AND NOT cancelled")
        .bind(tenant)
        .fetch_one(&mut *tx)
        .await?;
    Ok(Report { members, last_invoice, bookings })
}
