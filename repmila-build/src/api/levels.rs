//! Levels by name, and how `--levels` spells them.

use repmila_core::Level;

use super::Failure;
use super::problems::LevelsProblem;
use crate::base::Problem;

/// The name and level of each function or template.
pub type NamedLevels = Vec<(String, Level)>;

/// In `--levels`, this name stands for every template that has no entry of its own.
const ALL_OTHERS: &str = "*";

/// The level of each of `names`, from entries of the form `NAME=LEVEL`.
pub(super) fn parse(entries: &[String], names: &[String]) -> Result<Vec<Level>, Failure> {
    let mut given = GivenLevels { names, own: vec![None; names.len()], all_others: None };
    let entries = entries.iter().filter(|entry| !entry.trim().is_empty());
    let mut problems: Vec<_> = entries.filter_map(|entry| given.add(entry).err()).collect();
    let mut levels = Vec::new();
    // An entry with a mistake may be the one that was meant for a template without a level.
    if problems.is_empty() {
        for (name, own) in names.iter().zip(&given.own) {
            match own.or(given.all_others) {
                Some(level) => levels.push(level),
                None => problems.push(LevelsProblem::Missing { template: name.clone() }),
            }
        }
    }
    if problems.is_empty() {
        Ok(levels)
    } else {
        Err(Failure::Unplaced(problems.into_iter().map(Problem::from).collect()))
    }
}

struct GivenLevels<'n> {
    names: &'n [String],
    /// The level that an entry has given to each of `names`.
    own: Vec<Option<Level>>,
    all_others: Option<Level>,
}

impl GivenLevels<'_> {
    fn add(&mut self, entry: &str) -> Result<(), LevelsProblem> {
        let Some((name, level)) = entry.rsplit_once('=') else {
            return Err(LevelsProblem::NoEqualsSign { entry: entry.to_owned() });
        };
        let name = name.trim();
        let level = level.parse::<Level>().map_err(LevelsProblem::UnknownLevel)?;
        let slot = match self.names.iter().position(|known| known == name) {
            Some(position) => &mut self.own[position],
            None if name == ALL_OTHERS => &mut self.all_others,
            None => {
                let known = self.names.to_vec();
                return Err(LevelsProblem::UnknownTemplate { name: name.to_owned(), known });
            }
        };
        match slot.replace(level) {
            Some(earlier) if earlier != level => {
                Err(LevelsProblem::Twice { name: name.to_owned() })
            }
            _ => Ok(()),
        }
    }
}
