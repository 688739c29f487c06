//! Writes templates as notation that parses back.

use std::fmt::{self, Display, Formatter};

use super::KINDS;
use super::lexer::word_length;
use crate::template::flow::{Flow, Label};
use crate::{Columns, Operation, Template, Workload};

struct Name<'a>(&'a str);

impl Display for Name<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match !self.0.is_empty() && word_length(self.0) == self.0.len() {
            true => f.write_str(self.0),
            false => write!(f, "\"{}\"", self.0.replace('"', "\"\"")),
        }
    }
}

fn columns(f: &mut Formatter<'_>, columns: &Columns) -> fmt::Result {
    let names: Vec<_> = columns.iter().map(|name| Name(name).to_string()).collect();
    write!(f, "{{{}}}", names.join(", "))
}

impl Display for Operation {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (letter, _, lists) =
            KINDS.into_iter().find(|(_, kind, _)| *kind == self.kind).ok_or(fmt::Error)?;
        let marks = [
            ("accepted", self.accepted),
            ("probed", self.probed),
            ("probed_new_key", self.keys.new_key_probed),
            ("probed_old_key", self.keys.old_key_probed),
            ("caught", self.caught),
            ("cascade", self.cascade),
        ];
        for (mark, applies) in marks {
            if applies {
                write!(f, "{mark} ")?;
            }
        }
        let miss = if self.may_miss { "?" } else { "" };
        let row = self.variable().map_or("*".to_owned(), |name| Name(name).to_string());
        write!(f, "{letter}{miss}[{row}: {}", Name(&self.table))?;
        if lists > 0 && !self.kind.only_writes() {
            columns(f, &self.reads)?;
        }
        if lists > 1 || self.kind.only_writes() {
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
        f.write_str("]")
    }
}

struct Printer<'a, 'f> {
    f: &'a mut Formatter<'f>,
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
