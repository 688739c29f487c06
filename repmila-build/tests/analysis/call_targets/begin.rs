//! A lone write is sent without BEGIN only if no call was resolved by a guess. Nothing can roll
//! such a write back when the guess turns out wrong.

use super::leave;

const SAVE: &str = r#"
    trait Save { async fn save(&self, tx: &mut Tx<'_>) -> Result<Done>; fn id(&self) -> i32 { 1 } }
    struct Line { id: i32 }
    impl Save for Line { async fn save(&self, tx: &mut Tx<'_>) -> Result<Done> { write(tx, self.id).await } }
    async fn write(tx: &mut Tx<'_>, id: i32) -> Result<Done> {
        query("UPDATE doctor SET on_call = false WHERE id = $1").bind(id).execute(&mut *tx).await
    }
"#;

fn goes_without_begin(parameters: &str, statement: &str, items: &str) -> bool {
    let outcome = leave(parameters, &format!("{statement}; Ok(true)"), &format!("{SAVE}{items}"));
    assert_eq!(outcome.errors, "");
    outcome.bare == [true]
}

#[test]
fn a_write_behind_a_certain_call_goes_without_begin() {
    assert!(goes_without_begin("line: &Line", "line.save(tx).await?", ""));
}

#[test]
fn a_write_behind_a_trait_object_keeps_its_begin() {
    // An impl in another crate may send the statement twice.
    assert!(!goes_without_begin("line: &dyn Save", "line.save(tx).await?", ""));
}

#[test]
fn a_write_behind_a_receiver_of_unknown_type_keeps_its_begin() {
    assert!(!goes_without_begin("", "other::lines().save(tx).await?", ""));
}

#[test]
fn a_guess_before_the_write_keeps_the_begin() {
    assert!(goes_without_begin("line: &Line", "write(tx, line.id()).await?", ""));
    assert!(!goes_without_begin("line: &dyn Save", "write(tx, line.id()).await?", ""));
}

#[test]
fn an_impl_for_a_collection_that_writes_each_element_keeps_its_begin() {
    for ty in ["Vec<Line>", "[Line]"] {
        let items = format!(
            "impl Save for {ty} {{ async fn save(&self, tx: &mut Tx<'_>) -> Result<Done> {{ for line in self {{ line.save(tx).await?; }} Ok(done()) }} }}"
        );
        assert!(!goes_without_begin("lines: Vec<Line>", "lines.save(tx).await?", &items));
    }
}
