//! The chain of calls that leads from the traced function to the code that is being evaluated.

use crate::base::Location;
use crate::rust::value::RustValue;
use crate::rust::{ConstantId, FunctionId};

/// A call of a function that is being followed.
pub(super) struct OpenCall {
    pub function: FunctionId,
    /// The receiver, if there is one, and then the other arguments.
    pub arguments: Vec<RustValue>,
}

/// All that the code being evaluated is inside of.
#[derive(Default)]
pub(super) struct CallStack {
    /// The traced function, and then each helper that is being followed.
    pub calls: Vec<OpenCall>,
    /// The constants whose values are being evaluated, outermost first.
    pub constants: Vec<ConstantId>,
    /// The place where the traced function calls the outermost helper. It is `None` outside helpers.
    pub entry: Option<Location>,
    /// How many calls such as `timeout` or `join_all` are having their arguments evaluated. A future
    /// among those arguments runs although no `.await` follows it.
    pub combinators: usize,
    /// How many of the closures being followed may have been replaced by others. Inside one, the
    /// arguments of a statement are not known.
    pub replaceable_closures: usize,
    /// How many of the calls are followed only so that the scan sees all that the traced function does.
    pub for_scan: usize,
    /// How many of the program's macros are being followed.
    pub macros: usize,
}

impl CallStack {
    /// The innermost call of this function that has not returned yet.
    pub fn open_call_of(&self, function: FunctionId) -> Option<&OpenCall> {
        self.calls.iter().rfind(|call| call.function == function)
    }
}
