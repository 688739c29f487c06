//! The schema that the build reads, and how a database differs from it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use repmila_build::__private::{Files, Schema, load_schema};
use repmila_sqlx::__private::{Catalog, Fact, Overload, Relation, Routine, Workload};
use repmila_sqlx::{Db, Failure};
use sqlx::{AssertSqlSafe, PgPool};

use crate::Error;

/// What the build makes of a folder of migrations, or of a dump.
pub struct Model {
    schema: Schema,
    /// The build's errors, one line each.
    pub errors: Vec<String>,
}

/// The result of comparing a model with a database.
#[derive(Debug, Default)]
pub struct Comparison {
    /// Each way in which they differ.
    pub differences: Vec<String>,
    /// How many relations, indexes, constraints and functions the model is sure of.
    pub sure: usize,
    /// How many it holds to be possible.
    pub possible: usize,
}

/// Generated code gives `Db::verify` static data, so the harness leaks its own.
fn leak(text: impl Into<String>) -> &'static str {
    text.into().leak()
}

fn leak_all(texts: Vec<String>) -> &'static [&'static str] {
    texts.into_iter().map(leak).collect::<Vec<_>>().leak()
}

fn quote(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

impl Model {
    /// Reads a folder of migrations or a dump.
    pub fn read(path: &Path) -> Self {
        let (schema, errors) = load_schema(&[path.to_owned()], &mut Files::default());
        let folder = path.parent().unwrap_or(path);
        let line = |error: &repmila_build::__private::Diagnostic| {
            format!("{}: {}", error.location.shown(folder), error.problem.message)
        };
        Self { schema, errors: errors.iter().map(line).collect() }
    }

    /// Compares names, all that `Db::verify` does, and the SQL that probes are made from.
    pub async fn compare(&self, pool: &PgPool) -> Result<Comparison, Error> {
        let assumed = self.inventory();
        let live: Vec<String> =
            sqlx::query_scalar(include_str!("inventory.sql")).fetch_all(pool).await?;
        let mut differences = self.verify(pool).await?;
        let unknown = live.iter().filter(|object| !assumed.contains_key(*object));
        differences.extend(unknown.map(|object| format!("{object} is not in the model")));
        let phantoms =
            assumed.iter().filter(|(object, is_sure)| **is_sure && !live.contains(object));
        differences.extend(phantoms.map(|(object, _)| format!("{object} is only in the model")));
        differences.extend(self.try_spellings(pool, &live).await?);
        let sure = assumed.values().filter(|is_sure| **is_sure).count();
        Ok(Comparison { differences, sure, possible: assumed.len() - sure })
    }

    /// The differences that `Db::verify` reports for a plan that reaches everything.
    pub async fn verify(&self, pool: &PgPool) -> Result<Vec<String>, Error> {
        let catalog = Catalog {
            relations: self.relations().leak(),
            routines: self.routines().leak(),
            ..Catalog::EMPTY
        };
        let workload: &Workload = Box::leak(Box::new(Workload { id: 0, candidates: &[], catalog }));
        match Db::new(pool.clone()).verify(workload.handle()).await {
            Ok(()) => Ok(Vec::new()),
            Err(error) if Failure::of(&error) == Some(Failure::SchemaDiffers) => {
                Ok(error.to_string().lines().skip(1).map(|line| line.trim().to_owned()).collect())
            }
            Err(error) => Err(error.into()),
        }
    }

    fn relations(&self) -> Vec<Relation> {
        let mut relations = Vec::new();
        for id in self.schema.ids() {
            let table = &self.schema[id];
            let name = table.current_name();
            let facts = self.schema.facts(id).into_iter().map(|fact| Fact {
                subject: leak(fact.subject),
                details: leak_all(fact.details),
                required: fact.presence.is_sure(),
                expressions: leak_all(fact.expressions),
            });
            relations.push(Relation {
                name: (leak(name.schema.as_deref().unwrap_or("public")), leak(name.name)),
                kind: table.kind(),
                required: table.presence.is_sure(),
                lists_all_columns: !table.open,
                facts: facts.collect::<Vec<_>>().leak(),
            });
        }
        relations
    }

    fn routines(&self) -> Vec<Routine> {
        let mut by_name: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for routine in self.schema.routines.iter().filter(|routine| !routine.definition.aggregate) {
            by_name.entry(&routine.definition.name).or_default().push(Overload {
                body: leak(&routine.definition.source),
                volatile: routine.definition.volatile,
                required: routine.presence.is_sure(),
            });
        }
        let routines = by_name.into_iter().map(|(name, overloads)| Routine {
            name: (leak(name.schema.as_deref().unwrap_or("public")), leak(&name.name)),
            overloads: overloads.leak(),
        });
        routines.collect()
    }

    /// The named objects in the words of `inventory.sql`, each with whether it is sure to exist.
    fn inventory(&self) -> BTreeMap<String, bool> {
        let mut objects = BTreeMap::new();
        let mut add =
            |object: String, is_sure: bool| *objects.entry(object).or_default() |= is_sure;
        for id in self.schema.ids() {
            let table = &self.schema[id];
            let name = table.current_name();
            add(format!("relation {name}"), table.presence.is_sure());
            // The model does not list a child's copies, whose names are mixed up with its own.
            if !table.parents.is_empty() {
                continue;
            }
            for index in &table.indexes {
                add(
                    format!("index {} of {name}", index.name),
                    index.presence.min(table.presence).is_sure(),
                );
            }
            for (constraint, presence) in table.constraints() {
                // Candidates for one name are told apart by a number in brackets.
                let constraint = constraint.split(" (").next().unwrap_or(constraint);
                add(
                    format!("constraint {constraint} of {name}"),
                    presence.min(table.presence).is_sure(),
                );
            }
        }
        for routine in &self.schema.routines {
            add(format!("function {}", routine.definition.name), routine.presence.is_sure());
        }
        objects
    }

    /// Has the server check each column's type and each unique index, as probes would spell them.
    async fn try_spellings(&self, pool: &PgPool, live: &[String]) -> Result<Vec<String>, Error> {
        let mut differences = Vec::new();
        for id in self.schema.ids() {
            let table = &self.schema[id];
            let name = table.current_name();
            if table.kind() != "table" || !live.contains(&format!("relation {name}")) {
                continue;
            }
            let mut tests = BTreeSet::from(["true".to_owned()]);
            for (column, _) in table.live_columns().filter(|(_, column)| column.presence.is_sure())
            {
                if let Some(spelled) = self.schema.type_sql(table, column) {
                    // Only arrays of the very same type can be put side by side like this.
                    let own = quote(column);
                    tests.insert(format!("ARRAY[{own}] = ARRAY[{own}::{spelled}]"));
                }
            }
            for index in
                table.indexes.iter().filter(|index| index.is_unique() && index.presence.is_sure())
            {
                let Some(sql) = self.schema.index_sql(table, index) else { continue };
                tests.extend(
                    sql.items.iter().map(|it| format!("{0} {1} {0}", it.expression, it.operator)),
                );
                tests.extend(sql.predicate);
            }
            let tests = tests.into_iter().collect::<Vec<_>>().join("), (");
            let schema = quote(name.schema.as_deref().unwrap_or("public"));
            let sql = format!("SELECT ({tests}) FROM {schema}.{} LIMIT 0", quote(&name.name));
            if let Err(error) = sqlx::raw_sql(AssertSqlSafe(sql.clone())).execute(pool).await {
                differences.push(format!("{name}: {error}: {sql}"));
            }
        }
        Ok(differences)
    }
}
