//! Mistakes in `repmila.toml`.

use super::sample;

/// The errors that these settings give, from the second line of the file on.
fn errors(settings: &str) -> Vec<String> {
    let outcome = sample().write("repmila.toml", format!("# settings\n{settings}")).plan();
    outcome.errors.lines().map(str::to_owned).collect()
}

/// The same, without the help.
fn messages(settings: &str) -> Vec<String> {
    errors(settings).into_iter().filter(|line| !line.starts_with("help: ")).collect()
}

/// If the key were passed over, the user would believe in a setting that has no effect.
#[test]
fn a_misspelt_setting_is_refused_with_the_nearest_one() {
    assert_eq!(
        errors(r#"promot = "none""#),
        ["repmila.toml:2: unknown setting `promot` [RP105]", "help: did you mean `promote`?"]
    );
}

#[test]
fn a_wrong_word_is_refused_with_the_words_that_are_allowed() {
    assert_eq!(
        errors(r#"promote = "all""#),
        [
            "repmila.toml:2: `promote` cannot have this value [RP106]",
            r#"help: write "auto", "none" or a list of reads"#
        ]
    );
}

/// `true` could be read as either "allow" or "deny".
#[test]
fn a_flag_does_not_stand_for_a_word() {
    assert_eq!(
        errors("unmanaged = true"),
        [
            "repmila.toml:2: `unmanaged` cannot have this value [RP106]",
            r#"help: write "warn", "deny" or "allow""#
        ]
    );
}

/// The plan in force is always one of the plans, so there cannot be none.
#[test]
fn the_number_of_plans_to_tune_is_from_1_to_64() {
    let refusal = [
        "repmila.toml:2: `tune` cannot have this value [RP106]",
        r#"help: write a number of plans from 1 to 64, or "all""#,
    ];
    assert_eq!(errors("tune = 0"), refusal);
    assert_eq!(errors("tune = 1"), [""; 0]);
    assert_eq!(errors("tune = 64"), [""; 0]);
    assert_eq!(errors("tune = 65"), refusal);
}

/// If the value were read as an empty list, the setting would silently do nothing.
#[test]
fn a_list_must_be_a_list_and_hold_only_strings() {
    assert_eq!(
        errors(r#"ignore = "t""#),
        [
            "repmila.toml:2: `ignore` must be a list of strings [RP106]",
            r#"help: write `ignore = ["…"]`"#
        ]
    );
    assert_eq!(
        messages("promote = [1]"),
        ["repmila.toml:2: `promote` must be a list of strings [RP106]"]
    );
}

/// The sample has migrations, but a plan made from those would not be the one that was asked for.
#[test]
fn a_schema_that_does_not_exist_does_not_fall_back_to_the_migrations() {
    assert_eq!(
        messages(r#"schema = "nowhere""#),
        ["repmila.toml:2: `nowhere` does not exist [RP109]"]
    );
}

/// The missing crate's functions could make the levels of this one unsafe.
#[test]
fn a_joined_crate_that_does_not_exist_is_not_skipped() {
    assert_eq!(
        messages(r#"crates = ["nowhere"]"#),
        ["repmila.toml:2: `nowhere` is not a crate [RP110]"]
    );
    assert_eq!(
        messages(r#"crates = ["nowhere/*"]"#),
        ["repmila.toml:2: `nowhere/*` matches no crate [RP110]"]
    );
}

#[test]
fn a_syntax_error_is_reported_once_at_its_line() {
    let [only] = messages("promote =").try_into().unwrap();
    assert!(only.starts_with("repmila.toml:2: this is not valid TOML: "), "{only}");
}

/// The settings do not depend on one another, so one build can show all their mistakes.
#[test]
fn every_bad_setting_is_reported() {
    assert_eq!(
        messages("promot = 1\ntune = 0\ncrates = [\"a\", \"b\"]\nschema = \"c\""),
        [
            "repmila.toml:2: unknown setting `promot` [RP105]",
            "repmila.toml:3: `tune` cannot have this value [RP106]",
            "repmila.toml:4: `a` is not a crate [RP110]",
            "repmila.toml:4: `b` is not a crate [RP110]",
            "repmila.toml:5: `c` does not exist [RP109]",
        ]
    );
}
