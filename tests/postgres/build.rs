//! Only a crate with a build script is told `OUT_DIR`, from which this one learns where `target/` is.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
}
