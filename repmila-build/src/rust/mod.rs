//! Reads Rust source, and works out which statements each function can send.
//!
//! The work has three stages:
//!
//! 1. [`Program::load`] follows the modules of each crate and indexes their items.
//! 2. [`trace`] follows one function through its helpers, and records each path through them. It has
//!    no compiler to ask, so `resolve` says what a path names, `types` what a declared type is, and
//!    `dispatch` which functions a call can run.
//! 3. [`settle`] reduces that trace to the statements on the paths that can commit.
//!
//! [`census`] is a second, independent reading of the same source, which finds the SQL that these
//! stages have not reached.

mod attribute;
mod builder;
mod caught;
pub mod census;
mod codecs;
mod connections;
mod definitions;
mod dispatch;
mod eval;
mod implicit;
mod key;
mod load;
mod paths;
mod place;
mod problems;
mod profile;
mod program;
mod read_type;
mod resolve;
mod scope;
mod settle;
mod syntax;
mod tasks;
mod tokens;
mod trace;
mod types;
mod value;

pub use attribute::{Consistency, Options};
pub use builder::{BuilderGap, GapCause};
pub use caught::caught_violations;
use definitions::{Constant, Field, Function, Impl, ImplKind, TypeDefinition, UnexpandedMacro};
pub use eval::{Purpose, trace};
pub use key::{RustConstant, ValueKey};
pub use place::ItemPlace;
use program::{AliasId, ConstantId, ImplId, ModuleId, OwnTypeId};
pub use program::{FunctionId, Program};
pub use settle::{Expected, Sent, settle};
pub use tasks::{Tasks, Turn};
pub use trace::{AnswerPart, Handle, OpenedId, PathEvent, SendPoint, Site, Trace};
