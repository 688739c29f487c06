//! Small crates in temporary folders.

use std::fs;
use std::path::{Path, PathBuf};

use repmila_build::__private::{Decision, Plan, Recorded, Sources, normal, with_stack};
use tempfile::TempDir;

const PRELUDE: &str =
    "use repmila_sqlx::{Tx, transaction}; use sqlx::{Result, query, query_as, query_scalar};\n";

pub struct Crate(TempDir);

/// What a plan comes to.
#[derive(Debug, Default, PartialEq)]
pub struct Outcome {
    /// Each function's name and the abbreviation of its level.
    pub levels: Vec<(String, &'static str)>,
    /// Each function's template, on one line.
    pub templates: Vec<String>,
    /// The SQL that is sent besides or instead of the source's.
    pub rewritten: Vec<String>,
    pub bare: Vec<bool>,
    pub errors: String,
    pub warnings: String,
    pub lock: String,
}

impl Crate {
    pub fn new(schema: &str, source: &str) -> Self {
        let krate = Self(tempfile::Builder::new().prefix("a caf\u{e9} ").tempdir().unwrap());
        krate
            .write("Cargo.toml", "[package]\nname = \"app\"\n")
            .write("migrations/1_init.sql", schema)
            .source(source);
        krate
    }

    pub fn path(&self) -> PathBuf {
        normal(self.0.path())
    }

    pub fn write(&self, file: &str, content: impl AsRef<[u8]>) -> &Self {
        let path = self.path().join(file);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, content).unwrap();
        self
    }

    pub fn source(&self, source: &str) -> &Self {
        self.write("src/lib.rs", format!("{PRELUDE}{source}"))
    }

    pub fn allowing_unmanaged(self) -> Self {
        self.write("repmila.toml", "unmanaged = \"allow\"");
        self
    }

    pub fn unpromoted(&self) -> &Self {
        self.write("repmila.toml", "promote = \"none\"")
    }

    pub fn plan(&self) -> Outcome {
        plan(&self.path())
    }

    pub fn accept(&self) -> &Self {
        let _ = fs::remove_file(self.path().join("repmila.lock"));
        self.write("repmila.lock", self.plan().lock)
    }
}

pub fn plan(folder: &Path) -> Outcome {
    let run = || {
        let plan = Plan::new(folder, Recorded::Keep);
        let mut outcome =
            plan.sources.as_ref().zip(plan.decision.as_ref()).map(summary).unwrap_or_default();
        outcome.errors = plan.faults.iter().map(|(_, error)| error.shown(folder) + "\n").collect();
        outcome.warnings =
            plan.warnings.iter().map(|warning| warning.shown(folder) + "\n").collect();
        outcome
    };
    with_stack(run).unwrap()
}

fn summary((sources, decision): (&Sources, &Decision)) -> Outcome {
    let mut outcome = Outcome {
        lock: sources.record(&sources.members, decision).to_string(),
        ..Outcome::default()
    };
    for (position, member) in sources.members.iter().enumerate() {
        let (template, running) =
            (&member.derived.template, sources.running(member, position, decision).unwrap());
        let text = template.to_string();
        assert_eq!(repmila_core::Template::parse("", &text).unwrap().to_string(), text);
        outcome
            .levels
            .push((sources.project.local(&template.name).to_owned(), running.level.abbreviation()));
        outcome.templates.push(text.split_whitespace().collect::<Vec<_>>().join(" "));
        outcome.bare.push(running.bare.is_some());
        let sent = running.rewrites.into_values().flat_map(|rewrite| {
            if rewrite.probes.is_empty() { vec![rewrite.sql] } else { rewrite.probes }
        });
        outcome.rewritten.extend(sent.map(|sql| sql.split(" /* for ").next().unwrap().to_owned()));
    }
    outcome
}

impl Outcome {
    /// The levels in the order of the functions' names, or the errors.
    pub fn brief(&self) -> String {
        self.levels.iter().map(|(_, level)| *level).collect::<Vec<_>>().join(" ") + &self.errors
    }

    pub fn level(&self, function: &str) -> &str {
        self.levels
            .iter()
            .find(|(name, _)| name == function)
            .unwrap_or_else(|| panic!("{self:?}"))
            .1
    }

    /// The templates, or else the errors, and any warnings.
    pub fn shown(&self) -> String {
        (self.templates.join("\n") + "\n" + &self.errors + &self.warnings).trim().to_owned()
    }
}

/// An annotated function that sends these statements, each bound to `a` and `b` and known to find a row.
pub fn function(name: &str, statements: &[&str]) -> String {
    let send =
        |sql: &&str| format!("    query({sql:?}).bind(a).bind(b).fetch_one(&mut *tx).await?;\n");
    format!(
        "#[transaction]\nasync fn {name}(tx: &mut Tx<'_>, a: i32, b: i32) -> Result<()> {{\n{}    Ok(())\n}}\n",
        statements.iter().map(send).collect::<String>()
    )
}

/// Each input with what it gives, for a snapshot.
pub fn listing<'a>(
    inputs: impl IntoIterator<Item = &'a str>,
    mut outcome: impl FnMut(&str) -> String,
) -> String {
    inputs
        .into_iter()
        .map(str::trim)
        .filter(|input| !input.is_empty())
        .map(|input| format!("{input}\n  => {}\n\n", outcome(input).replace('\n', "\n     ")))
        .collect()
}

#[track_caller]
pub fn assert_has(text: &str, parts: &[&str]) {
    assert!(parts.iter().all(|part| text.contains(part)), "{parts:?} not all in:\n{text}");
}
