//! Prints a report as text, with one column for each transaction.

use super::Report;
use super::turns::Turn;

const TOTAL_WIDTH: usize = 108;
const NARROWEST_COLUMN: usize = 26;
const SEPARATOR: &str = " | ";
const DETAIL_INDENT: &str = "  ";
/// A statement that the anomaly depends on is cut after this many lines. Other SQL is cut after one.
const MAX_LINES: usize = 8;

/// One line of the table.
struct TableLine {
    /// The number of the turn that starts on this line, if one does.
    number: Option<usize>,
    /// The text in each transaction's column.
    cells: Vec<String>,
}

impl Report {
    pub fn timeline(&self) -> String {
        let count = self.counterexample.transactions.len();
        let limit = (TOTAL_WIDTH / count).saturating_sub(SEPARATOR.len()).max(NARROWEST_COLUMN);
        let head = self.head(limit);
        let body = self.body(limit);
        let mut widths = vec![0; count];
        for line in head.iter().chain(&body) {
            for (width, cell) in widths.iter_mut().zip(&line.cells) {
                *width = cell.chars().count().max(*width);
            }
        }
        let dashes = widths.iter().map(|width| "-".repeat(*width)).collect();
        let rule = TableLine { number: None, cells: dashes };
        let table = head.iter().chain([&rule]).chain(&body);
        let mut lines: Vec<_> = table.map(|line| line.padded(&widths)).collect();
        lines.push(String::new());
        lines.extend(self.proof());
        lines.join("\n") + "\n"
    }

    /// The transactions' headings, side by side.
    fn head(&self, limit: usize) -> Vec<TableLine> {
        let count = self.counterexample.transactions.len();
        let mut lines = Vec::new();
        for column in 0..count {
            for (position, text) in wrap(&self.heading(column), limit).into_iter().enumerate() {
                if position == lines.len() {
                    lines.push(TableLine::blank(count));
                }
                lines[position].cells[column] = text;
            }
        }
        lines
    }

    /// The turns, one below the other, each in its transaction's column.
    fn body(&self, limit: usize) -> Vec<TableLine> {
        let mut lines = Vec::new();
        for (position, turn) in self.turns.iter().enumerate() {
            let mut number = Some(position + 1);
            for text in self.cell(turn, limit) {
                let mut line = TableLine::blank(self.counterexample.transactions.len());
                line.number = number.take();
                line.cells[turn.transaction] = text;
                lines.push(line);
            }
        }
        lines
    }

    /// A turn's text, and its detail indented below, wrapped at `limit` characters.
    fn cell(&self, turn: &Turn, limit: usize) -> Vec<String> {
        let is_incidental_sql =
            turn.written.is_some() && self.essential_events(turn).next().is_none();
        let room = if is_incidental_sql { 1 } else { MAX_LINES };
        let mut lines = wrap(&self.text(turn), limit);
        if lines.len() > room {
            lines.truncate(room);
            lines[room - 1] += " …";
        }
        let detail = wrap(&self.detail(turn), limit - DETAIL_INDENT.len());
        lines.extend(detail.iter().map(|line| format!("{DETAIL_INDENT}{line}")));
        lines
    }
}

impl TableLine {
    fn blank(columns: usize) -> Self {
        Self { number: None, cells: vec![String::new(); columns] }
    }

    fn padded(&self, widths: &[usize]) -> String {
        let number = self.number.map_or(String::new(), |number| number.to_string());
        let cells: Vec<_> =
            self.cells.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}")).collect();
        format!("{number:>3}  {}", cells.join(SEPARATOR)).trim_end().to_owned()
    }
}

/// Breaks text between words. A word is itself broken only if it is over twice as long as a line.
fn wrap(text: &str, width: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split_whitespace() {
        let characters: Vec<_> = word.chars().collect();
        for piece in characters.chunks(width * 2) {
            match lines.last_mut() {
                Some(line) if line.chars().count() + 1 + piece.len() <= width => {
                    line.push(' ');
                    line.extend(piece);
                }
                _ => lines.push(piece.iter().collect()),
            }
        }
    }
    lines
}
