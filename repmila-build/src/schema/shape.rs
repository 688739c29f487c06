//! Works out the columns of a stored query's result, and the objects that the query depends on.
//!
//! This module only resolves names. `effects` works out what a query does to rows.

use super::dependency::{Object, Presence, Uses};
use super::entity::{Namespace, is_named, schemas_for};
use super::{ColumnId, Epoch, RelationId, Schema};
use crate::sql::{self, Alias, Change, Expr, Join, Name, Query, QueryBody, Select, Source};

/// The columns of a table, a subquery or a join.
#[derive(Clone, Default)]
pub(super) struct ResultShape {
    pub outputs: Vec<ResultColumn>,
    /// There may be further columns, whose names are not known.
    pub open: bool,
}

#[derive(Clone)]
pub(super) struct ResultColumn {
    pub name: String,
    /// The column of a table that this column of the result passes on unchanged.
    pub source: Option<(RelationId, ColumnId)>,
}

pub(super) struct Reading {
    pub shape: ResultShape,
    pub uses: Uses,
    /// The query names a relation that is neither in the schema nor one of PostgreSQL's catalogs,
    /// so it may fail.
    pub misses: bool,
}

/// What one FROM list makes visible.
#[derive(Default)]
struct FromScope {
    /// The columns that `*` and bare names mean.
    columns: ResultShape,
    /// The columns that `alias.name` means.
    aliases: Vec<(String, ResultShape)>,
}

struct QueryReader<'a> {
    schema: &'a Schema,
    path: &'a [String],
    ctes: Vec<(String, ResultShape)>,
    /// The innermost scope is last.
    scopes: Vec<FromScope>,
    uses: Uses,
    misses: bool,
}

pub(super) fn read(schema: &Schema, query: &Query, path: &[String]) -> Reading {
    let mut reader = QueryReader::new(schema, path);
    let shape = reader.query(query);
    Reading { shape, uses: reader.uses, misses: reader.misses }
}

/// What an expression over a row of `table` uses besides that row.
pub(super) fn uses_of_expression(
    schema: &Schema,
    table: RelationId,
    expr: &Expr,
    path: &[String],
) -> Uses {
    let mut reader = QueryReader::new(schema, path);
    let has_subquery = expr.parts().iter().any(|part| matches!(part, Expr::Subquery(_)));
    if has_subquery {
        let row = reader.stored(table);
        let aliases = vec![(schema[table].current_name().name, row.clone())];
        reader.scopes.push(FromScope { columns: row, aliases });
    }
    reader.expr(expr);
    reader.uses
}

impl ResultShape {
    fn unknown() -> Self {
        Self { outputs: Vec::new(), open: true }
    }

    fn get(&self, name: &str) -> Option<&ResultColumn> {
        self.outputs.iter().find(|output| output.name == name)
    }

    fn append(&mut self, other: Self) {
        self.outputs.extend(other.outputs);
        self.open |= other.open;
    }

    /// Gives the first columns these names.
    pub fn renamed(mut self, names: &[String]) -> Self {
        for (position, name) in names.iter().enumerate() {
            match self.outputs.get_mut(position) {
                Some(output) => output.name.clone_from(name),
                None => self.outputs.push(ResultColumn { name: name.clone(), source: None }),
            }
        }
        self
    }

    fn computed(mut self) -> Self {
        for output in &mut self.outputs {
            output.source = None;
        }
        self
    }
}

impl<'a> QueryReader<'a> {
    fn new(schema: &'a Schema, path: &'a [String]) -> Self {
        let uses = Uses::default();
        Self { schema, path, ctes: Vec::new(), scopes: Vec::new(), uses, misses: false }
    }

    fn query(&mut self, query: &Query) -> ResultShape {
        let outer_ctes = self.ctes.len();
        if query.recursive {
            let unknown = |cte: &sql::Cte| (cte.name.clone(), ResultShape::unknown());
            self.ctes.extend(query.with.iter().map(unknown));
        }
        for cte in &query.with {
            let mut shape = self.query(&cte.query).renamed(&cte.columns);
            shape.open |= cte.adds_columns;
            self.ctes.push((cte.name.clone(), shape));
        }
        self.scopes.push(FromScope::default());
        let shape = match &query.body {
            QueryBody::Select(select) => self.select(select),
            QueryBody::Values(rows) => {
                self.exprs(rows.iter().flatten());
                let width = rows.first().map_or(0, Vec::len);
                let names: Vec<_> = (1..=width).map(|number| format!("column{number}")).collect();
                ResultShape::default().renamed(&names)
            }
            QueryBody::Combined(left, right) => {
                self.query(right);
                self.query(left).computed()
            }
            QueryBody::Nested(inner) => self.query(inner),
            QueryBody::Change(change) => self.change(change),
        };
        // A bare name in ORDER BY means a column of the result, if there is one.
        let is_output = |key: &&Expr| match key {
            Expr::Column(names) => names.len() == 1 && shape.get(&names[0]).is_some(),
            _ => false,
        };
        self.exprs(query.order.iter().filter(|key| !is_output(key)).chain(&query.limits));
        self.scopes.pop();
        self.ctes.truncate(outer_ctes);
        shape
    }

    fn select(&mut self, select: &Select) -> ResultShape {
        self.add_sources(&select.from);
        self.exprs(select.filter.iter().chain(&select.grouping));
        let mut shape = ResultShape::default();
        for target in &select.targets {
            let name = target.name.clone().unwrap_or_else(|| "?column?".to_owned());
            match &target.expr {
                Expr::Star(names) => shape.append(self.star(names)),
                Expr::Column(names) => {
                    shape.outputs.push(ResultColumn { name, source: self.column(names) })
                }
                other => {
                    self.expr(other);
                    // `(value).*` has no name, and stands for any number of columns.
                    shape.open |= target.name.is_none() && matches!(other, Expr::Irregular(_));
                    shape.outputs.push(ResultColumn { name, source: None });
                }
            }
        }
        shape
    }

    /// Notes the tables of an INSERT, UPDATE, DELETE or MERGE. Its expressions are not read.
    fn change(&mut self, change: &Change) -> ResultShape {
        self.relation(&change.table);
        self.add_sources(&change.from);
        ResultShape::unknown()
    }

    fn add_sources(&mut self, sources: &[Source]) {
        for source in sources {
            let shape = self.source(source);
            if let Some(scope) = self.scopes.last_mut() {
                scope.columns.append(shape);
            }
        }
    }

    /// Reads one item of a FROM list, and makes its alias visible.
    fn source(&mut self, source: &Source) -> ResultShape {
        let (shape, alias, own_name): (ResultShape, &Alias, Option<&Name>) = match source {
            Source::Join(join) => return self.join(join),
            Source::Relation { name, alias, sample, .. } => {
                self.exprs(sample);
                (self.relation(name), alias, Some(name))
            }
            Source::Subquery { query, alias, lateral: true } => (self.query(query), alias, None),
            Source::Subquery { query, alias, lateral: false } => {
                let siblings = self.scopes.pop();
                let shape = self.query(query);
                self.scopes.extend(siblings);
                (shape, alias, None)
            }
            Source::Functions { calls, alias } => {
                self.exprs(calls);
                (ResultShape::unknown(), alias, None)
            }
            Source::Aliased(inner, alias) => (self.source(inner), alias, None),
        };
        let shape = shape.renamed(&alias.columns);
        let visible_as = alias.name.as_ref().or(own_name.map(|own| &own.name));
        if let (Some(name), Some(scope)) = (visible_as, self.scopes.last_mut()) {
            scope.aliases.push((name.clone(), shape.clone()));
        }
        shape
    }

    fn join(&mut self, join: &Join) -> ResultShape {
        let left = self.source(&join.left);
        // A lateral item on the right sees the columns on the left.
        self.scopes.push(FromScope { columns: left.clone(), aliases: Vec::new() });
        let right = self.source(&join.right);
        let mut both = left.clone();
        both.append(right.clone());
        if let Some(scope) = self.scopes.last_mut() {
            scope.columns = both.clone();
        }
        self.exprs(&join.on);
        let inner = self.scopes.pop().unwrap_or_default();
        if let Some(scope) = self.scopes.last_mut() {
            scope.aliases.extend(inner.aliases);
        }

        let mut shared = join.using.clone();
        if join.natural {
            let names = left.outputs.iter().map(|output| output.name.clone());
            shared = names.filter(|name| right.get(name).is_some()).collect();
        }
        for output in both.outputs.iter().filter(|output| shared.contains(&output.name)) {
            self.note(output.source, Presence::Sure);
        }
        // The shared columns come first, once each.
        both.outputs.retain(|output| !shared.contains(&output.name));
        let mut joined = ResultShape::default().renamed(&shared);
        joined.append(both);
        joined
    }

    fn stored(&self, id: RelationId) -> ResultShape {
        let columns = self.schema[id].columns.iter().enumerate();
        let outputs = columns.filter_map(|(position, column)| {
            Some(ResultColumn { name: column.name.now()?.clone(), source: Some((id, position)) })
        });
        ResultShape { outputs: outputs.collect(), open: self.schema[id].open }
    }

    fn relation(&mut self, name: &Name) -> ResultShape {
        let cte = self.ctes.iter().rfind(|(cte, _)| name.schema.is_none() && *cte == name.name);
        if let Some((_, shape)) = cte {
            return shape.clone();
        }
        let Some(id) = self.schema.find(name, self.path, Epoch::NOW) else {
            let is_catalog = name.name.starts_with("pg_")
                || name.schema.as_deref() == Some("information_schema");
            self.misses |= !is_catalog;
            return ResultShape::unknown();
        };
        self.uses.add(Object::Relation(id), Presence::Sure);
        self.stored(id)
    }

    fn note(&mut self, source: Option<(RelationId, ColumnId)>, presence: Presence) {
        if let Some((table, column)) = source {
            // If the column may not have existed, then a `*` may not have included it.
            let exists = self.schema[table].columns[column].presence;
            self.uses.add(Object::Column(table, column), presence.min(exists));
        }
    }

    fn aliased(&self, alias: &str) -> Option<&ResultShape> {
        let mut visible = self.scopes.iter().rev().flat_map(|scope| &scope.aliases);
        visible.find(|(name, _)| name == alias).map(|(_, shape)| shape)
    }

    fn star(&mut self, qualifiers: &[String]) -> ResultShape {
        let shape = match qualifiers.last() {
            Some(alias) => self.aliased(alias),
            None => self.scopes.last().map(|scope| &scope.columns),
        };
        let shape = shape.cloned().unwrap_or_else(ResultShape::unknown);
        for output in &shape.outputs {
            self.note(output.source, Presence::Sure);
        }
        shape
    }

    fn column(&mut self, names: &[String]) -> Option<(RelationId, ColumnId)> {
        let mut presence = Presence::Sure;
        let source = match names {
            [] => None,
            [.., alias, name] => self.aliased(alias)?.get(name)?.source,
            [name] => {
                let mut innermost_first = self.scopes.iter().rev();
                let found = innermost_first.find_map(|scope| {
                    let found = scope.columns.get(name);
                    if found.is_none() && scope.columns.open {
                        presence = Presence::Possible;
                    }
                    found
                });
                found?.source
            }
        };
        self.note(source, presence);
        if presence == Presence::Sure { source } else { None }
    }

    fn exprs<'e>(&mut self, exprs: impl IntoIterator<Item = &'e Expr>) {
        for expr in exprs {
            self.expr(expr);
        }
    }

    fn expr(&mut self, expr: &Expr) {
        for part in expr.parts() {
            match part {
                Expr::Column(names) => {
                    self.column(names);
                }
                // In `ROW(t.*)` PostgreSQL lists the columns, and in `to_json(t.*)` it does not.
                Expr::Star(names) => {
                    let row = names.last().and_then(|alias| self.aliased(alias)).cloned();
                    for output in row.iter().flat_map(|row| &row.outputs) {
                        self.note(output.source, Presence::Possible);
                    }
                }
                Expr::Subquery(query) => {
                    self.query(query);
                }
                Expr::Call(name, arguments) => self.call(name, arguments),
                Expr::Cast(name, target) if target.ends_with("regclass") => self.named_in(name),
                Expr::Cast(_, target) => self.misses |= target.starts_with("reg"),
                _ => {}
            }
        }
    }

    fn call(&mut self, name: &Name, arguments: &[Expr]) {
        let candidates = self.schema.visible_routines(name, self.path);
        let is_certain =
            matches!(candidates.as_slice(), [only] if only.signature.len() == arguments.len());
        let presence = if is_certain { Presence::Sure } else { Presence::Possible };
        for routine in &candidates {
            self.uses.add(Object::Routine(routine.id), presence);
        }
        if candidates.is_empty() {
            self.uses.outside_calls.push(name.clone());
        }
        if let ("nextval", [sequence]) = (name.name.as_str(), arguments) {
            self.named_in(sequence);
        }
        let uuid_ossp = Name { schema: None, name: "uuid-ossp".to_owned() };
        if name.name.starts_with("uuid_generate_")
            && let Some(extension) = self.schema.find_entity(Namespace::Extensions, &uuid_ossp, &[])
        {
            self.uses.add(Object::Entity(extension), Presence::Sure);
        }
    }

    /// Notes the sequence or table that a string names.
    fn named_in(&mut self, string: &Expr) {
        let Expr::Constant(constant) = string else { return };
        let Some(text) = sql::string_value(constant) else { return };
        let name = sql::name_in_string(&text);
        let schema = self.schema;
        let table = schemas_for(&name, self.path).iter().find_map(|within| {
            schema.ids().find(|id| is_named(&schema[*id].current_name(), within, &name.name))
        });
        match (schema.find_entity(Namespace::Relations, &name, self.path), table) {
            (Some(sequence), _) => self.uses.add(Object::Entity(sequence), Presence::Sure),
            (None, Some(table)) => self.uses.add(Object::Relation(table), Presence::Possible),
            (None, None) => self.misses = true,
        }
    }
}
