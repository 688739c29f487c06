//! Makes a folder once, however many processes ask for it at the same time.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use crate::Error;

/// Starts the name of a folder that holds an unfinished download.
const PARTIAL: &str = "partial-";

/// Returns the folder `parent/name`, which `fill` makes if no process has made it yet.
///
/// `fill` gets an empty scratch folder and returns the finished tree inside it. The tree gets its
/// final name in one rename, so no process ever sees a part of it.
pub(super) fn fill_once(
    parent: &Path,
    name: &str,
    fill: impl FnOnce(&Path) -> Result<PathBuf, Error>,
) -> Result<PathBuf, Error> {
    let destination = parent.join(name);
    if destination.is_dir() {
        return Ok(destination);
    }
    let action = format!("write in {}", parent.display());
    fs::create_dir_all(parent).map_err(Error::cannot(&action))?;
    // The system releases the lock when its holder ends, however that happens.
    let lock = File::create(parent.join("lock")).map_err(Error::cannot(&action))?;
    lock.lock().map_err(Error::cannot(&action))?;
    if destination.is_dir() {
        return Ok(destination);
    }

    for entry in fs::read_dir(parent).map_err(Error::cannot(&action))?.flatten() {
        if entry.file_name().to_string_lossy().starts_with(PARTIAL) {
            // A program that a killed process started may still be writing there, so this can fail.
            let _ = fs::remove_dir_all(entry.path());
        }
    }
    let scratch = TempDir::with_prefix_in(PARTIAL, parent).map_err(Error::cannot(&action))?;
    let finished = fill(scratch.path())?;
    fs::rename(finished, &destination).map_err(Error::cannot(&action))?;
    Ok(destination)
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;
    use std::sync::atomic::{AtomicU32, Ordering};
    use std::thread;

    use super::*;

    fn tree_with_one_file(scratch: &Path) -> Result<PathBuf, Error> {
        let tree = scratch.join("tree");
        fs::create_dir(&tree).unwrap();
        fs::write(tree.join("initdb"), "whole").unwrap();
        Ok(tree)
    }

    fn names_in(folder: &Path) -> Vec<String> {
        let entries = fs::read_dir(folder).unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    #[test]
    fn callers_that_arrive_together_share_one_download() {
        let parent = TempDir::new().unwrap();
        let downloads = AtomicU32::new(0);
        let start = Barrier::new(8);
        let call = || {
            start.wait();
            let folder = fill_once(parent.path(), "1.0", |scratch| {
                downloads.fetch_add(1, Ordering::Relaxed);
                tree_with_one_file(scratch)
            });
            assert_eq!(fs::read_to_string(folder.unwrap().join("initdb")).unwrap(), "whole");
        };
        thread::scope(|scope| {
            for _ in 0..8 {
                scope.spawn(call);
            }
        });
        assert_eq!(downloads.into_inner(), 1);
    }

    #[test]
    fn a_download_that_fails_halfway_leaves_nothing_to_be_taken_for_a_whole_one() {
        let parent = TempDir::new().unwrap();
        let outcome = fill_once(parent.path(), "1.0", |scratch| {
            tree_with_one_file(scratch)?;
            Err(Error("the connection was cut".into()))
        });
        assert_eq!(outcome.unwrap_err().0, "the connection was cut");
        assert_eq!(names_in(parent.path()), ["lock"]);
    }

    #[test]
    fn what_a_killed_download_left_is_removed_by_the_next() {
        let parent = TempDir::new().unwrap();
        fs::create_dir_all(parent.path().join("partial-killed/tree")).unwrap();
        fill_once(parent.path(), "1.0", tree_with_one_file).unwrap();
        assert_eq!(names_in(parent.path()), ["1.0", "lock"]);
    }
}
