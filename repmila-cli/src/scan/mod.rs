//! Runs `scan`, and prints its result as text, JSON or SARIF.

mod json;
mod sarif;
mod text;

use std::path::{Path, PathBuf};

use repmila_build::__private::api::{
    self, Acceptance, Deadlock, DeadlockCause, Extent, Failure, Finding, Problem, Processes, Scan,
    ScanProblem, Verdict,
};

use crate::arguments::{ScanArguments, ScanFormat};
use crate::output::{Output, Status};

pub fn scan(arguments: &ScanArguments, base: &Path) -> Result<Output, Failure> {
    let processes = if arguments.several_processes { Processes::Several } else { Processes::One };
    let mut scan = api::scan(&arguments.dir, arguments.schema.as_deref(), processes)?;
    if let Some(reason) = &arguments.reason {
        scan.accept(&Acceptance { ids: &arguments.accept, reason })
            .map_err(|error| Failure::InFiles(vec![error]))?;
    }
    let text = match (&arguments.show, arguments.format) {
        (Some(id), _) => text::timelines(&named(&scan, id)?, base),
        (None, ScanFormat::Text) => text::report(&scan, base),
        (None, ScanFormat::Sarif) => format!("{:#}\n", sarif::log(&scan, &root_for_sarif(base))),
    };
    let has_new_finding = scan.findings.iter().any(|finding| finding.accepted_because.is_none());
    let fails = has_new_finding || Coverage::of(&scan).is_nil();
    let status = if fails { Status::DoesNotHold } else { Status::Holds };
    Ok(Output::new(text, json::report(&scan, base))
        .with_warnings(&scan.warnings, base)
        .with_status(status))
}

/// A code host takes paths to start at the root of the repository, where CI mostly runs its commands.
fn root_for_sarif(scanned: &Path) -> PathBuf {
    let current = api::current_folder();
    if scanned.starts_with(&current) { current } else { scanned.to_owned() }
}

/// The finding with this id, or every one for `all`.
fn named<'s>(scan: &'s Scan, id: &str) -> Result<Vec<&'s Finding>, Problem> {
    let is_named = |finding: &&Finding| id == "all" || finding.id.to_string() == id;
    let named: Vec<_> = scan.findings.iter().filter(is_named).collect();
    if named.is_empty() && id != "all" {
        return Err(ScanProblem::NoSuchFinding { id: id.to_owned() }.into());
    }
    Ok(named)
}

/// How many things of one kind the scan has found, and how many of them it has read in full.
#[derive(Clone, Copy)]
struct Share {
    total: usize,
    read: usize,
}

struct Coverage {
    blocks: Share,
    lone_statements: Share,
    statements: Share,
    has_unread_source: bool,
}

impl Coverage {
    fn of(scan: &Scan) -> Self {
        let share = |extent| {
            let own = scan.transactions.iter().filter(|scanned| scanned.extent == extent);
            Share {
                total: own.clone().count(),
                read: own.filter(|scanned| scanned.gaps.is_empty()).count(),
            }
        };
        Self {
            blocks: share(Extent::Block),
            lone_statements: share(Extent::Statement),
            statements: Share { total: scan.statements.total, read: scan.statements.analysed() },
            has_unread_source: scan.has_unread_source,
        }
    }

    /// Whether none of the application's transaction blocks, or none of its statements, could be read. To find no race then says
    /// nothing.
    fn is_nil(&self) -> bool {
        let has_statements = self.statements.total > 0 || self.has_unread_source;
        self.blocks.total > 0 && self.blocks.read == 0
            || has_statements && self.statements.read == 0
    }
}

fn verdict_name(verdict: Verdict) -> &'static str {
    match verdict {
        Verdict::Races => "races",
        Verdict::MayRace => "may_race",
        Verdict::Unread => "unread",
        Verdict::Safe => "safe",
    }
}

/// What goes wrong and where, without the place of the stale read.
fn description(finding: &Finding) -> String {
    let more = match finding.functions.len() - 1 {
        0 => String::new(),
        others => format!(" and {others} more"),
    };
    format!("{} on `{}` in `{}`{more}", finding.kind, finding.table, finding.functions[0])
}

/// A finding in one sentence, with its first remedy.
fn sentence(finding: &Finding) -> String {
    match finding.suggestions.first() {
        Some(remedy) => format!("{}: {remedy}", description(finding)),
        None => description(finding),
    }
}

fn deadlock_sentence(Deadlock { function, table, cause, .. }: &Deadlock) -> String {
    match cause {
        DeadlockCause::UnorderedLoop => {
            format!("`{function}` locks rows of `{table}` in a loop: sort their keys first")
        }
        DeadlockCause::TwoRows => {
            format!(
                "`{function}` locks two rows of `{table}` in its caller's order: lock the lower key first"
            )
        }
    }
}
