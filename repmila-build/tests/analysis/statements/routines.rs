//! The statements of triggers and functions have keys and an order, where it is known when they run.

use super::terms;

const TABLES: &str = "
    CREATE TABLE post (id int PRIMARY KEY, replies int);
    CREATE TABLE reply (id serial PRIMARY KEY, post int REFERENCES post);";

const COUNT: &str = "UPDATE post SET replies = replies + 1 WHERE id = NEW.post;";

fn with_trigger(name: &str, body: &str, sql: &str) -> String {
    let schema = format!(
        "{TABLES}
        CREATE FUNCTION tally() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN {body} RETURN NULL; END $$;
        CREATE TRIGGER {name} AFTER INSERT OR DELETE ON reply FOR EACH ROW EXECUTE FUNCTION tally();"
    );
    terms(&schema, sql)
}

fn with_function(options: &str, body: &str) -> String {
    let schema = format!(
        "{TABLES} CREATE FUNCTION act(own int) RETURNS void LANGUAGE plpgsql {options} AS $$ {body} $$;"
    );
    terms(&schema, "SELECT act($1)")
}

#[test]
fn a_trigger_is_keyed_by_the_new_row() {
    assert_eq!(
        with_trigger("tally", COUNT, "INSERT INTO reply (post) VALUES ($1)"),
        "(inserted A[*: reply sets {post = $post}] K[*: post{id} at {id = $post}]) indirect U?[post: post{id, replies}{replies} at {id = $post} sets {replies = +1}]"
    );
}

#[test]
fn each_of_several_rows_has_values_of_its_own() {
    assert_eq!(
        with_trigger("tally", COUNT, "INSERT INTO reply (post) VALUES ($1), ($2)"),
        "(A[*: reply sets {post = @post}] K[*: post{id} at {id = @post}]) repeat { indirect U?[post: post{id, replies}{replies} at {id = @id} sets {replies = +1}] }"
    );
}

#[test]
fn only_the_branch_for_the_event_counts() {
    let body = format!(
        "IF TG_OP = 'INSERT' THEN {COUNT} ELSIF TG_OP = 'DELETE' THEN DELETE FROM post WHERE id = OLD.post AND replies = 1; END IF;"
    );
    assert!(!with_trigger("tally", &body, "INSERT INTO reply (post) VALUES ($1)").contains("D"));
    assert!(!with_trigger("tally", &body, "DELETE FROM reply WHERE id = $1").contains("U"));
}

/// The check of the foreign key is a trigger too, whose name starts with `RI_`.
#[test]
fn a_trigger_that_runs_before_the_check_has_no_key() {
    assert!(
        !with_trigger("\"Early\"", COUNT, "INSERT INTO reply (post) VALUES ($1)").contains(" at ")
    );
}

#[test]
fn a_column_that_the_trigger_assigns_is_not_the_one_that_was_stored() {
    let template = with_trigger(
        "tally",
        &format!("NEW.post := 1; {COUNT}"),
        "INSERT INTO reply (post) VALUES ($1)",
    );
    assert!(template.contains("{replies} at {id = @"), "{template}");
}

#[test]
fn returning_the_new_or_else_the_old_row_skips_nothing() {
    let schema = format!(
        "{TABLES}
        CREATE FUNCTION pass() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RETURN COALESCE(NEW, OLD); END $$;
        CREATE TRIGGER pass BEFORE UPDATE OR DELETE ON post FOR EACH ROW EXECUTE FUNCTION pass();"
    );
    let sql = "UPDATE post SET replies = 0 WHERE id = $1";
    assert_eq!(terms(&schema, sql), terms(TABLES, sql));
}

#[test]
fn a_function_locks_and_reads_in_order() {
    let body = "BEGIN PERFORM pg_advisory_xact_lock(own); PERFORM FROM reply WHERE post = own; END";
    assert_eq!(
        with_function("", body),
        r#"indirect V[*: "pg_advisory_xact_lock(_)" at {1 = $1}] indirect R[*: reply{post} with {post = $1}]"#
    );
}

#[test]
fn raising_unless_a_row_is_found_shows_that_it_was() {
    let body = "BEGIN PERFORM FROM post WHERE id = own FOR UPDATE; IF NOT FOUND THEN RAISE 'no post %', own; END IF; END";
    assert_eq!(with_function("", body), "indirect L[post: post{id} at {id = $id} for update]");
}

#[test]
fn a_variable_is_another_value_after_each_assignment() {
    let body = "BEGIN PERFORM FROM post WHERE id = own; own := own + 1; PERFORM FROM post WHERE id = own; END";
    assert_eq!(
        with_function("", body),
        "indirect R?[post: post{id} at {id = @id}] indirect R?[post2: post{id} at {id = @id2}]"
    );
}

#[test]
fn the_condition_of_an_arm_is_read_also_when_a_later_arm_is_taken() {
    let body = "BEGIN IF own = 0 THEN NULL; ELSIF EXISTS (SELECT FROM reply) THEN NULL; ELSE DELETE FROM reply; END IF; END";
    assert_eq!(
        with_function("", body),
        "either { } or { R[*: reply{}] } or { R[*: reply{}] every D[*: reply{} where {}] }"
    );
}

#[test]
fn a_lock_in_a_function_counts_only_if_it_is_sure_to_be_held_before_the_next_snapshot() {
    let locks = "PERFORM pg_advisory_xact_lock(own);";
    assert!(!with_function("STABLE", &format!("BEGIN {locks} END")).contains("advisory"));
    let caught = format!("BEGIN {locks} EXCEPTION WHEN division_by_zero THEN NULL; END");
    assert!(!with_function("", &caught).contains("advisory"));
    assert!(with_function("STRICT", &format!("BEGIN {locks} END")).starts_with("either"));
    let returns = format!("BEGIN IF own = 0 THEN RETURN; END IF; {locks} END");
    assert!(with_function("", &returns).starts_with("either"));
}

#[test]
fn a_before_trigger_comes_first_only_in_a_plain_insert_of_one_row() {
    let schema = format!(
        "{TABLES}
        CREATE FUNCTION cap() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN PERFORM pg_advisory_xact_lock(NEW.post); PERFORM FROM reply WHERE post = NEW.post; RETURN NEW; END $$;
        CREATE TRIGGER cap BEFORE INSERT ON reply FOR EACH ROW EXECUTE FUNCTION cap();"
    );
    let template = terms(&schema, "INSERT INTO reply (post) VALUES ($1)");
    assert!(
        template.starts_with("indirect V[")
            && template.contains("] indirect R[*: reply{post} with {post = $"),
        "{template}"
    );
    for source in ["VALUES ($1), ($1)", "VALUES ((SELECT max(id) FROM post))"] {
        assert!(
            !terms(&schema, &format!("INSERT INTO reply (post) {source}")).contains("V["),
            "{source}"
        );
    }
}

#[test]
fn the_reads_of_a_stable_function_have_keys_and_one_snapshot() {
    let body = "BEGIN PERFORM FROM post WHERE id = own; PERFORM FROM reply WHERE post = own; END";
    assert_eq!(
        with_function("STABLE", body),
        "(indirect R?[post: post{id} where {} at {id = $id}] indirect R[*: reply{post} with {post = $id}])"
    );
}

#[test]
fn the_new_or_else_the_old_value_is_that_of_the_row_which_the_event_has() {
    let body = "PERFORM FROM post WHERE id = COALESCE(NEW.post, OLD.post);";
    let template = with_trigger("tally", body, "INSERT INTO reply (post) VALUES ($1)");
    assert!(template.ends_with("R?[post: post{id} at {id = $post}]"), "{template}");
}

#[test]
fn a_function_that_is_made_strict_later_may_not_take_its_lock() {
    for options in ["STRICT", "VOLATILE RETURNS NULL ON NULL INPUT"] {
        let schema = format!(
            "CREATE FUNCTION hold(a int, b int) RETURNS void LANGUAGE sql AS 'SELECT pg_advisory_xact_lock(a)';
            ALTER FUNCTION hold(int, int) {options};"
        );
        assert!(terms(&schema, "SELECT hold($1, $2)").starts_with("either"), "{options}");
    }
}
