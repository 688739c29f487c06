//! Gives the analysis a thread with a large stack.

use std::thread;

use super::problems::ThreadProblem;
use crate::base::{Problem, limits};

/// Runs `work` with a stack that holds the deepest input that the limits allow. A panic in `work`
/// becomes an error.
pub fn with_stack<T: Send>(work: impl FnOnce() -> T + Send) -> Result<T, Problem> {
    thread::scope(|scope| {
        let builder = thread::Builder::new().stack_size(limits::STACK);
        let worker = builder.spawn_scoped(scope, work).map_err(ThreadProblem::NotStarted)?;
        worker.join().map_err(|_| ThreadProblem::Panicked.into())
    })
}
