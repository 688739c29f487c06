//! `allocate`, `check` and `promotions`, which work on template files.

use repmila_build::__private::{
    Diagnostic, Encoding, Files, Location, Problem, Report, locks_that_mend, nearest, normal,
};
use repmila_core::{Counterexample, Form, Level, Tracking, Workload};
use serde_json::{Value, json};

use crate::arguments::{Format, Templates};
use crate::counterexample;
use crate::output::{Failure, Output, table};

/// Each further read doubles the list.
const MAX_READS: usize = 12;

fn read(input: &Templates) -> Result<Workload, Failure> {
    let file = normal(&input.file);
    let text = Files::default().read(&file, Encoding::Lenient)?;
    let help = "write a name and a colon, then operations such as `R[X: table{read}]` or `U[X: table{read}{written}]`";
    let workload = Workload::parse(&text).map_err(|error| {
        Problem::uncoded(&error.message, help).at(Location::in_text(&file, &text, error.offset))
    })?;
    Ok(workload.with_tracking(if input.row_versions {
        Tracking::RowVersions
    } else {
        Tracking::Paper
    }))
}

/// A warning if levels that are robust in the paper's model are not so on PostgreSQL.
fn caveat(input: &Templates, workload: &Workload, levels: &[Level]) -> Option<Diagnostic> {
    let found = workload.clone().with_tracking(Tracking::RowVersions).check(levels)?;
    let message = format!(
        "these levels hold in the paper's model, but on PostgreSQL `{}` can hide a race from SERIALIZABLE",
        found.transactions.last()?.name
    );
    Some(
        Problem::uncoded(message, "pass `--row-versions` for what the build would decide")
            .at(Location::start_of(&normal(&input.file))),
    )
}

fn names(workload: &Workload) -> Vec<&str> {
    workload.templates().iter().map(|template| template.name.as_str()).collect()
}

fn not_robust(
    found: Counterexample,
    headline: &str,
    remedies: &[String],
    format: Format,
) -> Output {
    let (headline, story) =
        (format!("{}: {headline}", found.anomaly), Report::new(found, |_, _| None));
    let json = json!({ "robust": false, "counterexample": counterexample::json(&story), "remedies": remedies });
    Output::new(counterexample::text(&headline, &story, remedies, format), json).refuted_if(true)
}

pub fn allocate(input: &Templates) -> Result<Output, Failure> {
    let workload = read(input)?;
    let levels = match workload.lowest() {
        Ok(levels) => levels,
        Err(found) => {
            let remedy =
                "lock the rows before that step, and mark its operation `probed`".to_owned();
            return Ok(not_robust(*found, "not robust at any levels", &[remedy], Format::Text));
        }
    };
    let mut rows = vec![vec!["template".to_owned(), "level".to_owned()]];
    rows.extend(
        names(&workload)
            .iter()
            .zip(&levels)
            .map(|(name, level)| vec![(*name).to_owned(), level.to_string()]),
    );
    let report = Output::new(
        table(&rows),
        json!({ "levels": counterexample::levels(names(&workload), &levels) }),
    );
    Ok(report.warning(caveat(input, &workload, &levels)))
}

fn given_levels(workload: &Workload, entries: &[String]) -> Result<Vec<Level>, String> {
    let names = names(workload);
    let (mut levels, mut rest) = (vec![None; names.len()], None);
    for entry in entries.iter().filter(|entry| !entry.trim().is_empty()) {
        let (name, level) = entry
            .rsplit_once('=')
            .ok_or_else(|| format!("`{entry}` has no level; write NAME=LEVEL"))?;
        let (name, level) =
            (name.trim(), level.parse::<Level>().map_err(|error| error.to_string())?);
        let slot = match names.iter().position(|known| *known == name) {
            Some(position) => &mut levels[position],
            None if name == "*" => &mut rest,
            None => {
                return Err(format!(
                    "no template is named `{name}`; {}",
                    nearest(name, &names)
                        .unwrap_or_else(|| format!("the names are {}", names.join(", ")))
                ));
            }
        };
        if slot.replace(level).is_some_and(|earlier| earlier != level) {
            return Err(format!("`{name}` is given two levels; keep one"));
        }
    }
    let level = |(level, name): (Option<Level>, &&str)| {
        level.or(rest).ok_or_else(|| {
            format!("`{name}` has no level; add {name}=LEVEL, or *=LEVEL for all the rest")
        })
    };
    levels.into_iter().zip(&names).map(level).collect()
}

pub fn check(input: &Templates, entries: &[String], format: Format) -> Result<Output, Failure> {
    let workload = read(input)?;
    let levels = given_levels(&workload, entries)
        .map_err(|message| Failure::bad_input(format!("--levels: {message}")))?;
    let Some(found) = workload.check(&levels) else {
        let prefix = match format {
            Format::Text => "",
            Format::Mermaid => "%% ",
            Format::Sql => "-- ",
        };
        return Ok(Output::new(
            format!("{prefix}robust: every execution at these levels is serializable\n"),
            json!({ "robust": true, "counterexample": null }),
        )
        .warning(caveat(input, &workload, &levels)));
    };
    let mut remedies = Vec::new();
    if let Some(locks) = locks_that_mend(&workload, &levels, levels.len()) {
        let reads: Vec<_> = locks.iter().map(|read| format!("`{}`", read.name)).collect();
        remedies.push(format!("promote {} from R to L", reads.join(" and ")));
    }
    let raised: Vec<_> = workload
        .lowest()
        .into_iter()
        .flatten()
        .zip(&levels)
        .map(|(lowest, given)| lowest.max(*given))
        .collect();
    if !raised.is_empty() && workload.check(&raised).is_none() {
        let changes = names(&workload)
            .into_iter()
            .zip(raised.iter().zip(&levels))
            .filter(|(_, (new, old))| new != old);
        remedies.push(format!(
            "raise {}",
            changes
                .map(|(name, (level, _))| format!("`{name}` to {level}"))
                .collect::<Vec<_>>()
                .join(", ")
        ));
    }
    Ok(not_robust(found, "not robust at these levels", &remedies, format))
}

pub fn promotions(input: &Templates, form: Form) -> Result<Output, Failure> {
    let workload = read(input)?;
    let (reads, names) = (workload.promotable_reads(), names(&workload));
    if reads.len() > MAX_READS {
        let message = format!(
            "{} reads can be promoted, and only the choices of {MAX_READS} or fewer can be listed",
            reads.len()
        );
        return Err(Problem::uncoded(message, "settle some by writing L or U in place of R")
            .at(Location::start_of(&normal(&input.file)))
            .into());
    }
    let mut rows =
        vec![["promoted"].iter().chain(&names).map(|name| (*name).to_owned()).collect::<Vec<_>>()];
    let (mut choices, mut warning) = (Vec::new(), None);
    for mask in 0..1_usize << reads.len() {
        let chosen: Vec<_> = reads
            .iter()
            .enumerate()
            .filter(|(bit, _)| mask >> (reads.len() - 1 - bit) & 1 == 1)
            .map(|(_, read)| read)
            .collect();
        let promoted: Vec<_> = chosen.iter().map(|read| read.name.as_str()).collect();
        let changed = workload.promote(chosen.iter().map(|read| (*read, form)));
        let levels = changed.lowest().ok();
        warning = warning.or_else(|| caveat(input, &changed, levels.as_ref()?));
        let label = if promoted.is_empty() { "none".to_owned() } else { promoted.join(", ") };
        let cells = (0..names.len()).map(|template| {
            levels.as_ref().map_or("not robust".to_owned(), |levels| levels[template].to_string())
        });
        rows.push([label].into_iter().chain(cells).collect());
        choices.push(json!({ "promoted": promoted, "levels": levels.map(|levels| counterexample::levels(names.clone(), &levels)) }));
    }
    Ok(Output::new(table(&rows), json!({ "choices": Value::from(choices) })).warning(warning))
}
