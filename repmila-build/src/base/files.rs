//! The one place where files are read and decoded.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use super::problems::FileProblem;
use super::{Diagnostic, Location, limits};

/// What to do with bytes that are not UTF-8, in a file with no byte-order mark.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Encoding {
    /// Such bytes are an error.
    Strict,
    /// Such bytes become U+FFFD. The caller must refuse that character wherever it would matter.
    Lenient,
}

/// Reads files, and remembers every path that was asked about, whether or not it exists. Cargo runs
/// the build step again when any of those paths changes.
#[derive(Debug, Default)]
pub struct Files {
    pub watched: BTreeSet<PathBuf>,
}

impl Files {
    pub fn exists(&mut self, path: &Path) -> bool {
        self.watched.insert(path.to_owned());
        path.exists()
    }

    pub fn list(&mut self, folder: &Path) -> Vec<PathBuf> {
        self.watched.insert(folder.to_owned());
        list(folder)
    }

    pub fn read(&mut self, path: &Path, encoding: Encoding) -> Result<String, Diagnostic> {
        self.watched.insert(path.to_owned());
        read(path, encoding)
    }

    /// The exact text, as `include_str!` gives it.
    pub fn read_verbatim(&mut self, path: &Path) -> Result<String, Diagnostic> {
        self.watched.insert(path.to_owned());
        String::from_utf8(bytes(path)?).map_err(|_| not_utf8(Location::start_of(path)))
    }
}

pub fn list(folder: &Path) -> Vec<PathBuf> {
    let mut paths: Vec<_> =
        fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path()).collect();
    paths.sort();
    paths
}

fn not_utf8(location: Location) -> Diagnostic {
    Diagnostic::new(FileProblem::NotUtf8, location)
}

fn bytes(path: &Path) -> Result<Vec<u8>, Diagnostic> {
    let failed = |problem| Diagnostic::new(problem, Location::start_of(path));
    let unreadable = |error| failed(FileProblem::Unreadable(error));
    if fs::metadata(path).map_err(unreadable)?.len() > limits::FILE_SIZE {
        return Err(failed(FileProblem::TooLarge));
    }
    fs::read(path).map_err(unreadable)
}

/// The text of a file, without a byte-order mark and with `\n` line ends.
pub fn read(path: &Path, encoding: Encoding) -> Result<String, Diagnostic> {
    let bytes = bytes(path)?;
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&bytes.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    // UTF-16 shows in its byte-order mark, or else in the zero byte of its first ASCII character.
    let text = match bytes.as_slice() {
        [0xff, 0xfe, ..] | [1..=127, 0, ..] => utf16(&bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=127, ..] => utf16(&bytes, u16::from_be_bytes),
        _ => match str::from_utf8(&bytes) {
            Err(error) if encoding == Encoding::Strict => {
                let valid = String::from_utf8_lossy(&bytes[..error.valid_up_to()]);
                return Err(not_utf8(Location::in_text(path, &valid, valid.len())));
            }
            _ => String::from_utf8_lossy(&bytes).into_owned(),
        },
    };
    let text = text.trim_start_matches('\u{feff}');
    Ok(if text.contains('\n') { text.replace("\r\n", "\n") } else { text.replace('\r', "\n") })
}
