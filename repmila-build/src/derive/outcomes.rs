//! The outcomes of a statement whose errors a function catches.

use repmila_core::__private::{Body, Flow, Origin};

use super::template::{arrange, indirect};
use crate::model::Part;

/// `success` is what the part does if it runs and nothing fails.
pub(super) fn with_failure(success: Body, part: &Part, origin: Origin) -> Body {
    let Some(failure) = &part.failure else { return success };
    // The failure may come from a trigger, after that has looked at rows of its own.
    let failure = arrange(indirect(failure, origin), part, origin);
    vec![Flow::Either(vec![success, failure, Vec::new()])]
}
