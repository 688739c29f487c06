//! What an application may have beyond plain tables and statements.
//!
//! To add a feature, write a file that defines a [`Feature`], and list it in this one. Seeds that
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
use super::scenes::SCENES;
use crate::application::{Application, Idiom, Route};

pub struct Feature {
    pub name: &'static str,
    /// The share of seeds that draw it.
    pub(super) percent: u8,
    pub(super) add: fn(&mut Author),
    /// Whether the finished application has it. One that drew it may have made no use of it.
    pub is_in: fn(&Application) -> bool,
}

/// The features that change a table's keys. They are added first, since others copy those keys.
static ON_KEYS: [&Feature; 6] = [
    &composite_keys::FEATURE,
    &unique_keys::FEATURE,
    &partial_indexes::FEATURE,
    &expression_indexes::FEATURE,
    &foreign_keys::FEATURE,
    &freed_keys::FEATURE,
];

/// The features that are added after the scene, and so can be on its tables.
static OTHERS: [&Feature; 13] = [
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

/// Every feature and scene.
pub fn features() -> impl Iterator<Item = &'static Feature> {
    ON_KEYS.into_iter().chain(OTHERS).chain(SCENES)
}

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
    /// The features that a seed draws, each with its own chance, and its scene.
    pub(super) fn mixture_for(seed: u64) -> impl Iterator<Item = &'static Self> {
        let scene = Self::scene_for(seed);
        // A scene is several functions already, and many features beside it would raise all their levels.
        let limit = if scene.is_some() { 0.4 } else { 1.0 };
        let is_drawn = move |feature: &&Self| feature.draw(seed) < limit;
        ON_KEYS.into_iter().filter(is_drawn).chain(scene).chain(OTHERS.into_iter().filter(is_drawn))
    }

    /// The feature that comes nearest to being drawn.
    pub(super) fn one_for(seed: u64) -> &'static Self {
        Self::nearest(seed, ON_KEYS.into_iter().chain(OTHERS))
    }

    /// The scene that a seed draws, if it draws any. An even seed does so less often than an odd one.
    pub(super) fn scene_for(seed: u64) -> Option<&'static Self> {
        let limit = if seed.is_multiple_of(2) { 0.4 } else { 1.0 };
        Some(Self::nearest(seed, SCENES.into_iter())).filter(|scene| scene.draw(seed) < limit)
    }

    fn nearest(seed: u64, features: impl Iterator<Item = &'static Self>) -> &'static Self {
        features.min_by(|a, b| a.draw(seed).total_cmp(&b.draw(seed))).expect("there are features")
    }

    /// A number that is below 1 for `percent` of all seeds. It depends on the feature's name and not
    /// on its place in the list.
    fn draw(&self, seed: u64) -> f64 {
        let mix = |state: u64, byte: u8| Rng::with_seed(state ^ u64::from(byte)).u64(..);
        let state = self.name.bytes().fold(Rng::with_seed(seed).u64(..), mix);
        Rng::with_seed(state).f64() * 100.0 / f64::from(self.percent)
    }
}
