//! Scenes: a few functions on tables of their own, to which one rule of the analysis applies.
//!
//! Random statements seldom meet all the provisos of a rule, and a rule that never applies is not under test. So
//! a scene is written to be a correct use of its rule, and then about half of all seeds give it one *near miss*: a
//! small change that breaks a proviso, or looks as if it did. Nothing here says what the levels should be.

mod advisory_locks;
mod constants;
mod exclusion;
mod groups;
mod keyed_triggers;
mod missed_keys;
mod own_rows;
mod parent_locks;
mod random_keys;
mod script;
mod subqueries;
mod table_locks;
mod two_keys;
mod versions;
mod whole_groups;

use std::fmt::Debug;

use super::author::Author;
use super::features::Feature;
use super::schema::Table;
use crate::application::Variable::{K1, X};
use crate::application::{Block, Step, Value};
use script::{change, one};

pub static SCENES: [&Feature; 13] = [
    &groups::FEATURE,
    &whole_groups::FEATURE,
    &parent_locks::FEATURE,
    &advisory_locks::FEATURE,
    &table_locks::FEATURE,
    &keyed_triggers::FEATURE,
    &constants::FEATURE,
    &random_keys::FEATURE,
    &own_rows::FEATURE,
    &two_keys::FEATURE,
    &missed_keys::FEATURE,
    &versions::FEATURE,
    &subqueries::FEATURE,
];

/// The comment in the migration of an application that has a scene and no other feature.
pub const ALONE: &str = "alone";

/// What the comment starts with that names an application's near miss.
pub const NEAR_MISS: &str = "near miss";

/// Makes the application consist of this scene, without the plain tables.
pub fn add_alone(author: &mut Author, scene: &Feature) {
    author.schema.tables.clear();
    author.schema.focus = 0;
    (scene.add)(author);
    author.note(ALONE);
}

impl Author {
    fn note(&mut self, text: &str) {
        self.schema.definitions.push(format!("-- {text}"));
    }

    /// Adds a table, and gives its position. The features that come after the scene are mostly on its last table.
    fn add_table(&mut self, table: Table) -> usize {
        let position = self.schema.tables.len();
        self.schema.tables.push(table);
        // The passages of earlier features expect their columns in the focus.
        if self.passages.is_empty() && self.chance(70) {
            self.schema.focus = position;
        }
        position
    }

    /// Adds a trigger that runs these statements before each row of the events. It fires after the scene's others.
    fn add_trigger(&mut self, events: &str, table: &str, statements: &str) {
        self.schema.define(&format!(
            "CREATE FUNCTION vet() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {statements} \
             RETURN COALESCE(NEW, OLD); END $$;"
        ));
        self.schema.define(&format!(
            "CREATE TRIGGER vet BEFORE {events} ON {table} FOR EACH ROW EXECUTE FUNCTION vet();"
        ));
    }

    fn has_near_miss(&self) -> bool {
        self.schema.definitions.iter().any(|line| line.contains(NEAR_MISS))
    }

    /// Draws one of `choices` with this chance, unless the application has a near miss already.
    fn near_miss<T: Copy + Debug>(&mut self, percent: u8, choices: &[T]) -> Option<T> {
        if self.has_near_miss() || !self.chance(percent) {
            return None;
        }
        let choice = self.pick(choices);
        self.note(&format!("{NEAR_MISS}: {choice:?}"));
        Some(choice)
    }

    /// Takes these as the functions of the scene. Some scenes also get steps on a table `tally`.
    fn finish_scene(&mut self, mut functions: Vec<Block>) {
        let sideshows = [Sideshow::LostUpdate, Sideshow::ReadAndWrite, Sideshow::Anywhere];
        if let Some(sideshow) = self.near_miss(18, &sideshows) {
            self.add_sideshow(sideshow, &mut functions);
        } else if self.has_near_miss() && self.chance(15) {
            let sideshow = self.pick(&sideshows);
            self.add_sideshow(sideshow, &mut functions);
        }
        self.scene = functions;
    }

    fn add_sideshow(&mut self, sideshow: Sideshow, functions: &mut [Block]) {
        self.schema.tables.push(Table::new("tally", &[]));
        let read = one("SELECT a FROM tally WHERE id = $K1");
        let write = change("UPDATE tally SET a = $X WHERE id = $K1");
        match sideshow {
            Sideshow::LostUpdate => {
                let position = self.pick(&[0, functions[0].len()]);
                functions[0].insert(position, read);
                functions[0].push(write);
                // Two calls that agree on both keys then do not always meet on `tally`.
                functions[0].insert(0, Step::Shadow(K1, Value::Parity(X)));
            }
            Sideshow::ReadAndWrite => {
                let reader = self.rng.usize(..functions.len());
                functions[reader].insert(0, read);
                functions[(reader + 1) % functions.len()].push(write);
            }
            Sideshow::Anywhere => {
                for body in functions {
                    let step = self.pick(&[&read, &write]).clone();
                    body.insert(self.rng.usize(..=body.len()), step);
                }
            }
        }
    }
}

/// Steps that have nothing to do with the scene's rule, and can still take away what it gives.
#[derive(Clone, Copy, Debug)]
enum Sideshow {
    /// The first function has a race of its own, which raises it to REPEATABLE READ.
    LostUpdate,
    /// One function starts with a read of what another writes last, so the scene's reads can end a cycle.
    ReadAndWrite,
    Anywhere,
}
