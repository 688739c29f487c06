//! Templates: what a transaction function does to rows, with names in place of its values.

pub(crate) mod flow;
mod group_lock;
mod ids;
mod operation;
mod origin;
mod simplify;
mod statements;
mod strength;
mod terms;

use std::collections::BTreeSet;

use flow::{Flow, leaves, leaves_mut, replace_leaves};
pub use group_lock::{GroupLock, GroupRole, Grouping, Hold, Lockable};
pub use ids::{ForeignKeyId, OperationId, SendId, StatementId, TemplateId};
pub use operation::{KeyTracking, Kind, Operation, Row, Shown};
pub use origin::{Actor, Origin};
pub use simplify::simplify;
pub use statements::simplify_body;
pub use strength::LockStrength;
pub use terms::{ByColumn, Term, Terms, ValueName};

/// A set of column names.
pub type Columns = BTreeSet<String>;

/// Control flow over statements, each a list of operations.
pub type Body = Vec<Flow<Vec<Operation>>>;

/// One kind of transaction. It displays in the template notation, without its name.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Template {
    /// Unique within a workload.
    pub name: String,
    pub(crate) body: Body,
}

impl Template {
    /// Gives each operation its id.
    #[doc(hidden)]
    pub fn new(name: String, body: Body) -> Self {
        let mut template = Self { name, body };
        for (position, operation) in template.operations_mut().enumerate() {
            operation.id = OperationId(position);
        }
        template
    }

    /// The control flow, with the operations of one statement at each leaf.
    #[doc(hidden)]
    pub fn body(&self) -> &Body {
        &self.body
    }

    /// The same template under another name.
    #[doc(hidden)]
    pub fn renamed(self, name: String) -> Self {
        Self { name, ..self }
    }

    /// The same template with the [outline](Operation::outline) of each operation, and without its advisory
    /// locks and table locks.
    #[doc(hidden)]
    pub fn outline(&self) -> Self {
        let body = replace_leaves(&self.body, &mut |operations: &Vec<Operation>| {
            let on_rows = operations.iter().filter(|operation| operation.kind.is_on_rows());
            let outlines: Vec<_> = on_rows.map(Operation::outline).collect();
            if outlines.is_empty() { Vec::new() } else { vec![Flow::Do(outlines)] }
        });
        let has_lost_locks = self.operations().any(|operation| !operation.kind.is_on_rows());
        let body = if has_lost_locks { simplify_body(&body) } else { body };
        Self { name: self.name.clone(), body }
    }

    /// Every operation, in written order.
    pub fn operations(&self) -> impl Iterator<Item = &Operation> {
        leaves(&self.body).into_iter().flatten()
    }

    /// Every operation, in written order.
    #[doc(hidden)]
    pub fn operations_mut(&mut self) -> impl Iterator<Item = &mut Operation> {
        leaves_mut(&mut self.body).into_iter().flatten()
    }

    /// Whether no operation changes a row.
    pub fn is_read_only(&self) -> bool {
        self.operations().all(|operation| !operation.kind.changes())
    }
}
