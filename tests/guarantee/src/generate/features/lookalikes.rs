//! Calls and fields that the name alone resolves wrongly: through `Deref`, an alias, a macro or a
//! derive.

use super::Feature;
use super::helpers::call_by_one_of;
use super::locals::rekey_by_one_of;
use crate::application::{Idiom, Route, Visit};
use crate::generate::author::Author;

pub static FEATURE: Feature = Feature {
    name: "Deref, aliases, macros and derives",
    percent: 8,
    add,
    is_in: |application| {
        let source = application.source();
        let signs =
            ["Deref", "type Roster", " as select", "macro_rules", "impl Default", "impl Clone"];
        signs.iter().any(|sign| source.contains(sign))
    },
};

fn add(author: &mut Author) {
    if author.chance(60) {
        author.passages.push(|author| call_by_one_of(author, &ROUTES));
    } else {
        author.passages.push(|author| rekey_by_one_of(author, &IDIOMS));
    }
}

pub static ROUTES: [Route; 3] = [
    // The method's `self.id` is the inner value's field, and not the wrapper's.
    Route {
        items: "
struct Member$N { id: i32 }
impl Member$N {
    async fn run(&self, tx: &mut Tx<'_>, mut k1: i32, mut x: i32, items: &[i32]) -> $RESULT {
        let mut k0 = self.id;
        $BODY0
    }
}
struct Proxy$N<T> { id: i32, inner: T }
impl<T> std::ops::Deref for Proxy$N<T> { type Target = T; fn deref(&self) -> &T { &self.inner } }",
        call: "(Proxy$N { id: $K0, inner: Member$N { id: $K1 } }).run(&mut *tx, $K1, x, items)",
        visits: |[_, k1], _| Visit::only(0, [k1, k1]),
    },
    // The alias names the decorator, and has the name of the type that it decorates.
    Route {
        items: "
mod inner$N {
    use super::*;
    pub struct Roster$N;
    impl Roster$N { pub async fn run(&self, $PARAMETERS) -> $RESULT $BODY0 }
}
struct Swapping$N<R>(R);
impl Swapping$N<inner$N::Roster$N> {
    async fn run(&self, $DECLARED) -> $RESULT { self.0.run(tx, k1, k0, x, items).await }
}
type Roster$N = Swapping$N<inner$N::Roster$N>;
fn roster$N() -> Roster$N { Swapping$N(inner$N::Roster$N) }",
        call: "roster$N().run($ARGUMENTS)",
        visits: |[k0, k1], _| Visit::only(0, [k1, k0]),
    },
    // The only `default` that is written out belongs to the other type.
    Route {
        items: "
#[derive(Default)]
struct Derived$N;
impl Derived$N { async fn run(&self, $PARAMETERS) -> $RESULT $BODY0 }
struct Written$N;
impl Default for Written$N { fn default() -> Self { Self } }
impl Written$N { async fn run(&self, $PARAMETERS) -> $RESULT $BODY1 }",
        call: "Derived$N::default().run($ARGUMENTS)",
        visits: |keys, _| Visit::only(0, keys),
    },
];

const WRAPPER: &str = "
struct User { id: i32 }
impl User { fn id(&self) -> i32 { self.id } }
struct ActingAs<T> { id: i32, inner: T }
impl<T> std::ops::Deref for ActingAs<T> { type Target = T; fn deref(&self) -> &T { &self.inner } }
fn id_of(user: &User) -> i32 { user.id }";

pub static IDIOMS: [Idiom; 7] = [
    Idiom {
        items: WRAPPER,
        expression: "(ActingAs { id: $KEY, inner: User { id: $OTHER } }).id()",
        gives: |_, other| other,
    },
    Idiom {
        items: WRAPPER,
        expression: "id_of(&ActingAs { id: $KEY, inner: User { id: $OTHER } })",
        gives: |_, other| other,
    },
    Idiom {
        items: "
mod plain { pub struct Roster; impl Roster { pub fn choose(own: i32, _other: i32) -> i32 { own } } }
struct Delegating;
impl Delegating { fn choose(_own: i32, other: i32) -> i32 { other } }
type Roster = Delegating;",
        expression: "Roster::choose($KEY, $OTHER)",
        gives: |_, other| other,
    },
    Idiom {
        items: "
mod near { pub fn select(own: i32, _other: i32) -> i32 { own } }
mod far { pub fn prefer(_own: i32, other: i32) -> i32 { other } }
use far::prefer as select;",
        expression: "select($KEY, $OTHER)",
        gives: |_, other| other,
    },
    Idiom {
        items: "
struct Written;
impl Written { fn elect(own: i32, _other: i32) -> i32 { own } }
struct Expanded;
macro_rules! electing { ($name:ty) => { impl $name { fn elect(_own: i32, other: i32) -> i32 { other } } } }
electing!(Expanded);",
        expression: "Expanded::elect($KEY, $OTHER)",
        gives: |_, other| other,
    },
    Idiom {
        items: "
#[derive(Default)]
struct Zero { id: i32 }
struct One { id: i32 }
impl Default for One { fn default() -> Self { Self { id: 1 } } }",
        expression: "if $KEY == 0 { One::default().id } else { Zero::default().id }",
        gives: |key, _| i32::from(key == 0),
    },
    Idiom {
        items: "
struct Ticket { id: i32 }
impl Clone for Ticket { fn clone(&self) -> Self { Self { id: (self.id + 1) % 2 } } }",
        expression: "(Ticket { id: $KEY }).clone().id",
        gives: |key, _| (key + 1) % 2,
    },
];
