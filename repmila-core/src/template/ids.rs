//! The ids by which the parts of a workload refer to one another.

/// One template of a workload, and so one transaction function. The number is its place in
/// [`Workload::templates`](crate::Workload::templates), which no remedy changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TemplateId(pub usize);

/// One operation of a template. It keeps its id when a remedy adds operations before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct OperationId(pub(crate) usize);

/// One distinct SQL text of a function.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StatementId(pub usize);

/// One place in a function's control flow where a statement is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SendId(pub usize);

/// One of the foreign keys of a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ForeignKeyId(pub usize);
