//! Local variables that get their value late, or lose it without a plain assignment.

use super::Feature;
use super::helpers::call_by_one_of;
use crate::application::Variable::{K0, K1};
use crate::application::{Block, Idiom, Route, Step, Value, Visit};
use crate::generate::author::Author;

pub static FEATURE: Feature = Feature {
    name: "late initialisation and mutation",
    percent: 12,
    add,
    is_in: |application| application.source().contains("late"),
};

fn add(author: &mut Author) {
    if author.chance(30) {
        author.passages.push(|author| call_by_one_of(author, &ROUTES));
    } else {
        author.passages.push(|author| rekey_by_one_of(author, &IDIOMS));
    }
}

/// Gives `k0` the value of one of `idioms`, mostly between two statements that use it.
pub fn rekey_by_one_of(author: &mut Author, idioms: &'static [Idiom]) -> Block {
    let idiom = &idioms[author.rng.usize(..idioms.len())];
    let value = Value::Derived(idiom, [K0, K1]);
    let step = if author.chance(50) { Step::Shadow(K0, value) } else { Step::Assign(K0, value) };
    if author.chance(80) { author.between_hold_and_read(step) } else { vec![step] }
}

pub static ROUTES: [Route; 3] = [
    // The receiver is borrowed before the first helper uses the key, and changes after it.
    Route {
        items: "
struct Place$N { at: i32 }
impl Place$N { fn advance<T>(&mut self, _: T) { self.at = (self.at + 1) % 2; } }
async fn first$N($PARAMETERS) -> $RESULT $BODY0
async fn second$N($PARAMETERS) -> $RESULT $BODY1
async fn both$N($DECLARED) -> $RESULT {
    let mut late = Place$N { at: k0 };
    late.advance(first$N(&mut *tx, late.at, k1, x, items).await?);
    second$N(tx, late.at, k1, x, items).await
}",
        call: "both$N($ARGUMENTS)",
        visits: |[k0, k1], _| {
            vec![Visit { body: 0, keys: [k0, k1] }, Visit { body: 1, keys: [(k0 + 1) % 2, k1] }]
        },
    },
    // Only the key of the last pass leaves the loop.
    Route {
        items: "
async fn visit$N($PARAMETERS) -> $RESULT $BODY0
async fn chosen$N($PARAMETERS) -> $RESULT $BODY1
async fn search$N($DECLARED) -> $RESULT {
    let mut rest = [k1, k0].into_iter();
    let late: i32;
    loop {
        let key = rest.next().ok_or(sqlx::Error::RowNotFound)?;
        visit$N(&mut *tx, key, k1, x, items).await?;
        if rest.len() > 0 { continue; }
        late = key;
        break;
    }
    chosen$N(tx, late, k1, x, items).await
}",
        call: "search$N($ARGUMENTS)",
        visits: |[k0, k1], _| {
            [(0, k1), (0, k0), (1, k0)].map(|(body, key)| Visit { body, keys: [key, k1] }).into()
        },
    },
    // The second pass calls another closure than the first.
    Route {
        items: "
async fn visit$N($PARAMETERS) -> $RESULT $BODY0
async fn twice$N($DECLARED) -> $RESULT {
    let mut late: Box<dyn Fn() -> i32 + Send + Sync> = Box::new(move || k0);
    let mut last = None;
    for _ in 0..2 {
        last = Some(visit$N(&mut *tx, late(), k1, x, items).await?);
        late = Box::new(move || k1);
    }
    last.ok_or(sqlx::Error::RowNotFound)
}",
        call: "twice$N($ARGUMENTS)",
        visits: |[k0, k1], _| [k0, k1].map(|key| Visit { body: 0, keys: [key, k1] }).into(),
    },
];

/// An idiom with no items, whose value is `$OTHER` although it starts from `$KEY`.
const fn gives_other(expression: &'static str) -> Idiom {
    Idiom { items: "", expression, gives: |_, other| other }
}

pub static IDIOMS: [Idiom; 14] = [
    Idiom { items: "", expression: "{ let late; late = $KEY; late }", gives: |key, _| key },
    gives_other("{ let late; if $OTHER != $KEY { late = $OTHER } else { late = $KEY } late }"),
    gives_other(
        "{ let (own, other) = ($KEY, $OTHER); let late: i32; \
         loop { if other != own { late = other; break; } late = own; break; } late }",
    ),
    gives_other(
        "{ let (own, other) = ($KEY, $OTHER); let late; \
         'found: { if other != own { late = other; break 'found; } late = own; } late }",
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
    gives_other(
        "{ let mut late = ($KEY, 0); let (ref mut place, _) = late; *place = $OTHER; late.0 }",
    ),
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
