//! Trait methods, whose body depends on a type: defaults and overrides, trait objects, generic
//! functions, and implementations for `Vec<T>` and `Option<T>` beside the one for `T`.

use super::Feature;
use super::helpers::call_by_one_of;
use super::locals::rekey_by_one_of;
use crate::application::{Idiom, Route, Visit};
use crate::generate::author::Author;

pub static FEATURE: Feature = Feature {
    name: "traits",
    percent: 18,
    add,
    is_in: |application| application.source().contains("trait "),
};

fn add(author: &mut Author) {
    if author.chance(50) {
        author.passages.push(|author| call_by_one_of(author, &ROUTES));
    } else {
        author.passages.push(|author| rekey_by_one_of(author, &IDIOMS));
    }
}

const DEFAULT_AND_OVERRIDE: &str = "
trait Task$N: Sync { async fn run(&self, $PARAMETERS) -> $RESULT $BODY0 }
struct Usual$N;
impl Task$N for Usual$N {}
struct Special$N;
impl Task$N for Special$N { async fn run(&self, $PARAMETERS) -> $RESULT $BODY1 }
async fn perform$N<T: Task$N>(task: &T, $DECLARED) -> $RESULT { task.run(tx, k0, k1, x, items).await }
async fn either$N($DECLARED) -> $RESULT {
    if x % 2 == 0 {
        perform$N(&Usual$N, tx, k0, k1, x, items).await
    } else {
        perform$N(&Special$N, tx, k0, k1, x, items).await
    }
}";

const CONTAINERS: &str = "
trait Save$N { async fn run(&self, tx: &mut Tx<'_>, k1: i32, x: i32, items: &[i32]) -> $RESULT; }
struct Line$N(i32);
impl Save$N for Line$N {
    async fn run(&self, tx: &mut Tx<'_>, mut k1: i32, mut x: i32, items: &[i32]) -> $RESULT {
        let mut k0 = self.0;
        $BODY0
    }
}
impl Save$N for Vec<Line$N> {
    async fn run(&self, tx: &mut Tx<'_>, k1: i32, x: i32, items: &[i32]) -> $RESULT {
        let mut last = None;
        for line in self { last = Some(line.run(&mut *tx, k1, x, items).await?); }
        last.ok_or(sqlx::Error::RowNotFound)
    }
}
impl Save$N for Option<Line$N> {
    async fn run(&self, tx: &mut Tx<'_>, k1: i32, x: i32, items: &[i32]) -> $RESULT {
        match self {
            Some(line) => line.run(tx, k1, x, items).await,
            None => Line$N(k1).run(tx, k1, x, items).await,
        }
    }
}
fn lines$N(first: i32, second: i32) -> Vec<Line$N> { vec![Line$N(first), Line$N(second)] }
fn line_if_even$N(key: i32, x: i32) -> Option<Line$N> { (x % 2 == 0).then_some(Line$N(key)) }";

fn by_parity(keys: [i32; 2], x: i32) -> Vec<Visit> {
    Visit::only(if x % 2 == 0 { 0 } else { 1 }, keys)
}

pub static ROUTES: [Route; 9] = [
    Route { items: DEFAULT_AND_OVERRIDE, call: "either$N($ARGUMENTS)", visits: by_parity },
    Route {
        items: DEFAULT_AND_OVERRIDE,
        call: "Usual$N.run($ARGUMENTS)",
        visits: |keys, _| Visit::only(0, keys),
    },
    Route {
        items: DEFAULT_AND_OVERRIDE,
        call: "Task$N::run(&Special$N, $ARGUMENTS)",
        visits: |keys, _| Visit::only(1, keys),
    },
    Route {
        items: "
type Boxed$N<'a> = std::pin::Pin<Box<dyn Future<Output = $RESULT> + Send + 'a>>;
trait Task$N: Sync {
    fn run<'a>(&'a self, tx: &'a mut Tx<'_>, mut k0: i32, mut k1: i32, mut x: i32, items: &'a [i32]) -> Boxed$N<'a> {
        Box::pin(async move $BODY0)
    }
}
struct Usual$N;
impl Task$N for Usual$N {}
struct Special$N;
impl Task$N for Special$N {
    fn run<'a>(&'a self, tx: &'a mut Tx<'_>, mut k0: i32, mut k1: i32, mut x: i32, items: &'a [i32]) -> Boxed$N<'a> {
        Box::pin(async move $BODY1)
    }
}
fn task$N(x: i32) -> &'static dyn Task$N { if x % 2 == 0 { &Usual$N } else { &Special$N } }",
        call: "task$N(x).run($ARGUMENTS)",
        visits: by_parity,
    },
    Route {
        items: CONTAINERS,
        call: "Line$N($K0).run(&mut *tx, $K1, x, items)",
        visits: |keys, _| Visit::only(0, keys),
    },
    Route {
        items: CONTAINERS,
        call: "lines$N($K0, $K1).run(&mut *tx, $K1, x, items)",
        visits: |[k0, k1], _| vec![Visit { body: 0, keys: [k0, k1] }, Visit { body: 0, keys: [k1, k1] }],
    },
    Route {
        items: CONTAINERS,
        call: "line_if_even$N($K0, x).run(&mut *tx, $K1, x, items)",
        visits: |[k0, k1], x| Visit::only(0, [if x % 2 == 0 { k0 } else { k1 }, k1]),
    },
    // The default always fails, and the override does not. Both arms send the same statements.
    Route {
        items: "
trait Cover$N: Sync { fn deputy(&self, _own: i32) -> std::result::Result<i32, ()> { Err(()) } }
struct Paired$N;
impl Cover$N for Paired$N { fn deputy(&self, own: i32) -> std::result::Result<i32, ()> { Ok((own + 1) % 2) } }
fn cover$N() -> &'static dyn Cover$N { &Paired$N }
async fn help$N($PARAMETERS) -> $RESULT $BODY0
async fn delegate$N(cover: &dyn Cover$N, $DECLARED) -> $RESULT {
    match cover.deputy(k0) {
        Ok(deputy) => help$N(tx, deputy, k1, x, items).await,
        Err(()) => help$N(tx, k0, k1, x, items).await,
    }
}",
        call: "delegate$N(cover$N(), $ARGUMENTS)",
        visits: |[k0, k1], _| Visit::only(0, [(k0 + 1) % 2, k1]),
    },
    Route {
        items: "
trait Check$N { async fn run(&self, $DECLARED) -> $RESULT; }
struct Alone$N;
impl Check$N for Alone$N { async fn run(&self, $PARAMETERS) -> $RESULT $BODY0 }
impl Check$N for Option<Alone$N> {
    async fn run(&self, $DECLARED) -> $RESULT { Alone$N.run(tx, (k0 + 1) % 2, k1, x, items).await }
}
fn nobody$N() -> Option<Alone$N> { None }",
        call: "nobody$N().run($ARGUMENTS)",
        visits: |[k0, k1], _| Visit::only(0, [(k0 + 1) % 2, k1]),
    },
];

const DESKS: &str = "
trait Desk: Sync {
    const ROOM: i32 = 0;
    fn key(&self, own: i32) -> i32 { own }
    fn room(&self) -> i32 { Self::ROOM }
}
struct Day;
impl Desk for Day {}
struct Night;
impl Desk for Night {
    const ROOM: i32 = 1;
    fn key(&self, own: i32) -> i32 { (own + 1) % 2 }
}
impl Desk for Option<Day> {
    fn key(&self, own: i32) -> i32 { match self { Some(day) => day.key(own), None => (own + 1) % 2 } }
}
impl Desk for Vec<Day> { fn key(&self, own: i32) -> i32 { (own + self.len() as i32) % 2 } }
fn ask(desk: &impl Desk, own: i32) -> i32 { desk.key(own) }
fn room_of<D: Desk>() -> i32 { D::ROOM }";

const ROTAS: &str = "
trait Rota: Sync {
    fn key(&self, own: i32) -> i32 { own }
    fn deputy(&self, _own: i32) -> Option<i32> { None }
}
struct Solo;
impl Rota for Solo {}
struct Pairs;
impl Rota for Pairs {
    fn key(&self, own: i32) -> i32 { (own + 1) % 2 }
    fn deputy(&self, own: i32) -> Option<i32> { Some((own + 1) % 2) }
}
fn rota(number: i32) -> &'static dyn Rota { if number == 0 { &Solo } else { &Pairs } }";

fn flipped(key: i32, _: i32) -> i32 {
    (key + 1) % 2
}

fn flipped_unless_other_is_zero(key: i32, other: i32) -> i32 {
    if other == 0 { key } else { (key + 1) % 2 }
}

pub static IDIOMS: [Idiom; 10] = [
    Idiom { items: DESKS, expression: "Day.key($KEY)", gives: |key, _| key },
    Idiom { items: DESKS, expression: "ask(&Day, $KEY)", gives: |key, _| key },
    Idiom { items: DESKS, expression: "ask(&Night, $KEY)", gives: flipped },
    Idiom { items: DESKS, expression: "<Night as Desk>::key(&Night, $KEY)", gives: flipped },
    Idiom {
        items: DESKS,
        expression: "if $KEY == 0 { Night.room() } else { room_of::<Day>() }",
        gives: |key, _| i32::from(key == 0),
    },
    Idiom {
        items: DESKS,
        expression: "{ let desk: Option<Day> = ($OTHER == 0).then_some(Day); desk.key($KEY) }",
        gives: flipped_unless_other_is_zero,
    },
    Idiom {
        items: DESKS,
        expression: "{ let desks: Vec<Day> = vec![Day]; desks.key($KEY) }",
        gives: flipped,
    },
    Idiom {
        items: ROTAS,
        expression: "rota($OTHER).key($KEY)",
        gives: flipped_unless_other_is_zero,
    },
    Idiom {
        items: ROTAS,
        expression: "{ let rota: Box<dyn Rota> = Box::new(Pairs); rota.key($KEY) }",
        gives: flipped,
    },
    Idiom {
        items: ROTAS,
        expression: "match rota($OTHER).deputy($KEY) { Some(deputy) => deputy, None => $KEY }",
        gives: flipped_unless_other_is_zero,
    },
];
