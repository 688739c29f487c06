//! What an application may have beyond plain tables and statements.
//!
//! To add a feature, write a file that defines a [`Feature`], and list it in [`FEATURES`]. Seeds that
//! do not draw it keep their applications.

mod composite_keys;
mod crossings;
mod expression_indexes;
mod foreign_keys;
mod freed_keys;
mod handlers;
mod helpers;
mod journal;
mod locals;
mod lookalikes;
mod partial_indexes;
mod policies;
mod refusals;
mod returning;
mod routines;
mod traits;
mod triggers;
mod unique_keys;
mod views;

use fastrand::Rng;

use super::author::Author;
use crate::application::{Application, Idiom, Route};

pub struct Feature {
    pub name: &'static str,
    /// The share of seeds that draw it.
    percent: u8,
    pub(super) add: fn(&mut Author),
    /// Whether the finished application has it. One that drew it may have made no use of it.
    pub is_in: fn(&Application) -> bool,
}

/// They are added in this order. A feature that copies a table's key or columns comes after those
/// that change them.
pub static FEATURES: [&Feature; 19] = [
    &composite_keys::FEATURE,
    &unique_keys::FEATURE,
    &partial_indexes::FEATURE,
    &expression_indexes::FEATURE,
    &foreign_keys::FEATURE,
    &freed_keys::FEATURE,
    &returning::FEATURE,
    &policies::FEATURE,
    &triggers::FEATURE,
    &journal::FEATURE,
    &routines::FEATURE,
    &handlers::FEATURE,
    &views::FEATURE,
    &refusals::FEATURE,
    &crossings::FEATURE,
    &helpers::FEATURE,
    &traits::FEATURE,
    &locals::FEATURE,
    &lookalikes::FEATURE,
];

/// Every idiom of every feature.
pub fn idioms() -> impl Iterator<Item = &'static Idiom> {
    traits::IDIOMS.iter().chain(&locals::IDIOMS).chain(&lookalikes::IDIOMS)
}

/// Every route of every feature.
pub fn routes() -> impl Iterator<Item = &'static Route> {
    let routes = helpers::ROUTES.iter().chain(&traits::ROUTES);
    routes.chain(&locals::ROUTES).chain(&lookalikes::ROUTES)
}

impl Feature {
    /// The features that a seed draws, each with its own chance.
    pub(super) fn mixture_for(seed: u64) -> impl Iterator<Item = &'static Self> {
        FEATURES.into_iter().filter(move |feature| feature.draw(seed) < 1.0)
    }

    /// The feature that comes nearest to being drawn.
    pub(super) fn one_for(seed: u64) -> &'static Self {
        let nearest = FEATURES.into_iter().min_by(|a, b| a.draw(seed).total_cmp(&b.draw(seed)));
        nearest.expect("there are features")
    }

    /// A number that is below 1 for `percent` of all seeds. It depends on the feature's name and not
    /// on its place in the list.
    fn draw(&self, seed: u64) -> f64 {
        let mix = |state: u64, byte: u8| Rng::with_seed(state ^ u64::from(byte)).u64(..);
        let state = self.name.bytes().fold(Rng::with_seed(seed).u64(..), mix);
        Rng::with_seed(state).f64() * 100.0 / f64::from(self.percent)
    }
}
