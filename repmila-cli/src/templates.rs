//! Prints the results of `allocate`, `check` and `promotions`, which work on template files.

use std::path::Path;

use repmila_build::__private::api::{Failure, PromotionRow, Report, Robustness, TemplateFile};
use repmila_core::Form;
use serde_json::{Value, json};

use crate::arguments::{Format, Templates};
use crate::output::{Output, Status};
use crate::text::table;
use crate::{counterexample, json};

fn read(input: &Templates) -> Result<TemplateFile, Failure> {
    TemplateFile::read(&input.file, input.tracking())
}

pub fn allocate(input: &Templates, base: &Path) -> Result<Output, Failure> {
    Ok(match read(input)?.allocate() {
        Robustness::Robust { levels, warning } => {
            let rows: Vec<_> =
                levels.iter().map(|(name, level)| vec![name.clone(), level.to_string()]).collect();
            let json = json!({ "levels": json::levels(&levels) });
            Output::new(table(&["template", "level"], &rows), json)
                .with_warnings(warning.as_slice(), base)
        }
        Robustness::NotRobust { report, remedies } => {
            not_robust("not robust at any levels", &report, &remedies, Format::Text)
        }
    })
}

pub fn check(
    input: &Templates,
    levels: &[String],
    format: Format,
    base: &Path,
) -> Result<Output, Failure> {
    Ok(match read(input)?.check(levels)? {
        Robustness::Robust { warning, .. } => {
            let comment_sign = match format {
                Format::Text => "",
                Format::Mermaid => "%% ",
                Format::Sql => "-- ",
            };
            let text =
                format!("{comment_sign}robust: every execution at these levels is serializable\n");
            Output::new(text, json!({ "robust": true, "counterexample": null }))
                .with_warnings(warning.as_slice(), base)
        }
        Robustness::NotRobust { report, remedies } => {
            not_robust("not robust at these levels", &report, &remedies, format)
        }
    })
}

fn not_robust(verdict: &str, report: &Report, remedies: &[String], format: Format) -> Output {
    let headline = format!("{}: {verdict}", report.counterexample.anomaly);
    let json = json!({
        "robust": false,
        "counterexample": counterexample::json(report),
        "remedies": remedies,
    });
    Output::new(counterexample::text(&headline, report, remedies, format), json)
        .with_status(Status::DoesNotHold)
}

pub fn promotions(input: &Templates, form: Form, base: &Path) -> Result<Output, Failure> {
    let found = read(input)?.promotions(form)?;
    let mut header = vec!["promoted"];
    header.extend(found.templates.iter().map(String::as_str));
    let rows: Vec<_> = found.rows.iter().map(|row| cells(row, found.templates.len())).collect();
    let choices: Value = found.rows.iter().map(row_json).collect();
    Ok(Output::new(table(&header, &rows), json!({ "choices": choices }))
        .with_warnings(found.warning.as_slice(), base))
}

fn cells(row: &PromotionRow, templates: usize) -> Vec<String> {
    let label = if row.promoted.is_empty() { "none".to_owned() } else { row.promoted.join(", ") };
    let levels = match &row.levels {
        Some(levels) => levels.iter().map(|(_, level)| level.to_string()).collect(),
        None => vec!["not robust".to_owned(); templates],
    };
    [vec![label], levels].concat()
}

fn row_json(row: &PromotionRow) -> Value {
    json!({ "promoted": row.promoted, "levels": row.levels.as_deref().map(json::levels) })
}
