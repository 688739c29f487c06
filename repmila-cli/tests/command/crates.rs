//! `plan` and `explain`.

use serde_json::json;

use crate::support::{BUMP, Folder};

/// The bare name would ask for the UPDATE form, which is not what the plan has chosen.
#[test]
fn plan_spells_a_promotion_as_its_setting() {
    let folder = Folder::new();
    folder.functions(&[("bump", &BUMP)]);
    let expected = "\
function  level           promoted       notes
bump      READ COMMITTED  \"bump.t:lock\"
";
    assert_eq!(folder.run("plan").out, expected);
}

/// Pasting `promote` into the settings must give the plan that it was printed for.
#[test]
fn the_promotions_that_plan_prints_give_the_same_plan_as_a_setting() {
    let folder = Folder::new();
    folder.functions(&[("bump", &BUMP)]);
    let automatic = folder.json("plan", 0);
    assert_eq!(automatic["promote"], json!(["bump.t:lock"]));
    folder.write("repmila.toml", format!("promote = {}", automatic["promote"]));
    assert_eq!(folder.json("plan", 0)["functions"], automatic["functions"]);
}

/// The pin makes the lock needless, so the read is left for the user to promote.
#[test]
fn plan_lists_the_reads_that_are_not_promoted() {
    let folder = Folder::new();
    folder.functions(&[("bump level = \"SI\"", &BUMP)]);
    let expected = "\
function  level            promoted  notes
bump      REPEATABLE READ            pinned

other reads that `promote` can list: \"bump.t:lock\"
";
    assert_eq!(folder.run("plan").out, expected);
    assert_eq!(folder.json("plan", 0)["promotable"], json!(["bump.t"]));
}

/// These keys were released before operations had terms, and scripts may parse their values.
#[test]
fn templates_and_operations_in_the_json_have_no_terms() {
    let folder = Folder::new();
    folder.functions(&[("bump level = \"SI\"", &BUMP)]);
    let template = &folder.json("plan", 0)["functions"][0]["template"];
    assert_eq!(template, "R?[t: t{id, x}]\nU?[t: t{id}{x}]\n");
    let steps = &folder.json("explain bump", 0)["counterexample"]["steps"];
    assert_eq!(steps[0]["operation"], "R?[t: t{id, x}]");
}
