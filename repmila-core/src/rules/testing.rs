//! What the tests of the rules share.

use crate::{Counterexample, Level, Workload};

/// The lowest levels of the templates, such as `"SI RC"`, or `"blind spot"` if there are none.
pub fn lowest(notation: &str) -> String {
    lowest_of(&Workload::parse(notation).unwrap())
}

pub fn lowest_of(workload: &Workload) -> String {
    match workload.lowest() {
        Ok(levels) => levels.iter().map(|level| level.abbreviation()).collect::<Vec<_>>().join(" "),
        Err(found) => {
            assert!(is_blind_at_serializable(&found), "{found:?}");
            "blind spot".to_owned()
        }
    }
}

fn is_blind_at_serializable(found: &Counterexample) -> bool {
    found.blind_spot.is_some() && found.transactions[0].level == Level::Serializable
}
