//! The functions that the `accept` setting takes on trust, and what stops the build without it.

use std::collections::BTreeSet;

use super::Ignore;
use crate::base::{Diagnostic, Problem, nearest};
use crate::effects::{Caveat, CaveatKind, Effects};
use crate::project::settings::Located;
use crate::schema::Schema;
use crate::sql::Name;

/// The names of database functions and of transaction functions.
#[derive(Default)]
pub struct Accept(BTreeSet<String>);

impl Accept {
    /// `transactions` has each name by which a transaction function may be listed.
    pub fn new(
        schema: &Schema,
        transactions: &[String],
        entries: &[Located<String>],
    ) -> Result<Self, Diagnostic> {
        let routines = schema.routines.iter().map(|routine| routine.definition.name.to_string());
        let known: Vec<_> = routines.chain(transactions.iter().cloned()).collect();
        let mut accepted = BTreeSet::new();
        for (entry, at) in entries {
            let name = entry.strip_suffix("()").unwrap_or(entry);
            let name = name.strip_prefix("public.").unwrap_or(name).to_owned();
            if !known.contains(&name) {
                let message = format!("`{entry}` is no function of the schema or of this crate");
                let help = nearest(&name, &known).unwrap_or_else(|| "remove it".to_owned());
                return Err(Problem::uncoded(message, help).at(at.clone()));
            }
            accepted.insert(name);
        }
        Ok(Self(accepted))
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.contains(name)
    }

    pub fn has_routine(&self, name: &Name) -> bool {
        self.has(&name.to_string())
    }

    /// Whether the database function that the caveat lies in is listed.
    pub fn covers(&self, caveat: &Caveat) -> bool {
        caveat.function.as_ref().is_some_and(|function| self.has_routine(function))
    }

    /// Refuses a statement that reaches TRUNCATE, REFRESH or EXECUTE.
    pub fn check(&self, effects: &Effects, ignore: &Ignore) -> Result<(), Problem> {
        for caveat in effects.caveats.iter().filter(|caveat| !self.covers(caveat)) {
            let (place, accept) = match &caveat.function {
                Some(name) => (
                    format!("`{name}`"),
                    format!("or take it on trust with `accept = [\"{name}\"]` in repmila.toml"),
                ),
                None => (
                    "this DO block".to_owned(),
                    "or move it into a function, and list that under `accept` in repmila.toml"
                        .to_owned(),
                ),
            };
            match &caveat.kind {
                CaveatKind::Executes => {
                    return Err(Problem::uncoded(
                        format!(
                            "{place} runs EXECUTE, which can do things that no level makes serializable"
                        ),
                        format!("write its statements out\n{accept}"),
                    ));
                }
                CaveatKind::ReplacesRows { verb, tables } => {
                    let analysed: Vec<_> =
                        tables.iter().filter(|table| !ignore.has_table(table)).collect();
                    if let Some(first) = analysed.first() {
                        return Err(Problem::uncoded(
                            format!(
                                "{place} runs {verb} on `{first}`, which even older snapshots see, so no level makes it serializable"
                            ),
                            format!(
                                "take it out of the guarantee with `ignore = {analysed:?}` in repmila.toml\n{accept}"
                            ),
                        ));
                    }
                }
                _ => {}
            }
        }
        Ok(())
    }
}
