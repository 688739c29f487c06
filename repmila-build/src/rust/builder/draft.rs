//! One text that a `QueryBuilder` may hold, as the pieces that were pushed.

use std::collections::HashSet;
use std::rc::Rc;

use crate::rust::ValueKey;
use crate::sql::{RepeatedItem, has_parameter};

/// Names one call of `separated`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct SeparatorId(pub usize);

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Separator {
    pub id: SeparatorId,
    pub text: Rc<str>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Piece {
    Text(Rc<str>),
    /// A parameter, with the key of its value if that is known.
    Bind(Option<ValueKey>),
    /// A call of `separated`. The first separator after it is left out.
    ListStart(SeparatorId),
    Separator(Separator),
    /// These pieces, once or more.
    Repeated(Rc<[Piece]>),
    /// Inside a loop, all that the builder held when the pass began.
    EarlierPasses,
}

#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(super) struct Draft(Vec<Piece>);

/// A statement that a builder may send.
#[derive(Default)]
pub struct BuiltText {
    pub text: String,
    /// The key of the value that is bound to `$1`, to `$2` and so on, up to the first repeated item.
    pub arguments: Vec<Option<ValueKey>>,
    pub repeated: Vec<RepeatedItem>,
}

impl Draft {
    pub fn of_earlier_passes() -> Self {
        Self(vec![Piece::EarlierPasses])
    }

    pub fn continues_earlier_passes(&self) -> bool {
        self.0.first() == Some(&Piece::EarlierPasses)
    }

    pub fn with(&self, piece: &Piece) -> Self {
        self.followed_by(std::slice::from_ref(piece))
    }

    pub fn followed_by(&self, pieces: &[Piece]) -> Self {
        Self([&self.0, pieces].concat())
    }

    /// The statement as sqlx writes it. It is `None` where a loop is in the way.
    pub fn built(&self) -> Option<BuiltText> {
        let mut writer = Writer::default();
        writer.write(&self.0)?;
        let shifts_own_parameters = writer.has_own_parameters && !writer.built.repeated.is_empty();
        if shifts_own_parameters { None } else { Some(writer.built) }
    }
}

/// What any number of passes may add, where one pass leaves these drafts: nothing, one item, or an item and more. It is
/// `None` unless all items have one form.
pub(super) fn additions_of_loop(after_pass: &[Draft]) -> Option<Vec<Vec<Piece>>> {
    let mut forms: Vec<Vec<Piece>> = Vec::new();
    for draft in after_pass {
        let [Piece::EarlierPasses, added @ ..] = draft.0.as_slice() else { return None };
        // Each pass binds values of its own.
        let without_key = |piece: &Piece| match piece {
            Piece::Bind(_) => Piece::Bind(None),
            other => other.clone(),
        };
        let added: Vec<_> = added.iter().map(without_key).collect();
        if !added.is_empty() && !forms.contains(&added) {
            forms.push(added);
        }
    }
    forms.sort_by_key(Vec::len);
    let (item, further) = match forms.as_slice() {
        [] => return Some(vec![Vec::new()]),
        [item] => (item, item.clone()),
        // The loop pushes a comma itself, in every pass but the first or the last.
        [item, longer] => match longer.as_slice() {
            [comma @ Piece::Text(text), rest @ ..] | [rest @ .., comma @ Piece::Text(text)]
                if rest == item && text.trim() == "," =>
            {
                (item, [std::slice::from_ref(comma), item].concat())
            }
            _ => return None,
        },
        _ => return None,
    };
    let several = [item.as_slice(), &[Piece::Repeated(further.into())]].concat();
    Some(vec![Vec::new(), item.clone(), several])
}

#[derive(Default)]
struct Writer {
    built: BuiltText,
    parameters: usize,
    /// The lists that have an item, so that their next separator is written.
    begun: HashSet<SeparatorId>,
    is_in_repeated_item: bool,
    /// A pushed text has a parameter such as `$1` in it.
    has_own_parameters: bool,
}

impl Writer {
    fn write(&mut self, pieces: &[Piece]) -> Option<()> {
        for piece in pieces {
            match piece {
                Piece::Text(text) => {
                    self.has_own_parameters |= has_parameter(text);
                    self.built.text.push_str(text);
                }
                Piece::Bind(key) => {
                    self.parameters += 1;
                    self.built.text += &format!("${}", self.parameters);
                    if self.built.repeated.is_empty() && !self.is_in_repeated_item {
                        self.built.arguments.push(key.clone());
                    }
                }
                Piece::ListStart(id) => drop(self.begun.remove(id)),
                Piece::Separator(Separator { id, text }) => {
                    if !self.begun.insert(*id) {
                        self.built.text.push_str(text);
                    }
                }
                Piece::Repeated(item) if !self.is_in_repeated_item => {
                    let start = self.built.text.len();
                    self.is_in_repeated_item = true;
                    self.write(item)?;
                    self.is_in_repeated_item = false;
                    self.built.repeated.push(RepeatedItem { start, end: self.built.text.len() });
                }
                Piece::Repeated(_) | Piece::EarlierPasses => return None,
            }
        }
        Some(())
    }
}
