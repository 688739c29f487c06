//! Puts paths in the forms in which they are compared and shown.

use std::fs;
use std::path::{Component, Path, PathBuf};

/// An absolute path with no `.` or `..`, and no links if it exists.
pub fn normal(path: &Path) -> PathBuf {
    if let Ok(real) = fs::canonicalize(path) {
        return real;
    }
    let mut normal = PathBuf::new();
    for component in std::path::absolute(path).unwrap_or_else(|_| path.to_owned()).components() {
        match component {
            Component::ParentDir => drop(normal.pop()),
            other => normal.push(other),
        }
    }
    normal
}

/// `path` as seen from the folder `base`, with forward slashes.
pub fn relative(path: &Path, base: &Path) -> String {
    let shared = path.components().zip(base.components()).take_while(|(a, b)| a == b).count();
    if shared <= 1 {
        return path.display().to_string();
    }
    let up = base.components().skip(shared).map(|_| "..".into());
    let parts: Vec<_> = up
        .chain(path.components().skip(shared).map(|part| part.as_os_str().to_string_lossy()))
        .collect();
    if parts.is_empty() { ".".to_owned() } else { parts.join("/") }
}
