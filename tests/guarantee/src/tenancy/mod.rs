//! Records the calls of the multi-tenant example under load, and checks that some serial order gives every answer.
//!
//! Its reads are of groups, which have no version to record. So the check goes by answers alone, and uses nothing of
//! the analysis. All calls are for one tenant, so that nearly all concurrent ones meet.

mod check;
mod model;

use std::cell::{Cell, RefCell};
use std::fs;
use std::time::Duration;

use futures_util::future::try_join_all;
use repmila_sqlx::__private::{Call, Plan};
use repmila_sqlx::{Db, Failure};
use repmila_test_postgres::Database;
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use tenants::harness::request::{Mix, Request, Response, User};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

pub use check::{Entry, has_serial_order};

use crate::Result;
use crate::planned::Planned;

/// More than an instance has connections, so that calls wait for one another's.
const USERS_OF_AN_INSTANCE: usize = 4;
const CONNECTIONS_OF_AN_INSTANCE: u32 = 3;

/// Ends a load that has stopped making progress.
const PATIENCE: Duration = Duration::from_secs(120);

pub async fn install(database: &Database) -> Result<()> {
    let pool = database.pool(1).await?;
    tenants::harness::create(&pool, 1).await?;
    pool.close().await;
    Ok(())
}

/// One running copy of the example.
pub struct Instance {
    db: Db,
    /// The plans of another version. It is empty for the version that is compiled in.
    plans: Vec<&'static Plan>,
}

impl Instance {
    pub async fn connect(options: PgConnectOptions) -> Result<Self> {
        let pool = PgPoolOptions::new().max_connections(CONNECTIONS_OF_AN_INSTANCE);
        Ok(Self {
            db: Db::connect_with(pool, options).await?.with_hand_off(true),
            plans: Vec::new(),
        })
    }

    /// The same instance as the build would make it with this value of the setting `group_locks`.
    pub fn with_group_locks(self, value: &str) -> Result<Self> {
        let library =
            include_str!("../../../../examples/tenants/src/lib.rs").replace("pub mod harness;", "");
        let files = [
            (
                "Cargo.toml",
                "[package]\nname = \"tenants\"\nedition = \"2024\"\n[dependencies]\nrepmila-sqlx = \"0.1\"",
            ),
            ("repmila.toml", &format!("crates = []\ngroup_locks = {value}")),
            (
                "migrations/1_init.sql",
                include_str!("../../../../examples/tenants/migrations/1_init.sql"),
            ),
            ("src/lib.rs", &library),
            ("src/steps.rs", include_str!("../../../../examples/tenants/src/steps.rs")),
        ];
        let folder = tempfile::tempdir()?;
        for (name, text) in files {
            let path = folder.path().join(name);
            fs::create_dir_all(path.parent().ok_or("each file is in a folder")?)?;
            fs::write(path, text)?;
        }
        let planned = Planned::of_crate(folder.path())?.map_err(|refusal| refusal.0)?;
        Ok(Self { plans: planned.at(&planned.levels()), ..self })
    }

    async fn send(&self, request: &Request) -> sqlx::Result<Response> {
        match self.plans.iter().find(|plan| plan.name == function_of(request)) {
            None => request.send(&self.db).await,
            // A function that joins a transaction runs under that one's plan.
            Some(plan) => {
                Call::new(plan, &mut &self.db).run(async |tx| request.send(tx).await).await
            }
        }
    }
}

fn function_of(request: &Request) -> &'static str {
    match request {
        Request::AddMember { .. } => "add_member",
        Request::RemoveMember { .. } => "remove_member",
        Request::IssueInvoice { .. } => "issue_invoice",
        Request::IssueInvoices { .. } => "issue_invoices",
        Request::Book(_) => "book",
        Request::Cancel { .. } => "cancel",
        Request::Tag { .. } => "tag",
        Request::Report { .. } => "report",
    }
}

/// The calls so far.
#[derive(Default)]
pub struct History {
    entries: RefCell<Vec<Entry>>,
    clock: Cell<u64>,
    commits: watch::Sender<usize>,
}

impl History {
    /// Ends once this many more calls have committed.
    pub async fn commits(&self, more: usize) -> Result<()> {
        let goal = *self.commits.borrow() + more;
        timeout(PATIENCE, self.commits.subscribe().wait_for(|commits| *commits >= goal)).await??;
        Ok(())
    }

    /// Keeps the users of every instance busy until `script` ends. A call may fail only if it is `excused`.
    pub async fn run(
        &self,
        instances: &[Instance],
        excused: fn(&sqlx::Error) -> bool,
        script: impl Future<Output = Result<()>>,
    ) -> Result<()> {
        let is_over = Cell::new(false);
        let work = async |instance: &Instance| -> Result<()> {
            let mut user = User::new(fastrand::u64(..), 1, Mix::Everyday);
            while !is_over.get() {
                let request = user.request();
                match self.record(instance, &request).await {
                    Ok(response) => user.learn(&request, &response),
                    // The pause leaves the processor to a server that is starting.
                    Err(error) if excused(&error) => sleep(Duration::from_millis(10)).await,
                    Err(error) => return Err(error.into()),
                }
            }
            Ok(())
        };
        let users = instances.iter().flat_map(|instance| [instance; USERS_OF_AN_INSTANCE]);
        let script = async { script.await.map(|()| is_over.set(true)) };
        tokio::try_join!(try_join_all(users.map(work)), script)?;
        // A last report shows every commit that was lost or made twice.
        self.record(&instances[0], &Request::Report { tenant: 1 }).await?;
        Ok(())
    }

    async fn record(&self, instance: &Instance, request: &Request) -> sqlx::Result<Response> {
        let started = self.tick();
        let result = instance.send(request).await;
        let answer = match &result {
            Ok(response) => {
                self.commits.send_modify(|commits| *commits += 1);
                Some((self.tick(), response.clone()))
            }
            Err(error) if Failure::of(error) == Some(Failure::OutcomeUnknown) => None,
            Err(_) => return result,
        };
        self.entries.borrow_mut().push(Entry { request: request.clone(), started, answer });
        result
    }

    fn tick(&self) -> u64 {
        self.clock.replace(self.clock.get() + 1)
    }

    pub fn is_serializable(&self) -> bool {
        has_serial_order(&self.entries.borrow())
    }
}
