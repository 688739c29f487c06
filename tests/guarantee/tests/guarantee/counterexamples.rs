//! What the analysis says can go wrong one level lower does go wrong.

use repmila_core::{Confirmation, Level, Workload};
use repmila_guarantee_tests::Result;
use repmila_guarantee_tests::generate::Generated;
use repmila_guarantee_tests::planned::Planned;
use repmila_guarantee_tests::replay::{
    Replay, Terminals, counterexamples_one_level_down, smallbank_plans,
};

#[tokio::test]
async fn every_counterexample_for_smallbank_commits_its_anomaly() -> Result<()> {
    let (mut terminals, plans) = (Terminals::new().await?, smallbank_plans()?);
    assert_eq!(
        plans.len(),
        31,
        "16 choices in two forms, of which the empty one is the same in both"
    );
    let mut replayed = 0;
    for (workload, levels) in plans {
        for counterexample in counterexamples_one_level_down(&workload, &levels)? {
            assert_eq!(
                terminals.replay(&counterexample).await?,
                Replay::Anomaly,
                "{counterexample:#?}"
            );
            // With one customer in both of its tables, `amalgamate` makes `write_check` fail to serialize.
            let has_amalgamate =
                counterexample.transactions.iter().any(|own| own.name == "amalgamate");
            assert!(counterexample.confirmation == Confirmation::Confirmed || has_amalgamate);
            replayed += 1;
        }
    }
    assert!(replayed >= 31);
    Ok(())
}

#[tokio::test]
async fn a_replay_shows_no_anomaly_at_a_level_that_prevents_it() -> Result<()> {
    let mut terminals = Terminals::new().await?;
    for (template, expected) in [
        ("Withdraw: R[X: t{a}] U[X: t{a}{a}]", Replay::Aborted),
        ("Look: R[X: t{a}] R[X: t{a}]\nAdd: U[X: t{a}{a}]", Replay::Serializable),
    ] {
        let mut race = Workload::parse(template)?.check(&[]).ok_or("no race at READ COMMITTED")?;
        assert_eq!(terminals.replay(&race).await?, Replay::Anomaly);
        race.transactions[0].level = Level::RepeatableRead;
        assert_eq!(terminals.replay(&race).await?, expected);
    }
    Ok(())
}

#[tokio::test]
async fn every_confirmed_counterexample_of_some_generated_applications_is_real() -> Result<()> {
    let mut terminals = Terminals::new().await?;
    let mut confirmed = 0;
    for seed in 0..20 {
        let Ok(planned) = Planned::new(&Generated::new(seed).application)? else { continue };
        for found in counterexamples_one_level_down(&planned.workload, &planned.levels())? {
            if found.confirmation == Confirmation::Confirmed {
                assert_eq!(terminals.replay(&found).await?, Replay::Anomaly, "seed {seed}");
                confirmed += 1;
            }
        }
    }
    assert!(confirmed >= 5, "only {confirmed} were confirmed");
    Ok(())
}
