//! Tells the errors that follow from an earlier one from those that are mistakes of their own.
//!
//! A statement that the replay could not apply leaves a gap in the schema, and later statements then
//! name objects that seem to be missing. A gap always comes with an error, so leaving out those later
//! errors never lets a build pass.

use std::collections::HashSet;

use super::problems::{Missing, SchemaProblem};

/// What the statements that have failed so far may have made.
#[derive(Default)]
pub(super) struct Gaps {
    /// The words of the failed definitions, in small letters.
    words: HashSet<String>,
    /// Something has failed whose text does not show what it makes, such as a call of a function.
    may_be_anything: bool,
}

impl Gaps {
    /// Notes a failure that can only have lost objects which `text` names.
    pub fn add_named_in(&mut self, text: &str) {
        self.words.extend(words(text));
    }

    pub fn add_anything(&mut self) {
        self.may_be_anything = true;
    }

    /// Whether the problem is a missing object that a failed statement may have made.
    pub fn explain(&self, problem: &SchemaProblem) -> bool {
        let SchemaProblem::Missing(missing) = problem else { return false };
        if self.may_be_anything {
            return true;
        }
        match missing {
            Missing::Table { name, .. } | Missing::PrimaryKey { table: name } => {
                self.mention(&name.name)
            }
            Missing::Column { name, .. } => self.mention(name),
            Missing::Index { name } => self.may_have_named(&name.name),
            Missing::Constraint { name } => self.may_have_named(name),
        }
    }

    fn mention(&self, name: &str) -> bool {
        words(name).all(|word| self.words.contains(&word))
    }

    /// A name that PostgreSQL makes up for an index or a constraint starts with that of its table.
    fn may_have_named(&self, name: &str) -> bool {
        self.mention(name) || name.match_indices('_').any(|(end, _)| self.mention(&name[..end]))
    }
}

fn words(text: &str) -> impl Iterator<Item = String> {
    let pieces = text.split(|c: char| !c.is_alphanumeric() && c != '_');
    pieces.filter(|piece| !piece.is_empty()).map(str::to_lowercase)
}
