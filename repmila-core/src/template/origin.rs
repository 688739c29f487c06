//! Where in an application an operation comes from.

use super::{SendId, StatementId};

/// Where the build step found an operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Origin {
    /// The place that sends the statement.
    pub send: SendId,
    /// The statement's text.
    pub statement: StatementId,
    /// Who does the operation.
    pub actor: Actor,
    /// Whether the statement can be rewritten to lock this read.
    pub promotable: bool,
    /// It is in a loop, and every loop around it goes through its values in a fixed order.
    pub in_ordered_loop: bool,
}

/// Who does an operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Actor {
    /// The statement that the application has sent.
    Statement,
    /// A statement that the database runs because of that one, such as a trigger's.
    Database,
}
