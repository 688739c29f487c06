//! A function that runs inside itself for another type is not recursive.

use super::{assert_keys_are_equal, leave};

const ITEMS: &str = "
    trait Record {
        async fn write(&self, tx: &mut Tx<'_>) -> Result<()>;
        async fn save(&self, tx: &mut Tx<'_>) -> Result<()> { self.write(tx).await }
    }
    async fn store<R: Record>(tx: &mut Tx<'_>, record: &R) -> Result<()> { record.write(tx).await }
    async fn keep(tx: &mut Tx<'_>, record: &impl Record) -> Result<()> { record.write(tx).await }
    struct Doctor { id: i32 }
    impl Record for Doctor {
        async fn write(&self, tx: &mut Tx<'_>) -> Result<()> { sign_off(tx, self.id).await }
    }
    struct Shift { doctor: Doctor, next: Box<Shift> }
    impl Record for Shift {
        async fn write(&self, tx: &mut Tx<'_>) -> Result<()> { INNER.await }
    }";

const CALLS: [&str; 3] = ["IT.save(tx)", "store(tx, &IT)", "keep(tx, &IT)"];

#[test]
fn shared_code_may_run_for_a_whole_and_for_its_part() {
    for call in CALLS {
        let body =
            format!("{}.await?; on_call(tx, shift.doctor.id).await", call.replace("IT", "shift"));
        let items = ITEMS.replace("INNER", &call.replace("IT", "self.doctor"));
        assert_keys_are_equal("shift: Shift", &body, &items);
    }
}

#[test]
fn shared_code_that_runs_again_for_the_same_type_is_refused() {
    for call in CALLS {
        let body = format!("{}.await?; Ok(true)", call.replace("IT", "shift"));
        let items = ITEMS.replace("INNER", &call.replace("IT", "(*self.next)"));
        assert_eq!(leave("shift: Shift", &body, &items).codes, ["RP434"], "{call}");
    }
}
