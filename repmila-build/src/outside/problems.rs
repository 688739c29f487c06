//! The messages about statements that no transaction function manages.

use std::path::Path;

use super::review::Sql;
use super::survey::Reached;
use super::tables::Touched;
use crate::base::{Code, Diagnostic, Problem};

/// A transaction function reaches `table` other than through its `Tx`. Paths are from the folder `base`.
pub(super) fn bypass(reached: &Reached, table: &str, base: &Path) -> Diagnostic {
    let reaches = match reached.stray.sql {
        Sql::Built | Sql::FromCaller => "is built at run time, and may reach",
        Sql::Statement(_) | Sql::String(_) => "reaches",
    };
    let place = reached.stray.location.shown(base);
    let problem = Problem::new(
        Code(701),
        format!("the statement at {place} {reaches} `{table}` outside this function's transaction"),
        "run it on `&mut *tx`, or move it out of the function; if it is in a function with `on`, move it to a helper that both call",
    );
    with_guess(problem, reached, base).at(reached.entry.clone())
}

/// A statement on analysed tables is sent from outside every transaction function.
pub(super) fn unmanaged(reached: &Reached, touched: &Touched, base: &Path) -> Diagnostic {
    let mut problem = Problem::new(
        Code(702),
        format!("this statement is outside the guarantee and {}", what_it_touches(touched)),
        "move it into a `#[transaction]` function, or list what it touches under `ignore` in repmila.toml",
    );
    if reached.guess.is_none()
        && let Some(through) = &reached.through
    {
        let place = through.at.shown(base);
        problem.help =
            format!("`{}` is used with no `Tx` at {place}\n{}", through.name, problem.help);
    }
    with_guess(problem, reached, base).at(reached.stray.location.clone())
}

/// Makes the problem conditional, if the way to the statement rests on a guess.
fn with_guess(problem: Problem, reached: &Reached, base: &Path) -> Problem {
    let Some(guess) = &reached.guess else { return problem };
    Problem::new(
        Code(703),
        format!(
            "if `{}` at {} is the one at {}, which is a guess from its name, {}",
            guess.name,
            guess.at.shown(base),
            guess.defined.shown(base),
            problem.message
        ),
        format!(
            "if it is, {}\nif it is not, write out the type of the value that it is called on",
            problem.help
        ),
    )
}

fn what_it_touches(touched: &Touched) -> String {
    let names: Vec<_> = touched.known_tables().map(|table| format!("`{table}`")).collect();
    let names = names.join(", ");
    if !touched.may_be_any_table() {
        format!("touches {names}")
    } else if names.is_empty() {
        "is built at run time, so it may touch any table".to_owned()
    } else {
        format!("touches {names}; it is built at run time, so it may touch any other table")
    }
}
