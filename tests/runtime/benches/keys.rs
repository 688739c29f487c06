//! What the guard's comparison of keys costs one client.
//!
//! One body locks a row and then updates it. It runs under two plans that differ only in whether the
//! two keys are compared. A third plan is a copy of the unchecked one, and shows the noise. The
//! difference is smaller than a machine's drift, so the plans take turns every few calls.

use std::error::Error;
use std::time::{Duration, Instant};

use repmila_sqlx::__private::{
    Call, Expected, Framing, KeyParameter, Level, Plan, PlannedStatement, Sight, Sights, Slot,
    StatementIndex, Transition, Variant, Waypoint, WaypointIndex,
};
use repmila_sqlx::Db;
use repmila_test_postgres::Database;
use sqlx::postgres::PgPoolOptions;

const LOCK: &str = "SELECT id FROM note WHERE id = $1 FOR NO KEY UPDATE";
const STORE: &str = "UPDATE note SET size = octet_length($2::bytea) WHERE id = $1";

const ROUNDS: usize = 5;
const ROUND: Duration = Duration::from_secs(2);
const CALLS_IN_A_TURN: i32 = 10;

fn plan(keys: &'static [KeyParameter]) -> &'static Plan {
    const SIGHTS: Sights =
        Sights { with_row: Sight::Held, without_row: Sight::Snapshot, looks_before_writing: false };
    let statement = |sql| PlannedStatement {
        sql: Some(sql),
        repeated: &[],
        on_error_path: false,
        takes_session_lock: false,
        counts_rows: false,
        lookups: &[],
    };
    let waypoint = |statement, keys, next: &'static [Transition]| Waypoint {
        statement: StatementIndex(statement),
        location: "",
        expected: Expected::Row,
        known: &[],
        outputs: &[],
        keys,
        next,
        may_commit: next.is_empty(),
    };
    let waypoints = vec![
        waypoint(0, &[][..], &[Transition { to: WaypointIndex(1), keeps: &[] }]),
        waypoint(0, keys, &[Transition { to: WaypointIndex(2), keeps: &[Slot(0)] }]),
        waypoint(1, keys, &[]),
    ];
    Box::leak(Box::new(Plan {
        name: "store",
        workload: 0,
        statements: vec![statement(LOCK), statement(STORE)].leak(),
        waypoints: waypoints.leak(),
        tables: &[],
        variants: &[Variant {
            level: Level::ReadCommitted,
            read_only: false,
            promoted: &[],
            rewrites: &[],
            may_deadlock: false,
            own_lock_timeout: false,
            snapshot_first: false,
            locks_tables: None,
            locks_ahead: &[],
            framing: Framing::Transaction,
            sights: &[SIGHTS, SIGHTS],
        }],
    }))
}

async fn turn(plan: &'static Plan, mut db: &Db, payload: &[u8]) -> sqlx::Result<f64> {
    let start = Instant::now();
    for id in 0..CALLS_IN_A_TURN {
        let call = Call::new(plan, &mut db).run(async |tx| {
            sqlx::query(LOCK).bind(id).fetch_one(&mut *tx).await?;
            sqlx::query(STORE).bind(id).bind(payload).execute(tx).await
        });
        call.await?;
    }
    Ok(start.elapsed().as_secs_f64())
}

/// The time of each plan's median turn.
async fn round(plans: [&'static Plan; 3], db: &Db, payload: &[u8]) -> sqlx::Result<[f64; 3]> {
    let mut times = [const { Vec::new() }; 3];
    let mut order = [0, 1, 2];
    let start = Instant::now();
    while start.elapsed() < ROUND {
        for position in order {
            times[position].push(turn(plans[position], db, payload).await?);
        }
        order.rotate_left(1);
    }
    Ok(times.map(|times| least_median_most(times)[1]))
}

fn least_median_most(mut values: Vec<f64>) -> [f64; 3] {
    values.sort_by(f64::total_cmp);
    [values[0], values[values.len() / 2], values[values.len() - 1]]
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let database = Database::new().await?;
    let db = Db::connect_with(PgPoolOptions::new().max_connections(2), database.options()).await?;
    let schema = "CREATE TABLE note (id int PRIMARY KEY, size int);
        INSERT INTO note SELECT generate_series(0, 999)";
    sqlx::raw_sql(schema).execute(db.pool()).await?;
    let plans = [plan(&[]), plan(&[KeyParameter { parameter: 1, slot: Slot(0) }]), plan(&[])];

    println!("Calls a second, as a multiple of those without the comparison");
    println!("{:22}{:26}a second unchecked plan", "other argument", "keys compared");
    for size in [8, 100_000] {
        let mut checked = Vec::new();
        let mut control = Vec::new();
        for _ in 0..ROUNDS {
            let times = round(plans, &db, &vec![0; size]).await?;
            checked.push(times[0] / times[1]);
            control.push(times[0] / times[2]);
        }
        let [checked, control] = [checked, control].map(|ratios| {
            let [least, median, most] = least_median_most(ratios);
            format!("{median:.3}x ({least:.3} to {most:.3})")
        });
        println!("{:22}{checked:26}{control}", format!("{size} bytes"));
    }
    Ok(())
}
