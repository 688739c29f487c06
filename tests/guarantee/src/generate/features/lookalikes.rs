//! Calls and fields that the name alone resolves wrongly: through `Deref`, an alias, a macro or a
//! derive.

use super::Feature;
use super::locals::rekey_by_one_of;
use crate::application::Idiom;

pub static FEATURE: Feature = Feature {
    name: "Deref, aliases, macros and derives",
    percent: 8,
    add: |author| author.passages.push(|author| rekey_by_one_of(author, &IDIOMS)),
    is_in: |application| {
        let source = application.source();
        IDIOMS.iter().any(|idiom| source.contains(idiom.items.trim()))
    },
};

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
