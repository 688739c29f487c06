//! What the command does with bad input, and with the terminal.

use std::process::Stdio;

use serde_json::{Value, json};

use crate::support::{COPY, Folder};

fn codes(failure: &Value) -> Vec<&str> {
    let errors = failure["errors"].as_array().unwrap();
    errors.iter().map(|error| error["code"].as_str().unwrap()).collect()
}

/// Status 1 would tell a script that the input was understood and is not safe.
#[test]
fn bad_input_exits_with_2_and_says_what_to_do() {
    let folder = Folder::new();
    folder.write("broken", "A:\n    R[X t{a}]");
    folder.functions(&[("copy", &COPY)]);
    for (command, message) in [
        ("allocate broken", "broken:2: expected `:`, found `t`"),
        ("allocate absent", "absent:1: cannot read this file"),
        ("check bank --levels Balanse=RC", "did you mean `Balance`?"),
        ("check bank --levels Balance=RC", "add DepositChecking=LEVEL"),
        ("check bank --levels *=snapshot", "unknown level `snapshot`"),
        ("plan src", "there is no Cargo.toml here"),
        ("explain kopy", "did you mean `copy`?"),
        ("lock --check --against absent", "cannot read this file"),
        ("scan --schema absent", "pass `--schema`"),
    ] {
        let ran = folder.run(command);
        assert!(ran.status == 2 && ran.errors.contains(message), "{command}: {}", ran.errors);
    }
}

/// A script matches on the code in the JSON, and a person looks up the one in the text.
#[test]
fn an_error_has_the_same_code_in_the_text_and_in_the_json() {
    let folder = Folder::new();
    folder.write("broken", "A:\n    R[X t{a}]");
    let text = folder.run("allocate broken").errors;
    assert_eq!(text.lines().next(), Some("error: broken:2: expected `:`, found `t` [RP660]"));
    assert_eq!(codes(&folder.json("allocate broken", 2)), ["RP660"]);
}

/// Each mistake would otherwise cost a run of its own.
#[test]
fn every_bad_entry_of_levels_is_reported() {
    let failure = Folder::new().json("check bank --levels Balanse=RC,WriteCheck", 2);
    assert_eq!(codes(&failure), ["RP663", "RP663"]);
}

/// Each mistake would otherwise cost a run of its own.
#[test]
fn every_error_of_a_crate_is_reported() {
    let folder = Folder::new();
    folder.functions(&[
        ("one", &["SELECT x FROM absent WHERE id = $1", "SELECT nothing FROM t WHERE id = $1"]),
        ("two", &["SELECT x FROM gone WHERE id = $1"]),
    ]);
    let failure = folder.json("plan", 2);
    let places: Vec<_> =
        failure["errors"].as_array().unwrap().iter().map(|error| &error["place"]).collect();
    assert_eq!(places, ["src/lib.rs:3", "src/lib.rs:4", "src/lib.rs:9"]);
}

/// The text then agrees with the build's. Only `file` stays relative to the current folder, as released.
#[test]
fn paths_are_relative_to_the_crate_wherever_the_command_is_run() {
    let folder = Folder::new();
    folder.functions(&[("one", &["SELECT x FROM absent WHERE id = $1"])]);
    let mut command = folder.command("plan .. --json");
    let output = command.current_dir(folder.path().join("migrations")).output().unwrap();
    let text = String::from_utf8(output.stderr).unwrap();
    assert!(text.starts_with("error: src/lib.rs:3: "), "{text}");
    let failure: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(failure["errors"][0]["place"], json!("src/lib.rs:3"));
    assert_eq!(failure["errors"][0]["file"], json!("../src/lib.rs"));
}

/// The help and the completions are how a newcomer finds the flags.
#[test]
fn help_has_examples_and_completions_have_the_flags() {
    let folder = Folder::new();
    assert!(folder.run("--help").out.contains("Examples:"));
    assert!(folder.run("completions bash").out.contains("--against"));
}

/// A reader such as `head` closes the pipe once it has seen enough.
#[test]
fn a_closed_pipe_is_no_error() {
    let folder = Folder::new();
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let output =
        folder.command("promotions bank").stdout(writer).stderr(Stdio::piped()).output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(0), Vec::new()));
}
