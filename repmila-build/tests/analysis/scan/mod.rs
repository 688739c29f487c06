//! Scans of applications that use plain sqlx.

mod cases;
mod deadlocks;
mod mends;
mod reading;
mod spans;
mod turns;

use repmila_build::__private::{
    Code, Diagnostic, Harm, Processes, Scan, Verdict, scan, with_stack,
};
use repmila_core::Level;

use crate::support::Crate;

const SCHEMA: &str = "CREATE TABLE t (id int PRIMARY KEY, x int);";

/// Reads `x` of the row `k` on `pool`, and stores it less one.
const TAKE_ONE: &str = r#"
    let x: i32 = query_scalar("SELECT x FROM t WHERE id = $1").bind(k).fetch_one(pool).await?;
    query("UPDATE t SET x = $2 WHERE id = $1").bind(k).bind(x - 1).execute(pool).await?;"#;

/// A function that begins a transaction, runs `body` and commits.
fn block(name: &str, body: &str) -> String {
    format!(
        "async fn {name}(pool: &PgPool, k: i32) -> Result<()> {{ let mut tx = pool.begin().await?; {body} tx.commit().await }}\n"
    )
}

/// A function that runs `body` with no transaction.
fn on_pool(name: &str, body: &str) -> String {
    format!("async fn {name}(pool: &PgPool, k: i32) -> Result<()> {{ {body} Ok(()) }}\n")
}

/// What the scan says of one transaction.
#[derive(Debug)]
struct Judged {
    name: String,
    verdict: Verdict,
    level: Level,
    gaps: Vec<String>,
}

#[derive(Debug)]
struct Found {
    functions: Vec<String>,
    kind: String,
    harm: Harm,
    suggestions: Vec<String>,
}

/// What the scan says of a crate.
struct Outcome {
    /// How many statements were analysed, and how many there are.
    counts: (usize, usize),
    unread: Vec<Diagnostic>,
    transactions: Vec<Judged>,
    findings: Vec<Found>,
    left_out_for_one_process: usize,
    /// The functions with a likely deadlock.
    deadlocks: Vec<String>,
    warnings: Vec<Diagnostic>,
}

impl Outcome {
    fn new(scan: Scan) -> Self {
        let counts = (scan.statements.analysed(), scan.statements.total);
        let transactions = scan.transactions.into_iter().map(|found| Judged {
            name: found.name,
            verdict: found.verdict,
            level: found.level,
            gaps: found.gaps.iter().map(ToString::to_string).collect(),
        });
        let findings = scan.findings.into_iter().map(|found| Found {
            functions: found.functions,
            kind: found.kind.to_string(),
            harm: found.harm,
            suggestions: found.suggestions.iter().map(ToString::to_string).collect(),
        });
        Self {
            counts,
            unread: scan.statements.unread,
            transactions: transactions.collect(),
            findings: findings.collect(),
            left_out_for_one_process: scan.left_out_for_one_process,
            deadlocks: scan.deadlocks.into_iter().map(|own| own.function).collect(),
            warnings: scan.warnings,
        }
    }

    fn verdicts(&self) -> Vec<(&str, Verdict)> {
        self.transactions.iter().map(|judged| (judged.name.as_str(), judged.verdict)).collect()
    }

    /// The functions of all findings.
    fn racy(&self) -> Vec<&str> {
        self.findings.iter().flat_map(|own| &own.functions).map(String::as_str).collect()
    }
}

fn try_scan_of(krate: &Crate, processes: Processes) -> Result<Outcome, Vec<Diagnostic>> {
    with_stack(|| scan(&krate.path(), None, processes).map(Outcome::new)).unwrap()
}

fn try_scan(krate: &Crate) -> Result<Outcome, Vec<Diagnostic>> {
    try_scan_of(krate, Processes::One)
}

fn scanned(source: &str) -> Outcome {
    try_scan(&Crate::new(SCHEMA, source)).unwrap()
}

fn codes(diagnostics: &[Diagnostic]) -> Vec<Code> {
    diagnostics.iter().map(|diagnostic| diagnostic.problem.code).collect()
}
