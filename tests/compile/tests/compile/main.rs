//! Runs Cargo on small crates, to see what their authors would see.

mod diagnostics;
mod incremental;
mod manual;
mod misuse;
mod races;
mod rustdoc;
mod support;
mod tutorial;
mod workspaces;
