//! One client of one application: `runner APPLICATION SOCKET_FOLDER PORT DATABASE LABEL [ROLE]`.
//!
//! It reads requests, one on each line, and answers each with a line that starts with `ok` or
//! `err`. A request is `planned N` or `plain N` for the call numbered N, or `verify`.

#![allow(warnings)]

mod applications;

use std::any::Any;
use std::fmt::Debug;
use std::{env, io};

use sqlx::postgres::{PgConnectOptions, PgPoolOptions, PgSslMode};
use sqlx::{PgPool, Postgres, Transaction};

#[derive(Clone, Copy)]
pub enum Request {
    Planned(usize),
    Plain(usize),
    Verify,
}

fn main() {
    let arguments: Vec<String> = env::args().skip(1).collect();
    let [application, folder, port, database, label, role @ ..] = arguments.as_slice() else {
        panic!("too few arguments")
    };
    let mut options = PgConnectOptions::new_without_pgpass()
        .socket(folder)
        .port(port.parse().unwrap())
        .ssl_mode(PgSslMode::Disable)
        .username("postgres")
        .database(database)
        .application_name(label);
    if let [role] = role {
        options = options.options([("role", role)]);
    }

    let mut runtime = tokio::runtime::Builder::new_multi_thread();
    let runtime = runtime.worker_threads(1).enable_all().build().unwrap();
    let _entered = runtime.enter();
    let pool = PgPoolOptions::new().max_connections(1).connect_lazy_with(options);
    for line in io::stdin().lines() {
        let request = match line.unwrap().split_once(' ') {
            Some(("planned", call)) => Request::Planned(call.parse().unwrap()),
            Some(("plain", call)) => Request::Plain(call.parse().unwrap()),
            _ => Request::Verify,
        };
        let answer = runtime.block_on(async {
            let answer = applications::run(application, request, &pool).await;
            // The pool may still be rolling back. The call ends when its connection is free again.
            pool.acquire().await.unwrap();
            answer
        });
        println!("{}", answer.replace('\n', " "));
    }
}

/// Ends a transaction as an application on plain sqlx does.
pub async fn finish<T, E: From<sqlx::Error>>(
    transaction: Transaction<'static, Postgres>,
    result: Result<T, E>,
) -> Result<T, E> {
    match result {
        Ok(_) => transaction.commit().await?,
        Err(_) => transaction.rollback().await?,
    }
    result
}

/// A server's error is shown as its SQLSTATE, since its detail can hold values from a sequence.
pub fn show<T: Debug, E: Debug + 'static>(result: Result<T, E>) -> String {
    let error = match result {
        Ok(value) => return format!("ok {value:?}"),
        Err(error) => error,
    };
    let from_sqlx = (&error as &dyn Any).downcast_ref::<sqlx::Error>();
    match from_sqlx.and_then(|error| error.as_database_error()?.code()) {
        Some(code) => format!("err SQLSTATE {code}"),
        None => format!("err {error:?}"),
    }
}

pub async fn verify(pool: &PgPool, workload: repmila_sqlx::Workload) -> String {
    match repmila_sqlx::Db::new(pool.clone()).verify(workload).await {
        Ok(()) => "ok".to_owned(),
        Err(error) => format!("err {error}"),
    }
}
