//! What the analysis and the probes need to know of a column's type.

use super::dependency::Object;
use super::entity::{EntityId, EntityKind, Namespace, is_named, schemas_for};
use super::{Column, Epoch, Family, Relation, RelationId, Schema};
use crate::sql::{Name, TypeName, quote};

/// How `=` behaves on a column.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Comparison {
    /// Equal values are identical, as with integers, UUIDs and text in a deterministic collation.
    Exact(Family),
    /// Equal values may be stored differently, as `1.0` and `1.00` are in a `numeric`.
    ByValue(Family),
    /// Which values are equal depends on the other operand's type or on a collation, as with
    /// `citext` and `char(n)`. An unknown type is treated the same.
    Custom,
}

/// A type as a column or a cast has it, bound to the object that its name meant at the time.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct DataType {
    pub base: BaseType,
    pub written: TypeName,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum BaseType {
    BuiltIn(String),
    Defined(EntityId),
    Row(RelationId),
    /// A type that no migration defines. Its schema is `None` if several schemas on the search path
    /// could have it.
    Outside(Name),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Collation {
    Defined(EntityId),
    Outside(Name),
}

/// The built-in types whose equal values are identical, apart from integers and text.
const EXACT: &str = "bit bool bytea cidr date inet macaddr macaddr8 money oid pg_lsn time \
    timestamp timestamptz uuid varbit xid8";

/// The built-in types whose equal values may be stored differently.
const BY_VALUE: &str = "datemultirange daterange float4 float8 int4multirange int4range \
    int8multirange int8range interval jsonb numeric nummultirange numrange timetz tsmultirange \
    tsrange tstzmultirange tstzrange";

const OTHER_BUILT_IN: &str = "aclitem box bpchar char cid circle int2 int4 int8 json jsonpath \
    line lseg name path pg_snapshot point polygon record refcursor regclass regcollation \
    regconfig regdictionary regnamespace regoper regoperator regproc regprocedure regrole regtype \
    text tid trigger tsquery tsvector txid_snapshot varchar void xid xml";

fn lists(list: &str, name: &str) -> bool {
    list.split(' ').any(|listed| listed == name)
}

pub(super) fn is_built_in_type(name: &str) -> bool {
    [EXACT, BY_VALUE, OTHER_BUILT_IN].iter().any(|list| lists(list, name))
}

/// A name as SQL that is sent under the application's search path, which is taken to have `public`.
pub(super) fn name_sql(name: &Name) -> String {
    match name.schema.as_deref() {
        None | Some("public") => quote(&name.name),
        Some(schema) => format!("{}.{}", quote(schema), quote(&name.name)),
    }
}

impl DataType {
    pub fn object(&self) -> Option<Object> {
        match self.base {
            BaseType::Defined(id) => Some(Object::Entity(id)),
            BaseType::Row(id) => Some(Object::Relation(id)),
            BaseType::BuiltIn(_) | BaseType::Outside(_) => None,
        }
    }
}

impl Collation {
    pub fn object(&self) -> Option<Object> {
        match self {
            Self::Defined(id) => Some(Object::Entity(*id)),
            Self::Outside(_) => None,
        }
    }
}

/// What the catalog should say of a column's collation.
pub enum CollationName {
    Default,
    Named { name: String, deterministic: bool },
    Unknown,
}

impl Schema {
    /// The column's type as a cast must spell it once all migrations have run.
    pub fn type_sql(&self, table: &Relation, column: &str) -> Option<String> {
        self.spell_type(table.columns[table.column(column, Epoch::NOW)?].data_type.as_ref()?)
    }

    /// The same for the type beneath the column's domains, so that a cast to it checks none of their constraints.
    pub fn base_type_sql(&self, table: &Relation, column: &str) -> Option<String> {
        let data_type = table.columns[table.column(column, Epoch::NOW)?].data_type.as_ref()?;
        let layers = self.layers(data_type);
        let array = layers.iter().find(|layer| layer.written.array);
        self.spell_type(array.or(layers.last())?)
    }

    /// The type that a function's argument has inside the function, as a cast must spell it. PostgreSQL ignores a
    /// length or precision there. It is `None` for `%TYPE`, and for a name that no longer means any type.
    pub fn argument_type(&self, declared: &TypeName) -> Option<String> {
        let brackets = if declared.array { "[]" } else { "" };
        let data_type = self.resolve_type(declared, &["public".to_owned()]);
        match &data_type.base {
            _ if declared.written.is_empty() || declared.written.contains('%') => None,
            // A cast to a bare `bit` or `char` means a length of 1.
            BaseType::BuiltIn(name) if name == "bit" || name == "char" => None,
            BaseType::BuiltIn(name) => Some(format!("{name}{brackets}")),
            BaseType::Defined(_) if declared.modifiers.is_empty() => self.spell_type(&data_type),
            _ => None,
        }
    }

    pub fn comparison(&self, table: &Relation, column: &str) -> Comparison {
        match table.column(column, Epoch::NOW) {
            Some(column) => self.column_comparison(&table.columns[column]),
            None => Comparison::Custom,
        }
    }

    /// The column's type by its name in `pg_type`, such as `varchar(10)[]`. A domain is followed by
    /// the type beneath all its layers, as in `email over citext`.
    pub fn catalog_type(&self, column: &Column) -> Option<String> {
        let layers = self.layers(column.data_type.as_ref()?);
        let name = |layer: &DataType, with_modifiers: bool| {
            let modifiers = if with_modifiers { layer.written.modifiers.as_str() } else { "" };
            let brackets = if layer.written.array { "[]" } else { "" };
            let name = self.base_name(&layer.base).name;
            format!("{name}{modifiers}{brackets}")
        };
        let own = layers[0];
        let beneath = layers[layers.len() - 1];
        if self.is_unknown(beneath) {
            return None;
        }
        let own_name = name(own, matches!(own.base, BaseType::BuiltIn(_)));
        if layers.len() == 1 || own.written.array {
            return Some(own_name);
        }
        let innermost = layers.iter().find(|layer| layer.written.array).unwrap_or(&beneath);
        Some(format!("{own_name} over {}", name(innermost, false)))
    }

    pub fn catalog_collation(&self, column: &Column) -> CollationName {
        let Some(data_type) = &column.data_type else { return CollationName::Unknown };
        let Some(collation) = self.effective_collation(column) else {
            let layers = self.layers(data_type);
            let is_outside = layers.iter().any(|layer| self.is_unknown(layer));
            return if is_outside { CollationName::Unknown } else { CollationName::Default };
        };
        match (self.collation_name(collation).name, self.is_deterministic(collation)) {
            (name, _) if name == "default" => CollationName::Default,
            (name, Some(deterministic)) => CollationName::Named { name, deterministic },
            (_, None) => CollationName::Unknown,
        }
    }

    fn is_unknown(&self, data_type: &DataType) -> bool {
        match data_type.base {
            BaseType::Defined(id) => matches!(self.entity(id).kind, EntityKind::UncertainType),
            BaseType::Outside(_) => true,
            BaseType::BuiltIn(_) | BaseType::Row(_) => false,
        }
    }

    pub(super) fn resolve_type(&self, written: &TypeName, path: &[String]) -> DataType {
        let name = &written.name;
        let is_built_in = match name.schema.as_deref() {
            Some(schema) => schema == "pg_catalog",
            None => is_built_in_type(&name.name),
        };
        let defined = schemas_for(name, path).iter().find_map(|schema| {
            let entity = self.find_entity(Namespace::Types, name, std::slice::from_ref(schema));
            let is_meant = |id: &RelationId| {
                self[*id].name.now().is_some_and(|own| is_named(own, schema, &name.name))
            };
            let table = || self.relations.maybe_named(&name.name).into_iter().find(is_meant);
            entity.map(BaseType::Defined).or_else(|| table().map(BaseType::Row))
        });
        let base = if is_built_in {
            BaseType::BuiltIn(name.name.clone())
        } else {
            defined.unwrap_or_else(|| BaseType::Outside(locate_outside(name, path)))
        };
        DataType { base, written: written.clone() }
    }

    pub(super) fn resolve_collation(&self, name: &Name, path: &[String]) -> Collation {
        match self.find_entity(Namespace::Collations, name, path) {
            Some(id) => Collation::Defined(id),
            None => Collation::Outside(name.clone()),
        }
    }

    pub(super) fn base_name(&self, base: &BaseType) -> Name {
        match base {
            BaseType::BuiltIn(name) => Name { schema: None, name: name.clone() },
            BaseType::Defined(id) => self.entity(*id).name.clone(),
            BaseType::Row(id) => self[*id].current_name(),
            BaseType::Outside(name) => name.clone(),
        }
    }

    pub(super) fn collation_name(&self, collation: &Collation) -> Name {
        match collation {
            Collation::Defined(id) => self.entity(*id).name.clone(),
            Collation::Outside(name) => name.clone(),
        }
    }

    pub(super) fn spell_type(&self, data_type: &DataType) -> Option<String> {
        let written = &data_type.written;
        let name = match &data_type.base {
            BaseType::BuiltIn(_) => return Some(written.written.clone()),
            BaseType::Outside(Name { schema: None, .. }) => return None,
            base => self.base_name(base),
        };
        // A bare name would mean the built-in type, or miss a `public` that is not on the path.
        let needs_public = name.schema.as_deref() == Some("public")
            && (is_built_in_type(&name.name)
                || self.path_is_unusual && written.name.schema.is_some());
        let prefix = if needs_public { "public." } else { "" };
        let brackets = if written.array { "[]" } else { "" };
        Some(format!("{prefix}{}{}{brackets}", name_sql(&name), written.modifiers))
    }

    /// The type, and then the base of each domain in turn.
    pub(super) fn layers<'s>(&'s self, data_type: &'s DataType) -> Vec<&'s DataType> {
        let beneath = |layer: &&'s DataType| match layer.base {
            BaseType::Defined(id) => match &self.entity(id).kind {
                EntityKind::Domain { base, .. } => Some(base),
                _ => None,
            },
            _ => None,
        };
        std::iter::successors(Some(data_type), beneath).collect()
    }

    /// The enum beneath the column's type, if that is a domain over one.
    pub(super) fn enum_beneath<'s>(&'s self, column: &'s Column) -> Option<&'s DataType> {
        let layers = self.layers(column.data_type.as_ref()?);
        let [_, .., base] = layers.as_slice() else { return None };
        let BaseType::Defined(id) = base.base else { return None };
        let is_array = layers.iter().any(|layer| layer.written.array);
        (matches!(self.entity(id).kind, EntityKind::Enum) && !is_array).then_some(*base)
    }

    /// The `=` of the column's type. An extension keeps its operators in its own schema. If that is
    /// not on the search path, a bare `=` fails, or compares `citext` as `text`.
    pub fn equality_sql(&self, column: &Column) -> String {
        let layers = column.data_type.as_ref().map(|own| self.layers(own)).unwrap_or_default();
        if let Some(DataType { base: BaseType::Defined(id), .. }) = layers.last()
            && matches!(self.entity(*id).kind, EntityKind::ExtensionType)
            && !layers.iter().any(|layer| layer.written.array)
            && let Some(schema) = &self.entity(*id).name.schema
            && schema != "public"
        {
            return format!("OPERATOR({}.=)", quote(schema));
        }
        "=".to_owned()
    }

    /// The column's own collation, or else that of its nearest domain that has one.
    pub(super) fn effective_collation<'s>(&'s self, column: &'s Column) -> Option<&'s Collation> {
        let of_domain = |layer: &DataType| match layer.base {
            BaseType::Defined(id) => match &self.entity(id).kind {
                EntityKind::Domain { collation, .. } => collation.as_ref(),
                _ => None,
            },
            _ => None,
        };
        let inherited = || self.layers(column.data_type.as_ref()?).into_iter().find_map(of_domain);
        column.collation.as_ref().or_else(inherited)
    }

    /// Whether only identical strings are equal in the collation. It gives `None` for a collation
    /// that neither PostgreSQL nor a migration has made.
    pub(super) fn is_deterministic(&self, collation: &Collation) -> Option<bool> {
        match collation {
            Collation::Defined(id) => match self.entity(*id).kind {
                EntityKind::Collation { deterministic } => Some(deterministic),
                _ => None,
            },
            Collation::Outside(name) => is_built_in_collation(name).then_some(true),
        }
    }

    pub(super) fn column_comparison(&self, column: &Column) -> Comparison {
        let Some(data_type) = &column.data_type else { return Comparison::Custom };
        let collation = self.effective_collation(column);
        if collation.is_some_and(|collation| self.is_deterministic(collation) != Some(true)) {
            return Comparison::Custom;
        }
        let layers = self.layers(data_type);
        let base = &layers[layers.len() - 1].base;
        let element = match base {
            BaseType::BuiltIn(name) => match name.as_str() {
                "int2" | "int4" | "int8" => Comparison::Exact(Family::Integer),
                "text" | "varchar" => Comparison::Exact(Family::Text),
                "uuid" => Comparison::Exact(Family::Uuid),
                "bool" => Comparison::Exact(Family::Boolean),
                name if lists(EXACT, name) => Comparison::Exact(Family::Other(name.to_owned())),
                name if lists(BY_VALUE, name) => {
                    Comparison::ByValue(Family::Other(name.to_owned()))
                }
                _ => Comparison::Custom,
            },
            BaseType::Defined(id) if matches!(self.entity(*id).kind, EntityKind::Enum) => {
                Comparison::Exact(Family::Enum(self.base_name(base).to_string()))
            }
            _ => Comparison::Custom,
        };
        if !layers.iter().any(|layer| layer.written.array) {
            return element;
        }
        // Arrays compare only with arrays of the very same element type.
        let arrays = Family::Other(format!("{}[]", self.base_name(base)));
        match element {
            Comparison::Exact(_) => Comparison::Exact(arrays),
            Comparison::ByValue(_) => Comparison::ByValue(arrays),
            Comparison::Custom => Comparison::Custom,
        }
    }
}

/// Gives an unknown name the schema that it must be in, if the path has only one.
fn locate_outside(name: &Name, path: &[String]) -> Name {
    let mut schemas = schemas_for(name, path).iter().filter(|schema| *schema != "pg_temp");
    let only = match (schemas.next(), schemas.next()) {
        (Some(only), None) => Some(only.clone()),
        _ => None,
    };
    Name { schema: only, name: name.name.clone() }
}

/// The collations that `initdb` makes are all deterministic. Most are named for a locale.
fn is_built_in_collation(name: &Name) -> bool {
    let fixed = "C C.utf8 C.UTF-8 POSIX default pg_c_utf8 pg_unicode_fast ucs_basic unicode";
    let locale = name.name.split(['.', '@']).next().unwrap_or(&name.name);
    let is_locale = locale.split_once('_').is_some_and(|(language, country)| {
        language.len() <= 3 && country.len() == 2 && country.chars().all(|c| c.is_ascii_uppercase())
    });
    match name.schema.as_deref() {
        Some(schema) => schema == "pg_catalog",
        None => lists(fixed, &name.name) || name.name.ends_with("-x-icu") || is_locale,
    }
}
