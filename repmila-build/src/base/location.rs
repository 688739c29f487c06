//! Places in the files that users write.

use std::path::{Path, PathBuf};

use super::relative;

/// A place in a file. Lines count from 1 and columns from 0.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Location {
    pub file: PathBuf,
    pub line: usize,
    pub column: usize,
}

impl Location {
    pub fn start_of(file: &Path) -> Self {
        Self { file: file.to_owned(), line: 1, column: 0 }
    }

    pub fn in_text(file: &Path, text: &str, offset: usize) -> Self {
        let before = &text[..text.floor_char_boundary(offset)];
        let column = before.rsplit('\n').next().unwrap_or_default().chars().count();
        Self { file: file.to_owned(), line: 1 + before.matches('\n').count(), column }
    }

    /// `file:line`, as seen from the folder `base`.
    pub fn shown(&self, base: &Path) -> String {
        format!("{}:{}", relative(&self.file, base), self.line)
    }
}
