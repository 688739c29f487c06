//! The build script of the `planner` crate, which every application depends on.
//!
//! Linking the build step takes longer than compiling an application. So it is linked only here,
//! and each application's build script runs this program in its own place.

use std::env;

fn main() {
    if env::var("CARGO_PKG_NAME").unwrap() == "planner" {
        println!("cargo::rerun-if-changed=build.rs");
        println!("cargo::metadata=program={}", env::current_exe().unwrap().display());
    } else {
        repmila_build::run();
    }
}
