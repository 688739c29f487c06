//! Generated applications are serializable as planned, and are not under a wrong analysis.

use repmila_core::Level;
use repmila_guarantee_tests::Result;
use repmila_guarantee_tests::campaign::{Campaign, Finding, SCENARIOS};
use repmila_guarantee_tests::compiled::{Sample, compile};
use repmila_guarantee_tests::control::Control;
use repmila_guarantee_tests::generate::{Generated, features};
use repmila_guarantee_tests::trial::Fault;

#[tokio::test]
async fn generated_applications_are_serializable_at_their_planned_levels() -> Result<()> {
    let mut campaign = Campaign::new(None).await?;
    for seed in 0..50 {
        if let Some(finding) = campaign.attack(seed, 4).await? {
            panic!("seed {seed}: {}", campaign.shrink(finding).await?);
        }
    }
    let tally = campaign.tally;
    assert!(tally.applications.below_serializable >= 20, "{tally}");
    assert!(tally.levels[&Level::ReadCommitted] >= tally.applications.run, "{tally}");
    assert!(tally.commits * 2 > tally.calls && tally.with_wait > 0 && tally.retried > 0, "{tally}");
    Ok(())
}

#[test]
fn compiled_applications_agree_with_the_interpreter_and_hold_in_a_race() -> Result<()> {
    let (seeds, samples): (Vec<_>, Vec<_>) = Sample::generate(0, 6)?.into_iter().unzip();
    let programs = compile("quick", &samples)?;
    let mut schedules = 0;
    for ((seed, sample), program) in seeds.iter().zip(&samples).zip(&programs) {
        let in_context = |fault| format!("seed {seed}: {fault}");
        sample.check_interpreter(program).map_err(in_context)?;
        schedules += Sample::race(program).map_err(in_context)?;
    }
    assert!(schedules >= 5 * samples.len(), "only {schedules} schedules ran");
    Ok(())
}

#[test]
fn every_feature_is_in_at_least_one_application_in_a_hundred() {
    let applications: Vec<_> = (0..1000).map(|seed| Generated::new(seed).application).collect();
    for feature in features() {
        let count = applications.iter().filter(|application| (feature.is_in)(application)).count();
        assert!((10..500).contains(&count), "{count} applications have {}", feature.name);
    }
}

/// The search starts at a seed that is known to show the control, and goes on if it no longer does.
async fn catch(control: Control, first_seed: u64) -> Result<(Campaign, Finding)> {
    let mut campaign = Campaign::new(Some(control)).await?;
    for seed in first_seed..first_seed + 2000 {
        if let Some(finding) = campaign.attack(seed, SCENARIOS).await?
            && finding.fault == Fault::Violation
        {
            return Ok((campaign, finding));
        }
    }
    Err(format!("{control:?} went unnoticed\n{}", campaign.tally).into())
}

#[tokio::test]
async fn read_committed_everywhere_is_caught_and_shrinks_to_a_small_case() -> Result<()> {
    let (mut campaign, finding) = catch(Control::ReadCommitted, 2).await?;
    let size = finding.case.to_string().len();
    let Finding { case, .. } = campaign.shrink(finding).await?;
    assert!(case.to_string().len() < size, "{case}");
    assert!(case.scenario.calls.len() == 2 && case.application.functions.len() <= 2, "{case}");
    Ok(())
}

#[tokio::test]
async fn taking_every_branch_for_certain_is_caught() -> Result<()> {
    catch(Control::EveryBranchRuns, 54).await.map(drop)
}

#[tokio::test]
async fn taking_different_keys_for_one_row_is_caught() -> Result<()> {
    catch(Control::OneRowPerTable, 70).await.map(drop)
}

#[tokio::test]
async fn taking_rows_to_exist_is_caught() -> Result<()> {
    catch(Control::RowsAlwaysExist, 95).await.map(drop)
}

#[tokio::test]
async fn taking_a_lock_for_a_write_is_caught() -> Result<()> {
    catch(Control::LocksAreWrites, 1099).await.map(drop)
}

#[tokio::test]
async fn taking_a_partial_index_for_a_key_is_caught() -> Result<()> {
    catch(Control::PartialIndexesAreKeys, 8338).await.map(drop)
}

#[tokio::test]
async fn overlooking_row_policies_is_caught() -> Result<()> {
    catch(Control::NoRowIsHidden, 389).await.map(drop)
}

#[tokio::test]
async fn taking_part_of_a_composite_key_for_the_key_is_caught() -> Result<()> {
    catch(Control::PartOfAKeyIsAKey, 9237).await.map(drop)
}

#[tokio::test]
async fn overlooking_exception_handlers_is_caught() -> Result<()> {
    catch(Control::NoErrorIsCaught, 314).await.map(drop)
}

#[tokio::test]
async fn taking_a_stored_constant_for_the_earlier_one_is_caught() -> Result<()> {
    catch(Control::RowsKeepTheirState, 129).await.map(drop)
}

#[tokio::test]
async fn taking_another_key_for_the_random_one_is_caught() -> Result<()> {
    catch(Control::EveryKeyIsRandom, 234).await.map(drop)
}

#[tokio::test]
async fn taking_do_nothing_to_insert_is_caught() -> Result<()> {
    catch(Control::EveryInsertInserts, 95).await.map(drop)
}

#[tokio::test]
async fn overlooking_the_updates_of_a_second_key_is_caught() -> Result<()> {
    catch(Control::SecondKeysNeverChange, 309).await.map(drop)
}

#[tokio::test]
async fn taking_a_new_row_to_be_in_a_partial_index_is_caught() -> Result<()> {
    catch(Control::EveryIndexAborts, 2123).await.map(drop)
}

#[tokio::test]
async fn taking_every_writer_to_increment_the_version_is_caught() -> Result<()> {
    catch(Control::EveryWriterIncrements, 241).await.map(drop)
}

#[tokio::test]
async fn taking_a_shared_lock_for_an_exclusive_one_is_caught() -> Result<()> {
    catch(Control::SharedLocksExclude, 763).await.map(drop)
}

#[tokio::test]
async fn taking_a_weak_lock_to_stop_new_children_is_caught() -> Result<()> {
    catch(Control::EveryLockStopsChildren, 1305).await.map(drop)
}

#[tokio::test]
async fn taking_a_higher_level_to_be_safer_is_caught() -> Result<()> {
    catch(Control::HigherIsSafer, 1483).await.map(drop)
}

#[tokio::test]
async fn a_writer_without_its_group_lock_is_caught() -> Result<()> {
    catch(Control::WritersTakeNoGroupLock, 5).await.map(drop)
}

#[tokio::test]
async fn a_lock_on_the_wrong_group_is_caught() -> Result<()> {
    catch(Control::WritersLockAnotherGroup, 5).await.map(drop)
}
