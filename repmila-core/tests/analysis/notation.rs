//! Reading and writing the notation.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use repmila_core::Workload;

const EVERYTHING: &str = r#"store::take:
    R?[X: audit.log{a, "b ""c"""}]
    block b1 {
        repeat {
            (L[Y: t{a} where {b}]
             U[*: t{a}{b}])
            either {
                leave b1
            } or {
                return
            } or {
                rollback
            }
        }
    }
    probed cascade D[*: t{a}]
    probed P[Z: t{a}{b}]
    W[Z: t{b}]
    I[V: t]
    A[*: t]
    N[V: t]
    K[V: t{a} by {a}]
    M[*: t{a}]
repeat:
"#;

#[test]
fn every_construct_prints_as_it_was_read() {
    assert_eq!(Workload::parse(EVERYTHING).unwrap().to_string(), EVERYTHING);
}

#[test]
fn mistakes_are_located_and_explained() {
    let deep = format!("T: {}", "repeat {".repeat(100_000));
    let wide = format!("T: {} R[X: t{{a}}] {}", "repeat {".repeat(40), "}".repeat(40));
    for (text, offset, message) in [
        ("", 0, "a template's name"),
        ("T: R[X t{a}]", 7, "expected `:`"),
        ("T: U[X: t{a}]", 12, "the written columns"),
        ("T: R[X: t{a}] W[X: u{a}]", 14, "use another variable"),
        ("T: R[X: t{a}] W[X: t{A}]", 21, "use one spelling"),
        ("T: T:", 3, "two templates named"),
        ("T: leave x", 9, "enclosing block"),
        ("T: Q[X: t]", 3, "an operation"),
        (&deep, 1034, "nest over"),
        (&wide, 0, "split it"),
    ] {
        let error = Workload::parse(text).unwrap_err();
        assert!(error.message.contains(message), "{error}");
        assert_eq!(error.offset, offset, "{error}");
    }
}

fn damaged() -> impl Strategy<Value = String> {
    let words: Vec<_> = EVERYTHING.split_inclusive([' ', '[', '{']).collect();
    (
        0..words.len(),
        0..4_usize,
        prop_oneof![".{0,3}", proptest::sample::select(words.clone()).prop_map(String::from)],
    )
        .prop_map(move |(at, cut, insert)| {
            [words[..at].concat(), insert, words[(at + cut).min(words.len())..].concat()].concat()
        })
}

proptest! {
    #![proptest_config(Config { cases: 2000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn any_text_is_refused_or_round_trips_and_is_analysed(text in prop_oneof![".*", damaged()]) {
        match Workload::parse(&text) {
            Err(error) => prop_assert!(text.is_char_boundary(error.offset)),
            Ok(workload) => {
                let printed = workload.to_string();
                prop_assert_eq!(Workload::parse(&printed).unwrap().to_string(), printed);
                if let Ok(levels) = workload.allocate_from(&[], &[]) {
                    prop_assert!(workload.check(&levels).is_none());
                }
            }
        }
    }
}

#[test]
fn a_file_of_the_first_release_opens_whole() {
    let stored = include_str!("../data/first-release.templates");
    let workload = Workload::parse(stored).unwrap();
    let counts: Vec<_> = workload.templates().iter().map(|own| own.operations().count()).collect();
    assert_eq!(counts, [4, 10, 1]);
    let printed = workload.to_string();
    for operation in
        ["L?[X: t{a} where {b}]", "R?[Y: t{a} by {email}]", "probed cascade D[*: child{parent}]"]
    {
        assert!(printed.contains(operation), "{operation} is not in {printed}");
    }
}
