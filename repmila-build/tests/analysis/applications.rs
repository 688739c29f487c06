//! Small applications whose levels are known to within bounds.

use repmila_core::Level;
use toml::de::{DeTable, DeValue};

use crate::support::Crate;

#[test]
fn every_application_is_within_its_bounds() {
    let cases = DeTable::parse(include_str!("../data/applications.toml")).unwrap().into_inner();
    let mut checked = 0;
    for (name, case) in &cases {
        let text =
            |key: &str| case.get_ref().get(key).and_then(|value| value.get_ref().as_str()).unwrap();
        let krate = Crate::new(text("schema"), text("source"));
        let outcomes = [
            ("grouped_", krate.plan()),
            ("promoted_", krate.ungrouped().plan()),
            ("", krate.unpromoted().plan()),
        ];
        for (prefix, outcome) in outcomes {
            assert_eq!(outcome.errors, "", "{name}");
            for (bound, is_floor) in [("at_least", true), ("at_most", false)] {
                let bounds = case
                    .get_ref()
                    .get(format!("{prefix}{bound}").as_str())
                    .map(|bounds| bounds.get_ref());
                for (function, limit) in bounds.and_then(DeValue::as_table).into_iter().flatten() {
                    let [level, limit]: [Level; 2] =
                        [outcome.level(function.get_ref()), limit.get_ref().as_str().unwrap()]
                            .map(|level| level.parse().unwrap());
                    assert!(
                        if is_floor { level >= limit } else { level <= limit },
                        "{name}: {function} is {level}, {prefix}{bound} {limit}"
                    );
                    checked += 1;
                }
            }
        }
    }
    assert_eq!((cases.len(), checked), (19, 47));
}
