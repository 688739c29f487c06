//! The search path of the session that runs the migrations.

use crate::sql::{Expr, Lifetime, Query, QueryBody, split_names, string_value};

/// A search path, as SET or `set_config` gives it.
#[derive(Clone, Default)]
pub(super) enum PathSetting {
    #[default]
    Default,
    Listed(Vec<String>),
}

#[derive(Clone, Default)]
pub(super) struct Session {
    lasting: PathSetting,
    /// What SET LOCAL has set, until the transaction ends.
    local: Option<PathSetting>,
    /// The lasting path was set by an earlier migration, and not by the current one.
    is_left_over: bool,
}

impl Session {
    pub fn set(&mut self, path: PathSetting, lifetime: Lifetime) {
        match lifetime {
            Lifetime::Session => *self = Self { lasting: path, local: None, is_left_over: false },
            Lifetime::Transaction => self.local = Some(path),
        }
    }

    pub fn end_transaction(&mut self) {
        self.local = None;
    }

    /// Ends a migration. sqlx runs each in a transaction, but all pending ones on one connection,
    /// so SET outlasts the migration and SET LOCAL does not.
    pub fn end_migration(&mut self) {
        self.end_transaction();
        self.is_left_over = matches!(self.lasting, PathSetting::Listed(_));
    }

    pub fn path_is_left_over(&self) -> bool {
        self.is_left_over && self.local.is_none()
    }

    /// The schemas that can hold the migrations' objects, in the order in which they are searched.
    pub fn path(&self) -> Vec<String> {
        let mut path = match self.local.as_ref().unwrap_or(&self.lasting) {
            PathSetting::Default => vec!["public".to_owned()],
            PathSetting::Listed(schemas) => schemas.clone(),
        };
        path.retain(|schema| !["", "$user", "pg_catalog"].contains(&schema.as_str()));
        if !path.iter().any(|schema| schema == "pg_temp") {
            path.insert(0, "pg_temp".to_owned());
        }
        path
    }
}

/// The expressions of a query that evaluates each of them exactly once.
pub(super) fn evaluated_once(query: &Query) -> Vec<&Expr> {
    match &query.body {
        _ if !query.limits.is_empty() => Vec::new(),
        QueryBody::Select(select) if select.from.is_empty() && select.filter.is_none() => {
            select.targets.iter().map(|target| &target.expr).collect()
        }
        QueryBody::Values(rows) => rows.iter().flatten().collect(),
        _ => Vec::new(),
    }
}

/// What a call of `set_config` does to the search path.
pub(super) enum PathChange {
    None,
    To(PathSetting, Lifetime),
    Unknown,
}

pub(super) fn path_change(arguments: &[Expr]) -> PathChange {
    let [name, value, is_local] = arguments else { return PathChange::None };
    if !constant(name).is_some_and(|name| name.eq_ignore_ascii_case("search_path")) {
        return PathChange::None;
    }
    let lifetime = match constant(is_local).map(|text| text.to_ascii_lowercase()).as_deref() {
        Some("true" | "t" | "on") => Lifetime::Transaction,
        Some("false" | "f" | "off") => Lifetime::Session,
        _ => return PathChange::Unknown,
    };
    match (value, constant(value)) {
        (Expr::Constant(text), _) if text.eq_ignore_ascii_case("null") => {
            PathChange::To(PathSetting::Default, lifetime)
        }
        (_, Some(list)) => PathChange::To(PathSetting::Listed(split_names(&list, ',')), lifetime),
        (_, None) => PathChange::Unknown,
    }
}

fn constant(expr: &Expr) -> Option<String> {
    match expr {
        Expr::Cast(inner, _) => constant(inner),
        Expr::Constant(text) if text.ends_with(['\'', '$']) => string_value(text),
        Expr::Constant(text) => Some(text.clone()),
        _ => None,
    }
}
