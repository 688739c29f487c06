//! Which crates the `crates` settings join, and which they leave apart.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use super::problems::ProjectProblem;
use super::settings::{self, Settings};
use crate::base::document::{Document, Entry};
use crate::base::files::Files;
use crate::base::{Diagnostic, Location, relative};
use crate::package::{Package, common_folder, expand, is_pattern};
use crate::rust::Program;

/// The crates around the one that is planned, and the settings of each folder that was looked at.
pub(super) struct Surroundings<'f> {
    pub files: &'f mut Files,
    /// The root and the members of the workspace.
    members: Vec<PathBuf>,
    /// The members, and the crates outside the workspace that they depend on by path.
    neighbours: BTreeSet<PathBuf>,
    settings: BTreeMap<PathBuf, Option<Settings>>,
    /// What is wrong with the settings that have been read so far.
    pub errors: Vec<Diagnostic>,
}

/// What the settings of a group of crates say about other crates.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Stated {
    Nothing,
    /// They list the crates that share the database.
    Joined,
    /// They have `crates = []`.
    Separate,
}

impl<'f> Surroundings<'f> {
    pub fn new(members: Vec<PathBuf>, files: &'f mut Files) -> Result<Self, Diagnostic> {
        let mut neighbours: BTreeSet<_> = members.iter().cloned().collect();
        for member in &members {
            let Some(package) = Package::read(member, files)? else { continue };
            let linked = package.linked_folders().filter(|at| at.join("Cargo.toml").is_file());
            neighbours.extend(linked.map(Path::to_owned));
        }
        Ok(Self { files, members, neighbours, settings: BTreeMap::new(), errors: Vec::new() })
    }

    /// Fails with the errors in the settings, if there are any. Call it before any check that a bad
    /// setting could make fail.
    pub fn require_good_settings(&mut self) -> Result<(), Vec<Diagnostic>> {
        if self.errors.is_empty() { Ok(()) } else { Err(std::mem::take(&mut self.errors)) }
    }

    /// The settings in a folder. It gives `None` if there are none, or if their file is not TOML.
    pub fn settings(&mut self, folder: &Path) -> Option<&Settings> {
        if !self.settings.contains_key(folder) {
            let found = self.read_settings(&folder.join(settings::FILE));
            self.settings.insert(folder.to_owned(), found);
        }
        self.settings[folder].as_ref()
    }

    fn read_settings(&mut self, path: &Path) -> Option<Settings> {
        if !self.files.exists(path) {
            return None;
        }
        match Document::read(path, self.files) {
            Ok(document) => {
                self.watch_patterns(&document);
                Some(Settings::read(&document, &mut self.errors))
            }
            Err(error) => {
                self.errors.push(error);
                None
            }
        }
    }

    /// Has the build step run again when a new crate comes to match a pattern in `crates`. A new
    /// member of the workspace changes its manifest or its Cargo.lock, which are watched already.
    /// For any other crate, the folder that the pattern starts from has to be watched.
    fn watch_patterns(&mut self, settings: &Document) {
        let home = settings.folder();
        let entries = settings.root.at(&["crates"]).into_iter().flat_map(Entry::items);
        for pattern in entries.filter_map(Entry::text).filter(|text| is_pattern(text)) {
            let matches_only_members = self.members.len() > 1
                && expand(home, pattern).iter().all(|folder| self.members.contains(folder));
            if !matches_only_members {
                self.files.exists(&common_folder(home, pattern));
            }
        }
    }

    /// The folders that a folder's `crates` setting lists, or `None` if it has no such setting.
    fn listed_by(&mut self, folder: &Path) -> Option<Vec<PathBuf>> {
        let crates = self.settings(folder)?.crates.as_ref()?;
        Some(crates.iter().map(|(folder, _)| folder.clone()).collect())
    }

    /// Where a `crates` list names this folder.
    pub fn listing_of(&self, folder: &Path) -> Option<Location> {
        let lists =
            self.settings.values().flatten().filter_map(|settings| settings.crates.as_ref());
        lists.flatten().find(|(listed, _)| listed == folder).map(|(_, at)| at.clone())
    }

    /// The folders that `crates` lists connect with `folder`, in either direction.
    pub fn group(&mut self, folder: &Path) -> BTreeSet<PathBuf> {
        let mut group = BTreeSet::from([folder.to_owned()]);
        loop {
            let before = group.len();
            for other in &group | &self.neighbours {
                let listed = self.listed_by(&other).unwrap_or_default();
                if group.contains(&other) || listed.iter().any(|listed| group.contains(listed)) {
                    group.extend(listed);
                    group.insert(other);
                }
            }
            if group.len() == before {
                return group;
            }
        }
    }

    /// The neighbours outside the group that depend on RePMILA.
    pub fn other_users(&mut self, group: &BTreeSet<PathBuf>) -> Result<Vec<Package>, Diagnostic> {
        let mut users = Vec::new();
        for neighbour in self.neighbours.difference(group) {
            users.extend(Package::read(neighbour, self.files)?.filter(Package::uses_repmila));
        }
        Ok(users)
    }

    fn stated(&mut self, group: &BTreeSet<PathBuf>) -> Stated {
        let mut stated = Stated::Nothing;
        for folder in group {
            match self.listed_by(folder) {
                Some(listed) if listed.is_empty() => stated = Stated::Separate,
                Some(_) => return Stated::Joined,
                None => {}
            }
        }
        stated
    }

    /// Fails if a neighbour has transaction functions, and the settings neither join it to the group
    /// nor keep it apart. The two may share a database, and then neither of their plans holds.
    pub fn check_separate(
        &mut self,
        group: &BTreeSet<PathBuf>,
        own: &Package,
        root: &Path,
    ) -> Result<(), Diagnostic> {
        let mine = self.stated(group);
        if mine == Stated::Separate {
            return Ok(());
        }
        for other in self.other_users(group)? {
            let their_group = self.group(&other.folder);
            let theirs = self.stated(&their_group);
            if theirs == Stated::Separate || mine == Stated::Joined && theirs == Stated::Joined {
                continue;
            }
            if self.has_transactions(&other) && (group.len() > 1 || self.has_transactions(own)) {
                return Err(not_together(own, &other, root));
            }
        }
        Ok(())
    }

    fn has_transactions(&mut self, package: &Package) -> bool {
        let (program, _) = Program::load(std::slice::from_ref(package), self.files);
        program.relevant().any(|id| program[id].is_annotated() && !program[id].place.test_only)
    }
}

fn not_together(own: &Package, other: &Package, root: &Path) -> Diagnostic {
    let problem = ProjectProblem::NotPlannedTogether {
        names: [own, other].map(|package| package.name.clone()),
        folders: [own, other].map(|package| relative(&package.folder, root)),
    };
    Diagnostic::new(problem, Location::start_of(&own.folder.join("Cargo.toml")))
}
