//! The ranges that a search and an INSERT give to an exclusion constraint with `&&`.

use repmila_core::__private::ByColumn;

use super::SqlValue;
use super::builtins::only_builtin;
use super::index_keys::KeyPart;
use super::values::value_of;
use crate::schema::Schema;
use crate::sql::Expr;

/// A range, as one value or as the arguments of a constructor such as `tstzrange`.
#[derive(Clone)]
pub(super) struct Range {
    constructor: Option<String>,
    values: Vec<SqlValue>,
}

impl Range {
    /// `value` gives the value of an expression, if that is known.
    pub fn of(
        schema: &Schema,
        expr: &Expr,
        value: &mut dyn FnMut(&Expr) -> Option<SqlValue>,
    ) -> Option<Self> {
        match expr {
            Expr::Call(name, arguments) if name.name.ends_with("range") => {
                only_builtin(schema, name)?;
                let values = arguments.iter().map(value).collect::<Option<_>>()?;
                Some(Self { constructor: Some(name.name.clone()), values })
            }
            _ => Some(Self { constructor: None, values: vec![value(expr)?] }),
        }
    }

    /// The range that an item of a constraint has in a row with these values.
    pub fn in_row(schema: &Schema, item: &KeyPart, row: &ByColumn<SqlValue>) -> Option<Self> {
        let mut column = |leaf: &Expr| match leaf {
            Expr::Column(path) => row.get(path.last()?).cloned(),
            _ => None,
        };
        Self::of(schema, &item.expr, &mut |expr| value_of(schema, expr, &mut column))
    }

    /// The entries that stand for it in a key, such as `during && tstzrange 1`.
    pub fn terms(self, item: &KeyPart) -> ByColumn<SqlValue> {
        let label = |number: usize| match &self.constructor {
            Some(constructor) => format!("{} && {constructor} {number}", item.label),
            None => format!("{} &&", item.label),
        };
        (1..).map(label).zip(self.values).collect()
    }
}
