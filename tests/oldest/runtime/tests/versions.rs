//! This workspace must run with exactly the lowest version that a published crate allows of each dependency.

use std::process::Command;

use serde_json::Value;

const PUBLISHED: [&str; 3] = ["repmila-build", "repmila-macros", "repmila-sqlx"];

fn items(list: &Value) -> &[Value] {
    list.as_array().unwrap()
}

/// The first version in a requirement such as `^1.2.3` or `>=0.9.4, <2`.
fn lowest(requirement: &str) -> &str {
    requirement.split(',').next().unwrap().trim_start_matches(['^', '>', '='])
}

#[test]
fn each_dependency_of_a_published_crate_is_at_its_lowest_version() {
    let metadata = ["metadata", "--format-version=1", "--locked", "--filter-platform=host-tuple"];
    let output = Command::new(env!("CARGO")).args(metadata).output().unwrap();
    let metadata: Value = serde_json::from_slice(&output.stdout).unwrap();
    let packages = items(&metadata["packages"]);
    let by_id = |id: &Value| packages.iter().find(|package| package["id"] == *id).unwrap();

    let mut checked = 0;
    for node in items(&metadata["resolve"]["nodes"]) {
        let package = by_id(&node["id"]);
        if !PUBLISHED.iter().any(|name| package["name"] == *name) {
            continue;
        }
        for used in items(&node["dependencies"]).iter().map(by_id) {
            let version = used["version"].as_str().unwrap();
            let allows_no_lower = |required: &Value| {
                required["name"] == used["name"]
                    && lowest(required["req"].as_str().unwrap()) == version
            };
            let is_lowest = items(&package["dependencies"]).iter().any(allows_no_lower);
            assert!(is_lowest, "{} is tested with {} {version}", package["name"], used["name"]);
            checked += 1;
        }
    }
    assert!(checked > 20, "only {checked} dependencies were found");
}
