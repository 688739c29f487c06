//! The parts of a table, and the changes that statements make to them.

use super::definition::Dependents;
use super::phrase::{Phrase, TypeName};
use super::query::{Expr, Name};

#[derive(Clone, Debug)]
pub enum Alteration {
    AddColumn(Box<ColumnDefinition>),
    DropColumn {
        name: String,
        if_exists: bool,
        dependents: Dependents,
    },
    RenameColumn {
        name: String,
        to: String,
    },
    SetType {
        column: String,
        type_name: TypeName,
        collation: Option<Name>,
    },
    SetValue {
        column: String,
        value: ColumnValue,
    },
    /// SET NOT NULL or DROP NOT NULL.
    SetNulls {
        column: String,
        nulls: Nulls,
    },
    /// DROP EXPRESSION and DROP IDENTITY, which leave an ordinary default alone.
    DropGeneration(String),
    DropIdentity(String),
    AddConstraint(NamedConstraint),
    DropConstraint {
        name: String,
        if_exists: bool,
        dependents: Dependents,
    },
    RenameConstraint {
        name: String,
        to: String,
    },
    /// ALTER CONSTRAINT. What the statement does not mention is `None`.
    AlterConstraint {
        name: String,
        deferrable: Option<bool>,
        enforced: Option<bool>,
    },
    Like {
        table: Name,
        including: Vec<LikeOption>,
    },
    /// Columns that come from a composite type, or from a query that is not read.
    UnlistedColumns,
    Inherit(Name),
    Disinherit(Name),
    Attach(Name),
    Detach(Name),
    PartitionBy(Vec<Phrase>),
    Add {
        kind: Attachment,
        name: String,
        replace: bool,
        what: Box<Attached>,
    },
    /// Gives a policy a USING or WITH CHECK clause, in place of any that it had.
    SetPolicyClause {
        name: String,
        what: Box<Attached>,
    },
    Drop {
        kind: Attachment,
        name: String,
        if_exists: bool,
    },
    RenameAttached {
        kind: Attachment,
        name: String,
        to: String,
    },
    /// ENABLE or DISABLE TRIGGER, with no name for all of them.
    SetFiring {
        trigger: Option<String>,
        firing: Firing,
    },
    /// A change that the analysis has no use for, such as SET STATISTICS.
    Untracked,
}

#[derive(Clone, Debug)]
pub struct ColumnDefinition {
    pub name: String,
    /// `None` where only options are given, for a column that the table inherits.
    pub type_name: Option<TypeName>,
    pub collation: Option<Name>,
    pub if_not_exists: bool,
    pub value: Option<ColumnValue>,
    pub nulls: Nulls,
    pub constraints: Vec<NamedConstraint>,
}

/// Whether a column can hold NULL.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Nulls {
    Possible,
    Refused,
}

/// Where a column's value comes from when a statement gives none.
#[derive(Clone, Debug)]
pub enum ColumnValue {
    Null,
    Serial,
    Identity,
    Default(Phrase),
    Generated(Phrase),
}

/// What `LIKE … INCLUDING` copies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LikeOption {
    Checks,
    Defaults,
    Generated,
    Identity,
    Indexes,
}

#[derive(Clone, Debug)]
pub struct NamedConstraint {
    /// `None` if PostgreSQL makes one up.
    pub name: Option<String>,
    pub constraint: Constraint,
}

#[derive(Clone, Debug)]
pub enum Constraint {
    Index(IndexDefinition),
    /// `UNIQUE USING INDEX`.
    Adopt {
        index: String,
        kind: IndexKind,
        timing: Timing,
    },
    Check(Phrase),
    NotNull(Option<String>),
    ForeignKey(ForeignKeyDefinition),
}

#[derive(Clone, Debug)]
pub struct ForeignKeyDefinition {
    pub columns: Vec<String>,
    pub target: Name,
    /// Empty for the primary key.
    pub target_columns: Vec<String>,
    pub rules: KeyRules,
    pub enforced: bool,
}

#[derive(Clone, Debug, Default)]
pub struct IndexDefinition {
    pub items: Vec<IndexItemDefinition>,
    pub included: Vec<String>,
    pub filter: Option<Phrase>,
    pub kind: IndexKind,
    pub timing: Timing,
    pub nulls_equal: bool,
    pub if_not_exists: bool,
}

#[derive(Clone, Debug)]
pub struct IndexItemDefinition {
    pub value: Phrase,
    /// Its part of the name that PostgreSQL makes up for the index.
    pub label: String,
    pub collation: Option<Name>,
    pub operator_class: Option<Name>,
    /// The operator of an exclusion constraint, or `&&` for WITHOUT OVERLAPS.
    pub operator: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum IndexKind {
    #[default]
    Plain,
    UniqueIndex,
    Unique,
    Primary,
    Exclusion,
}

impl IndexKind {
    /// Whether the index belongs to a constraint of the same name.
    pub fn is_constraint(self) -> bool {
        !matches!(self, Self::Plain | Self::UniqueIndex)
    }
}

/// When a constraint is checked.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Timing {
    #[default]
    Immediate,
    Deferrable,
    InitiallyDeferred,
}

impl Timing {
    pub fn is_deferrable(self) -> bool {
        self != Self::Immediate
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct KeyRules {
    pub on_delete: KeyAction,
    pub on_update: KeyAction,
    pub deferrable: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum KeyAction {
    #[default]
    NoAction,
    Restrict,
    Cascade,
    SetNull,
    SetDefault,
}

impl KeyAction {
    /// The action as SQL spells it.
    pub fn words(self) -> &'static str {
        match self {
            Self::NoAction => "NO ACTION",
            Self::Restrict => "RESTRICT",
            Self::Cascade => "CASCADE",
            Self::SetNull => "SET NULL",
            Self::SetDefault => "SET DEFAULT",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Attachment {
    Trigger,
    Policy,
    Rule,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Event {
    Insert,
    Update,
    Delete,
}

/// The sessions in which a trigger fires.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Firing {
    Ordinary,
    Replica,
    Always,
    Never,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Clause {
    When,
    Using,
    WithCheck,
}

/// A trigger, a rule, a policy, or one clause of a policy.
#[derive(Clone, Debug, Default)]
pub struct Attached {
    pub events: Vec<Event>,
    /// `UPDATE OF`.
    pub columns: Vec<String>,
    /// The expression of `clause`, if there is one.
    pub conditions: Vec<Expr>,
    pub clause: Option<(Clause, Phrase)>,
    pub function: Option<Name>,
    pub arguments: Vec<String>,
    /// BEFORE or INSTEAD OF.
    pub before: bool,
    pub each_row: bool,
    pub deferrable: bool,
    pub is_constraint: bool,
    /// A policy FOR SELECT, INSERT, UPDATE or DELETE, as against one for all of them.
    pub for_one_command: bool,
    /// The names of its transition tables.
    pub transitions: Vec<String>,
}
