//! The database schema, as the migrations leave it.

mod alter;
mod constraints;
mod define;
mod index_sql;
mod load;
mod timeline;
mod types;

use repmila_core::Columns;

pub use index_sql::IndexItem;
pub use load::load;
pub use timeline::{Epoch, Timeline};
pub use types::Comparison;

use crate::diagnostic::{Problem, nearest};
use crate::sql::{Attached, Attachment, IndexKind, KeyRules, Name, Query, RoutineDefinition};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct RelationId(usize);

/// A position in [`Relation::columns`].
pub type ColumnId = usize;

#[derive(Debug, Default)]
pub struct Schema {
    relations: Vec<Relation>,
    pub routines: Vec<Routine>,
    /// Functions behind operators, casts and domains.
    pub ambient: Vec<Name>,
    /// Connections do not start with the usual search path.
    pub path_is_unusual: bool,
    epoch: Epoch,
    search_path: Vec<String>,
}

#[derive(Debug)]
pub struct Relation {
    pub name: Timeline<Name>,
    pub columns: Vec<Column>,
    /// It has columns that are not listed.
    pub open: bool,
    pub foreign: bool,
    pub materialized: bool,
    pub view: Option<View>,
    pub indexes: Vec<Index>,
    pub checks: Vec<(String, Formula)>,
    pub foreign_keys: Vec<ForeignKey>,
    pub attachments: Vec<Attach>,
    pub parents: Vec<RelationId>,
    pub partition_key: Option<Formula>,
}

#[derive(Debug)]
pub struct View {
    pub path: Vec<String>,
    pub query: Query,
    pub epoch: Epoch,
}

#[derive(Clone, Debug)]
pub struct Column {
    pub name: Timeline<String>,
    pub type_text: Option<String>,
    pub value: Value,
}

/// Where a column's value comes from when a statement gives none.
#[derive(Clone, Debug)]
pub enum Value {
    Null,
    /// A sequence or a random UUID.
    Fresh,
    Default(Formula),
    Generated(Formula),
}

/// What an expression over one row depends on.
#[derive(Clone, Debug, Default)]
pub struct Formula {
    pub columns: Vec<ColumnId>,
    pub calls: Vec<Name>,
}

#[derive(Clone, Debug)]
pub struct Index {
    pub name: String,
    pub kind: IndexKind,
    /// Its columns, if it has no expression.
    pub columns: Option<Vec<ColumnId>>,
    /// With the expressions and the predicate.
    pub formula: Formula,
    pub included: Vec<ColumnId>,
    pub partial: bool,
    pub deferrable: bool,
    pub nulls_equal: bool,
    /// It has its own idea of equality, or was created under a condition.
    pub doubtful: bool,
    pub epoch: Epoch,
}

impl Index {
    pub fn is_unique(&self) -> bool {
        self.kind != IndexKind::Plain
    }

    /// Its columns, if it is unique, whole, plain and immediate.
    pub fn key(&self) -> Option<&[ColumnId]> {
        let plain = self.is_unique() && self.kind != IndexKind::Exclusion;
        self.columns.as_deref().filter(|_| plain && !self.partial && !self.deferrable)
    }
}

#[derive(Clone, Debug)]
pub struct ForeignKey {
    pub name: String,
    pub columns: Vec<ColumnId>,
    pub target: RelationId,
    pub target_columns: Vec<ColumnId>,
    pub rules: KeyRules,
}

/// A trigger, policy or rule, as it was written at `epoch`.
#[derive(Debug)]
pub struct Attach {
    pub kind: Attachment,
    pub name: String,
    pub epoch: Epoch,
    pub what: Attached,
}

#[derive(Debug)]
pub struct Routine {
    /// Earlier names, by which triggers and views may know it.
    pub former_names: Vec<String>,
    /// When it was last defined.
    pub epoch: Epoch,
    pub definition: RoutineDefinition,
}

impl Relation {
    pub fn column(&self, name: &str, epoch: Epoch) -> Option<ColumnId> {
        self.columns
            .iter()
            .position(|column| column.name.at(epoch).is_some_and(|found| found == name))
    }

    /// Today's names of these columns, in order.
    pub fn list(&self, columns: &[ColumnId]) -> Vec<String> {
        columns.iter().filter_map(|column| self.columns[*column].name.now().cloned()).collect()
    }

    pub fn names(&self, columns: &[ColumnId]) -> Columns {
        self.list(columns).into_iter().collect()
    }

    pub fn live_columns(&self) -> impl Iterator<Item = (&String, &Column)> {
        self.columns.iter().filter_map(|column| Some((column.name.now()?, column)))
    }

    pub fn attached(&self, kind: Attachment) -> impl Iterator<Item = &Attach> {
        self.attachments.iter().filter(move |attached| attached.kind == kind)
    }

    pub fn current_name(&self) -> Name {
        self.name.now().cloned().unwrap_or_default()
    }
}

impl std::ops::Index<RelationId> for Schema {
    type Output = Relation;

    fn index(&self, id: RelationId) -> &Relation {
        &self.relations[id.0]
    }
}

impl Schema {
    pub fn ids(&self) -> impl Iterator<Item = RelationId> {
        (0..self.relations.len()).map(RelationId).filter(|id| self[*id].name.now().is_some())
    }

    /// A name without a schema is looked for along `path`, then in `public`, then wherever it is
    /// the only one of its kind.
    pub fn find(&self, name: &Name, path: &[String], epoch: Epoch) -> Option<RelationId> {
        let named = self.relations.iter().enumerate().filter_map(|(id, relation)| {
            let found = relation.name.at(epoch).filter(|found| found.name == name.name)?;
            Some((RelationId(id), found.schema.as_deref()?))
        });
        let named: Vec<_> = named.collect();
        let within =
            |schema: &str| named.iter().find(|(_, found)| *found == schema).map(|(id, _)| *id);
        match &name.schema {
            Some(schema) => within(schema),
            None => (path.iter().find_map(|schema| within(schema)))
                .or_else(|| within("public"))
                .or_else(|| named.first().filter(|_| named.len() == 1).map(|(id, _)| *id)),
        }
    }

    /// Whether the search path decides which table an unqualified name means.
    pub fn is_ambiguous(&self, name: &Name, epoch: Epoch) -> bool {
        let same = |relation: &&Relation| {
            relation.name.at(epoch).is_some_and(|found| found.name == name.name)
        };
        name.schema.is_none() && self.relations.iter().filter(same).count() > 1
    }

    pub fn unknown_table(&self, name: &Name) -> Problem {
        let names: Vec<_> = self.ids().map(|id| self[id].current_name().to_string()).collect();
        let help = nearest(&name.to_string(), &names).unwrap_or_else(|| {
            "add the migration that creates it, or point `schema` in repmila.toml at your migrations or a dump".to_owned()
        });
        Problem::new(format!("unknown table `{name}`"), help)
    }

    /// Every overload that a call of `name` could mean.
    pub fn routines_named(&self, name: &Name) -> Vec<usize> {
        let means = |routine: &Routine| {
            let own = &routine.definition.name;
            own.name == name.name && (name.schema.is_none() || name.schema == own.schema)
                || routine.former_names.contains(&name.name)
        };
        (0..self.routines.len()).filter(|position| means(&self.routines[*position])).collect()
    }

    pub fn children(&self, parent: RelationId) -> impl Iterator<Item = RelationId> {
        self.ids().filter(move |id| self[*id].parents.contains(&parent))
    }

    /// The tables joined to this one by inheritance or partitioning, which share rows. The first is
    /// the one that names them all.
    pub fn family(&self, id: RelationId) -> Vec<RelationId> {
        let (mut family, mut done) = (vec![id], 0);
        while let Some(member) = family.get(done).copied() {
            for relative in self[member].parents.iter().copied().chain(self.children(member)) {
                if !family.contains(&relative) {
                    family.push(relative);
                }
            }
            done += 1;
        }
        family.sort_by_key(|member| (!self[*member].parents.is_empty(), self[*member].name.now()));
        family
    }

    /// The table's name in templates.
    pub fn template_name(&self, id: RelationId) -> String {
        self[self.family(id)[0]].current_name().to_string()
    }

    /// The keys that identify a row reached through this table, the primary one first.
    pub fn identities(&self, id: RelationId) -> Vec<Vec<String>> {
        let (relation, family) = (&self[id], self.family(id));
        if family.len() > 1 && (family[0] != id || relation.partition_key.is_none()) {
            return Vec::new();
        }
        let mut keys: Vec<_> = relation
            .indexes
            .iter()
            .filter(|index| !index.doubtful && index.key().is_some())
            .collect();
        keys.sort_by_key(|index| {
            (index.kind != IndexKind::Primary, relation.names(&index.formula.columns))
        });
        keys.iter()
            .filter_map(|index| index.key())
            .map(|key| relation.names(key).into_iter().collect())
            .collect()
    }

    /// The foreign keys that point at this table's family.
    pub fn references_to(&self, id: RelationId) -> Vec<(RelationId, &ForeignKey)> {
        let family = self.family(id);
        let keys = self
            .ids()
            .flat_map(|child| self[child].foreign_keys.iter().map(move |key| (child, key)));
        keys.filter(|(_, key)| family.contains(&key.target)).collect()
    }
}
