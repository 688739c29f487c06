//! The build script of each application. `planner` is `repmila_build::run()`.

use std::env;
use std::process::Command;

fn main() {
    let planner = env::var_os("DEP_PLANNER_PROGRAM").unwrap();
    assert!(Command::new(planner).status().unwrap().success());
}
