//! What the plan assumed about the schema. Names are spelled as the catalog stores them.

/// The relations and routines that the analysed statements can reach.
#[derive(Debug)]
pub struct Catalog {
    pub relations: &'static [Relation],
    pub routines: &'static [Routine],
}

impl Catalog {
    /// The catalog of a plan that assumes nothing.
    pub const EMPTY: Self = Self { relations: &[], routines: &[] };
}

/// A schema and a name within it. The schema is `public` wherever the SQL named none.
pub type Name = (&'static str, &'static str);

/// A table or view.
#[derive(Debug)]
pub struct Relation {
    pub name: Name,
    pub is_view: bool,
    /// Empty for a view.
    pub columns: &'static [&'static str],
    pub generated: &'static [&'static str],
    /// The columns, sorted, of each unique key that is whole, plain and immediate. No repeats.
    pub keys: &'static [&'static [&'static str]],
    /// How many partial, expression or deferrable unique indexes and exclusion constraints it has.
    pub other_unique: usize,
    /// The foreign keys that start or end here.
    pub foreign_keys: &'static [ForeignKey],
    /// Each user-defined trigger's name and function.
    pub triggers: &'static [(&'static str, Name)],
    pub policies: &'static [&'static str],
    pub rules: &'static [&'static str],
    /// The tables that inherit from it or are its partitions.
    pub children: &'static [Name],
}

#[derive(Debug)]
pub struct ForeignKey {
    pub from: Name,
    /// In the order of the declaration.
    pub columns: &'static [&'static str],
    pub to: Name,
    /// The codes of `pg_constraint.confdeltype` and `confupdtype`.
    pub on_delete: char,
    pub on_update: char,
    pub deferrable: bool,
}

/// A function or procedure whose body was analysed.
#[derive(Debug)]
pub struct Routine {
    pub name: Name,
    /// One `pg_proc.prosrc` for each overload. Empty for a body that is not a string.
    pub bodies: &'static [&'static str],
}
