//! Templates from another lock file, which may have been derived under another schema.

use std::collections::{BTreeMap, BTreeSet};

use repmila_core::__private::Origin;
use repmila_core::{Columns, Row, Template};

use super::complete::complete;
use super::ignore::find_table;
use super::{Derived, Models};
use crate::base::Problem;
use crate::effects::Effects;
use crate::lockfile::{Format, Lock};
use crate::schema::{RelationId, Schema};
use crate::sql::{Attachment, Name, quote};

/// What templates rest on and do not show: each table's first key, and a digest of what each view and
/// function does. The rest of the schema can be applied to a template afresh.
pub type Basis = BTreeMap<String, String>;

/// FNV-1a, since a stored digest must be the same under every compiler.
fn digest(schema: &Schema, sql: &str) -> String {
    let operations = Effects::new(schema, sql)
        .map(|effects| effects.operations().map(ToString::to_string).collect::<String>());
    let hash = |hash: u32, byte: u8| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193);
    format!("{:08x}", operations.unwrap_or_default().bytes().fold(0x811c_9dc5, hash))
}

fn in_sql(name: &Name) -> String {
    name.schema.iter().chain([&name.name]).map(|part| quote(part)).collect::<Vec<_>>().join(".")
}

fn of_relation(schema: &Schema, id: RelationId) -> String {
    match schema[id].view {
        Some(_) => digest(schema, &format!("TABLE {}", in_sql(&schema[id].current_name()))),
        None => schema.identities(id).first().map(|key| key.join(", ")).unwrap_or_default(),
    }
}

fn of_routine(schema: &Schema, name: &Name) -> String {
    digest(schema, &format!("SELECT {}()", in_sql(name)))
}

impl Models {
    pub fn basis<'d>(&self, all: impl Iterator<Item = &'d Derived> + Clone) -> Basis {
        let (schema, mut basis) = (&self.schema, Basis::new());
        let models =
            all.clone().flat_map(|derived| &derived.statements).map(|statement| &statement.effects);
        let keyed = all
            .flat_map(|derived| derived.template.operations())
            .filter(|operation| operation.row != Row::Any);
        let views = models
            .clone()
            .flat_map(|effects| &effects.relations)
            .copied()
            .filter(|id| schema[*id].view.is_some());
        let tables: BTreeSet<_> = keyed.map(|operation| &operation.table).collect();
        for id in tables.iter().filter_map(|table| find_table(schema, table)).chain(views) {
            basis
                .entry(schema[id].current_name().to_string())
                .or_insert_with(|| of_relation(schema, id));
        }
        let triggers = schema.ids().flat_map(|id| schema[id].attached(Attachment::Trigger));
        let fired: Vec<_> = triggers
            .filter_map(|trigger| trigger.what.function.as_ref())
            .flat_map(|name| schema.routines_named(name))
            .collect();
        for routine in
            models.flat_map(|effects| &effects.routines).filter(|routine| !fired.contains(routine))
        {
            let name = &schema[*routine].definition.name;
            basis.entry(format!("{name}()")).or_insert_with(|| of_routine(schema, name));
        }
        basis
    }

    /// The templates of `lock` as they run on this schema.
    pub fn adopt(&self, lock: &Lock) -> Result<Vec<Template>, Problem> {
        let schema = &self.schema;
        let mut rekeyed = Vec::new();
        for (name, then) in &lock.basis {
            let routine = schema
                .routines
                .iter()
                .map(|routine| &routine.definition.name)
                .find(|own| format!("{own}()") == *name);
            let relation = find_table(schema, name);
            let now = routine
                .map(|routine| of_routine(schema, routine))
                .or_else(|| relation.map(|id| of_relation(schema, id)));
            match relation.filter(|id| schema[*id].view.is_none()) {
                _ if now.is_none_or(|now| now == *then) => {}
                Some(table) => rekeyed.push(table),
                None => {
                    let help =
                        "run `repmila lock` for that code against this schema, and use the result";
                    return Err(Problem::uncoded(
                        format!(
                            "`{name}` reads or writes other things than when that lock file was made"
                        ),
                        help,
                    ));
                }
            }
        }
        let adopt = |recorded: &Template| {
            let mut template = recorded.clone();
            for operation in template.operations_mut() {
                let Some(table) = find_table(schema, &operation.table) else { continue };
                operation.table = schema.template_name(table);
                let is_key = |key: &Vec<String>| key.iter().eq(&operation.by);
                let holds = if operation.by.is_empty() {
                    !rekeyed.contains(&table)
                } else {
                    schema.identities(table).iter().any(is_key)
                };
                if !holds && operation.row != Row::Any {
                    (operation.row, operation.may_miss, operation.by) =
                        (Row::Any, false, Columns::new());
                    operation.condition = operation.kind.creates().then(|| {
                        schema[table].live_columns().map(|(name, _)| name.clone()).collect()
                    });
                }
            }
            template.body = complete(
                &template,
                self,
                Origin {
                    send: repmila_core::__private::SendId(0),
                    statement: repmila_core::__private::StatementId(0),
                    actor: repmila_core::__private::Actor::Database,
                    promotable: false,
                },
            )?;
            self.keys.mark(&mut template);
            Ok::<_, Problem>(template)
        };
        let adopted = lock.functions.iter().map(|locked| adopt(&locked.runs_as));
        let mut templates = adopted.collect::<Result<Vec<_>, _>>()?;
        if lock.format == Format::First {
            assume_key_probes(&mut templates);
        }
        Ok(templates)
    }
}

/// Format 1 does not record the probes of new keys. The releases that wrote it sent them on each
/// table in which one of their own functions could free a key, and on no other.
fn assume_key_probes(templates: &mut [Template]) {
    let operations = templates.iter().flat_map(Template::operations);
    let freeing = operations.filter(|operation| operation.keys.frees_unread_key);
    let tables: BTreeSet<_> = freeing.map(|operation| operation.table.clone()).collect();
    for operation in templates.iter_mut().flat_map(Template::operations_mut) {
        if operation.keys.takes_key && tables.contains(&operation.table) {
            operation.keys.new_key_probed = true;
        }
    }
}
