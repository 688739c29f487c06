//! The lowest levels against a model of PostgreSQL, on seeded applications with every kind of operation.

use std::collections::HashSet;

use fastrand::Rng;
use repmila_core::{Level, Template};

use crate::engine::{Application, Verdict, random_run};

/// `REPMILA_SEEDS=1000000 cargo test --release -p repmila-core every_operation` searches longer.
fn seeds() -> u64 {
    std::env::var("REPMILA_SEEDS").map_or(1500, |count| count.parse().unwrap())
}

fn has_anomaly(rng: &mut Rng, application: &Application, levels: &[Level], runs: usize) -> bool {
    (0..runs).any(|_| random_run(rng, application, levels) == Verdict::Anomaly)
}

#[test]
fn no_run_at_the_lowest_levels_is_an_anomaly() {
    let mut kinds = HashSet::new();
    for seed in 0..seeds() {
        let mut rng = Rng::with_seed(seed);
        let application = Application::random(&mut rng);
        let workload = application.workload();
        let Ok(levels) = workload.allocate_from(&[], &[]) else {
            assert!(
                !(application.is_probed && application.reads_old_keys),
                "seed {seed}: the probes leave a blind spot\n{workload}"
            );
            continue;
        };
        assert!(
            !has_anomaly(&mut rng, &application, &levels, 100),
            "seed {seed}: {levels:?}\n{workload}{application:?}"
        );
        let operations = workload.templates().iter().flat_map(Template::operations);
        kinds.extend(operations.map(|operation| operation.kind));
    }
    assert_eq!(kinds.len(), 12, "{kinds:?}");
}

#[test]
fn the_model_finds_anomalies_one_level_lower() {
    let mut found = 0;
    for seed in 0..300 {
        let mut rng = Rng::with_seed(seed);
        let application = Application::random(&mut rng);
        let Ok(levels) = application.workload().allocate_from(&[], &[]) else { continue };
        let lowered: Vec<_> = levels.iter().map(|level| level.lower().unwrap_or(*level)).collect();
        found += usize::from(has_anomaly(&mut rng, &application, &lowered, 100));
    }
    assert!(found >= 20, "only {found}");
}

#[test]
fn the_model_finds_anomalies_in_the_blind_spots_of_serializable() {
    let mut found = 0;
    for seed in 0..5000 {
        let mut rng = Rng::with_seed(seed);
        let application = Application::random(&mut rng);
        if application.workload().allocate_from(&[], &[]).is_err() {
            let levels = vec![Level::Serializable; application.functions.len()];
            found += usize::from(has_anomaly(&mut rng, &application, &levels, 200));
        }
    }
    assert!(found >= 5, "only {found}");
}
