//! Stored expressions, bound to the objects that they name so that they survive renames.

use super::dependency::{Presence, Uses};
use super::shape;
use super::types::{Collation, DataType, name_sql};
use super::{ColumnId, Epoch, Formula, Object, Relation, RelationId, RoutineOid, Schema};
use crate::sql::{Expr, Name, Phrase, Piece, quote};

/// The text of an expression, in which each name is replaced by the object that it meant.
#[derive(Clone, Debug)]
pub struct Spelling {
    pub(super) words: Vec<Word>,
    /// The type of a column in the expression has been changed. PostgreSQL keeps the casts that it
    /// had added for the old type, so its own expression may now differ from this text.
    pub retyped: bool,
}

#[derive(Clone, Debug)]
pub(super) enum Word {
    Text(String),
    Column(ColumnId),
    Function(RoutineOid),
    Type(DataType),
    Collation(Collation),
}

impl Spelling {
    pub fn names_a_collation(&self) -> bool {
        self.words.iter().any(|word| matches!(word, Word::Collation(_)))
    }
}

impl Formula {
    /// Makes this formula also depend on all that `other` depends on.
    pub(super) fn absorb(&mut self, other: &Self) {
        for column in &other.columns {
            if !self.columns.contains(column) {
                self.columns.push(*column);
            }
        }
        self.reads_whole_row |= other.reads_whole_row;
        self.calls.extend(other.calls.iter().cloned());
        self.uses.merge(&other.uses);
    }

    /// Moves the formula to another table, in which each column is at `position(column)`.
    pub(super) fn translate(&mut self, position: impl Fn(ColumnId) -> Option<ColumnId>) {
        self.columns = self.columns.iter().filter_map(|column| position(*column)).collect();
        for word in self.spelling.iter_mut().flat_map(|spelling| &mut spelling.words) {
            if let Word::Column(column) = word {
                *column = position(*column).unwrap_or(*column);
            }
        }
    }
}

impl Schema {
    /// Resolves the names in an expression over a row of `table`.
    pub(super) fn formula(&self, table: RelationId, phrase: &Phrase, path: &[String]) -> Formula {
        let mut formula = Formula::default();
        for part in phrase.expr.parts() {
            match part {
                Expr::Call(name, _) => formula.calls.push(name.clone()),
                Expr::Column(names) | Expr::Star(names) => {
                    let found = column_in(&self[table], names);
                    formula.reads_whole_row |= found.is_none();
                    let columns = match found {
                        Some((_, column)) => vec![column],
                        None => (0..self[table].columns.len()).collect(),
                    };
                    formula.absorb(&Formula { columns, ..Formula::default() });
                }
                _ => {}
            }
        }
        formula.uses = shape::uses_of_expression(self, table, &phrase.expr, path);
        let words =
            phrase.pieces.iter().map(|piece| self.bind(table, piece, path, &mut formula.uses));
        let words: Vec<_> = words.collect();
        let has_subquery = phrase.expr.parts().iter().any(|part| matches!(part, Expr::Subquery(_)));
        if let Some(words) = words.into_iter().collect::<Option<Vec<_>>>()
            && !has_subquery
        {
            formula.spelling = Some(Spelling { words: words.concat(), retyped: false });
        }
        formula
    }

    /// The words for one piece of an expression. It gives `None` for a name that cannot be tied to
    /// one object, since a later rename would then make the text wrong.
    fn bind(
        &self,
        table: RelationId,
        piece: &Piece,
        path: &[String],
        uses: &mut Uses,
    ) -> Option<Vec<Word>> {
        let word = match piece {
            Piece::Text(text) => Word::Text(text.clone()),
            Piece::Path(names, written) => return bind_path(&self[table], names, written),
            Piece::Function(name, written) => self.bind_function(name, written, path)?,
            Piece::Type(written) => {
                let data_type = self.resolve_type(written, path);
                add_use(uses, data_type.object());
                Word::Type(data_type)
            }
            Piece::Collation(name) => {
                let collation = self.resolve_collation(name, path);
                add_use(uses, collation.object());
                Word::Collation(collation)
            }
        };
        Some(vec![word])
    }

    fn bind_function(&self, name: &Name, written: &str, path: &[String]) -> Option<Word> {
        match self.visible_routines(name, path).as_slice() {
            [] => Some(Word::Text(written.to_owned())),
            [first, others @ ..] => {
                let same_name = others.iter().all(|it| it.definition.name == first.definition.name);
                same_name.then_some(Word::Function(first.id))
            }
        }
    }

    /// The formula as SQL in today's names, with no table before its columns.
    pub fn spell(&self, table: &Relation, formula: &Formula) -> Option<String> {
        // A call that could mean several overloads has no one name once any of them is renamed.
        for (used, presence) in &formula.uses.objects {
            if let (Object::Routine(id), Presence::Possible) = (used, presence)
                && self.routine(*id).is_some_and(|routine| !routine.former_names.is_empty())
            {
                return None;
            }
        }
        let spell_word = |word: &Word| match word {
            Word::Text(text) => Some(text.clone()),
            Word::Column(column) => table.columns[*column].name.now().map(|name| quote(name)),
            Word::Function(id) => Some(name_sql(&self.routine(*id)?.definition.name)),
            Word::Type(data_type) => self.spell_type(data_type),
            Word::Collation(collation) => Some(name_sql(&self.collation_name(collation))),
        };
        formula.spelling.as_ref()?.words.iter().map(spell_word).collect()
    }
}

pub(super) fn add_use(uses: &mut Uses, object: Option<Object>) {
    if let Some(object) = object {
        uses.add(object, Presence::Sure);
    }
}

/// The column that a dotted name means, and its position among the name's parts.
fn column_in(table: &Relation, names: &[String]) -> Option<(usize, ColumnId)> {
    let last = names.len().checked_sub(1)?;
    Some((last, table.column(&names[last], Epoch::NOW)?))
}

fn bind_path(table: &Relation, names: &[String], written: &str) -> Option<Vec<Word>> {
    let is_trigger_row = names.first().is_some_and(|row| row == "new" || row == "old");
    match column_in(table, names) {
        Some((1, column)) if is_trigger_row => {
            Some(vec![Word::Text(format!("{}.", names[0])), Word::Column(column)])
        }
        Some((_, column)) => Some(vec![Word::Column(column)]),
        None if names.contains(&table.current_name().name) => None,
        None => Some(vec![Word::Text(written.to_owned())]),
    }
}
