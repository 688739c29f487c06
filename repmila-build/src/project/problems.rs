//! What can be wrong with the settings, and with how crates are joined.
//!
//! Each path here is text that is already relative to the crate, unless its field says otherwise.

use crate::base::{Code, Problem, nearest};

use super::settings::{KEYS, MOST_PLANS};

pub enum ProjectProblem {
    UnknownSetting {
        key: String,
    },
    WrongValue(Setting),
    NoManifest,
    /// The folder has only a workspace's manifest, and no settings that list crates.
    OnlyAWorkspace,
    /// There is no `migrations` folder, and no setting names another schema.
    NoSchema,
    NoSchemaAt {
        path: String,
    },
    /// A pattern in `crates` matches no folder with a manifest.
    NoCrateMatches {
        pattern: String,
    },
    NotACrate {
        folder: String,
    },
    /// A joined crate's settings contradict those in the file beside the lock file.
    SettingsDiffer {
        main_file: String,
    },
    /// Two crates of a workspace are neither joined nor declared separate.
    NotPlannedTogether {
        names: [String; 2],
        /// Their folders, relative to the workspace's root, where the setting would go.
        folders: [String; 2],
    },
    PackagedWithout {
        name: String,
        joined_folder: String,
    },
    PackagedAndMayBeJoined {
        name: String,
    },
    /// The crate is in no workspace, and has no lock file to show that this is intended.
    PlannedAlone {
        name: String,
    },
}

/// The settings that take something other than a list of strings.
#[derive(Clone, Copy)]
pub enum Setting {
    Schema,
    Promote,
    GroupLocks,
    Unmanaged,
    Tune,
}

const JOIN_OR_CONFIRM: &str = "if it is joined with other crates, build it in their workspace\n\
    if it has its database to itself, say so: run `repmila lock`, or put `crates = []` in its \
    repmila.toml";

impl From<ProjectProblem> for Problem {
    fn from(problem: ProjectProblem) -> Self {
        match problem {
            ProjectProblem::UnknownSetting { key } => Self::new(
                Code(105),
                format!("unknown setting `{key}`"),
                nearest(&key, &KEYS)
                    .unwrap_or_else(|| format!("the settings are {}", KEYS.join(", "))),
            ),
            ProjectProblem::WrongValue(setting) => wrong_value(setting),
            ProjectProblem::NoManifest => {
                Self::new(Code(107), "there is no Cargo.toml here", "name the folder of a crate")
            }
            ProjectProblem::OnlyAWorkspace => Self::new(
                Code(108),
                "this is a workspace, not a crate",
                "name the folder of one crate, or join them with `crates = [\"…\"]` in a \
                repmila.toml here",
            ),
            ProjectProblem::NoSchema => Self::new(
                Code(117),
                "the functions use tables, and there is no `migrations` folder",
                "set `schema` in repmila.toml to the folder of the migrations, or to a dump\n\
                if the crate is built from a copy, as in a container, copy the migrations too",
            ),
            ProjectProblem::NoSchemaAt { path } => Self::new(
                Code(109),
                format!("`{path}` does not exist"),
                "give the path of a migrations folder or of a dump, relative to this file",
            ),
            ProjectProblem::NoCrateMatches { pattern } => Self::new(
                Code(110),
                format!("`{pattern}` matches no crate"),
                "give crates' folders, relative to this file",
            ),
            ProjectProblem::NotACrate { folder } => Self::new(
                Code(110),
                format!("`{folder}` is not a crate"),
                "list folders that have a Cargo.toml, relative to this file\n\
                if this crate has been copied out of its workspace, copy the other crates and \
                their repmila.toml too",
            ),
            ProjectProblem::SettingsDiffer { main_file } => Self::new(
                Code(111),
                format!(
                    "`promote`, `ignore`, `accept` and `others` differ from those in {main_file}"
                ),
                "set them in that file alone",
            ),
            ProjectProblem::NotPlannedTogether { names, folders } => Self::new(
                Code(112),
                format!(
                    "`{}` and `{}` both have transaction functions, and are not planned together",
                    names[0], names[1]
                ),
                format!(
                    "if they share a database, join them: put `crates = [\"{}\", \"{}\"]` in a \
                    repmila.toml at the workspace's root\n\
                    if they do not, declare them separate: put `crates = []` in a repmila.toml in \
                    either crate",
                    folders[0], folders[1]
                ),
            ),
            ProjectProblem::PackagedWithout { name, joined_folder } => Self::new(
                Code(113),
                format!(
                    "`{name}` has been packaged without `{joined_folder}`, which it is planned with"
                ),
                "build it in its workspace, or depend on it by `path` or `git`",
            ),
            ProjectProblem::PackagedAndMayBeJoined { name } => Self::new(
                Code(114),
                format!(
                    "`{name}` has been packaged, and nothing in it says whether other crates share \
                    its database"
                ),
                JOIN_OR_CONFIRM,
            ),
            ProjectProblem::PlannedAlone { name } => Self::new(
                Code(115),
                format!("`{name}` is planned alone, with no lock file"),
                JOIN_OR_CONFIRM,
            ),
        }
    }
}

fn wrong_value(setting: Setting) -> Problem {
    let (key, allowed) = match setting {
        Setting::Schema => {
            ("schema", "the path of a migrations folder or of a dump, in quotes".to_owned())
        }
        Setting::Promote => ("promote", r#""auto", "none" or a list of reads"#.to_owned()),
        Setting::GroupLocks => ("group_locks", r#"true, false or "bridge""#.to_owned()),
        Setting::Unmanaged => ("unmanaged", r#""warn", "deny" or "allow""#.to_owned()),
        Setting::Tune => ("tune", format!(r#"a number of plans from 1 to {MOST_PLANS}, or "all""#)),
    };
    Problem::new(Code(106), format!("`{key}` cannot have this value"), format!("write {allowed}"))
}
