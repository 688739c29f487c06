//! Gives each transaction its level.

fn main() {
    repmila_build::run()
}
