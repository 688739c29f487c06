//! The SQL that a plan sends in place of a function's own: promoted reads, and probes.

use std::collections::BTreeMap;

use repmila_core::{Level, Template};

use super::{Decision, Member, Sources};
use crate::diagnostic::{Diagnostic, Problem};
use crate::settings::spell_promotion;

#[derive(Clone, Debug, Default)]
pub struct Rewrite {
    pub probes: Vec<String>,
    pub sql: String,
}

impl Sources {
    /// The rewrites of the member at `position`, by the position of the statement.
    pub fn rewrites(
        &self,
        member: &Member,
        position: usize,
        decision: &Decision,
    ) -> Result<BTreeMap<usize, Rewrite>, Diagnostic> {
        let (derived, level) = (&member.derived, decision.levels[position]);
        let origins: Vec<_> = decision.workload.templates()[position]
            .operations()
            .map(|operation| (operation.origin, operation.probed))
            .collect();
        let mut rewrites = BTreeMap::new();
        for (read, form) in decision.promoted_in(position) {
            for origin in read.operations.iter().filter_map(|operation| origins[*operation].0) {
                let promotable = derived.statements[origin.text]
                    .model
                    .promotable
                    .as_ref()
                    .ok_or_else(|| "it is not a plain keyed read".to_owned());
                let sql = promotable
                    .and_then(|promotable| {
                        promotable.rewrite(&self.models.schema, *form, &read.columns)
                    })
                    .map_err(|reason| {
                        let help = format!(
                            "list it as \"{}\" under `promote`, or not at all",
                            spell_promotion(&read.name, repmila_core::Form::Lock)
                        );
                        derived.at_send(
                            origin.site,
                            Problem::new(
                                format!("`{}` cannot be promoted to a write: {reason}", read.name),
                                help,
                            ),
                            &self.project.folder,
                        )
                    })?;
                rewrites.insert(origin.text, Rewrite { probes: Vec::new(), sql });
            }
        }
        for origin in origins.iter().filter(|(_, probed)| *probed).filter_map(|(origin, _)| *origin)
        {
            let statement = &derived.statements[origin.text];
            let (probes, sql) = (
                statement.model.probes.clone().unwrap_or_default(),
                statement.sql.as_deref().unwrap_or_default().to_owned(),
            );
            rewrites.insert(origin.text, Rewrite { probes, sql });
        }
        // Below SERIALIZABLE, the analysis does not count on a freed key being noticed.
        for (text, statement) in
            derived.statements.iter().enumerate().filter(|_| level == Level::Serializable)
        {
            for probe in &statement.model.key_probes {
                let mut others =
                    decision.workload.templates().iter().flat_map(Template::operations);
                if others.any(|other| probe.is_needed_beside(other)) {
                    let sql = statement.sql.as_deref().unwrap_or_default().to_owned();
                    let rewrite =
                        rewrites.entry(text).or_insert(Rewrite { probes: Vec::new(), sql });
                    rewrite.probes.push(probe.sql.clone());
                }
            }
        }
        Ok(rewrites)
    }
}
