//! Walks a call of a function, which may be built in or be defined by the schema.

use super::routines::run_routine;
use crate::effects::builtins::{Builtin, builtin};
use crate::effects::problems::StatementProblem;
use crate::effects::walk::{Context, Power, Stage, Walk, Walked};
use crate::effects::{CaveatKind, Unbounded};
use crate::sql::{Expr, Lifetime, Name};

/// Settings that change what a statement means, or how it is isolated.
const GUARDED_SETTINGS: [&str; 6] = [
    "search_path",
    "session_replication_role",
    "transaction_isolation",
    "transaction_read_only",
    "transaction_deferrable",
    "default_transaction_isolation",
];

/// Walks every function that the name may mean, since overloads are not told apart.
pub fn call<'s>(
    walk: &mut Walk<'s>,
    context: Context<'s>,
    name: &Name,
    arguments: &[Expr],
) -> Walked<()> {
    let class = builtin(name);
    walk.notes.traits.needs_transaction |=
        matches!(class, Some(Builtin::Session | Builtin::Transaction));
    if name.name == "set_config" {
        set_config(walk, context, arguments)?;
    } else if class == Some(Builtin::Session) {
        act_on_session(walk, context, &name.name);
    }
    let routines = walk.schema.routines_named(name);
    if class.is_none() && routines.is_empty() {
        walk.assume_the_worst(context, Unbounded::UnknownFunction(name.clone()), Power::Writes);
    }
    if !routines.is_empty() && walk.visited.open_routines == 0 {
        walk.notes.own_calls += 1;
    }
    for routine in routines {
        // A volatile function takes a new snapshot for each of its statements.
        let stage =
            if walk.schema[routine].definition.volatile { Stage::During } else { Stage::Main };
        run_routine(walk, context, routine, stage, None)?;
    }
    Ok(())
}

/// Notes what a built-in function does to a lock, a sequence or the like.
fn act_on_session(walk: &mut Walk<'_>, context: Context<'_>, function: &str) {
    let is_on_advisory_lock = function.contains("advisory");
    let only_waits_or_measures = function.starts_with("pg_sleep") || function.ends_with("_size");
    // Any other of these functions is taken to fail in a READ ONLY transaction.
    walk.notes.traits.writes |= !is_on_advisory_lock && !only_waits_or_measures;
    walk.notes.traits.locks_or_notifies |= is_on_advisory_lock || function == "pg_notify";
    if function.contains("advisory_lock") {
        walk.notes.traits.takes_session_lock = true;
        walk.caveat(context, CaveatKind::SessionLock { builtin: function.to_owned() });
    }
    if function.starts_with("pg_try_advisory") {
        walk.caveat(context, CaveatKind::TriesLock { builtin: function.to_owned() });
    }
}

/// The arguments are the setting's name, its value, and whether the change is local.
fn set_config(walk: &mut Walk<'_>, context: Context<'_>, arguments: &[Expr]) -> Walked<()> {
    let Some(name) = arguments.first().and_then(plain_word) else {
        return Err(StatementProblem::SettingWithoutName.into());
    };
    let is_local = arguments.get(2).and_then(plain_word).is_some_and(|word| word == "true");
    let lifetime = if is_local { Lifetime::Transaction } else { Lifetime::Session };
    change_setting(walk, context, &name, lifetime)
}

/// The text of a literal, in lower case, if it has no escapes or other special characters.
fn plain_word(argument: &Expr) -> Option<String> {
    let ([Expr::Constant(literal)] | [Expr::Cast(..), Expr::Constant(literal)]) =
        argument.parts()[..]
    else {
        return None;
    };
    let word = literal.trim_matches('\'').to_ascii_lowercase();
    if word.chars().all(|c| c.is_alphanumeric() || c == '.' || c == '_') {
        Some(word)
    } else {
        None
    }
}

pub fn change_setting(
    walk: &mut Walk<'_>,
    context: Context<'_>,
    name: &str,
    lifetime: Lifetime,
) -> Walked<()> {
    walk.notes.traits.needs_transaction = true;
    if name == "lock_timeout" {
        walk.limit_waiting(context);
    }
    if GUARDED_SETTINGS.contains(&name) {
        return Err(StatementProblem::GuardedSetting(name.to_owned()).into());
    }
    if lifetime == Lifetime::Session && !context.indirect {
        return Err(StatementProblem::SettingOutlastsCall.into());
    }
    Ok(())
}
