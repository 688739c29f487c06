//! Prints a report as a Mermaid sequence diagram.

use super::Report;

impl Report {
    pub fn mermaid(&self) -> String {
        let mut lines = Vec::new();
        for position in 0..self.counterexample.transactions.len() {
            let heading = escape(&self.heading(position));
            lines.push(format!("participant T{} as {heading}", position + 1));
        }
        lines.push("participant DB as PostgreSQL".to_owned());
        for (position, turn) in self.turns.iter().enumerate() {
            let text = escape(&self.text(turn));
            let mut line = format!("T{}->>DB: {}. {text}", turn.transaction + 1, position + 1);
            let detail = self.detail(turn);
            if !detail.is_empty() {
                line += &format!("<br/>{}", escape(&detail));
            }
            lines.push(line);
        }
        lines.extend(self.proof().iter().map(|line| format!("Note over T1,DB: {}", escape(line))));
        format!("sequenceDiagram\n    {}\n", lines.join("\n    "))
    }
}

/// Mermaid gives meaning to much punctuation and passes HTML through, so all but a few harmless
/// characters become numeric entities.
fn escape(text: &str) -> String {
    let escape = |c: char| {
        if c.is_alphanumeric() || " ,._=()*+-/?'".contains(c) {
            c.to_string()
        } else {
            format!("#{};", u32::from(c))
        }
    };
    text.chars().map(escape).collect()
}
