//! Small crates in temporary folders.

use std::fs;
use std::path::{Path, PathBuf};

use repmila_build::__private::running::{Framing, Running};
use repmila_build::__private::{Analysis, Application, Recorded, normal, with_stack};
use repmila_core::__private::Plan;
use repmila_core::Template;
use tempfile::TempDir;

const PRELUDE: &str =
    "use repmila_sqlx::{Tx, transaction}; use sqlx::{Result, query, query_as, query_scalar};\n";

pub struct Crate(TempDir);

/// What a plan comes to.
#[derive(Debug, Default, PartialEq)]
pub struct Outcome {
    /// Each function's name and the abbreviation of its level.
    pub levels: Vec<(String, &'static str)>,
    /// The outline of each function's template, on one line.
    pub templates: Vec<String>,
    /// The same templates with their terms and the strengths of their locks.
    pub with_terms: Vec<String>,
    /// The texts that the functions' own code can send.
    pub sent: Vec<String>,
    /// The SQL that is sent besides or instead of the source's.
    pub rewritten: Vec<String>,
    pub bare: Vec<bool>,
    pub errors: String,
    pub warnings: String,
    /// The codes of the errors, and then those of the warnings.
    pub codes: Vec<String>,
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

    /// A crate whose one function sends `sql`, and goes on whether or not that finds a row.
    pub fn sending(schema: &str, sql: &str) -> Self {
        Self::new(schema, &function("f", &[sql]).replace("fetch_one", "fetch_all"))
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

    pub fn ungrouped(&self) -> &Self {
        self.write("repmila.toml", "group_locks = false")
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
        let analysis = Analysis::of(folder, Recorded::Keep);
        let mut outcome = analysis.planned().map(summary).unwrap_or_default();
        outcome.errors =
            analysis.faults.iter().map(|fault| fault.diagnostic.shown(folder) + "\n").collect();
        outcome.warnings =
            analysis.warnings.iter().map(|warning| warning.shown(folder) + "\n").collect();
        let errors = analysis.faults.iter().map(|fault| &fault.diagnostic);
        outcome.codes =
            errors.chain(&analysis.warnings).map(|own| own.problem.code.to_string()).collect();
        outcome
    };
    with_stack(run).unwrap()
}

fn on_one_line(template: &Template) -> String {
    template.to_string().split_whitespace().collect::<Vec<_>>().join(" ")
}

fn summary((application, plan): (&Application, &Plan)) -> Outcome {
    let mut outcome =
        Outcome { lock: application.lock_for(plan).to_string(), ..Outcome::default() };
    for planned in application.under(plan) {
        let template = &planned.function.derived.template;
        let running = Running::of(planned).unwrap();
        // Every derived template must survive the lock file.
        let text = template.to_string();
        assert_eq!(Template::parse("", &text).unwrap().to_string(), text);
        outcome.levels.push((planned.name().to_owned(), running.level.abbreviation()));
        outcome.templates.push(on_one_line(&template.outline()));
        outcome.with_terms.push(on_one_line(template));
        outcome.bare.push(running.framing != Framing::Transaction);
        let statements = &planned.function.derived.statements;
        outcome
            .sent
            .extend(statements.iter().filter_map(|own| own.sql.as_deref()).map(str::to_owned));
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

    /// The template of the crate's one function, which must have no error.
    #[track_caller]
    pub fn only_template(&self) -> String {
        let [template] = self.templates.as_slice() else { panic!("{self:?}") };
        template.clone()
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

#[track_caller]
pub fn assert_has(text: &str, parts: &[&str]) {
    assert!(parts.iter().all(|part| text.contains(part)), "{parts:?} not all in:\n{text}");
}
