//! What each `QueryBuilder` of a function may hold at one point of its evaluation.
//!
//! A builder is changed through references, which the evaluator does not track. So a value only names its builder, and
//! the texts are kept here. They are merged wherever paths meet. A text that is missed cannot lower a level, since the
//! guard refuses it.

mod draft;

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::rc::Rc;

use draft::Draft;
pub(super) use draft::{BuiltText, Piece, Separator, SeparatorId};

use super::trace::Site;
use super::value::RustValue;
use crate::base::{Location, limits};
use crate::sql;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct BuilderId(pub usize);

/// A `QueryBuilder`, or what its method `separated` returns.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct BuilderHandle {
    pub id: BuilderId,
    /// Where the builder was made.
    pub site: Site,
    /// The text that it was made with, and that `reset` goes back to.
    pub first_text: RustValue,
    pub separator: Option<Separator>,
}

/// Where the texts of a builder stop being known, and why.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct BuilderGap {
    pub at: Location,
    pub cause: GapCause,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum GapCause {
    /// What is pushed is no constant, nor a choice among constants.
    UnknownText,
    /// The builder goes to code that is not followed.
    OutOfSight,
    /// A loop does more than to add items of one form to a list.
    NoPlainList,
    TooManyTexts,
}

type Content = Result<Rc<[Draft]>, BuilderGap>;

/// Each builder with the place that has made it, and its content.
#[derive(Clone, Default)]
pub(super) struct Builders(BTreeMap<BuilderId, (Location, Content)>);

/// The distinct drafts, if they are not too many for a builder that was made at `at`.
fn content_of(drafts: impl IntoIterator<Item = Draft>, at: &Location) -> Content {
    let mut seen = HashSet::new();
    let mut distinct = Vec::new();
    for draft in drafts {
        if seen.insert(draft.clone()) {
            distinct.push(draft);
        }
        if distinct.len() > limits::BUILDER_DRAFTS {
            return Err(BuilderGap { at: at.clone(), cause: GapCause::TooManyTexts });
        }
    }
    Ok(distinct.into())
}

impl Builders {
    /// Empties a builder, or makes a new one.
    pub fn start(&mut self, builder: &BuilderHandle) {
        let empty = Ok(Rc::from([Draft::default()]));
        self.0.insert(builder.id, (builder.site.location.clone(), empty));
    }

    /// Adds any one of the pieces.
    pub fn push(&mut self, id: BuilderId, choices: &[Piece]) {
        let Some((made_at, content)) = self.0.get_mut(&id) else { return };
        let Ok(drafts) = content.clone() else { return };
        let longer = drafts.iter().flat_map(|draft| choices.iter().map(|piece| draft.with(piece)));
        *content = content_of(longer, made_at);
    }

    /// Gives up on a builder. Only the first gap is kept.
    pub fn lose(&mut self, id: BuilderId, gap: BuilderGap) {
        if let Some((_, content @ Ok(_))) = self.0.get_mut(&id) {
            *content = Err(gap);
        }
    }

    /// What the builders may hold after any one of several paths. It is `None` if there is no path.
    pub fn merge(paths: impl IntoIterator<Item = Self>) -> Option<Self> {
        paths.into_iter().reduce(|mut merged, other| {
            for (id, (made_at, theirs)) in other.0 {
                let ours = merged.0.remove(&id).map(|(_, content)| content);
                let content = match (ours, theirs) {
                    (None, theirs) => theirs,
                    (Some(Err(gap)), _) | (_, Err(gap)) => Err(gap),
                    (Some(Ok(ours)), Ok(theirs)) if Rc::ptr_eq(&ours, &theirs) => Ok(ours),
                    (Some(Ok(ours)), Ok(theirs)) => {
                        content_of(ours.iter().chain(&*theirs).cloned(), &made_at)
                    }
                };
                merged.0.insert(id, (made_at, content));
            }
            merged
        })
    }

    /// The builders as one pass of a loop starts with them, so that what the pass adds can be told apart.
    pub fn at_start_of_pass(&self) -> Self {
        let mut builders = self.clone();
        for (_, content) in builders.0.values_mut() {
            *content = content.clone().map(|_| Rc::from([Draft::of_earlier_passes()]));
        }
        builders
    }

    /// The builders after any number of passes. `self` has them before the loop, and `passed` after one pass.
    pub fn after_loop(&self, mut passed: Self) -> Self {
        for (id, (made_at, before)) in &self.0 {
            let Some((_, content)) = passed.0.get_mut(id) else { continue };
            let (Ok(before), Ok(after_pass)) = (before, content.clone()) else { continue };
            *content = match draft::additions_of_loop(&after_pass) {
                Some(additions) if additions.len() == 1 => Ok(before.clone()),
                Some(additions) => {
                    let joined = |draft: &Draft| -> Vec<_> {
                        additions.iter().map(|addition| draft.followed_by(addition)).collect()
                    };
                    content_of(before.iter().flat_map(joined), made_at)
                }
                None => Err(BuilderGap { at: made_at.clone(), cause: GapCause::NoPlainList }),
            };
        }
        passed
    }

    /// The builders where a jump leaves a loop. `self` has them after the whole loop, and `jumped` at the jump.
    pub fn after_jump_from_loop(&self, mut jumped: Self) -> Self {
        for (id, (made_at, content)) in &mut jumped.0 {
            let (Ok(drafts), Some((_, after_loop))) = (&content, self.0.get(id)) else { continue };
            if drafts.iter().all(|draft| *draft == Draft::of_earlier_passes()) {
                *content = after_loop.clone();
            } else if drafts.iter().any(Draft::continues_earlier_passes) {
                *content = Err(BuilderGap { at: made_at.clone(), cause: GapCause::NoPlainList });
            }
        }
        jumped
    }

    /// Each statement that the builder may hold. Conditions are not weighed against each other, so some drafts have a
    /// WHERE too many or too few, or a filter without its JOIN. Those are left out, as the server would refuse them.
    pub fn texts(&self, id: BuilderId) -> Option<Result<Vec<BuiltText>, BuilderGap>> {
        let (made_at, content) = self.0.get(&id)?;
        let gap = |cause| BuilderGap { at: made_at.clone(), cause };
        let texts = content.clone().and_then(|drafts| {
            let all: Option<Vec<_>> = drafts.iter().map(Draft::built).collect();
            let (mut texts, malformed): (Vec<_>, Vec<_>) = (all
                .ok_or(gap(GapCause::NoPlainList))?)
            .into_iter()
            .partition(|built| sql::could_run(&built.text));
            let declared: BTreeSet<_> =
                texts.iter().flat_map(|built| sql::bare_words(&built.text)).collect();
            texts.retain(|built| !sql::lacks_source_among(&built.text, &declared));
            if texts.is_empty() {
                // The longest has the most of what its author meant, and gets the syntax error.
                texts.extend(malformed.into_iter().max_by_key(|built| built.text.len()));
            }
            if texts.len() > limits::BUILDER_TEXTS {
                return Err(gap(GapCause::TooManyTexts));
            }
            let has_plain_lists = |built: &BuiltText| {
                built.repeated.iter().all(|item| item.is_in_a_list(&built.text))
            };
            if !texts.iter().all(has_plain_lists) {
                return Err(gap(GapCause::NoPlainList));
            }
            Ok(texts)
        });
        Some(texts)
    }
}
