//! Functions that commit only serializable results at their levels, and could still give their
//! callers an error that no serial order gives.

use repmila_sqlx::{Tx, transaction};
use sqlx::{Error, Result, query, query_scalar};

/// The plain read of one pot.
pub const FUNDS: &str = "SELECT funds FROM pot WHERE id = $1";

/// The look at one locker.
pub const OWNER: &str = "SELECT owner FROM locker WHERE number = $1";

/// The look at one membership.
pub const MEMBER: &str = "SELECT person FROM membership WHERE club = $1 AND person = $2";

/// Pays from the main pot. Its refusal reports the total of two pots, from two reads.
#[transaction]
pub async fn pay(tx: &mut Tx<'_>, main: i32, spare: i32, amount: i32) -> Result<()> {
    let paid = query("UPDATE pot SET funds = funds - $2 WHERE id = $1 AND funds >= $2")
        .bind(main)
        .bind(amount)
        .execute(&mut *tx)
        .await?;
    if paid.rows_affected() == 1 {
        return Ok(());
    }
    let in_main: i32 = query_scalar(FUNDS).bind(main).fetch_one(&mut *tx).await?;
    let in_spare: i32 = query_scalar(FUNDS).bind(spare).fetch_one(&mut *tx).await?;
    Err(Error::InvalidArgument(format!("only {} in all", in_main + in_spare)))
}

/// Its refusal rests on one read, which is promoted.
#[transaction]
pub async fn withdraw(tx: &mut Tx<'_>, id: i32, amount: i32) -> Result<()> {
    let funds: i32 = query_scalar(FUNDS).bind(id).fetch_one(&mut *tx).await?;
    if funds < amount {
        return Err(Error::InvalidArgument(format!("only {funds}")));
    }
    query("UPDATE pot SET funds = $2 WHERE id = $1")
        .bind(id)
        .bind(funds - amount)
        .execute(tx)
        .await?;
    Ok(())
}

/// Its read is promoted, so it can wait on [`replace`].
#[transaction]
pub async fn add_words(tx: &mut Tx<'_>, id: i32, more: i32) -> Result<i32> {
    let words: i32 =
        query_scalar("SELECT words FROM draft WHERE id = $1").bind(id).fetch_one(&mut *tx).await?;
    query_scalar("UPDATE draft SET words = $2 WHERE id = $1 RETURNING words")
        .bind(id)
        .bind(words + more)
        .fetch_one(tx)
        .await
}

/// Deletes a row and inserts another under the same key.
#[transaction]
pub async fn replace(tx: &mut Tx<'_>, id: i32, words: i32) -> Result<()> {
    query("DELETE FROM draft WHERE id = $1 RETURNING id").bind(id).fetch_one(&mut *tx).await?;
    query("INSERT INTO draft VALUES ($1, $2)").bind(id).bind(words).execute(tx).await?;
    Ok(())
}

/// Checks and then inserts. It does not check the other unique key, the owner.
#[transaction]
pub async fn take_if_free(tx: &mut Tx<'_>, number: i32, owner: &str) -> Result<bool> {
    if query(OWNER).bind(number).fetch_optional(&mut *tx).await?.is_some() {
        return Ok(false);
    }
    query("INSERT INTO locker VALUES ($1, $2)").bind(number).bind(owner).execute(tx).await?;
    Ok(true)
}

/// Inserts without a look.
#[transaction]
pub async fn take_blindly(tx: &mut Tx<'_>, number: i32, owner: &str) -> Result<()> {
    query("INSERT INTO locker VALUES ($1, $2)").bind(number).bind(owner).execute(tx).await?;
    Ok(())
}

/// Checks and inserts in one statement.
#[transaction]
pub async fn take_unless_taken(tx: &mut Tx<'_>, number: i32, owner: &str) -> Result<bool> {
    let sql =
        "INSERT INTO locker SELECT $1, $2 WHERE NOT EXISTS (SELECT FROM locker WHERE number = $1)";
    Ok(query(sql).bind(number).bind(owner).execute(tx).await?.rows_affected() == 1)
}

/// Locks, looks and inserts, which never fails on plain sqlx.
#[transaction]
pub async fn join(tx: &mut Tx<'_>, club: i32, person: i32) -> Result<bool> {
    query("SELECT id FROM club WHERE id = $1 FOR UPDATE").bind(club).fetch_one(&mut *tx).await?;
    if query(MEMBER).bind(club).bind(person).fetch_optional(&mut *tx).await?.is_some() {
        return Ok(false);
    }
    query("INSERT INTO membership VALUES ($1, $2)").bind(club).bind(person).execute(tx).await?;
    Ok(true)
}
