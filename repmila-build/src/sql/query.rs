//! Queries, reduced to what the analysis needs.

use std::fmt;

use repmila_core::__private::LockStrength;

/// A word that is a function or a column, depending on the version of PostgreSQL.
pub const SYSTEM_USER: &str = "system_user";

/// Stands for an operand in the text of an operator.
pub const HOLE: &str = "_";

/// A possibly qualified name, folded as PostgreSQL folds it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Name {
    pub schema: Option<String>,
    pub name: String,
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.schema {
            Some(schema) if schema != "public" => write!(f, "{schema}.{}", self.name),
            _ => f.write_str(&self.name),
        }
    }
}

#[derive(Clone, Debug)]
pub enum Expr {
    /// `a`, `t.a`, `s.t.a` or `t.a.field`.
    Column(Vec<String>),
    /// `*` or `t.*`.
    Star(Vec<String>),
    Parameter(usize),
    Constant(String),
    Default,
    And(Vec<Expr>),
    Equal(Box<Expr>, Box<Expr>),
    Cast(Box<Expr>, String),
    Row(Vec<Expr>),
    /// `(value).name`, which may also be a call of `name`.
    Field(Box<Expr>, String),
    Call(Name, Vec<Expr>),
    Subquery(Box<Query>),
    /// Any other function of its operands. The text has its words in lower case, with [`HOLE`] for each
    /// operand: `_ + _`.
    Operator(String, Vec<Expr>),
    /// `ANY`, `ALL`, `COLLATE` and JSON aggregates, which stand for no single plain value.
    Irregular(Vec<Expr>),
}

impl Expr {
    /// The expressions directly inside, apart from those in a subquery.
    pub fn operands(&self) -> Vec<&Self> {
        match self {
            Self::And(operands)
            | Self::Row(operands)
            | Self::Call(_, operands)
            | Self::Operator(_, operands)
            | Self::Irregular(operands) => operands.iter().collect(),
            Self::Equal(left, right) => vec![left, right],
            Self::Cast(operand, _) | Self::Field(operand, _) => vec![operand],
            _ => Vec::new(),
        }
    }

    /// The operands, if this is the operator with this text.
    pub fn operands_of(&self, operator: &str) -> Option<&[Self]> {
        match self {
            Self::Operator(text, operands) if text == operator => Some(operands),
            _ => None,
        }
    }

    /// The conditions that AND joins here, or else this one.
    pub fn conjuncts(&self) -> Vec<&Self> {
        match self {
            Self::And(parts) => parts.iter().flat_map(Self::conjuncts).collect(),
            _ => vec![self],
        }
    }

    /// The column that an index item is, whatever its collation.
    pub fn indexed_column(&self) -> Option<String> {
        match self {
            Self::Column(path) => path.last().cloned(),
            Self::Irregular(operands) if operands.len() == 1 => operands[0].indexed_column(),
            _ => None,
        }
    }

    /// This expression and all within it, apart from those in subqueries.
    pub fn parts(&self) -> Vec<&Self> {
        let mut parts = vec![self];
        let mut done = 0;
        while let Some(part) = parts.get(done).copied() {
            parts.extend(part.operands());
            done += 1;
        }
        parts
    }
}

/// A piece of the user's SQL that a probe may send again.
#[derive(Clone, Debug, Default)]
pub struct Snippet {
    pub text: String,
    pub calls: Vec<Name>,
    pub relations: Vec<Name>,
    /// It locks or changes rows.
    pub acts: bool,
}

#[derive(Clone, Debug)]
pub struct Query {
    pub with: Vec<Cte>,
    pub recursive: bool,
    pub body: QueryBody,
    pub order: Vec<Expr>,
    /// The operands of LIMIT, OFFSET and FETCH, apart from a constant limit that allows a row.
    pub limits: Vec<Expr>,
    /// It has a LIMIT or a FETCH, even one that is not in `limits`.
    pub has_row_limit: bool,
    pub locks: Vec<Locking>,
    /// For a whole statement, the functions that it calls at any depth.
    pub calls: Vec<Name>,
    /// Where its last token ends in the text of its statement, in bytes.
    pub end: usize,
}

impl Query {
    /// For `SELECT f('text', …)` or `CALL f('text', …)`, the text.
    pub fn first_argument(&self) -> Option<String> {
        let call = match &self.body {
            QueryBody::Select(select) => &select.targets.first()?.expr,
            QueryBody::Values(rows) => rows.first()?.first()?,
            _ => return None,
        };
        call.parts().into_iter().find_map(|part| match part {
            Expr::Constant(text) => Some(super::plpgsql::unquoted(text)),
            _ => None,
        })
    }
}

#[derive(Clone, Debug)]
pub struct Cte {
    pub name: String,
    pub columns: Vec<String>,
    pub query: Query,
    /// All of it, from its name on.
    pub text: Snippet,
    /// SEARCH and CYCLE add columns.
    pub adds_columns: bool,
}

#[derive(Clone, Debug)]
pub struct Locking {
    pub of: Vec<String>,
    pub strength: LockStrength,
    pub skip_locked: bool,
    pub no_wait: bool,
}

#[derive(Clone, Debug)]
pub enum QueryBody {
    Select(Box<Select>),
    Values(Vec<Vec<Expr>>),
    Combined(Box<Query>, Box<Query>),
    Nested(Box<Query>),
    Change(Box<Change>),
}

#[derive(Clone, Debug, Default)]
pub struct Select {
    pub targets: Vec<Target>,
    pub from: Vec<Source>,
    pub filter: Option<Expr>,
    /// The expressions of DISTINCT ON, GROUP BY, HAVING and WINDOW.
    pub grouping: Vec<Expr>,
    /// It has one of those clauses, or DISTINCT.
    pub grouped: bool,
    pub targets_text: String,
    pub rows_text: RowsText,
}

/// The text of `FROM sources WHERE filter`, without the keywords.
#[derive(Clone, Debug, Default)]
pub struct RowsText {
    pub sources: Vec<Snippet>,
    pub filter: Option<Snippet>,
}

#[derive(Clone, Debug)]
pub struct Target {
    pub expr: Expr,
    pub name: Option<String>,
}

#[derive(Clone, Debug, Default)]
pub struct Alias {
    pub name: Option<String>,
    pub columns: Vec<String>,
}

#[derive(Clone, Debug)]
pub enum Source {
    Relation {
        name: Name,
        alias: Alias,
        sample: Vec<Expr>,
    },
    Subquery {
        query: Box<Query>,
        alias: Alias,
        lateral: bool,
    },
    Functions {
        calls: Vec<Expr>,
        alias: Alias,
    },
    Join(Box<Join>),
    /// A join in parentheses with a name of its own.
    Aliased(Box<Source>, Alias),
}

#[derive(Clone, Debug)]
pub struct Join {
    pub left: Source,
    pub right: Source,
    pub keeps_left: bool,
    pub keeps_right: bool,
    pub on: Option<Expr>,
    pub using: Vec<String>,
    pub natural: bool,
}

/// INSERT, UPDATE, DELETE or MERGE.
#[derive(Clone, Debug)]
pub struct Change {
    pub table: Name,
    pub alias: Option<String>,
    pub action: Action,
    /// FROM or USING.
    pub from: Vec<Source>,
    pub filter: Option<Expr>,
    pub returning: Vec<Target>,
    /// The names that RETURNING gives to OLD and NEW.
    pub row_aliases: Vec<String>,
    pub rows_text: RowsText,
}

#[derive(Clone, Debug)]
pub enum Action {
    Insert(Box<Insert>),
    Update(Assignments),
    Delete,
    Merge { actions: Vec<Action>, conditions: Vec<Expr> },
}

#[derive(Clone, Debug, Default)]
pub struct Assignments {
    /// Each column, with its new value where it has an expression of its own.
    pub columns: Vec<(String, Option<Expr>)>,
    /// For each of `columns`, the text of its new value. It is empty where there is no expression.
    pub texts: Vec<Snippet>,
    /// Whatever else the SET clause evaluates.
    pub others: Vec<Expr>,
}

#[derive(Clone, Debug, Default)]
pub struct Insert {
    pub columns: Vec<String>,
    pub source: Option<Query>,
    pub source_text: Snippet,
    /// For a VALUES list, the text of each value.
    pub values_text: Vec<Vec<Snippet>>,
    /// OVERRIDING USER VALUE, or an assignment to part of a column.
    pub inexact: bool,
    pub conflict: Option<Conflict>,
}

#[derive(Clone, Debug)]
pub struct Conflict {
    pub arbiter: Arbiter,
    pub update: Option<Assignments>,
    pub filter: Option<Expr>,
}

#[derive(Clone, Debug)]
pub enum Arbiter {
    Any,
    Constraint(String),
    Columns(Vec<String>),
    Expressions,
}
