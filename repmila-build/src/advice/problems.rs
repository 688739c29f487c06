//! The errors for levels that are not safe, and for names that the plan does not have.

use repmila_core::Form;

use crate::base::{Code, Problem, nearest};
use crate::plan::Cause;
use crate::project::settings::spell_promotion;
use crate::report::Report;

pub(super) enum AdviceProblem {
    /// `changed` is the name of the function that has changed since the lock file was written.
    Unsafe {
        victim: String,
        cause: Cause,
        changed: Option<String>,
        report: Box<Report>,
        help: Vec<String>,
    },
    UnknownRead {
        name: String,
        form: Form,
        known: Vec<String>,
    },
    UnknownGroup {
        entry: String,
    },
    UnknownFunction {
        name: String,
        known: Vec<String>,
    },
}

impl From<AdviceProblem> for Problem {
    fn from(problem: AdviceProblem) -> Self {
        match problem {
            AdviceProblem::Unsafe { victim, cause, changed, report, help } => {
                let (code, headline) = headline(&victim, cause, changed.as_deref());
                let anomaly = report.counterexample.anomaly;
                Self::new(
                    code,
                    format!("{anomaly}: {headline}\n\n{}", report.timeline()),
                    help.join("\n"),
                )
            }
            AdviceProblem::UnknownRead { name, form, known } => {
                let written = spell_promotion(&name, form);
                let in_both_forms =
                    |own| [Form::Write, Form::Lock].map(|form| spell_promotion(own, form));
                let entries: Vec<_> =
                    known.iter().map(String::as_str).flat_map(in_both_forms).collect();
                Self::new(
                    Code(530),
                    format!("`{written}` is not a read that can be promoted"),
                    nearest(&written, &entries).unwrap_or_else(|| {
                        if name.ends_with(')') {
                            return format!("for a group lock, write \"{name}:group\"");
                        }
                        "remove the entry; `repmila plan` then lists the reads that can be promoted"
                            .to_owned()
                    }),
                )
            }
            AdviceProblem::UnknownGroup { entry } => Self::new(
                Code(535),
                format!("no function can take the group lock `{entry}`"),
                "name a table that the functions use, and columns that they search by `=` or store. A boolean, an enum or a column with a collation of its own cannot be among them",
            ),
            AdviceProblem::UnknownFunction { name, known } => Self::new(
                Code(664),
                format!("no one transaction function is named `{name}`"),
                nearest(&name, &known).unwrap_or_else(|| "`repmila plan` lists them".to_owned()),
            ),
        }
    }
}

fn headline(victim: &str, cause: Cause, changed: Option<&str>) -> (Code, String) {
    match cause {
        Cause::Pinned(level) => {
            (Code(601), format!("`{victim}` is pinned to {level}, where it is not safe"))
        }
        Cause::Recorded { level, .. } => {
            let beside = changed.map_or_else(String::new, |name| format!("beside `{name}`, "));
            (Code(602), format!("{beside}`{victim}` is not safe as accepted, at {level}"))
        }
        Cause::Foreign(level) => {
            (Code(603), format!("`{victim}` is not safe at {level} beside this crate"))
        }
        Cause::BlindSpot => {
            (Code(604), format!("`{victim}` falls into a blind spot of SERIALIZABLE"))
        }
    }
}
