//! What the build tells the run time to check.

use repmila_build::__private::running::Sight::{self, Held, Mixed, Nothing, Snapshot};
use repmila_build::__private::running::{Blueprint, Lookup, Surveyed};
use repmila_build::__private::{Analysis, Recorded, with_stack};

use crate::support::{Crate, function};

const SCHEMA: &str = "
    CREATE TABLE account (id int PRIMARY KEY, name text UNIQUE, balance int, closed bool);
    CREATE TABLE seat (hall int, number int, taken bool, PRIMARY KEY (hall, number));
    CREATE TABLE rate (id int PRIMARY KEY, percent int);
    CREATE FUNCTION total() RETURNS bigint LANGUAGE sql AS 'SELECT sum(balance) FROM account';
    CREATE FUNCTION hold(key int) RETURNS void LANGUAGE sql AS 'SELECT pg_advisory_lock(key)';";

const HELPERS: &str = r#"
    async fn get(tx: &mut Tx<'_>, id: i32) -> Result<i32> {
        query_scalar("SELECT balance FROM account WHERE id = $1").bind(id).fetch_one(tx).await
    }
    async fn set(tx: &mut Tx<'_>, id: i32) -> Result<()> {
        query("UPDATE account SET balance = 0 WHERE id = $1").bind(id).execute(tx).await?;
        Ok(())
    }"#;

const PAY: &str = "UPDATE account SET balance = balance + $2 WHERE id = $1";
const OPEN: &str = "INSERT INTO account (id, balance) VALUES ($1, $2)";
const CLOSE: &str = "DELETE FROM account WHERE id = $1";

/// The plan of the function `f`.
pub fn blueprint(source: &str, settings: &str) -> Blueprint {
    let krate = Crate::new(SCHEMA, source);
    krate.write("repmila.toml", settings);
    let folder = krate.path();
    let blueprint = with_stack(|| {
        let analysis = Analysis::of(&folder, Recorded::Keep);
        let (application, plan) =
            analysis.planned().unwrap_or_else(|| panic!("{:?}", analysis.faults));
        let function = application.under(plan).into_iter().find(|own| own.name() == "f").unwrap();
        Blueprint::new(function, &[&Surveyed::new(plan)]).unwrap()
    });
    blueprint.unwrap()
}

fn with_body(body: &str, settings: &str) -> Blueprint {
    let source = format!(
        "#[transaction]
        async fn f(tx: &mut Tx<'_>, a: i32, b: i32, all: &[i32], maybe: bool) -> Result<()> {{
            {body}
            Ok(())
        }}
        {HELPERS}"
    );
    blueprint(&source, settings)
}

/// The transitions that carry a key, between statements that are numbered from 1 as written.
fn carried(body: &str) -> Vec<(usize, usize)> {
    let mut pairs = Vec::new();
    for (from, waypoint) in with_body(body, "").waypoints.iter().enumerate() {
        let carrying = waypoint.next.iter().filter(|transition| !transition.keeps.is_empty());
        pairs.extend(carrying.map(|transition| (from, transition.to)));
    }
    pairs
}

/// The parameters that the guard compares, for each statement.
fn compared(blueprint: &Blueprint) -> Vec<Vec<usize>> {
    let statements = blueprint.waypoints[1..].iter();
    statements.map(|waypoint| waypoint.keys.iter().map(|key| key.parameter).collect()).collect()
}

fn compares_nothing(blueprint: &Blueprint) -> bool {
    compared(blueprint).iter().all(Vec::is_empty)
}

#[test]
fn a_key_is_carried_from_its_first_use_to_its_last_and_no_further() {
    let body = "get(tx, a).await?; get(tx, b).await?; set(tx, a).await?; set(tx, 5).await?;";
    assert_eq!(carried(body), [(1, 2), (2, 3)]);
}

#[test]
fn a_function_whose_rows_are_all_different_has_nothing_compared() {
    assert!(compares_nothing(&with_body("get(tx, a).await?; set(tx, b).await?;", "")));
}

#[test]
fn one_row_in_two_branches_is_not_compared_since_only_one_runs() {
    let body = "if maybe { get(tx, a).await?; } else { set(tx, a).await?; }";
    assert!(compares_nothing(&with_body(body, "")));
}

#[test]
fn one_value_in_the_keys_of_two_tables_is_compared() {
    let source = function("f", &["SELECT percent FROM rate WHERE id = $1", PAY]);
    assert_eq!(compared(&blueprint(&source, "")), [[1], [1]]);
}

#[test]
fn the_keys_of_an_ignored_table_are_not_compared() {
    let body = "get(tx, a).await?; set(tx, a).await?;";
    assert!(compares_nothing(&with_body(body, "ignore = [\"account\"]")));
}

#[test]
fn the_remedy_in_the_guards_message_ends_the_comparison() {
    let body = "get(tx, a).await?; set(tx, std::hint::black_box(a)).await?;";
    assert!(compares_nothing(&with_body(body, "")));
}

#[test]
fn a_key_is_carried_through_an_optional_statement_and_around_it() {
    let body = "get(tx, a).await?; if maybe { set(tx, b).await?; } set(tx, a).await?;";
    assert_eq!(carried(body), [(1, 2), (1, 3), (2, 3)]);
}

#[test]
fn a_row_of_one_pass_is_not_carried_into_the_next() {
    let body = "for &id in all { get(tx, id).await?; set(tx, id).await?; }";
    assert_eq!(carried(body), [(1, 2)]);
}

#[test]
fn a_row_from_outside_a_loop_is_carried_through_every_pass() {
    let body = "get(tx, a).await?; for _ in all { set(tx, a).await?; }";
    assert_eq!(carried(body), [(1, 2), (2, 2)]);
}

#[test]
fn a_row_of_an_outer_loop_is_carried_through_the_inner_one_alone() {
    let body = "for &id in all { get(tx, id).await?; for _ in all { set(tx, id).await?; } }";
    // The ways back to statement 1 begin a new pass of the outer loop.
    assert_eq!(carried(body), [(1, 2), (2, 2)]);
}

#[test]
fn each_column_of_a_composite_key_is_compared_wherever_it_is_bound() {
    let body = r#"
        query("SELECT taken FROM seat WHERE hall = $1 AND number = $2")
            .bind(a).bind(b).fetch_one(&mut *tx).await?;
        query("UPDATE seat SET taken = $1 WHERE number = $2 AND hall = $3")
            .bind(maybe).bind(b).bind(a).execute(&mut *tx).await?;"#;
    let blueprint = with_body(body, "");
    let slot = |waypoint: usize, parameter| {
        let keys = &blueprint.waypoints[waypoint].keys;
        keys.iter().find(|key| key.parameter == parameter).unwrap().slot
    };
    assert_eq!(compared(&blueprint), [[1, 2], [2, 3]]);
    assert_eq!([slot(1, 1), slot(1, 2)], [slot(2, 3), slot(2, 2)]);
}

#[test]
fn two_parameters_of_one_statement_that_name_one_row_are_compared() {
    let body = r#"
        query("UPDATE account SET balance = (SELECT balance FROM account WHERE id = $1) WHERE id = $2")
            .bind(a).bind(a).execute(&mut *tx).await?;"#;
    assert_eq!(compared(&with_body(body, "")), [[1, 2]]);
}

#[test]
fn only_a_text_that_is_sent_on_the_way_to_an_error_is_marked_so() {
    let body = "set(tx, a).await?;
        if maybe { get(tx, b).await?; return Err(sqlx::Error::RowNotFound); }
        get(tx, a).await?;";
    let statements = with_body(body, "").statements;
    assert_eq!(Vec::from_iter(statements.iter().map(|text| text.on_error_path)), [false, true]);
}

/// What `sql` sees with a row and without one, beside one function for each list in `others`.
fn sights(sql: &str, others: &[&[&str]]) -> (Sight, Sight) {
    let mut source = function("f", &[sql]);
    for (number, statements) in others.iter().enumerate() {
        source += &function(&format!("other{number}"), statements);
    }
    let sights = blueprint(&source, "promote = \"none\"").variants[0].sights[0];
    (sights.with_row, sights.without_row)
}

#[test]
fn a_read_of_columns_that_nothing_changes_sees_nothing() {
    assert_eq!(sights("SELECT name FROM account WHERE id = $1", &[&[PAY]]), (Nothing, Nothing));
}

#[test]
fn a_plain_read_of_changing_rows_sees_one_snapshot() {
    assert_eq!(sights("SELECT sum(balance) FROM account", &[&[PAY]]), (Snapshot, Snapshot));
}

#[test]
fn a_row_that_can_appear_but_never_change_is_as_good_as_held_once_it_is_found() {
    let read = "SELECT name FROM account WHERE id = $1";
    assert_eq!(sights(read, &[&[OPEN]]), (Held, Snapshot));
    assert_eq!(sights(read, &[&[OPEN], &[CLOSE]]), (Snapshot, Snapshot));
}

#[test]
fn a_keyed_write_holds_its_row_only_if_it_acts_on_it() {
    let sql = "UPDATE account SET balance = balance - $2 WHERE id = $1 AND balance >= $2";
    assert_eq!(sights(sql, &[]), (Held, Snapshot));
}

#[test]
fn a_miss_can_be_false_only_if_one_transaction_both_deletes_and_inserts() {
    assert_eq!(sights(PAY, &[&[CLOSE], &[OPEN]]), (Held, Snapshot));
    assert_eq!(sights(PAY, &[&[CLOSE, OPEN]]), (Held, Mixed));
}

#[test]
fn a_miss_can_be_false_if_the_key_moves_between_rows() {
    let lock = "SELECT id FROM account WHERE name = $1 FOR UPDATE";
    assert_eq!(sights(lock, &[&["UPDATE account SET name = $2 WHERE id = $1"]]), (Held, Mixed));
}

#[test]
fn a_write_by_predicate_takes_its_rows_from_different_states() {
    assert_eq!(sights("UPDATE account SET balance = 0 WHERE balance < $1", &[]), (Mixed, Mixed));
}

#[test]
fn a_write_that_waits_takes_its_subquery_from_an_earlier_state() {
    let sql =
        "UPDATE account SET balance = balance + (SELECT max(balance) FROM account) WHERE id = $1";
    assert_eq!(sights(sql, &[]), (Mixed, Mixed));
}

#[test]
fn a_volatile_function_has_snapshots_of_its_own() {
    assert_eq!(sights("SELECT total() - total()", &[&[PAY]]), (Mixed, Mixed));
}

#[test]
fn a_write_whose_error_is_caught_has_seen_a_row_that_it_does_not_hold() {
    let sql = "DO $$ BEGIN INSERT INTO account (id) VALUES (1);
        EXCEPTION WHEN unique_violation THEN NULL; END $$";
    assert_eq!(sights(sql, &[]), (Mixed, Mixed));
}

#[test]
fn a_promoted_read_holds_its_row() {
    let body = "get(tx, a).await?; set(tx, a).await?;";
    let read = |settings| with_body(body, settings).variants[0].sights[0].with_row;
    assert_eq!([read("promote = \"auto\""), read("promote = \"none\"")], [Held, Snapshot]);
}

/// The lookups of `sql` in a function that then inserts into the same table.
fn lookups(sql: &str) -> Vec<Lookup> {
    blueprint(&function("f", &[sql, OPEN]), "").statements.remove(0).lookups
}

#[test]
fn a_search_by_a_unique_key_is_a_lookup_of_that_index() {
    let expected = Lookup {
        indexes: vec!["account_name_key".into()],
        parameters: vec![2],
        shown_by_result: true,
    };
    assert_eq!(lookups("SELECT balance + $1 FROM account WHERE name = $2"), [expected]);
}

#[test]
fn a_subquery_is_a_lookup_whose_result_does_not_show_whether_it_found_the_row() {
    let expected = Lookup {
        indexes: vec!["account_pkey".into()],
        parameters: vec![1],
        shown_by_result: false,
    };
    assert_eq!(lookups("SELECT (SELECT 1 FROM account WHERE id = $1)"), [expected]);
}

#[test]
fn a_search_with_a_further_condition_is_no_lookup_since_it_can_pass_over_the_row() {
    assert_eq!(lookups("SELECT id FROM account WHERE id = $1 AND NOT closed"), []);
}

#[test]
fn a_session_lock_is_noticed_also_inside_a_function_and_a_transaction_lock_is_not_one() {
    let statements =
        ["SELECT pg_advisory_lock($1)", "SELECT hold($1)", "SELECT pg_advisory_xact_lock($1)"];
    let planned = blueprint(&function("f", &statements), "").statements;
    let flags = Vec::from_iter(planned.iter().map(|statement| statement.takes_session_lock));
    assert_eq!(flags, [true, true, false]);
}

#[test]
fn text_built_at_run_time_may_take_a_session_lock_and_see_anything() {
    let source = r#"
        #[transaction(template = "U[X: account{id, balance}{balance}]")]
        async fn f(tx: &mut Tx<'_>, sql: String) -> Result<()> {
            query(sqlx::AssertSqlSafe(sql)).execute(tx).await?;
            Ok(())
        }"#;
    let blueprint = blueprint(source, "");
    assert!(blueprint.statements[0].takes_session_lock);
    assert_eq!(blueprint.variants[0].sights[0].with_row, Mixed);
    assert_eq!(tables(&blueprint), [("account", true)]);
}

fn tables(blueprint: &Blueprint) -> Vec<(&str, bool)> {
    blueprint.tables.iter().map(|table| (table.name.as_str(), table.changes)).collect()
}

#[test]
fn a_functions_tables_include_those_on_its_way_to_an_error_and_no_ignored_one() {
    let body = r#"
        set(tx, a).await?;
        query("UPDATE seat SET taken = false").execute(&mut *tx).await?;
        if maybe {
            query("SELECT percent FROM rate").fetch_all(&mut *tx).await?;
            return Err(sqlx::Error::RowNotFound);
        }"#;
    let blueprint = with_body(body, "ignore = [\"seat\"]");
    assert_eq!(tables(&blueprint), [("account", true), ("rate", false)]);
}
