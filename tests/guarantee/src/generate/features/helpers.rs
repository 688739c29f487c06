//! Functions and methods that take `tx`, and transaction functions that are called with it.

use super::Feature;
use crate::application::Variable::{K0, K1, X};
use crate::application::{Block, Callee, Helper, Invocation, Returns, Route, Step, Value, Visit};
use crate::generate::author::Author;

pub static FEATURE: Feature = Feature {
    name: "helpers",
    percent: 22,
    add,
    is_in: |application| application.steps().iter().any(|step| matches!(step, Step::Call(..))),
};

pub static ROUTES: [Route; 6] = [
    Route {
        items: "async fn help$N($PARAMETERS) -> $RESULT $BODY0",
        call: "help$N($ARGUMENTS)",
        visits: |keys, _| Visit::only(0, keys),
    },
    // Every helper of this kind has the same name, in a module of its own.
    Route {
        items: "mod part$N { use super::*; pub async fn run($PARAMETERS) -> $RESULT $BODY0 }",
        call: "part$N::run($ARGUMENTS)",
        visits: |keys, _| Visit::only(0, keys),
    },
    Route {
        items: "struct Store$N;\nimpl Store$N { async fn run($PARAMETERS) -> $RESULT $BODY0 }",
        call: "Store$N::run($ARGUMENTS)",
        visits: |keys, _| Visit::only(0, keys),
    },
    // The keys travel in the fields of the receiver.
    Route {
        items: "
struct Pair$N { first: i32, second: i32 }
impl Pair$N {
    fn new(second: i32, first: i32) -> Self { Self { first, second } }
    async fn run(&self, tx: &mut Tx<'_>, mut x: i32, items: &[i32]) -> $RESULT {
        let (mut k0, mut k1) = (self.first, self.second);
        $BODY0
    }
}",
        call: "Pair$N::new($K1, $K0).run(&mut *tx, x, items)",
        visits: |keys, _| Visit::only(0, keys),
    },
    // The first key is optional, and the second stands in for it.
    Route {
        items: "
async fn help$N(tx: &mut Tx<'_>, wanted: Option<i32>, mut k1: i32, mut x: i32, items: &[i32]) -> $RESULT {
    let mut k0 = wanted.unwrap_or(k1);
    $BODY0
}",
        call: "help$N(&mut *tx, if x % 2 == 0 { Some($K0) } else { None }, $K1, x, items)",
        visits: |[k0, k1], x| Visit::only(0, [if x % 2 == 0 { k0 } else { k1 }, k1]),
    },
    Route {
        items: "
enum Job$N { First(i32), Second { key: i32 } }
impl Job$N {
    async fn run(self, tx: &mut Tx<'_>, mut k1: i32, mut x: i32, items: &[i32]) -> $RESULT {
        match self {
            Self::First(mut k0) => $BODY0
            Self::Second { key: mut k0 } => $BODY1
        }
    }
}",
        call: "Job$N::run(if x % 2 == 0 { Job$N::First($K0) } else { Job$N::Second { key: $K1 } }, \
               &mut *tx, $K1, x, items)",
        visits: |[k0, k1], x| match x % 2 {
            0 => Visit::only(0, [k0, k1]),
            _ => Visit::only(1, [k1, k1]),
        },
    },
];

fn add(author: &mut Author) {
    author.passages.push(|author| call_by_one_of(author, &ROUTES));
    if author.chance(40) {
        author.passages.push(call_transaction_function);
    }
}

fn call_transaction_function(author: &mut Author) -> Block {
    if author.functions.is_empty() {
        return call_by_one_of(author, &ROUTES);
    }
    author.spend();
    let callee = Callee::Function(author.rng.usize(..author.functions.len()));
    let keys = arguments(author);
    vec![Step::Call(Invocation { callee, keys, into: X }, Default::default())]
}

fn arguments(author: &mut Author) -> [Value; 2] {
    [author.key(), author.pick(&[Value::Of(K1), Value::Of(K1), Value::Of(K0)])]
}

/// Calls a helper that exists, or a new one that is reached by one of `routes`.
pub fn call_by_one_of(author: &mut Author, routes: &'static [Route]) -> Block {
    let number = if !author.helpers.is_empty() && author.chance(40) {
        author.spend();
        author.rng.usize(..author.helpers.len())
    } else {
        define(author, routes)
    };
    let keys = arguments(author);
    let into = author.pick(&[K0, K0, K1, X]);
    let blocks = if author.helpers[number].returns.is_option() {
        author.branches()
    } else {
        Default::default()
    };
    let call = Step::Call(Invocation { callee: Callee::Helper(number), keys, into }, blocks);
    match author.rng.u8(..10) {
        0..2 => author.between_hold_and_read(call),
        2..7 => {
            // A read in the helper is safe only if it is of this same row.
            let table = author.focus();
            vec![author.hold(&table), call]
        }
        _ => vec![call],
    }
}

fn define(author: &mut Author, routes: &'static [Route]) -> usize {
    let route = &routes[author.rng.usize(..routes.len())];
    let bodies = (0..route.bodies()).map(|_| author.helper_body()).collect();
    let returns = Returns {
        early: author.pick(&[None, Some(Value::Of(K0)), Some(Value::Of(K1))]),
        last: author.pick(&[Value::Of(K0), Value::Of(K0), Value::Of(K1), Value::Parity(X)]),
    };
    author.helpers.push(Helper { route, bodies, returns });
    author.helpers.len() - 1
}
