//! Recognises the expressions that give a *fresh* value: one that no row has had before, such as
//! the next value of a sequence.

use super::{Generator, Schema};
use crate::sql::{Expr, Name};

const GENERATORS: [&str; 7] = [
    "nextval",
    "gen_random_uuid",
    "uuidv4",
    "uuidv7",
    "uuid_generate_v1",
    "uuid_generate_v1mc",
    "uuid_generate_v4",
];

/// The generators whose values have at least 46 random bits, so that no other call can guess one.
const RANDOM: [&str; 5] =
    ["gen_random_uuid", "uuidv4", "uuidv7", "uuid_generate_v1mc", "uuid_generate_v4"];

impl Schema {
    /// What makes the value of an expression that [is fresh](Self::is_fresh).
    pub fn generator(&self, fresh: &Expr) -> Generator {
        match fresh {
            Expr::Cast(inner, _) => self.generator(inner),
            Expr::Call(name, _) if RANDOM.contains(&name.name.as_str()) => Generator::Random,
            _ => Generator::Ordered,
        }
    }

    /// Whether a call of `name` gives a value that no earlier call gave.
    pub fn makes_fresh_values(&self, name: &Name) -> bool {
        // Extensions are installed in `public`, or by convention in `extensions`.
        let is_usual = |schema: &str| ["pg_catalog", "public", "extensions"].contains(&schema);
        GENERATORS.contains(&name.name.as_str())
            && name.schema.as_deref().is_none_or(is_usual)
            && self.routines_named(name).is_empty()
    }

    pub fn is_fresh(&self, expr: &Expr) -> bool {
        match expr {
            // A cast to a type with a length, such as `varchar(4)`, can make two values equal.
            Expr::Cast(inner, target) => !target.contains('(') && self.is_fresh(inner),
            Expr::Call(name, _) => self.makes_fresh_values(name),
            _ => false,
        }
    }

    /// The same for an expression in a statement, where it is not worked out which sequence `nextval` uses.
    pub fn is_fresh_in_statement(&self, expr: &Expr) -> bool {
        self.is_fresh(expr)
            && (self.cycling.is_empty() || self.generator(expr) == Generator::Random)
    }
}
