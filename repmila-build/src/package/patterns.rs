//! Patterns for the folders of crates, as in Cargo's `members`.

use std::path::{Path, PathBuf};

use crate::base::normal;

pub fn is_pattern(text: &str) -> bool {
    text.contains(['*', '?', '['])
}

/// The crates that a pattern matches. Any other path names its folder, whether or not that exists.
pub fn expand(base: &Path, pattern: &str) -> Vec<PathBuf> {
    let literal = base.join(pattern);
    if !is_pattern(pattern) || literal.is_dir() {
        return vec![normal(&literal)];
    }
    let escaped = PathBuf::from(glob::Pattern::escape(&base.to_string_lossy()));
    // A malformed pattern matches nothing, and the caller reports that.
    let Ok(matches) = glob::glob(&escaped.join(pattern).to_string_lossy()) else {
        return Vec::new();
    };
    let crates = matches.flatten().filter(|folder| folder.join("Cargo.toml").is_file());
    crates.map(|folder| normal(&folder)).collect()
}

/// The folder under which all matches of a pattern lie.
pub fn common_folder(base: &Path, pattern: &str) -> PathBuf {
    let parts = Path::new(pattern).components();
    let fixed: PathBuf =
        parts.take_while(|part| !is_pattern(&part.as_os_str().to_string_lossy())).collect();
    normal(&base.join(fixed))
}
