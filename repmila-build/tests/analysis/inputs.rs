//! Files as people save them, damaged files, and input past the limits.

mod lock_files;
mod settings;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::support::{Crate, function};

const SCHEMA: &str = "-- caf\u{e9}\nCREATE TABLE t (\n    id int PRIMARY KEY,\n    x int\n);\n";
const SETTINGS: &str = "promote = \"none\"\nunmanaged = \"deny\"\ntune = 4\nignore = []\n";

fn sample() -> Crate {
    let krate = Crate::new(
        SCHEMA,
        &function("f", &["SELECT x FROM t WHERE id = $1", "UPDATE t SET x = 1 WHERE id = $1"]),
    );
    krate.write("repmila.toml", SETTINGS).accept();
    krate
}

#[test]
fn a_file_means_the_same_however_it_is_saved() {
    let krate = sample();
    let expected = krate.plan();
    assert_eq!(expected.brief(), "SI");
    for file in ["migrations/1_init.sql", "repmila.toml", "repmila.lock"] {
        let text = std::fs::read_to_string(krate.path().join(file)).unwrap();
        let utf16 = |order: fn(u16) -> [u8; 2]| {
            format!("\u{feff}{text}").encode_utf16().flat_map(order).collect()
        };
        let plain = [
            format!("\u{feff}{text}"),
            text.replace('\n', "\r\n"),
            text.replace("    ", "\t").replace(" = ", "\t=\t"),
            text.trim_end().to_owned(),
        ];
        let latin1 = file
            .ends_with(".sql")
            .then(|| text.chars().map(|c| u8::try_from(c).unwrap()).collect());
        for bytes in plain
            .map(String::into_bytes)
            .into_iter()
            .chain([utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)])
            .chain(latin1)
        {
            assert_eq!(
                krate.write(file, &bytes).plan(),
                expected,
                "{file}: {}",
                String::from_utf8_lossy(&bytes)
            );
        }
    }
}

#[test]
fn a_name_in_a_legacy_encoding_is_not_guessed_at() {
    let errors =
        sample().write("migrations/2_more.sql", b"\nCREATE TABLE caf\xe9 (a int);").plan().errors;
    assert!(
        errors.starts_with("migrations/2_more.sql:2:") && errors.contains("save the file as UTF-8"),
        "{errors}"
    );
}

#[test]
fn damaged_input_never_panics() {
    let krate = sample();
    let routine = "CREATE FUNCTION g() RETURNS trigger LANGUAGE plpgsql AS $$ DECLARE n int := 1; BEGIN FOR n IN 1..2 LOOP SELECT x INTO NEW.x FROM t; END LOOP; RETURN NEW; END $$;
        CREATE TRIGGER g BEFORE UPDATE ON t FOR EACH ROW EXECUTE FUNCTION g(); CREATE VIEW v (a) AS SELECT * FROM t JOIN t u USING (id) WHERE t.x = E'\\'' FOR UPDATE;";
    krate.write("migrations/2_more.sql", routine);
    for file in [
        "repmila.toml",
        "repmila.lock",
        "migrations/1_init.sql",
        "migrations/2_more.sql",
        "src/lib.rs",
    ] {
        let good = std::fs::read_to_string(krate.path().join(file)).unwrap();
        let chars: Vec<_> = good.chars().collect();
        let damaged = (0..chars.len(), 0..12_usize, prop_oneof![".{0,2}", "[ -~\n]{0,3}"])
            .prop_map(|(at, cut, insert)| {
                chars[..at]
                    .iter()
                    .copied()
                    .chain(insert.chars())
                    .chain(chars.iter().skip(at + cut).copied())
                    .collect()
            });
        let config = Config {
            cases: 250,
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..Config::default()
        };
        let checked =
            TestRunner::new(config).run(&prop_oneof![1 => ".*", 9 => damaged], |text: String| {
                let outcome = krate.write(file, text).plan();
                prop_assert!(outcome.errors.is_empty() != outcome.lock.is_empty());
                Ok(())
            });
        checked.unwrap();
        krate.write(file, good);
    }
}

#[test]
fn input_past_the_limits_is_refused() {
    let body = |code: String| {
        function("f", &["SELECT x FROM t"]).replace("Ok(())", &format!("{code}; Ok(())"))
    };
    let loops = format!(
        "{} query(\"SELECT 1\").execute(&mut *tx).await?; {}",
        "for _ in 0..a {".repeat(30),
        "}".repeat(30)
    );
    let doubling: String = (0..40)
        .map(|n| {
            format!("async fn h{n}(tx: &mut Tx<'_>) {{ h{0}(tx).await; h{0}(tx).await }}", n + 1)
        })
        .collect();
    for (source, refusal) in [
        (
            function("f", &[&format!("SELECT {}1{}", "(".repeat(5000), ")".repeat(5000))]),
            "nests over",
        ),
        (function("f", &[&format!("SELECT {}true", "NOT ".repeat(50_000))]), "chains over"),
        (function("f", &[&"SELECT 1, 2 UNION ".repeat(20_000)]), "chains over"),
        (body(format!("{}1{}", "(".repeat(5000), ")".repeat(5000))), "nests over"),
        (body("!".repeat(50_000) + "a"), "chains over"),
        (body(loops), "with its loops run twice"),
        (
            body("h0(tx).await".to_owned()) + &doubling + "async fn h40(_: &mut Tx<'_>) {}",
            "too large to follow: they have over 500000 expressions",
        ),
        (" ".repeat(17 << 20), "over 16 MiB"),
    ] {
        let errors = Crate::new(SCHEMA, &source).plan().errors;
        assert!(errors.contains(refusal), "{refusal}: {errors:.300}");
    }
}

#[test]
fn input_just_within_the_limits_is_planned() {
    let sql =
        format!("SELECT {}x{}{} FROM t", "(".repeat(200), ")".repeat(200), " + 1".repeat(4000));
    let branches = "if a > 0 { query(\"UPDATE t SET x = x + 1 WHERE id = $1\").bind(a).execute(&mut *tx).await?; }".repeat(60);
    let source = function("f", &[&sql])
        + &function("g", &[])
            .replace("Ok(())", &format!("{branches} let _ = {}a; Ok(())", "!".repeat(9000)));
    assert_eq!(Crate::new(SCHEMA, &source).plan().brief(), "RC RC");
}

#[test]
fn many_short_things_in_a_row_are_not_one_long_chain() {
    let many = |piece: &str| -> String {
        (0..11_000).map(|number| piece.replace('N', &number.to_string())).collect()
    };
    for source in [
        many("#[inline] fn gN() -> Option<u8> { todo() }\n"),
        many("type TN = Vec<u8>;\n"),
        format!("struct Wide {{ {} }}", many("fN: Option<u8>, ")),
        format!("fn g() {{ match a {{ {} }} }}", many("(N | 0, _) => {} ")),
        format!("{} fn g() {{}}", many("/// Line N.\n")),
    ] {
        let outcome = Crate::new(SCHEMA, &(function("f", &["SELECT x FROM t"]) + &source)).plan();
        assert_eq!(outcome.brief(), "RC", "{source:.60}");
    }
}

#[test]
fn a_file_may_hold_hundreds_of_transaction_functions() {
    let source: String = (0..800).map(|number| function(&format!("f{number}"), &[])).collect();
    let outcome = Crate::new(SCHEMA, &source).plan();
    assert_eq!(outcome.errors, "");
    assert_eq!(outcome.levels.len(), 800);
}

#[test]
fn a_module_too_deep_to_read_is_an_error_and_not_skipped() {
    let krate = Crate::new(SCHEMA, "#[path = \"m0.rs\"] mod inner;");
    for depth in 0..70 {
        krate.write(
            &format!("src/m{depth}.rs"),
            format!("#[path = \"m{}.rs\"] mod inner;", depth + 1),
        );
    }
    let errors = krate.plan().errors;
    assert!(errors.contains("src/m63.rs:1") && errors.contains("nest over 64 deep"), "{errors}");
}

#[test]
fn a_choice_among_a_hundred_statements_is_still_followed() {
    let arms: String =
        (0..100).map(|number| format!("{number} => \"SELECT x + {number} FROM t\",")).collect();
    let send = format!("query(match a {{ {arms} }}).execute(&mut *tx).await?; Ok(())");
    assert_eq!(
        Crate::new(SCHEMA, &function("f", &[]).replace("Ok(())", &send)).plan().brief(),
        "RC"
    );
}

#[test]
fn a_query_that_is_bound_under_many_conditions_is_still_followed() {
    let binds = "if a > 0 { q = q.bind(a) }".repeat(40);
    let send = format!(
        "let mut q = query(\"SELECT x FROM t\"); {binds} q.execute(&mut *tx).await?; Ok(())"
    );
    assert_eq!(
        Crate::new(SCHEMA, &function("f", &[]).replace("Ok(())", &send)).plan().brief(),
        "RC"
    );
}
