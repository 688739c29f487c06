//! How `plan`, `explain` and `lock --check` show `consistency = "snapshot"`.

use serde_json::json;

use crate::support::{COPY, Folder, RESET};

const SNAPSHOT: &str = "look consistency = \"snapshot\"";
/// One statement, which can see a later `set` without an earlier `note`.
const LOOK: [&str; 1] = ["SELECT (SELECT x FROM t WHERE id = $1), count(*) FROM log"];

/// `look` is that function's name with its options.
fn write_functions(folder: &Folder, look: &str) {
    folder.write("migrations/2_log.sql", "CREATE TABLE log (x int)");
    folder.write("repmila.toml", "promote = \"none\"");
    let note = [COPY[0], "INSERT INTO log VALUES ($1)"];
    folder.functions(&[(look, &LOOK), ("note", &note), ("set", &[RESET[0]])]);
}

#[test]
fn the_option_that_explain_offers_gives_the_levels_that_it_names() {
    let folder = Folder::new();
    write_functions(&folder, "look");
    let text = folder.run("explain note").out;
    assert!(text.contains("give `look` `#[transaction(consistency = \"snapshot\")]`"), "{text}");
    assert!(text.contains("may see a state that no serial order"), "{text}");
    let offer = &folder.json("explain note", 0)["snapshot"];
    assert_eq!(offer["functions"], json!(["look"]));

    write_functions(&folder, SNAPSHOT);
    let plan = folder.json("plan", 0);
    assert_eq!(plan["levels"], json!({ "look": "SI", "note": "RC", "set": "RC" }));
    assert_eq!(plan["levels"], offer["levels"]);
}

#[test]
fn plan_and_explain_show_a_snapshot_function() {
    let folder = Folder::new();
    write_functions(&folder, SNAPSHOT);
    assert!(folder.run("plan").out.contains("snapshot, read only"));
    let functions = &folder.json("plan", 0)["functions"];
    assert_eq!(
        [&functions[0]["consistency"], &functions[1]["consistency"]],
        ["snapshot", "serializable"]
    );
    assert!(folder.run("explain look").out.contains("It raises no other function"));
}

/// The function is alone and pinned, so that the option is all that changes.
#[test]
fn check_shows_a_change_to_and_from_the_option() {
    let pinned = "look level = \"SI\"";
    for (before, after, line) in
        [(pinned, SNAPSHOT, "+consistency"), (SNAPSHOT, pinned, "-consistency")]
    {
        let folder = Folder::new();
        folder.functions(&[(before, &[COPY[0]])]);
        assert_eq!(folder.run("lock").status, 0);
        folder.functions(&[(after, &[COPY[0]])]);
        let checked = folder.run("lock --check");
        assert!(checked.status == 1 && checked.out.contains(line), "{}", checked.out);
    }
}
