//! Writes templates as notation that parses back.

use std::fmt::{self, Display, Formatter};

use super::lexer::word_length;
use super::{GROUP_ROLES, HOLDS, LETTERS, STRENGTHS, lists_reads, lists_writes};
use crate::template::flow::{Flow, Label};
use crate::template::{ByColumn, Shown, Term};
use crate::{Columns, Operation, Template, Workload};

/// Displays in double quotes unless it is a plain word.
struct Name<'a>(&'a str);

impl Display for Name<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if !self.0.is_empty() && word_length(self.0) == self.0.len() {
            f.write_str(self.0)
        } else {
            write!(f, "\"{}\"", self.0.replace('"', "\"\""))
        }
    }
}

impl Display for Term {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Constant(text) => write!(f, "{}", Name(text)),
            Self::Bound(name) => write!(f, "${}", Name(&name.0)),
            Self::Computed(name) => write!(f, "@{}", Name(&name.0)),
            Self::Random(name) => write!(f, "!{}", Name(&name.0)),
            Self::Incremented => f.write_str("+1"),
        }
    }
}

fn columns(f: &mut Formatter<'_>, columns: &Columns) -> fmt::Result {
    let names: Vec<_> = columns.iter().map(|name| Name(name).to_string()).collect();
    write!(f, "{{{}}}", names.join(", "))
}

/// Writes the terms after their keyword, or nothing if there are none.
fn terms(f: &mut Formatter<'_>, keyword: &str, terms: &ByColumn<Term>) -> fmt::Result {
    if terms.is_empty() {
        return Ok(());
    }
    let pairs: Vec<_> =
        terms.iter().map(|(column, term)| format!("{} = {term}", Name(column))).collect();
    write!(f, " {keyword} {{{}}}", pairs.join(", "))
}

impl Display for Operation {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (letter, _) =
            LETTERS.into_iter().find(|(_, kind)| *kind == self.kind).ok_or(fmt::Error)?;
        let marks = [
            ("accepted", self.accepted),
            ("probed", self.probed),
            ("probed_new_key", self.keys.new_key_probed),
            ("probed_old_key", self.keys.old_key_probed),
            ("indirect", self.indirect),
            ("caught", self.caught),
            ("cascade", self.cascade),
            ("rekeyed", self.rekeyed),
            ("missed", self.shown == Some(Shown::Missed)),
            ("inserted", self.shown == Some(Shown::Inserted)),
            ("every", self.on_every_row),
        ];
        for (mark, applies) in marks {
            if applies {
                write!(f, "{mark} ")?;
            }
        }
        let miss = if self.may_miss { "?" } else { "" };
        let row = self.variable().map_or("*".to_owned(), |name| Name(name).to_string());
        write!(f, "{letter}{miss}[{row}: {}", Name(&self.table))?;
        if lists_reads(self.kind) {
            columns(f, &self.reads)?;
        }
        if lists_writes(self.kind) {
            columns(f, &self.writes)?;
        }
        if !self.by.is_empty() {
            f.write_str(" by ")?;
            columns(f, &self.by)?;
        }
        if let Some(condition) = &self.condition {
            f.write_str(" where ")?;
            columns(f, condition)?;
        }
        terms(f, "at", &self.terms.key)?;
        terms(f, "with", &self.terms.filter)?;
        terms(f, "sets", &self.terms.sets)?;
        terms(f, "returns", &self.terms.returns)?;
        for key in &self.terms.other_keys {
            terms(f, "also_at", key)?;
        }
        for (word, strength) in STRENGTHS {
            if self.strength() == Some(strength) && self.kind.usual_strength() != Some(strength) {
                write!(f, " for {word}")?;
            }
        }
        for lock in &self.group_locks {
            let (role, _) = GROUP_ROLES.iter().find(|own| own.1 == lock.role).ok_or(fmt::Error)?;
            let (hold, _) = HOLDS.iter().find(|own| own.1 == lock.hold).ok_or(fmt::Error)?;
            write!(f, " {role} ")?;
            columns(f, &lock.grouping.columns)?;
            write!(f, " {hold}")?;
        }
        f.write_str("]")
    }
}

struct Printer<'a, 'f> {
    f: &'a mut Formatter<'f>,
    /// The blocks that are open. The first is printed as `b1`.
    blocks: Vec<Label>,
}

impl Printer<'_, '_> {
    fn sequence(&mut self, sequence: &[Flow<Vec<Operation>>], depth: usize) -> fmt::Result {
        let indent = "    ".repeat(depth);
        for flow in sequence {
            let opening = match flow {
                Flow::Do(operations) => {
                    let printed: Vec<_> = operations.iter().map(ToString::to_string).collect();
                    match printed.as_slice() {
                        [one] => one.clone(),
                        _ => format!("({})", printed.join(&format!("\n{indent} "))),
                    }
                }
                Flow::Leave(label) => match self.blocks.iter().rposition(|block| block == label) {
                    Some(position) => format!("leave b{}", position + 1),
                    None => "return".to_owned(),
                },
                Flow::Either(branches) if branches.is_empty() => "rollback".to_owned(),
                Flow::Either(_) => "either {".to_owned(),
                Flow::Repeat(_) => "repeat {".to_owned(),
                Flow::Block(label, _) => {
                    self.blocks.push(*label);
                    format!("block b{} {{", self.blocks.len())
                }
            };
            writeln!(self.f, "{indent}{opening}")?;
            for (index, part) in flow.parts().iter().enumerate() {
                self.sequence(part, depth + 1)?;
                let closing = if index + 1 < flow.parts().len() { "} or {" } else { "}" };
                writeln!(self.f, "{indent}{closing}")?;
            }
            if let Flow::Block(..) = flow {
                self.blocks.pop();
            }
        }
        Ok(())
    }
}

impl Display for Template {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        Printer { f, blocks: Vec::new() }.sequence(&self.body, 0)
    }
}

impl Display for Workload {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.templates().iter().try_for_each(|template| {
            writeln!(f, "{}:", Name(&template.name))?;
            Printer { f, blocks: Vec::new() }.sequence(&template.body, 1)
        })
    }
}
