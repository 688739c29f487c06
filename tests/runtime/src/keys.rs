//! Functions whose plans rest on equal keys, and a key that breaks that without the build seeing it.

use std::sync::{Mutex, PoisonError};

use repmila_sqlx::{Tx, transaction};
use sqlx::encode::IsNull;
use sqlx::error::BoxDynError;
use sqlx::postgres::{PgArgumentBuffer, PgTypeInfo};
use sqlx::{Encode, Error, Postgres, Result, Type, query, query_scalar};

/// How often each [`Shifty`] has been bound. The build would notice a counter inside the value.
static TIMES_BOUND: Mutex<Vec<usize>> = Mutex::new(Vec::new());

/// One Rust value that is bound as the next of its numbers each time. It stands for any code that the
/// build misreads.
pub struct Shifty {
    numbers: Vec<i32>,
    /// A position in [`TIMES_BOUND`].
    counter: usize,
}

impl Shifty {
    /// After the last number it starts again.
    #[must_use]
    pub fn new(numbers: &[i32]) -> Self {
        let mut times_bound = TIMES_BOUND.lock().unwrap_or_else(PoisonError::into_inner);
        times_bound.push(0);
        Self { numbers: numbers.to_vec(), counter: times_bound.len() - 1 }
    }
}

impl Type<Postgres> for Shifty {
    fn type_info() -> PgTypeInfo {
        <i32 as Type<Postgres>>::type_info()
    }
}

impl Encode<'_, Postgres> for Shifty {
    fn encode_by_ref(&self, buffer: &mut PgArgumentBuffer) -> Result<IsNull, BoxDynError> {
        let mut times_bound = TIMES_BOUND.lock().unwrap_or_else(PoisonError::into_inner);
        let turn = times_bound[self.counter] % self.numbers.len();
        times_bound[self.counter] += 1;
        <i32 as Encode<Postgres>>::encode(self.numbers[turn], buffer)
    }
}

const LOCK: &str = "SELECT bytes FROM folder WHERE id = $1 FOR UPDATE";
const READ: &str = "SELECT bytes FROM folder WHERE id = $1";
const STORE: &str = "UPDATE folder SET bytes = $2 WHERE id = $1";

/// Locks a folder and then writes it.
#[transaction]
pub async fn grow(tx: &mut Tx<'_>, folder: &Shifty) -> Result<()> {
    let bytes: i32 = query_scalar(LOCK).bind(folder).fetch_one(&mut *tx).await?;
    query(STORE).bind(folder).bind(bytes + 1).execute(&mut *tx).await?;
    Ok(())
}

/// The same for each folder in turn.
#[transaction]
pub async fn grow_each(tx: &mut Tx<'_>, folders: &[Shifty]) -> Result<()> {
    for folder in folders {
        let bytes: i32 = query_scalar(LOCK).bind(folder).fetch_one(&mut *tx).await?;
        query(STORE).bind(folder).bind(bytes + 1).execute(&mut *tx).await?;
    }
    Ok(())
}

/// Locks one folder, and then writes it in each pass of a loop.
#[transaction]
pub async fn grow_in_steps(tx: &mut Tx<'_>, folder: &Shifty, steps: i32) -> Result<()> {
    let bytes: i32 = query_scalar(LOCK).bind(folder).fetch_one(&mut *tx).await?;
    for step in 1..=steps {
        query(STORE).bind(folder).bind(bytes + step).execute(&mut *tx).await?;
    }
    Ok(())
}

/// Locks two folders, and writes one of them with the same text in either case.
#[transaction]
pub async fn grow_smaller(tx: &mut Tx<'_>, first: &Shifty, second: &Shifty) -> Result<()> {
    let in_first: i32 = query_scalar(LOCK).bind(first).fetch_one(&mut *tx).await?;
    let in_second: i32 = query_scalar(LOCK).bind(second).fetch_one(&mut *tx).await?;
    if in_first <= in_second {
        query(STORE).bind(first).bind(in_first + 1).execute(&mut *tx).await?;
    } else {
        query(STORE).bind(second).bind(in_second + 1).execute(&mut *tx).await?;
    }
    Ok(())
}

/// Reads only a column that nothing writes, and then writes once, so it needs no BEGIN.
#[transaction]
pub async fn touch(tx: &mut Tx<'_>, folder: &Shifty) -> Result<()> {
    query("SELECT id FROM folder WHERE id = $1").bind(folder).fetch_one(&mut *tx).await?;
    query("UPDATE folder SET bytes = bytes + 1 WHERE id = $1").bind(folder).execute(tx).await?;
    Ok(())
}

/// On its way to an `Err`, it reads another folder with the text that otherwise reads its own.
#[transaction]
pub async fn grow_or_suggest(tx: &mut Tx<'_>, folder: &Shifty, other: Option<i32>) -> Result<()> {
    query(LOCK).bind(folder).fetch_one(&mut *tx).await?;
    if let Some(other) = other {
        let bytes: i32 = query_scalar(READ).bind(other).fetch_one(&mut *tx).await?;
        return Err(Error::InvalidArgument(format!("try the folder with {bytes} bytes")));
    }
    let bytes: i32 = query_scalar(READ).bind(folder).fetch_one(&mut *tx).await?;
    query(STORE).bind(folder).bind(bytes + 1).execute(&mut *tx).await?;
    Ok(())
}
