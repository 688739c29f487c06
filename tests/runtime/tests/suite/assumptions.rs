//! A call commits only if its answers and parameters are what its plan takes them to be.

use repmila_sqlx::__private::{
    Expected, KeyOutput, KeyParameter, KnownParameter, KnownValue, Plan, Slot, Transition,
    WaypointIndex,
};
use repmila_sqlx::{Db, Failure, Policy};
use sqlx::encode::IsNull;
use sqlx::error::BoxDynError;
use sqlx::postgres::{PgArgumentBuffer, PgTypeInfo};
use sqlx::{Encode, Postgres, Type};

use crate::support::plan::Draft;
use crate::support::*;

const ECHO: &str = "SELECT $1";
const OPEN: &str = "INSERT INTO account VALUES ($1, 0) ON CONFLICT DO NOTHING";

/// Bytes that are bound as the type of this name.
#[derive(Clone, Copy)]
struct Raw(&'static str, &'static [u8]);

impl Type<Postgres> for Raw {
    fn type_info() -> PgTypeInfo {
        PgTypeInfo::with_name("bytea")
    }
}

impl Encode<'_, Postgres> for Raw {
    fn encode_by_ref(&self, buffer: &mut PgArgumentBuffer) -> Result<IsNull, BoxDynError> {
        buffer.extend_from_slice(self.1);
        Ok(IsNull::No)
    }

    fn produces(&self) -> Option<PgTypeInfo> {
        Some(PgTypeInfo::with_name(self.0))
    }
}

/// Whether a call commits that sends `first` and then binds `argument` to [`ECHO`].
async fn admits<A>(plan: &'static Plan, db: &Db, first: &'static str, argument: A) -> bool
where
    A: Type<Postgres> + Encode<'static, Postgres> + Clone + 'static,
{
    let result = run(plan, db, async |tx| {
        sqlx::query(first).fetch_optional(&mut *tx).await?;
        sqlx::query(ECHO).persistent(false).bind(argument.clone()).execute(tx).await
    })
    .await;
    assert!(result.is_ok() || failure(&result) == Some(Failure::KeysDiffer), "{result:?}");
    result.is_ok()
}

#[tokio::test]
async fn a_call_that_was_taken_to_miss_a_row_commits_only_if_it_does() {
    let plan = Draft::path(&[READ, ADD]).at(1, |read| read.expected = Expected::NoRow).plan();
    let bank = Bank::open().await;
    let db = bank.db().await;
    let call = async |id: i32| {
        run(plan, &db, async |tx| {
            send(tx, READ, id).await?;
            send(tx, ADD, 1).await
        })
        .await
    };
    call(9).await.unwrap();
    let found = call(2).await;
    assert_eq!(failure(&found), Some(Failure::UnplannedPath));
    assert!(found.unwrap_err().to_string().contains("assumed it would find none"));
    assert_eq!(bank.take_deposits().await, 1);
}

#[tokio::test]
async fn a_statement_that_counts_has_a_row_only_if_it_has_counted_one() {
    let bank = Bank::open().await;
    let db = bank.db().await;
    for sql in [
        "SELECT EXISTS (SELECT 1 FROM account WHERE id = $1)",
        "SELECT count(*) FROM account WHERE id <= $1",
    ] {
        for (expected, admitted, refused) in [(Expected::Row, 2, 0), (Expected::NoRow, 0, 2)] {
            let draft = Draft::path(&[sql]).counting_in(0);
            let plan = draft.at(1, |count| count.expected = expected).plan();
            run(plan, &db, async |tx| send(tx, sql, admitted).await).await.unwrap();
            let result = run(plan, &db, async |tx| send(tx, sql, refused).await).await;
            assert_eq!(failure(&result), Some(Failure::UnplannedPath), "{sql} {expected:?}");
        }
    }
}

/// A deposit, and then an insert that finds its key taken only if the attempt has lost a race.
fn racing_plan() -> &'static Plan {
    Draft::path(&[ADD, OPEN]).at(2, |insert| insert.expected = Expected::RowOrRetry).plan()
}

#[tokio::test]
async fn an_attempt_that_has_lost_a_race_is_rolled_back_and_retried() {
    let bank = Bank::open().await;
    let mut answers = Vec::new();
    let result = run(racing_plan(), &bank.db().await, async |tx| {
        send(tx, ADD, 1).await?;
        // The first attempt meets a key that is taken, and ignores whatever it is told.
        let key = if answers.is_empty() { 2 } else { 3 };
        answers.push(send(tx, OPEN, key).await.map_err(|error| sqlstate(&error)));
        Ok(())
    })
    .await;
    result.unwrap();
    assert_eq!(answers, [Err("40001".to_owned()), Ok(1)]);
    assert_eq!(bank.proxy.take_statements()[1..4], [ADD, OPEN, "ROLLBACK"]);
    assert_eq!(bank.take_deposits().await, 1);
}

#[tokio::test]
async fn a_call_that_loses_every_race_runs_out_of_retries() {
    let bank = Bank::open().await;
    let db = Db::new(bank.admin.clone()).with_policy(Policy::new().max_retries(1));
    let result = run(racing_plan(), &db, async |tx| {
        send(tx, ADD, 1).await?;
        send(tx, OPEN, 2).await
    })
    .await;
    assert_eq!(failure(&result), Some(Failure::RetriesExhausted));
    assert_eq!(sqlstate(cause(&result)), "40001");
    assert_eq!(bank.take_deposits().await, 0);
}

const FIRST: &str = "SELECT 1";

fn known_plan(value: KnownValue) -> &'static Plan {
    let known = vec![KnownParameter { parameter: 1, value }].leak();
    Draft::path(&[FIRST, ECHO]).at(2, |echo| echo.known = known).plan()
}

#[tokio::test]
async fn a_parameter_that_was_taken_for_a_constant_must_hold_it_in_any_type() {
    let bank = Bank::open().await;
    let db = &bank.db().await;
    let seven = known_plan(KnownValue::Integer(7));
    assert!(admits(seven, db, FIRST, 7_i16).await);
    assert!(admits(seven, db, FIRST, Some(7_i64)).await);
    assert!(
        admits(seven, db, FIRST, Raw("information_schema.cardinal_number", &[0, 0, 0, 7])).await
    );
    assert!(!admits(seven, db, FIRST, 8_i32).await);
    assert!(!admits(seven, db, FIRST, None::<i32>).await);

    let live = known_plan(KnownValue::Text("live"));
    assert!(admits(live, db, FIRST, "live").await);
    assert!(admits(live, db, FIRST, Raw("varchar", b"live")).await);
    assert!(!admits(live, db, FIRST, "Live").await);

    let truth = known_plan(KnownValue::Bool(true));
    assert!(admits(truth, db, FIRST, true).await);
    assert!(!admits(truth, db, FIRST, false).await);
}

#[tokio::test]
async fn a_parameter_that_was_taken_to_be_random_must_be_a_uuid_of_version_4_or_7() {
    let bank = Bank::open().await;
    let db = &bank.db().await;
    let random = known_plan(KnownValue::RandomUuid);
    for (version, is_random) in [(0x4f, true), (0x70, true), (0x5f, false), (0, false)] {
        let uuid = vec![1, 2, 3, 4, 5, 6, version, 8, 0x9a, 10, 11, 12, 13, 14, 15, 16];
        assert_eq!(admits(random, db, FIRST, Raw("uuid", uuid.leak())).await, is_random);
    }
    assert!(!admits(random, db, FIRST, 4_i32).await);
}

/// A plan in which the second column of the answer to `first` is taken to be the parameter of [`ECHO`].
fn returned_plan(first: &'static str) -> &'static Plan {
    let draft = Draft::path(&[first, ECHO]).at(1, |read| {
        read.expected = Expected::Anything;
        read.outputs = &[KeyOutput { column: 1, slot: Slot(0) }];
        read.next = &[Transition { to: WaypointIndex(2), keeps: &[Slot(0)] }];
    });
    draft.at(2, |echo| echo.keys = &[KeyParameter { parameter: 1, slot: Slot(0) }]).plan()
}

#[tokio::test]
async fn a_parameter_that_was_taken_for_a_returned_value_must_hold_that_of_the_first_row() {
    let bank = Bank::open().await;
    let db = &bank.db().await;
    let numbers = "SELECT balance, id FROM account ORDER BY id";
    assert!(admits(returned_plan(numbers), db, numbers, 1_i32).await);
    assert!(admits(returned_plan(numbers), db, numbers, 1_i64).await);
    assert!(!admits(returned_plan(numbers), db, numbers, 2_i32).await, "the second row");
    assert!(!admits(returned_plan(numbers), db, numbers, 0_i32).await, "the first column");

    let text = "SELECT 0, 'ann'::varchar";
    assert!(admits(returned_plan(text), db, text, "ann").await);
    assert!(!admits(returned_plan(text), db, text, "bob").await);

    let uuid = "SELECT 0, '00000000-0000-4000-8000-0000000000ab'::uuid";
    assert!(admits(returned_plan(uuid), db, uuid, "00000000-0000-4000-8000-0000000000ab").await);
    assert!(!admits(returned_plan(uuid), db, uuid, "00000000-0000-4000-8000-0000000000ac").await);

    let no_row = "SELECT 0, 1 WHERE false";
    assert!(!admits(returned_plan(no_row), db, no_row, 1_i32).await);
}
