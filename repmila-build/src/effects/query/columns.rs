//! Resolves the names of columns, and records each column as read.

use super::QueryReader;
use super::rows::{Item, Rows};
use super::scopes::{ItemAt, OutputAt};
use crate::base::Problem;
use crate::effects::problems::StatementProblem;
use crate::effects::walk::Walked;
use crate::sql::SYSTEM_USER;

/// These columns change with any write of the row.
const SYSTEM_COLUMNS: [&str; 6] = ["ctid", "xmin", "xmax", "cmin", "cmax", "tableoid"];

/// The most names that can stand before a column: a database, a schema and a table.
const LONGEST_QUALIFIER: usize = 3;

/// Reads whatever `path` may mean, and returns the outputs that it is sure to mean. `result_names` are the
/// names of the query's own result columns, in the clauses that can use them.
pub(super) fn column(
    reader: &mut QueryReader<'_, '_>,
    path: &[String],
    result_names: &[String],
) -> Walked<Vec<OutputAt>> {
    let mut lengths = (1..path.len()).take(LONGEST_QUALIFIER);
    let qualifier =
        lengths.find_map(|length| Some((length, reader.scopes.find_item(&path[..length])?)));
    let position = qualifier.map_or(0, |(length, _)| length);
    // Any names after the column's are fields of its value.
    let fields = &path[position + 1..];
    for field in fields {
        reader.field(field)?;
    }
    let found = match qualifier {
        Some((_, item)) => qualified(reader, item, &path[position], path)?,
        None => unqualified(reader, path, result_names)?,
    };
    Ok(if fields.is_empty() { found } else { Vec::new() })
}

fn qualified(
    reader: &mut QueryReader<'_, '_>,
    item: ItemAt,
    name: &str,
    path: &[String],
) -> Walked<Vec<OutputAt>> {
    let found = reader.scopes.outputs_named(item, name);
    for output in &found {
        reader.read(*output);
    }
    if found.is_empty() {
        // A function of the row, a system column or an unlisted column may depend on any column.
        reader.read_row(item);
        let is_explained = reader.field(name)?
            || reader.scopes[item].rows.open
            || reader.context.names.has_variables
            || SYSTEM_COLUMNS.contains(&name);
        if !is_explained {
            return Err(unknown_column(path, name, [&reader.scopes[item]]));
        }
    }
    Ok(found)
}

/// Looks for the first name of `path` in each scope, from the innermost.
fn unqualified(
    reader: &mut QueryReader<'_, '_>,
    path: &[String],
    result_names: &[String],
) -> Walked<Vec<OutputAt>> {
    let name = path[0].as_str();
    let is_system_column = SYSTEM_COLUMNS.contains(&name);
    let mut may_mean_something_nearer = result_names.contains(&path[0]);
    for scope in (0..reader.scopes.depth()).rev() {
        let visible = reader.scopes.visible_in(scope);
        let found: Vec<_> =
            visible.iter().flat_map(|item| reader.scopes.outputs_named(*item, name)).collect();
        for output in &found {
            reader.read(*output);
        }
        if !found.is_empty() {
            return Ok(if may_mean_something_nearer { Vec::new() } else { found });
        }
        if is_system_column {
            for item in &visible {
                reader.read_row(*item);
            }
        }
        if is_system_column || visible.iter().any(|item| reader.scopes[*item].rows.open) {
            may_mean_something_nearer = true;
            reader.scopes.note_use_of(scope);
        }
    }
    match reader.scopes.find_item(&path[..1]) {
        // The name of an item stands for its whole row.
        Some(item) => reader.read_row(item),
        None if may_mean_something_nearer || reader.context.names.has_variables => {}
        None if name == SYSTEM_USER => {}
        None => return Err(unknown_column(path, name, reader.scopes.all_items())),
    }
    Ok(Vec::new())
}

/// Whether the first name of `path` is sure to be no column and no table here.
pub(super) fn is_out_of_scope(reader: &QueryReader<'_, '_>, path: &[String]) -> bool {
    let qualifiers = &path[..path.len() - 1];
    let may_have = |item: &Item| {
        item.rows.open
            || item.alias == path[0]
            || qualifiers.contains(&item.alias)
            || item.rows.outputs.iter().any(|output| output.name == path[0])
    };
    !SYSTEM_COLUMNS.contains(&path[0].as_str()) && !reader.scopes.all_items().any(may_have)
}

/// Reads `*` or `alias.*`. `path` has the names before the star.
pub(super) fn star(reader: &mut QueryReader<'_, '_>, path: &[String]) -> Walked<Rows> {
    let items = if path.is_empty() {
        match reader.scopes.depth().checked_sub(1) {
            Some(innermost) => reader.scopes.visible_in(innermost),
            None => Vec::new(),
        }
    } else if let Some(item) = reader.scopes.find_item(path) {
        vec![item]
    } else {
        // The path names a column of a composite type.
        column(reader, path, &[])?;
        return Ok(Rows::unknown());
    };
    let mut rows = Rows::default();
    for at in items {
        reader.read_row(at);
        let item = &reader.scopes[at];
        // USING and NATURAL put the merged columns first, so positions are no longer known.
        let is_reordered = item.merged && path.is_empty();
        rows.open |= item.rows.open || is_reordered;
        for output in &item.rows.outputs {
            let mut output = output.selected_from(item);
            if is_reordered {
                output.forget_value();
            }
            rows.outputs.push(output);
        }
    }
    Ok(rows)
}

fn unknown_column<'i>(
    path: &[String],
    name: &str,
    items: impl IntoIterator<Item = &'i Item>,
) -> Problem {
    let known = items.into_iter().flat_map(|item| item.rows.names()).collect();
    StatementProblem::UnknownColumn { written: path.join("."), name: name.to_owned(), known }.into()
}
