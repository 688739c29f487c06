//! What must hold after any load.

use sqlx::{PgPool, query_scalar};

/// Each invariant, with a query for whether it is broken.
const INVARIANTS: [(&str, &str); 4] = [
    (
        "no tenant has more members than seats",
        "SELECT EXISTS (SELECT FROM tenant
         WHERE seats < (SELECT count(*) FROM member WHERE member.tenant = tenant.id))",
    ),
    (
        "invoice numbers have no gap and no repeat",
        "SELECT EXISTS (SELECT FROM invoice GROUP BY tenant
         HAVING max(number) <> count(*) OR count(DISTINCT number) <> count(*))",
    ),
    (
        "no two bookings overlap",
        "SELECT EXISTS (SELECT FROM booking a JOIN booking b USING (tenant, room)
         WHERE a.id < b.id AND NOT a.cancelled AND NOT b.cancelled AND a.starts < b.ends AND b.starts < a.ends)",
    ),
    ("no tag is there twice", "SELECT EXISTS (SELECT FROM tag GROUP BY tenant, name HAVING count(*) > 1)"),
];

/// The invariants that do not hold.
pub async fn broken(pool: &PgPool) -> sqlx::Result<Vec<&'static str>> {
    let mut broken = Vec::new();
    for (invariant, is_broken) in INVARIANTS {
        if query_scalar(is_broken).fetch_one(pool).await? {
            broken.push(invariant);
        }
    }
    Ok(broken)
}
