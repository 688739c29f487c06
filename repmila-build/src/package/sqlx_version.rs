//! Checks that a package and `repmila-sqlx` are on one version of sqlx. Otherwise the compiler would say that a pool is
//! not a pool.

use std::fmt;

use super::Package;
use super::dependencies::{CargoDependency, DependencyKind};
use crate::base::document::Entry;
use crate::base::{Code, Diagnostic, Problem};

/// A series of sqlx's releases, by the number after `0.`.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Series(u32);

impl Series {
    const V0_8: Self = Self(8);
    const V0_9: Self = Self(9);

    /// The series that a requirement such as `0.8` or `=0.8.6` allows, if it plainly allows just one.
    fn required_by(requirement: &str) -> Option<Self> {
        let version = requirement.trim_start_matches(['^', '~', '=', ' ']);
        version.strip_prefix("0.")?.split('.').next()?.parse().ok().map(Self)
    }

    /// The series that the features of this dependency on `repmila-sqlx` ask for.
    fn chosen_by(runtime: &CargoDependency) -> Option<Self> {
        let has = |feature: &str| runtime.features.iter().any(|own| own == feature);
        if runtime.has_default_features || has("default") || has("sqlx-0_9") {
            return Some(Self::V0_9);
        }
        has("sqlx-0_8").then_some(Self::V0_8)
    }
}

impl fmt::Display for Series {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "sqlx 0.{}", self.0)
    }
}

impl Package {
    /// An error if the manifest shows two versions. Where features or a git source decide, only the compiler can tell.
    pub fn sqlx_mismatch(&self) -> Option<Diagnostic> {
        let runtime = self.sole_dependency("repmila-sqlx")?;
        let sqlx = self.sole_dependency("sqlx")?;
        let own = Series::required_by(sqlx.version.as_deref()?)?;
        let chosen = Series::chosen_by(runtime);
        if Some(own) == chosen || self.chooses_features_of(runtime) {
            return None;
        }
        let help = match own {
            Series::V0_8 => {
                "give repmila-sqlx `default-features = false, features = [\"sqlx-0_8\"]`"
            }
            Series::V0_9 => "give repmila-sqlx the feature `sqlx-0_9`, and not `sqlx-0_8`",
            _ => "move to sqlx 0.9, or to sqlx 0.8 with the feature `sqlx-0_8` of repmila-sqlx",
        };
        let chosen = chosen.map_or("no version".to_owned(), |series| series.to_string());
        let message = format!("`{}` is on {own}, and its repmila-sqlx is for {chosen}", self.name);
        Some(Problem::new(Code(116), message, help).at(runtime.location.clone()))
    }

    fn sole_dependency(&self, package: &str) -> Option<&CargoDependency> {
        let mut found =
            self.depends_on(DependencyKind::Normal).filter(|own| own.package == package);
        let first = found.next()?;
        if found.next().is_none() { Some(first) } else { None }
    }

    /// Whether a feature of the package turns on one of the dependency's.
    fn chooses_features_of(&self, dependency: &CargoDependency) -> bool {
        let features = self.manifest.root.at(&["features"]).map_or(&[][..], Entry::entries);
        let mut enabled =
            features.iter().flat_map(|(_, list)| list.items()).filter_map(Entry::text);
        enabled.any(|name| {
            name.split_once('/').is_some_and(|(key, _)| key.trim_end_matches('?') == dependency.key)
        })
    }
}
