//! The command line. The comments on these items are the text of `--help`.

use std::path::{Path, PathBuf};

use clap::{Args, Parser, Subcommand, ValueEnum};
use repmila_core::{Form, Tracking};

use crate::output::Notation;

/// Finds the lowest PostgreSQL isolation levels that keep sqlx transactions serializable.
#[derive(Parser)]
#[command(
    name = "repmila",
    version,
    after_help = "Examples:
  repmila scan                 look for races in an application as it is
  repmila plan                 show each transaction function's level
  repmila explain withdraw     show the counterexample that keeps a function from running lower
  repmila lock --check         fail if repmila.lock is out of date

Exit status: 0 if all holds, 1 if not safe or out of date, 2 for bad input."
)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
}

impl Arguments {
    pub fn notation(&self) -> Notation {
        if self.json { Notation::Json } else { Notation::Text }
    }
}

#[derive(Subcommand)]
pub enum Command {
    /// Look for races in an sqlx application that does not use RePMILA yet
    #[command(after_help = "Examples:
  repmila scan ../shop --schema schema.sql
  repmila scan --show 3f9a1c2e
  repmila scan --accept 3f9a1c2e --reason 'only the nightly job calls it'")]
    Scan(ScanArguments),
    /// Show the levels and promotions that the build would give a crate
    #[command(after_help = "Example:\n  repmila plan examples/smallbank --json")]
    Plan {
        /// The crate's folder
        #[arg(default_value = ".")]
        dir: PathBuf,
    },
    /// Show why a function cannot run one level lower
    #[command(after_help = "Example:\n  repmila explain balance examples/smallbank --format sql")]
    Explain {
        /// The function's path from the crate's root
        name: String,
        /// The crate's folder
        #[arg(default_value = ".")]
        dir: PathBuf,
        /// How to show the counterexample
        #[arg(long, value_enum, default_value_t)]
        format: Format,
    },
    /// Accept the current plan by writing repmila.lock
    #[command(
        after_help = "Examples:\n  repmila lock\n  repmila lock --check --against deployed.lock"
    )]
    Lock {
        /// The crate's folder
        #[arg(default_value = ".")]
        dir: PathBuf,
        /// Write nothing, and fail if the file differs from the plan
        #[arg(long)]
        check: bool,
        /// Also fail if the plan is not safe beside the version that has this lock file
        #[arg(long, value_name = "OLD", requires = "check")]
        against: Option<PathBuf>,
    },
    /// Find the lowest safe levels for a template file
    #[command(after_help = "Example:\n  repmila allocate smallbank.templates")]
    Allocate {
        #[command(flatten)]
        file: Templates,
    },
    /// Test whether every execution of a template file is serializable at the given levels
    #[command(
        after_help = "Example:\n  repmila check smallbank.templates --levels 'Balance=SI,*=RC'"
    )]
    Check {
        #[command(flatten)]
        file: Templates,
        /// NAME=LEVEL for each template; `*` stands for all that are not named
        #[arg(long, required = true, value_delimiter = ',')]
        levels: Vec<String>,
        /// How to show a counterexample
        #[arg(long, value_enum, default_value_t)]
        format: Format,
    },
    /// List the lowest levels for every choice of promoted reads in a template file
    #[command(after_help = "Example:\n  repmila promotions smallbank.templates --form lock")]
    Promotions {
        #[command(flatten)]
        file: Templates,
        /// How the reads are promoted
        #[arg(long, value_enum, default_value_t)]
        form: FormArgument,
    },
    /// Print a completion script for a shell
    #[command(after_help = "Example:\n  source <(repmila completions bash)")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

impl Command {
    /// The folder of the crate that the subcommand works on, if it works on one.
    pub fn crate_folder(&self) -> Option<&Path> {
        match self {
            Self::Scan(ScanArguments { dir, .. })
            | Self::Plan { dir }
            | Self::Explain { dir, .. }
            | Self::Lock { dir, .. } => Some(dir),
            Self::Allocate { .. }
            | Self::Check { .. }
            | Self::Promotions { .. }
            | Self::Completions { .. } => None,
        }
    }
}

#[derive(Args)]
pub struct ScanArguments {
    /// A crate or workspace, or a folder that has one below it
    #[arg(default_value = ".")]
    pub dir: PathBuf,
    /// A migrations folder or the output of `pg_dump --schema-only` [default: migrations]
    #[arg(long, value_name = "PATH")]
    pub schema: Option<PathBuf>,
    /// Also report the races that need two processes, as between two copies of a background task
    #[arg(long)]
    pub several_processes: bool,
    /// Print the timeline of this finding, or of `all`
    #[arg(long, value_name = "ID", conflicts_with = "format")]
    pub show: Option<String>,
    /// Record in repmila-scan.toml that these findings, or `all`, no longer fail the scan
    #[arg(long, value_name = "ID", value_delimiter = ',', requires = "reason")]
    pub accept: Vec<String>,
    /// Why they are accepted
    #[arg(long, value_name = "TEXT", requires = "accept", value_parser = some_words)]
    pub reason: Option<String>,
    /// How to print the findings
    #[arg(long, value_enum, default_value_t, conflicts_with = "json")]
    pub format: ScanFormat,
}

fn some_words(text: &str) -> Result<String, &'static str> {
    if text.trim().is_empty() {
        Err("say why the finding does no harm")
    } else {
        Ok(text.to_owned())
    }
}

#[derive(Clone, Copy, Default, ValueEnum)]
pub enum ScanFormat {
    /// One line for each finding
    #[default]
    Text,
    /// SARIF 2.1.0, for a code host
    Sarif,
}

#[derive(Args)]
pub struct Templates {
    /// Templates, in the template notation
    pub file: PathBuf,
    /// Use the build's model of SERIALIZABLE, which is PostgreSQL's and stricter than the paper's
    #[arg(long)]
    row_versions: bool,
}

impl Templates {
    pub fn tracking(&self) -> Tracking {
        if self.row_versions { Tracking::RowVersions } else { Tracking::Paper }
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq, ValueEnum)]
pub enum Format {
    /// A timeline with a column for each transaction
    #[default]
    Text,
    /// A sequence diagram
    Mermaid,
    /// A script to step through in several terminals
    Sql,
}

#[derive(Clone, Copy, Default, ValueEnum)]
pub enum FormArgument {
    /// An UPDATE that writes the same values back
    #[default]
    Write,
    /// FOR NO KEY UPDATE
    Lock,
}

impl From<FormArgument> for Form {
    fn from(form: FormArgument) -> Self {
        match form {
            FormArgument::Write => Self::Write,
            FormArgument::Lock => Self::Lock,
        }
    }
}
