//! How a definition can fail, and what follows when its name is taken.

use crate::schema::problems::{Missing, SchemaProblem};

/// An error of PostgreSQL's that the replay can foresee.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::schema) enum Condition {
    DuplicateColumn,
    DuplicateFunction,
    DuplicateObject,
    DuplicateSchema,
    DuplicateTable,
    SecondPrimaryKey,
    UndefinedColumn,
    UndefinedFunction,
    UndefinedObject,
    UndefinedSchema,
    UndefinedTable,
}

impl Condition {
    const SPELLINGS: [(Self, &str, &str); 11] = [
        (Self::DuplicateColumn, "duplicate_column", "42701"),
        (Self::DuplicateFunction, "duplicate_function", "42723"),
        (Self::DuplicateObject, "duplicate_object", "42710"),
        (Self::DuplicateSchema, "duplicate_schema", "42p06"),
        (Self::DuplicateTable, "duplicate_table", "42p07"),
        (Self::SecondPrimaryKey, "invalid_table_definition", "42p16"),
        (Self::UndefinedColumn, "undefined_column", "42703"),
        (Self::UndefinedFunction, "undefined_function", "42883"),
        (Self::UndefinedObject, "undefined_object", "42704"),
        (Self::UndefinedSchema, "invalid_schema_name", "3f000"),
        (Self::UndefinedTable, "undefined_table", "42p01"),
    ];

    /// The condition that a handler names by this name or code.
    pub fn parse(spelling: &str) -> Option<Self> {
        let mut known = Self::SPELLINGS.into_iter();
        known.find(|(_, name, code)| [*name, *code].contains(&spelling)).map(|(found, ..)| found)
    }

    pub fn is_caught_by(self, handled: &[String]) -> bool {
        let whole_class = ["syntax_error_or_access_rule_violation", "42000"];
        handled.iter().any(|spelling| {
            spelling == "others"
                || Self::parse(spelling) == Some(self)
                || whole_class.contains(&spelling.as_str()) && self != Self::UndefinedSchema
        })
    }

    pub fn is_duplicate(self) -> bool {
        matches!(
            self,
            Self::DuplicateColumn
                | Self::DuplicateFunction
                | Self::DuplicateObject
                | Self::DuplicateSchema
                | Self::DuplicateTable
                | Self::SecondPrimaryKey
        )
    }
}

/// Why a definition was not applied.
#[derive(Debug)]
pub(in crate::schema) enum Stop {
    /// PostgreSQL raises this error, and an enclosing handler catches it.
    Caught(Condition),
    /// The definition may or may not raise an error that an enclosing handler catches.
    Unsure,
    /// The definition names something that does not exist.
    Missing(Missing),
    /// The replay cannot follow the definition.
    Refused(SchemaProblem),
}

pub(in crate::schema) type Edited<T = ()> = Result<T, Stop>;

/// What a statement says about a name that is already taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum IfTaken {
    Fail(Condition),
    /// The statement has IF NOT EXISTS.
    Skip,
    /// The statement has OR REPLACE.
    Replace,
}

impl IfTaken {
    pub fn skip_if(if_not_exists: bool, otherwise: Condition) -> Self {
        if if_not_exists { Self::Skip } else { Self::Fail(otherwise) }
    }

    pub fn replace_if(or_replace: bool, otherwise: Condition) -> Self {
        if or_replace { Self::Replace } else { Self::Fail(otherwise) }
    }
}

/// What a statement says about an object that does not exist.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum IfMissing {
    Fail,
    /// The statement has IF EXISTS.
    Skip,
}

impl IfMissing {
    pub fn skip_if(if_exists: bool) -> Self {
        if if_exists { Self::Skip } else { Self::Fail }
    }
}

/// What becomes of a new object, given what holds its name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Claim {
    /// Nothing holds the name.
    Free,
    /// The holder stays, and nothing is made.
    Lost,
    /// The holder gives way to the new object.
    Won,
    /// Either the holder or the new object has the name afterwards.
    Contested,
}
