//! Puts the parts of one SQL text in order, with the ways in which they can fail and be caught.

use std::ops::Range;

use repmila_core::__private::{Body, Flow, Origin};

use super::template::{arrange, indirect};
use crate::model::Model;

/// `successes` has, for each part of `model`, what the part does if it runs and nothing fails.
pub(super) fn in_order(model: &Model, successes: &[Body], origin: Origin) -> Body {
    let failure = |position: usize| {
        let part = &model.parts[position];
        // The error may come from a trigger, after that has looked at rows of its own.
        part.failure.as_ref().map(|looks| arrange(indirect(looks, origin), part, origin))
    };
    let either_way = |parts: Range<usize>| -> Body {
        let part = |position: usize| match failure(position) {
            Some(failure) => {
                vec![Flow::Either(vec![successes[position].clone(), failure, Vec::new()])]
            }
            None => successes[position].clone(),
        };
        parts.flat_map(part).collect()
    };
    let Some(block) = &model.guarded else { return either_way(0..successes.len()) };

    let perhaps = |body: Body| Flow::Either(vec![body, Vec::new()]);
    let takes_effect = successes[block.body.clone()].iter().cloned().map(perhaps).collect();
    let mut rolls_back: Body = block.body.clone().filter_map(failure).map(perhaps).collect();
    rolls_back.extend(either_way(block.handlers.clone()));

    let mut flow = either_way(0..block.body.start);
    flow.push(Flow::Either(vec![takes_effect, rolls_back]));
    flow.extend(either_way(block.handlers.end..successes.len()));
    flow
}
