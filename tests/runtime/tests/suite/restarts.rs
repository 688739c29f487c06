//! A server that restarts, or ends backends, while calls run. Each test has a cluster of its own.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::sync::Arc;

use futures_util::future::join_all;
use repmila_sqlx::{Db, Failure};
use repmila_test_postgres::{Cluster, Durability};

use crate::support::plan::Draft;
use crate::support::proxy::APPLICATION;
use crate::support::*;

#[derive(Clone, Copy, Debug)]
enum Blow {
    Terminate,
    Restart,
    Crash,
}

struct Site {
    bank: Bank,
    cluster: Arc<Cluster>,
}

impl Site {
    async fn open() -> Self {
        let cluster = Arc::new(Cluster::on_socket(Durability::Off).unwrap());
        Self { bank: Bank::open_in(cluster.database().await.unwrap()).await, cluster }
    }

    /// Not through the proxy, which would accept connections while the server is down.
    async fn db(&self, mode: Mode, connections: u32) -> Db {
        let options = self.bank.database.options().application_name(APPLICATION);
        Db::new(mode.pool().max_connections(connections).connect_with(options).await.unwrap())
            .with_policy(mode.policy())
    }

    async fn strike(&self, blow: Blow) {
        let stop = match blow {
            Blow::Terminate => {
                let sql = format!(
                    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = '{APPLICATION}'"
                );
                return self.bank.execute(&sql).await;
            }
            Blow::Restart => Cluster::stop,
            Blow::Crash => Cluster::crash,
        };
        let cluster = Arc::clone(&self.cluster);
        tokio::task::spawn_blocking(move || stop(&cluster).and_then(|()| cluster.start()))
            .await
            .unwrap()
            .unwrap();
    }
}

#[tokio::test]
async fn a_restart_in_mid_transaction_commits_nothing_and_the_next_call_works() {
    let site = Site::open().await;
    for mode in Mode::all() {
        let db = site.db(mode, 1).await;
        let result = run(mode.plan(), &db, async |tx| {
            send(tx, READ, 1).await?;
            if mode.opening == Opening::Bare {
                site.strike(Blow::Restart).await;
                return send(tx, ADD, 1).await.map(drop);
            }
            send(tx, ADD, 1).await?;
            site.strike(Blow::Crash).await;
            Ok(())
        })
        .await;
        assert_eq!(
            (failure(&result), site.bank.take_deposits().await),
            (Some(Failure::OutcomeUnknown), 0),
            "{mode:?}"
        );
        run(mode.plan(), &db, deposit).await.unwrap();
        site.bank.assert_clean(&db, mode).await;
        assert_eq!(site.bank.take_deposits().await, 1);
    }
}

#[tokio::test]
async fn under_load_every_ok_is_committed_once_and_no_plain_error_is() {
    // No key, so that a doubled commit would show as two rows.
    const BOOK: &str = "INSERT INTO ledger VALUES ($1)";
    let site = Site::open().await;
    site.bank.execute("CREATE TABLE ledger (ticket int)").await;
    let (tickets, stop) = (Cell::new(0), Cell::new(false));
    let (booked, unknown) = (RefCell::new(BTreeSet::new()), RefCell::new(BTreeSet::new()));

    let client = async |mode: Mode| {
        let db = site.db(mode, 2).await;
        let plan = mode.fit(Draft::path(&[READ, BOOK]).bare(&[1]));
        while !stop.get() {
            let ticket = tickets.replace(tickets.get() + 1);
            let call = run(plan, &db, async |tx| {
                send(tx, READ, 1).await.and(send(tx, BOOK, ticket).await)
            });
            match call.await.map_err(|error| Failure::of(&error)) {
                Ok(_) => drop(booked.borrow_mut().insert(ticket)),
                Err(Some(Failure::OutcomeUnknown)) => drop(unknown.borrow_mut().insert(ticket)),
                Err(_) => {}
            }
        }
        run(mode.plan(), &db, deposit).await.unwrap();
        db
    };
    let progress = async || {
        let goal = booked.borrow().len() + 200;
        until(async || booked.borrow().len() >= goal).await;
    };
    let (pools, ()) = tokio::join!(join_all(Mode::all().chain(Mode::all()).map(client)), async {
        for blow in [Blow::Terminate, Blow::Restart, Blow::Terminate, Blow::Crash, Blow::Terminate]
        {
            progress().await;
            site.strike(blow).await;
        }
        progress().await;
        stop.set(true);
    });

    let rows = sqlx::query_scalar::<_, i32>("SELECT ticket FROM ledger ORDER BY 1")
        .fetch_all(&site.bank.admin)
        .await
        .unwrap();
    assert!(rows.is_sorted_by(|a, b| a < b), "a commit was doubled");
    let (booked, unknown) = (booked.take(), unknown.take());
    assert!(booked.len() < tickets.get() as usize, "no call was hit");
    assert_eq!(
        rows.into_iter().filter(|ticket| !unknown.contains(ticket)).collect::<BTreeSet<_>>(),
        booked
    );
    for db in pools {
        site.bank.assert_clean(&db, ()).await;
    }
}
