//! What the plan assumed about the database. Names are spelled as the catalog stores them.

/// The relations and routines that the analysed statements can reach, and the SQL that the plan adds.
#[derive(Debug)]
pub struct Catalog {
    pub relations: &'static [Relation],
    pub routines: &'static [Routine],
    pub added: &'static [AddedSql],
}

impl Catalog {
    /// The catalog of a plan that assumes nothing.
    pub const EMPTY: Self = Self { relations: &[], routines: &[], added: &[] };
}

/// A schema and a name within it. The schema is `public` wherever the SQL named none.
pub type Name = (&'static str, &'static str);

/// A table or view.
#[derive(Debug)]
pub struct Relation {
    pub name: Name,
    /// `table`, `view`, `materialized view` or `foreign table`.
    pub kind: &'static str,
    /// False if the migrations make it only under a condition. The analysis holds either way.
    pub required: bool,
    pub lists_all_columns: bool,
    pub facts: &'static [Fact],
}

/// One thing that the catalog should say of a relation, in the words of `verify/facts.sql`.
#[derive(Debug)]
pub struct Fact {
    /// Such as `column price`.
    pub subject: &'static str,
    /// The words that may follow the subject, such as ` of type int4`. Empty if any may.
    pub details: &'static [&'static str],
    /// False if the database may have it and need not.
    pub required: bool,
    /// The expressions that belong to it, as the migrations wrote them. Empty if any will do.
    pub expressions: &'static [&'static str],
}

/// A function or procedure whose body was analysed.
#[derive(Debug)]
pub struct Routine {
    pub name: Name,
    pub overloads: &'static [Overload],
}

#[derive(Debug)]
pub struct Overload {
    /// Its `pg_proc.prosrc`, which is empty for a body that is not a string.
    pub body: &'static str,
    pub volatile: bool,
    pub required: bool,
}

/// A promoted read or a probe.
#[derive(Debug)]
pub struct AddedSql {
    pub function: &'static str,
    /// The function's own statement, whose arguments `sql` is sent with.
    pub original: &'static str,
    pub sql: &'static str,
    /// The tables whose rows it locks or writes back.
    pub locks: &'static [Name],
    pub reads: &'static [Name],
    /// The plan that the program starts with does not send it.
    pub only_for_tuning: bool,
}
