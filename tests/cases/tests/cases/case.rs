//! The format of the files in `data/`, which `docs/testing.md` describes.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use repmila_case_tests::{Application, Promote, Result, Unmanaged};
use repmila_core::Level;
use serde::Deserialize;

/// Levels by the name of the function.
pub type Bounds = BTreeMap<String, Bound>;

#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
pub struct Bound(pub Level);

/// A key that is not listed here is an error, so that no expectation goes unchecked.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Case {
    /// The name of the file without `.toml`, and the name of the case in it.
    #[serde(skip)]
    pub file: String,
    #[serde(skip)]
    pub name: String,
    pub why: Option<String>,
    schema: String,
    source: String,

    #[serde(default)]
    pub at_least: Bounds,
    #[serde(default)]
    pub at_most: Bounds,
    #[serde(default)]
    pub promoted_at_most: Bounds,
    #[serde(default)]
    pub grouped_at_most: Bounds,

    #[serde(default, with = "UnmanagedSetting")]
    unmanaged: Unmanaged,
    #[serde(default)]
    pub stops_at: Vec<String>,
    #[serde(default)]
    pub may_refuse: bool,
    #[serde(default)]
    pub error_says: Vec<String>,

    #[serde(default)]
    pub calls: Vec<String>,
    promote: Option<PromoteSetting>,
    #[serde(default)]
    rows: String,
    #[serde(default)]
    grants: String,
    role: Option<String>,
    #[serde(default)]
    hide: Vec<String>,
    control: Option<Control>,

    #[serde(default)]
    pub example_calls: Vec<String>,
    #[serde(default)]
    pub verify_says: Vec<String>,
    pub mended_by: Option<String>,
}

/// What the calls do on plain sqlx at READ COMMITTED.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Control {
    Anomaly,
    FalseError,
    Holds,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
enum PromoteSetting {
    Auto,
    None,
}

#[derive(Deserialize)]
#[serde(remote = "Unmanaged", rename_all = "snake_case")]
enum UnmanagedSetting {
    Warn,
    Deny,
}

/// Reads every `.toml` file in the folder.
pub fn read_all(folder: &Path) -> Result<Vec<Case>> {
    let mut cases = Vec::new();
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        let name = path.file_name().and_then(|name| name.to_str());
        let Some(file) = name.and_then(|name| name.strip_suffix(".toml")) else { continue };
        let parsed = toml::from_str::<BTreeMap<String, Case>>(&fs::read_to_string(&path)?);
        for (name, case) in parsed.map_err(|error| format!("{}: {error}", path.display()))? {
            let case = Case { file: file.to_owned(), name, ..case };
            case.check_keys()
                .map_err(|error| format!("{}: {}: {error}", path.display(), case.name))?;
            cases.push(case);
        }
    }
    cases.sort_by_key(Case::title);
    Ok(cases)
}

impl Case {
    /// What the names of this case's tests start with.
    pub fn title(&self) -> String {
        format!("{}::{}", self.file, self.name)
    }

    pub fn application(&self, promote: Promote) -> Application {
        let suffix = match promote {
            Promote::Auto => "",
            Promote::None => "-unpromoted",
        };
        Application {
            name: format!("{}-{}{suffix}", self.file, self.name),
            schema: self.schema.clone(),
            source: self.source.clone(),
            promote,
            unmanaged: self.unmanaged,
            calls: [self.calls.as_slice(), &self.example_calls].concat(),
            rows: self.rows.clone(),
            grants: self.grants.clone(),
            role: self.role.clone(),
            hide: self.hide.clone(),
        }
    }

    /// The applications to race. Without `promote`, that is one for each plan that differs.
    pub fn applications_to_race(&self) -> Result<Vec<Application>> {
        let promoted = self.application(Promote::Auto);
        let unpromoted = self.application(Promote::None);
        Ok(match self.promote {
            Some(PromoteSetting::Auto) => vec![promoted],
            Some(PromoteSetting::None) => vec![unpromoted],
            None if self.calls.is_empty() || promoted.plan()?.promoted.is_empty() => vec![promoted],
            None => vec![promoted, unpromoted],
        })
    }

    /// A case that needs a level above READ COMMITTED is expected to show why.
    pub fn control(&self) -> Option<Control> {
        let needs_more = self.at_least.values().any(|bound| bound.0 > Level::ReadCommitted);
        match self.control {
            None if needs_more && !self.calls.is_empty() => Some(Control::Anomaly),
            stated => stated,
        }
    }

    /// Refuses keys that no test would look at, or whose test could not fail.
    fn check_keys(&self) -> Result<()> {
        let can_stop = self.may_refuse || !self.stops_at.is_empty();
        if can_stop == self.error_says.is_empty() {
            return Err("`error_says` goes with `may_refuse` or `stops_at`: give both".into());
        }
        let has_bounds = [&self.at_least, &self.at_most, &self.promoted_at_most]
            .iter()
            .any(|bounds| !bounds.is_empty());
        if !self.stops_at.is_empty() && (has_bounds || !self.calls.is_empty()) {
            return Err("a case with `stops_at` has no levels and no calls".into());
        }
        let for_verify = [
            !self.example_calls.is_empty(),
            !self.verify_says.is_empty(),
            self.mended_by.is_some(),
        ];
        if for_verify.contains(&true) && (for_verify.contains(&false) || !self.calls.is_empty()) {
            return Err(
                "give `example_calls`, `verify_says` and `mended_by`, and no `calls`".into()
            );
        }
        if self.control.is_some() && self.calls.is_empty() {
            return Err("`control` needs `calls`".into());
        }
        Ok(())
    }
}

impl TryFrom<String> for Bound {
    type Error = repmila_core::UnknownLevel;

    fn try_from(text: String) -> std::result::Result<Self, Self::Error> {
        text.parse().map(Self)
    }
}
