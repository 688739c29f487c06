//! What the plan assumed about the database. Names are spelled as the catalog stores them.

/// The relations and routines that the analysed statements can reach, and the SQL that the plan
/// adds.
#[derive(Debug)]
pub struct Catalog {
    pub relations: &'static [Relation],
    pub routines: &'static [Routine],
    pub added: &'static [AddedSql],
    /// The tables that the plan in force locks whole.
    pub locked_tables: &'static [Name],
}

impl Catalog {
    /// The catalog of a plan that assumes nothing.
    pub const EMPTY: Self = Self { relations: &[], routines: &[], added: &[], locked_tables: &[] };
}

/// A schema and a name within it. The schema is `public` wherever the SQL named none.
pub type Name = (&'static str, &'static str);

/// A table or view.
#[derive(Debug)]
pub struct Relation {
    pub name: Name,
    /// The kind in the words of `verify/relation.sql`: `table`, `view`, `materialized view` or
    /// `foreign table`.
    pub kind: &'static str,
    /// This is false if the migrations create the relation only under a condition. The analysis
    /// then holds with or without it.
    pub required: bool,
    /// The build knows every column, so a column that `facts` lacks counts as a difference.
    pub lists_all_columns: bool,
    pub facts: &'static [Fact],
}

/// One thing that the catalog should say of a relation, in the words of `verify/facts.sql`.
#[derive(Debug)]
pub struct Fact {
    /// What the fact is about, such as `column price`.
    pub subject: &'static str,
    /// The words that may follow the subject, such as ` of type int4`. If this is empty, any may.
    pub details: &'static [&'static str],
    /// If this is false, the database is right both with and without the fact.
    pub required: bool,
    /// The subject's expressions, such as an index's predicate, as the migrations wrote them. If
    /// this is empty, expressions are not compared.
    pub expressions: &'static [&'static str],
}

/// A function or procedure whose body was analysed.
#[derive(Debug)]
pub struct Routine {
    pub name: Name,
    pub overloads: &'static [Overload],
}

/// One of the functions that share a name.
#[derive(Debug)]
pub struct Overload {
    /// Its `pg_proc.prosrc`, which is empty for a body that is not a string.
    pub body: &'static str,
    pub volatile: bool,
    pub required: bool,
}

/// SQL that the plan sends and the application did not write: a promoted read, a group lock or a probe.
#[derive(Debug)]
pub struct AddedSql {
    pub function: &'static str,
    /// The function's own statement, whose arguments `sql` is sent with.
    pub original: &'static str,
    pub sql: &'static str,
    /// The tables whose rows it locks or writes back.
    pub locks: &'static [Name],
    pub reads: &'static [Name],
    /// Only a plan that tuning may try sends this SQL, and the plan in force does not.
    pub only_for_tuning: bool,
}
