//! Makes an application, and calls to it, from a seed.
//!
//! The plain application has tables with a key `id` and the columns `a` and `b`, and statements from
//! `reads` and `changes`. Everything else is added by the files in `features`. Those in `scenes` write whole
//! functions, to which one rule of the analysis applies or nearly applies.

mod author;
mod changes;
mod features;
mod reads;
mod scenes;
mod schema;
mod writer;

use fastrand::Rng;

use crate::application::{Application, Call};
use crate::trial::Scenario;
use author::Author;
pub use features::{Feature, features, idioms, routes};
pub use scenes::{ALONE, NEAR_MISS};
use schema::Schema;

pub struct Generated {
    pub application: Application,
    schema: Schema,
    /// The percentage of calls that have the first call's `k0`, on top of those that do so anyway. The functions of
    /// a scene meet only on that key.
    pull_to_one_group: u8,
}

fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

fn chance(rng: &mut Rng, percent: u8) -> bool {
    rng.u8(..100) < percent
}

impl Generated {
    /// An odd seed gives a small application with one feature or scene, and an even seed any mixture.
    pub fn new(seed: u64) -> Self {
        let mut author = Author::new(Rng::with_seed(seed));
        let (application, schema) = if seed.is_multiple_of(2) {
            Feature::mixture_for(seed).for_each(|feature| (feature.add)(&mut author));
            author.write_freely()
        } else if let Some(scene) = Feature::scene_for(seed) {
            scenes::add_alone(&mut author, scene);
            author.write_scene()
        } else {
            (Feature::one_for(seed).add)(&mut author);
            author.write_duel()
        };
        let pull_to_one_group = if Feature::scene_for(seed).is_some() { 45 } else { 0 };
        Self { application, schema, pull_to_one_group }
    }

    /// Rows, and a call of each of these functions. Most calls have the keys of the first, in the same
    /// order or the opposite one, since that is where races are.
    pub fn scenario(&self, rng: &mut Rng, functions: &[usize]) -> Scenario {
        let key = |rng: &mut Rng| if chance(rng, 5) { 2 } else { rng.i32(0..2) };
        let [first, second] = pick(rng, &[[0, 1], [0, 1], [1, 0], [1, 0], [0, 0], [1, 1]]);
        let mut calls = Vec::new();
        for &function in functions {
            let keys = match rng.u8(..10) {
                _ if calls.is_empty() => [first, second],
                _ if self.pull_to_one_group > 0 && chance(rng, self.pull_to_one_group) => {
                    [first, key(rng)]
                }
                0..4 => [first, second],
                4..8 => [second, first],
                _ => [key(rng), key(rng)],
            };
            let items = (0..pick(rng, &[0, 1, 2, 2])).map(|_| key(rng)).collect();
            calls.push(Call { function, keys, x: rng.i32(1..100), items });
        }
        Scenario { calls, rows: self.schema.rows(rng) }
    }
}
