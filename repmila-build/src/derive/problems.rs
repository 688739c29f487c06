//! What can be wrong with a function's statements or its declared template.

use repmila_core::__private::MAX_OPERATIONS;
use repmila_core::{NotationError, Operation, Template};

use crate::base::document::quoted;
use crate::base::{Code, Problem, limits, nearest};
use crate::effects::Unbounded;
use crate::rust::{BuilderGap, GapCause};
use crate::sql::{Name, Replacement};

/// A `routine` is the database function that the trouble lies in. It is `None` for a DO block, and for
/// the statement itself.
pub(super) enum DeriveProblem {
    BuiltAtRunTime {
        gap: Option<BuilderGap>,
    },
    SkipsLocked {
        table: String,
    },
    Executes {
        routine: Option<Name>,
    },
    ReplacesRows {
        routine: Option<Name>,
        verb: Replacement,
        tables: Vec<String>,
    },
    TooLarge,
    BadNotation(NotationError),
    TemplateDisagrees {
        derived: Template,
    },
    TemplateLacks {
        operation: Box<Operation>,
    },
    ViewInTemplate {
        view: String,
    },
    /// `name` is the `entry` without its schema `public` and its parentheses.
    UnknownAccepted {
        entry: String,
        name: String,
        known: Vec<String>,
    },
    UnknownIgnored {
        entry: String,
        tables: Vec<String>,
    },
    Unbounded {
        reason: Unbounded,
    },
    NotCovered {
        routine: Option<Name>,
        gap: Uncovered,
    },
    SnapshotIntrudes(Intrusion),
}

/// Something that a statement does beyond reading, which a snapshot function may not.
pub(super) enum Intrusion {
    Changes {
        table: String,
    },
    LocksRows {
        table: String,
    },
    LocksOrNotifies,
    /// It calls a built-in function that a READ ONLY transaction may refuse, such as `nextval`.
    SideEffect,
    /// It runs SQL that cannot be read.
    Unknown(Unbounded),
}

/// Something that a statement does and the guarantee does not cover.
pub(super) enum Uncovered {
    TriesLock { builtin: String },
    CatchesBusy,
    CatchesDeadlock,
    SessionLock { builtin: String },
}

impl From<DeriveProblem> for Problem {
    fn from(problem: DeriveProblem) -> Self {
        match problem {
            DeriveProblem::BuiltAtRunTime { gap: Some(gap) } => builder_gap(&gap),
            DeriveProblem::BuiltAtRunTime { gap: None } => Self::new(
                Code(501),
                "this SQL is built at run time",
                "write it as a constant, or declare the function's `template`, which is then trusted",
            ),
            DeriveProblem::SkipsLocked { table } => Self::new(
                Code(502),
                "SKIP LOCKED leaves out rows that exist, which no level makes serializable",
                format!(
                    "take the table out of the guarantee with `ignore = [{}]` in repmila.toml",
                    quoted(&table)
                ),
            ),
            DeriveProblem::Executes { routine } => Self::new(
                Code(503),
                format!(
                    "{} runs EXECUTE, which can do things that no level makes serializable",
                    subject(routine.as_ref())
                ),
                format!("write its statements out\n{}", how_to_accept(routine.as_ref())),
            ),
            DeriveProblem::ReplacesRows { routine, verb, tables } => Self::new(
                Code(504),
                format!(
                    "{} runs {verb} on `{}`, which even older snapshots see, so no level makes it serializable",
                    subject(routine.as_ref()),
                    tables.join("` and `")
                ),
                format!(
                    "take it out of the guarantee with `ignore = {tables:?}` in repmila.toml\n{}",
                    how_to_accept(routine.as_ref())
                ),
            ),
            DeriveProblem::TooLarge => Self::new(
                Code(505),
                format!(
                    "this function has over {MAX_OPERATIONS} operations with its loops run twice"
                ),
                "split the transaction, or flatten its loops",
            ),
            DeriveProblem::BadNotation(error) => Self::new(
                Code(506),
                format!("bad template notation: {error}"),
                "write operations such as `R[X: table{read}]` or `U[X: table{read}{written}]`, or leave `template` out",
            ),
            DeriveProblem::TemplateDisagrees { derived } => Self::new(
                Code(507),
                format!(
                    "the declared template disagrees with the SQL, which gives:{}",
                    indented(&derived)
                ),
                "declare that instead, or leave `template` out",
            ),
            DeriveProblem::TemplateLacks { operation } => Self::new(
                Code(508),
                format!(
                    "the declared template lacks `{operation}`, which the function's constant SQL does"
                ),
                "add it to the template",
            ),
            DeriveProblem::ViewInTemplate { view } => {
                Self::new(Code(509), format!("`{view}` is a view"), "name the tables beneath it")
            }
            DeriveProblem::UnknownAccepted { entry, name, known } => Self::new(
                Code(510),
                format!("`{entry}` is no function of the schema or of this crate"),
                nearest(&name, &known).unwrap_or_else(|| "remove it".to_owned()),
            ),
            DeriveProblem::UnknownIgnored { entry, tables } => {
                let table = entry.split_once('.').map_or(&*entry, |(table, _)| table);
                let help = nearest(table, &tables)
                    .unwrap_or_else(|| "write `table` or `table.column`".to_owned());
                Self::new(Code(511), format!("unknown table in `{entry}`"), help)
            }
            DeriveProblem::Unbounded { reason } => Self::new(
                Code(512),
                format!(
                    "taken to touch every table, because {reason}; no probe covers what it does"
                ),
                "define it in the schema with SQL that can be read, to get lower levels",
            ),
            DeriveProblem::NotCovered { routine, gap } => not_covered(routine.as_ref(), gap),
            DeriveProblem::SnapshotIntrudes(intrusion) => snapshot_intrudes(intrusion),
        }
    }
}

fn snapshot_intrudes(intrusion: Intrusion) -> Problem {
    let mut mend = "move the statement to another transaction function";
    let does = match intrusion {
        Intrusion::Changes { table } => format!("changes `{table}`"),
        Intrusion::LocksRows { table } => format!("locks rows of `{table}`"),
        Intrusion::LocksOrNotifies => {
            "may take an advisory lock or a table lock, or send a notification".to_owned()
        }
        Intrusion::SideEffect => "may have a side effect, as `nextval` has".to_owned(),
        Intrusion::Unknown(reason) => {
            mend = "define what it calls in the schema, as STABLE or with SQL that can be read";
            format!("may write, because {reason}")
        }
    };
    Problem::new(
        Code(517),
        format!("a snapshot function may only read, but this one {does}"),
        format!("{mend}, or remove `consistency = \"snapshot\"`"),
    )
}

fn not_covered(routine: Option<&Name>, gap: Uncovered) -> Problem {
    let within = routine.map_or_else(String::new, |name| format!(" in `{name}`"));
    let (code, message, help) = match gap {
        Uncovered::TriesLock { builtin } => (
            Code(513),
            format!(
                "`{builtin}`{within} can answer \"busy\", which no serial order does, so the guarantee does not cover what follows from that answer"
            ),
            format!("wait for the lock with `{}`", xact_form(&builtin.replace("pg_try_", "pg_"))),
        ),
        Uncovered::CatchesBusy => (
            Code(514),
            format!(
                "a handler{within} catches the failure of NOWAIT or of a lock timeout, which no serial order has, so the guarantee does not cover what follows from it"
            ),
            "wait for the lock, or let the error through".to_owned(),
        ),
        Uncovered::CatchesDeadlock => (
            Code(515),
            format!(
                "a handler{within} can catch a deadlock, so the call goes on instead of being retried, and the guarantee does not cover that"
            ),
            "name the conditions that it is meant for, in place of OTHERS".to_owned(),
        ),
        Uncovered::SessionLock { builtin } => (
            Code(516),
            format!(
                "`{builtin}`{within} takes a lock that outlasts the transaction, even one that is rolled back"
            ),
            format!("use `{}`, which the transaction releases", xact_form(&builtin)),
        ),
    };
    let accept = "or list the function under `accept` in repmila.toml, to silence this";
    Problem::new(code, message, format!("{help}\n{accept}"))
}

/// The function that takes the same advisory lock until the end of the transaction.
fn xact_form(builtin: &str) -> String {
    builtin.replace("advisory_lock", "advisory_xact_lock")
}

fn subject(routine: Option<&Name>) -> String {
    match routine {
        Some(name) => format!("`{name}`"),
        None => "this DO block".to_owned(),
    }
}

fn how_to_accept(routine: Option<&Name>) -> String {
    match routine {
        Some(name) => format!(
            "or take it on trust with `accept = [{}]` in repmila.toml",
            quoted(&name.to_string())
        ),
        None => {
            "or move it into a function, and list that under `accept` in repmila.toml".to_owned()
        }
    }
}

/// A template as it follows a colon in a message.
fn indented(template: &Template) -> String {
    let text = template.to_string();
    if text.is_empty() {
        return " nothing".to_owned();
    }
    text.lines().map(|line| format!("\n    {line}")).collect()
}

fn builder_gap(BuilderGap { at, cause }: &BuilderGap) -> Problem {
    let file = at.file.file_name().unwrap_or_default().to_string_lossy();
    let place = format!("{file}:{}", at.line);
    let (reason, remedy) = match cause {
        GapCause::UnknownText => (
            format!("the text that is pushed at {place} is not a constant"),
            "send the value with `push_bind`, or choose among constants with `match`",
        ),
        GapCause::OutOfSight => (
            format!("the builder goes to code that the build cannot follow, at {place}"),
            "push to it with plain statements, in `if`, `match` and `for` or in a function of your own",
        ),
        GapCause::NoPlainList => (
            "a loop does more than to add plain items of one form to VALUES, `IN (…)` or `ARRAY[…]`"
                .to_owned(),
            "bind whole arrays, as in `id = ANY($1)` or `unnest($1, $2)`; if the loop sends the query, make the builder inside it",
        ),
        GapCause::TooManyTexts => (
            format!("the builder can make over {} different statements", limits::BUILDER_TEXTS),
            "always push some of its optional parts, as in `($1 IS NULL OR name = $1)` or `name = coalesce($1, name)`",
        ),
    };
    Problem::new(
        Code(501),
        format!("this SQL is built at run time: {reason}"),
        format!("{remedy}\nor declare the function's `template`, which is then trusted"),
    )
}
