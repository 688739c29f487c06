//! Which crates the `crates` settings join, and which they leave apart.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use crate::base::document::Document;
use crate::base::files::Files;
use crate::base::{Diagnostic, Location, Problem, relative};
use crate::package::{Package, common_folder, expand, is_pattern};
use crate::project::settings::{self, Settings};
use crate::rust::Program;

/// The crates around the one that is planned, and the settings of each folder that was looked at.
pub(super) struct Surroundings<'f> {
    pub files: &'f mut Files,
    /// The root and the members of the workspace.
    members: Vec<PathBuf>,
    /// The members, and the crates outside the workspace that they depend on by path.
    neighbours: BTreeSet<PathBuf>,
    settings: BTreeMap<PathBuf, Option<Settings>>,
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
        Ok(Self { files, members, neighbours, settings: BTreeMap::new() })
    }

    pub fn settings(&mut self, folder: &Path) -> Result<Option<&Settings>, Diagnostic> {
        if !self.settings.contains_key(folder) {
            let path = folder.join(settings::FILE);
            let mut found = None;
            if self.files.exists(&path) {
                let document = Document::read(&path, self.files)?;
                found = Some(Settings::new(&document)?);
                self.watch_patterns(&document)?;
            }
            self.settings.insert(folder.to_owned(), found);
        }
        Ok(self.settings[folder].as_ref())
    }

    /// A crate that comes to match a pattern must replan the others. A new member changes the
    /// workspace's manifest or lock file, which are watched. Any other crate shows only in its folder.
    fn watch_patterns(&mut self, settings: &Document) -> Result<(), Diagnostic> {
        let home = settings.folder();
        for (pattern, _) in settings.texts(&settings.root, "crates")? {
            let is_member = |folder: &PathBuf| self.members.contains(folder);
            let is_workspace = self.members.len() > 1;
            if is_pattern(&pattern)
                && !(is_workspace && expand(home, &pattern).iter().all(is_member))
            {
                self.files.exists(&common_folder(home, &pattern));
            }
        }
        Ok(())
    }

    /// `None` if the folder's settings do not say.
    fn listed_by(&mut self, folder: &Path) -> Result<Option<Vec<PathBuf>>, Diagnostic> {
        let crates = self.settings(folder)?.and_then(|settings| settings.crates.as_ref());
        Ok(crates.map(|crates| crates.iter().map(|(folder, _)| folder.clone()).collect()))
    }

    /// Where a `crates` list names this folder.
    pub fn listing_of(&self, folder: &Path) -> Option<Location> {
        let lists =
            self.settings.values().flatten().filter_map(|settings| settings.crates.as_ref());
        lists.flatten().find(|(listed, _)| listed == folder).map(|(_, at)| at.clone())
    }

    /// The folders that `crates` lists connect with `folder`, in either direction.
    pub fn group(&mut self, folder: &Path) -> Result<BTreeSet<PathBuf>, Diagnostic> {
        let mut group = BTreeSet::from([folder.to_owned()]);
        loop {
            let before = group.len();
            for other in &group | &self.neighbours {
                let listed = self.listed_by(&other)?.unwrap_or_default();
                if group.contains(&other) || listed.iter().any(|listed| group.contains(listed)) {
                    group.extend(listed);
                    group.insert(other);
                }
            }
            if group.len() == before {
                return Ok(group);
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

    fn stated(&mut self, group: &BTreeSet<PathBuf>) -> Result<Stated, Diagnostic> {
        let mut stated = Stated::Nothing;
        for folder in group {
            match self.listed_by(folder)? {
                Some(listed) if listed.is_empty() => stated = Stated::Separate,
                Some(_) => return Ok(Stated::Joined),
                None => {}
            }
        }
        Ok(stated)
    }

    /// Crates that were never told apart may well share a database, and then neither plan holds.
    pub fn check_separate(
        &mut self,
        group: &BTreeSet<PathBuf>,
        own: &Package,
        root: &Path,
    ) -> Result<(), Diagnostic> {
        let mine = self.stated(group)?;
        if mine == Stated::Separate {
            return Ok(());
        }
        for other in self.other_users(group)? {
            let their_group = self.group(&other.folder)?;
            let theirs = self.stated(&their_group)?;
            if theirs == Stated::Separate || mine == Stated::Joined && theirs == Stated::Joined {
                continue;
            }
            if self.annotates(&other) && (group.len() > 1 || self.annotates(own)) {
                return Err(not_together(own, &other, root));
            }
        }
        Ok(())
    }

    fn annotates(&mut self, package: &Package) -> bool {
        let (program, _) = Program::load(std::slice::from_ref(package), self.files);
        program.relevant().any(|id| program[id].is_annotated() && !program[id].place.test_only)
    }
}

fn not_together(own: &Package, other: &Package, root: &Path) -> Diagnostic {
    let message = format!(
        "`{}` and `{}` both have transaction functions, and are not planned together",
        own.name, other.name
    );
    let help = format!(
        "if they share a database, join them: put `crates = [\"{}\", \"{}\"]` in a repmila.toml at the workspace's root\n\
         if they do not, declare them separate: put `crates = []` in a repmila.toml in either crate",
        relative(&own.folder, root),
        relative(&other.folder, root),
    );
    Problem::uncoded(message, help).at(Location::start_of(&own.folder.join("Cargo.toml")))
}
