//! Local variables that get their value late, or lose it without a plain assignment.

use super::Feature;
use crate::application::Variable::{K0, K1};
use crate::application::{Block, Idiom, Step, Value};
use crate::generate::author::Author;

pub static FEATURE: Feature = Feature {
    name: "late initialisation and mutation",
    percent: 12,
    add: |author| author.passages.push(|author| rekey_by_one_of(author, &IDIOMS)),
    is_in: |application| application.source().contains("late"),
};

/// Gives `k0` the value of one of `idioms`, mostly between two statements that use it.
pub fn rekey_by_one_of(author: &mut Author, idioms: &'static [Idiom]) -> Block {
    let idiom = &idioms[author.rng.usize(..idioms.len())];
    let value = Value::Derived(idiom, [K0, K1]);
    let step = if author.chance(50) { Step::Shadow(K0, value) } else { Step::Assign(K0, value) };
    if author.chance(80) { author.between_hold_and_read(step) } else { vec![step] }
}

/// An idiom with no items, whose value is `$OTHER` although it starts from `$KEY`.
const fn gives_other(expression: &'static str) -> Idiom {
    Idiom { items: "", expression, gives: |_, other| other }
}

pub static IDIOMS: [Idiom; 14] = [
    Idiom { items: "", expression: "{ let late; late = $KEY; late }", gives: |key, _| key },
    gives_other("{ let late; if $OTHER != $KEY { late = $OTHER } else { late = $KEY } late }"),
    gives_other(
        "{ let late: i32; loop { if $OTHER != $KEY { late = $OTHER; break; } late = $KEY; break; } late }",
    ),
    gives_other(
        "{ let late; 'found: { if $OTHER != $KEY { late = $OTHER; break 'found; } late = $KEY; } late }",
    ),
    gives_other(
        "{ let late; let mut rest = [$KEY, $OTHER].into_iter(); loop { let next = rest.next(); \
         if rest.len() > 0 { continue; } late = next.unwrap_or($KEY); break; } late }",
    ),
    gives_other("{ let (late, spare); (spare, late) = ($KEY, $OTHER); late }"),
    gives_other("{ let mut late = $KEY; let place = &mut late; *place = $OTHER; late }"),
    gives_other("{ let mut late = $KEY; let mut set = |key| late = key; set($OTHER); late }"),
    gives_other(
        "{ let (mut late, mut spare) = ($KEY, $OTHER); std::mem::swap(&mut late, &mut spare); late }",
    ),
    gives_other("{ let mut late = Some($KEY); late.replace($OTHER); late.unwrap_or($KEY) }"),
    gives_other("{ let late = std::cell::Cell::new($KEY); late.set($OTHER); late.get() }"),
    gives_other("{ let mut late = ($KEY, 0); let (ref mut place, _) = late; *place = $OTHER; late.0 }"),
    // The argument is evaluated after the receiver has been borrowed, and before it changes.
    Idiom {
        items: "
struct Cursor { at: i32 }
impl Cursor { fn advance(&mut self, to: i32) { self.at = (to + 1) % 2; } }",
        expression: "{ let mut late = Cursor { at: $KEY }; late.advance(late.at); late.at }",
        gives: |key, _| (key + 1) % 2,
    },
    gives_other(
        "{ let (own, other) = ($KEY, $OTHER); let mut late: Box<dyn Fn() -> i32> = Box::new(move || own); \
         let mut key = own; for _ in 0..2 { key = late(); late = Box::new(move || other); } key }",
    ),
];
