//! The pieces of text that several commands share.

use anstyle::Style;
use repmila_build::__private::api::printable;

pub const BOLD: Style = Style::new().bold();

/// A table with a bold header, and with each column padded to its widest cell.
pub fn table(header: &[&str], rows: &[Vec<String>]) -> String {
    let header: Vec<_> = header.iter().map(|title| (*title).to_owned()).collect();
    let mut widths = vec![0; header.len()];
    for row in rows.iter().chain([&header]) {
        for (width, cell) in widths.iter_mut().zip(row) {
            *width = cell.chars().count().max(*width);
        }
    }
    let mut text = format!("{BOLD}{}{BOLD:#}\n", padded(&header, &widths));
    text.extend(rows.iter().map(|row| padded(row, &widths) + "\n"));
    text
}

fn padded(row: &[String], widths: &[usize]) -> String {
    let cells: Vec<_> =
        row.iter().zip(widths).map(|(cell, width)| format!("{:width$}", printable(cell))).collect();
    cells.join("  ").trim_end().to_owned()
}
