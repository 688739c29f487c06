//! What every other module uses: files, places in them, and diagnostics.

mod answer;
mod codes;
mod diagnostic;
pub mod document;
pub mod files;
pub mod limits;
mod location;
mod paths;
mod problems;
mod text;

pub use answer::Answer;
pub use codes::Code;
pub use diagnostic::{Diagnostic, Problem};
pub use location::Location;
pub use paths::{normal, relative};
pub use text::{nearest, printable, stable_hash};
