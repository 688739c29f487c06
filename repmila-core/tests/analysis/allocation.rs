//! What holds of the allocation whatever the rules are. Each rule has its own tests beside it.

use repmila_core::{Level, Workload};

#[test]
fn a_fixed_level_that_is_too_low_has_a_counterexample() {
    let workload = Workload::parse("T: R[X: t{a}] W[X: t{a}]").unwrap();
    assert!(workload.allocate(&[Some(Level::ReadCommitted)]).is_err());
    assert_eq!(workload.allocate(&[Some(Level::Serializable)]).unwrap(), [Level::Serializable]);
}

#[test]
fn tables_wider_than_a_bit_set_keep_their_conflicts() {
    let columns: Vec<_> = (0..300).map(|n| format!("c{n}")).collect();
    let notation =
        format!("Fill: W[X: t{{{}}}] T: R[X: t{{c99}}] W[X: t{{c99}}]", columns.join(","));
    let levels = Workload::parse(&notation).unwrap().lowest().unwrap();
    assert_eq!(levels, [Level::ReadCommitted, Level::RepeatableRead]);
}
