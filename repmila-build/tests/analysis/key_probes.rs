//! A unique key that one call frees and a concurrent call takes.
//!
//! In each test `claim` looks for an embargo and then takes a name, and `release` frees a name and
//! adds an embargo. If SERIALIZABLE misses the reuse of the key, `claim` gets an embargoed name.

use repmila_build::__private::api::{Deploy, check_lock, with_stack};

use crate::support::{Crate, assert_has, function};

const SCHEMA: &str =
    "CREATE TABLE handle (name int PRIMARY KEY, owner int); CREATE TABLE embargo (name int);";
const INSERT: &str = "INSERT INTO handle VALUES ($1, $2)";
const DELETE_BY_OWNER: &str = "DELETE FROM handle WHERE owner = $2";
const NEW_KEY: &str = r#"SELECT 1 FROM "handle" WHERE ("name") IN ((($1)::integer)) FOR KEY SHARE"#;
const IN_FUNCTIONS: &str = "
    CREATE FUNCTION take(int, int) RETURNS void LANGUAGE sql AS 'INSERT INTO handle VALUES ($1, $2)';
    CREATE FUNCTION free(int) RETURNS void LANGUAGE sql AS 'DELETE FROM handle WHERE owner = $1';";

fn claim(taking: &str) -> String {
    function("claim", &["SELECT count(*) FROM embargo", taking])
}

fn release(freeing: &str) -> String {
    function("release", &[freeing, "INSERT INTO embargo VALUES ($1)"])
}

fn application(more_schema: &str, taking: &str, freeing: &str) -> Crate {
    Crate::new(&format!("{SCHEMA}{more_schema}"), &(claim(taking) + &release(freeing)))
}

/// The probes, with each spelling of the type made the same.
fn probes(krate: &Crate) -> Vec<String> {
    let outcome = krate.plan();
    assert_eq!(outcome.brief(), "SSI SSI");
    outcome.rewritten.iter().map(|sql| sql.replace("::int)", "::integer)")).collect()
}

#[test]
fn a_delete_by_the_key_alone_is_tracked_without_a_probe() {
    assert_eq!(probes(&application("", INSERT, "DELETE FROM handle WHERE name = $1")), [""; 0]);
}

#[test]
fn a_delete_by_another_column_makes_the_insert_probe_its_key() {
    assert_eq!(probes(&application("", INSERT, DELETE_BY_OWNER)), [NEW_KEY]);
}

#[test]
fn a_delete_that_is_known_to_find_its_row_may_still_have_searched_another_index() {
    let freeing = "DELETE FROM handle WHERE name = $1 AND owner = $2 RETURNING name";
    assert_eq!(probes(&application("", INSERT, freeing)), [NEW_KEY]);
}

#[test]
fn a_key_that_is_reused_on_no_cycle_needs_no_probe() {
    let source = function("claim", &[INSERT]) + &function("release", &[DELETE_BY_OWNER]);
    assert_eq!(probes(&Crate::new(SCHEMA, &pinned(&source))), [""; 0]);
}

#[test]
fn where_the_new_key_cannot_be_probed_the_old_key_is_read() {
    let view = "CREATE VIEW handles AS SELECT * FROM handle;";
    for (schema, taking) in [
        (view, "INSERT INTO handles VALUES ($1, $2)"),
        (IN_FUNCTIONS, "SELECT take($1, $2)"),
        ("", "INSERT INTO handle VALUES (random() * 9, $2)"),
        (
            "",
            "MERGE INTO handle USING (VALUES (1)) v ON name = $1 WHEN NOT MATCHED THEN INSERT VALUES ($1, $2)",
        ),
        ("", "SELECT 1; INSERT INTO handle VALUES (1, 2)"),
    ] {
        let krate = application(schema, taking, DELETE_BY_OWNER);
        let [probe] = &probes(&krate)[..] else { panic!("{taking}: {:?}", krate.plan()) };
        assert_has(probe, &[r#"SELECT count(*) FROM "handle" WHERE"#, "WHERE owner = $2"]);
        assert_has(&krate.plan().lock, &["probed_old_key every D[*: handle"]);
        assert_eq!(krate.plan().warnings, "");
    }
}

#[test]
fn where_neither_key_can_be_probed_the_table_is_read_with_a_warning() {
    let krate = application(IN_FUNCTIONS, "SELECT take($1, $2)", "SELECT free($2)");
    assert_eq!(probes(&krate), [r#"SELECT count(*) FROM "handle" TABLESAMPLE SYSTEM (100)"#]);
    assert_has(&krate.plan().warnings, &["src/lib.rs:10: the plan reads all of `handle`"]);
}

#[test]
fn a_row_policy_could_hide_the_key_from_either_probe() {
    let policy = "CREATE POLICY own ON handle USING (owner = 1);";
    assert_has(&probes(&application(policy, INSERT, DELETE_BY_OWNER))[0], &["TABLESAMPLE"]);
}

/// A table whose names are unique for each tenant, with these policies.
fn with_tenants(policies: &str, taking: &str) -> Crate {
    let schema = format!(
        "CREATE TABLE handle (tenant int, name int, owner int, PRIMARY KEY (tenant, name));
         CREATE TABLE embargo (name int); {policies}"
    );
    let policies = schema.replace("MINE", "(tenant = current_setting('app.tenant')::int)");
    Crate::new(&policies, &(claim(taking) + &release(DELETE_BY_OWNER)))
}

/// The holder of the key has the new row's tenant, and the new row must pass the policy.
#[test]
fn a_policy_on_part_of_the_key_cannot_hide_its_holder() {
    for policy in [
        "CREATE POLICY own ON handle USING MINE;",
        "CREATE POLICY own ON handle FOR ALL USING MINE WITH CHECK MINE;",
    ] {
        for conflict in ["", "ON CONFLICT DO NOTHING"] {
            let krate = with_tenants(policy, &format!("{INSERT} {conflict}"));
            let [probe] = &probes(&krate)[..] else { panic!("{policy}: {:?}", krate.plan()) };
            assert_has(probe, &[r#"WHERE ("tenant", "name") IN"#, "FOR KEY SHARE"]);
        }
    }
}

#[test]
fn policies_that_let_a_role_write_what_it_cannot_lock_can_hide_the_holder() {
    for policies in [
        "CREATE POLICY own ON handle USING MINE WITH CHECK (true);",
        "CREATE POLICY own ON handle WITH CHECK MINE;",
        "CREATE POLICY own ON handle USING MINE; ALTER POLICY own ON handle WITH CHECK (true);",
        "CREATE POLICY own ON handle USING MINE; CREATE POLICY post ON handle FOR INSERT WITH CHECK (true);",
        "CREATE POLICY own ON handle USING MINE; CREATE POLICY fixed ON handle AS RESTRICTIVE FOR UPDATE USING (false);",
        "CREATE POLICY own ON handle USING (MINE AND owner = 1);",
        "CREATE POLICY own ON handle USING (MINE AND random() < 0.5);",
    ] {
        assert_has(&probes(&with_tenants(policies, INSERT))[0], &["TABLESAMPLE"]);
    }
}

const SET_FUNCTIONS: &str = "
    CREATE FUNCTION each_of(int[]) RETURNS SETOF int STABLE LANGUAGE sql AS 'SELECT unnest($1)';
    CREATE FUNCTION rows_of(int[]) RETURNS TABLE (n int) STABLE LANGUAGE sql AS 'SELECT unnest($1)';";

/// PostgreSQL allows such a function in a select list, and not in a condition.
#[test]
fn a_key_from_a_set_returning_function_is_probed_through_a_query() {
    for set in ["unnest", "each_of", "rows_of"] {
        let taking = format!("INSERT INTO handle VALUES ({set}($1), $2)");
        let found = probes(&application(SET_FUNCTIONS, &taking, DELETE_BY_OWNER));
        assert_has(&found[0], &[&format!("FROM (SELECT ({set}($1))::int")]);
    }
}

/// With an empty array the statement writes nothing, so it cannot be counted on to hold its row.
#[test]
fn values_with_a_set_returning_function_are_any_number_of_rows() {
    for (owner, operation) in
        [("abs($2)", "P[handle: "), ("unnest($2)", "P[*: "), ("each_of($2)", "P[*: ")]
    {
        let taking = format!(
            "INSERT INTO handle VALUES ($1, {owner}) ON CONFLICT (name) DO UPDATE SET owner = 1"
        );
        assert_has(&application(SET_FUNCTIONS, &taking, DELETE_BY_OWNER).plan().lock, &[operation]);
    }
}

/// With a bare `=`, the probe would compare as `text` and miss a holder in another case.
#[test]
fn a_key_of_an_extensions_type_is_compared_by_the_extensions_operator() {
    let schema = "CREATE SCHEMA extensions; CREATE EXTENSION citext SCHEMA extensions;
        ALTER TABLE handle ALTER name TYPE extensions.citext;";
    let found = probes(&application(schema, INSERT, DELETE_BY_OWNER));
    assert_has(&found[0], &[r#"("name") OPERATOR("extensions".=) repmila_1"#]);
}

#[test]
fn children_by_an_extensions_type_are_found_by_the_extensions_operator() {
    let schema = "CREATE SCHEMA extensions; CREATE EXTENSION citext SCHEMA extensions;
        CREATE TABLE person (email extensions.citext PRIMARY KEY);
        ALTER TABLE handle ADD email extensions.citext REFERENCES person ON DELETE CASCADE;";
    let statements = ["SELECT count(*) FROM handle", "DELETE FROM person WHERE email <> $1"];
    let source = function("close", &statements) + &function("drop", &[DELETE_BY_OWNER]);
    let found = Crate::new(&format!("{SCHEMA}{schema}"), &source).plan().rewritten;
    let test = r#""handle"."email" OPERATOR("extensions".=) repmila_parent."email""#;
    assert_has(&found.join("\n"), &[test]);
}

#[test]
fn a_key_that_a_cascade_frees_is_read_by_that_key() {
    let schema = format!(
        "{IN_FUNCTIONS} CREATE TABLE person (id int PRIMARY KEY);
         ALTER TABLE handle ADD FOREIGN KEY (owner) REFERENCES person ON DELETE CASCADE;"
    );
    let krate = application(&schema, "SELECT take($1, $2)", "DELETE FROM person WHERE id = $2");
    let found = probes(&krate).join("\n");
    assert_has(&found, &[r#"SELECT count(*) FROM "handle" WHERE"#, "FROM person WHERE id = $2"]);
    assert!(!found.contains("TABLESAMPLE"), "{found}");
}

/// The cascade deletes the hidden teams too, and a probe would not find their handles.
#[test]
fn a_policy_on_the_way_of_a_cascade_hides_the_keys_that_it_frees() {
    let schema = format!(
        "{IN_FUNCTIONS} CREATE TABLE firm (id int PRIMARY KEY);
         CREATE TABLE team (id int PRIMARY KEY, firm int REFERENCES firm ON DELETE CASCADE);
         CREATE POLICY few ON team USING (id < 9);
         ALTER TABLE handle ADD FOREIGN KEY (owner) REFERENCES team ON DELETE CASCADE;"
    );
    let krate = application(&schema, "SELECT take($1, $2)", "DELETE FROM firm WHERE id = 1");
    assert_has(&probes(&krate).join("\n"), &[r#""handle" TABLESAMPLE"#]);
}

#[test]
fn accepting_a_function_spares_the_read_of_the_table_and_is_recorded() {
    let krate = application(IN_FUNCTIONS, "SELECT take($1, $2)", "SELECT free($2)");
    krate.write("repmila.toml", "accept = [\"claim\"]");
    assert_eq!(probes(&krate), [""; 0]);
    assert_eq!(krate.plan().warnings, "");
    assert_has(&krate.plan().lock, &["accepted indirect I[handle: handle"]);
}

#[test]
fn sql_built_at_run_time_on_both_sides_is_reported_at_the_statement() {
    let trusted = |name: &str, template: &str| {
        format!(
            "#[transaction(template = {template:?})] async fn {name}(tx: &mut Tx<'_>, s: &str) -> Result<()> {{
                query(AssertSqlSafe(s)).execute(&mut *tx).await?; Ok(()) }}\n"
        )
    };
    let source = trusted("claim", "R[*: embargo{name}] I[X: handle]")
        + &trusted("release", "D[*: handle{owner}] A[*: embargo]");
    let outcome = Crate::new(SCHEMA, &source).plan();
    assert_eq!(outcome.brief(), "SSI SSI");
    assert_has(
        &outcome.warnings,
        &["src/lib.rs:3: this statement can take a unique key of `handle`"],
    );
}

#[test]
fn a_recorded_probe_stays_when_the_function_that_needed_it_goes() {
    let krate = application("", INSERT, DELETE_BY_OWNER);
    assert_has(&krate.plan().lock, &["probed_new_key I[handle: handle "]);
    let outcome = krate.accept().source(&claim(INSERT)).plan();
    assert_eq!(outcome.rewritten.len(), 1);
}

#[test]
fn a_lock_file_of_format_1_gets_the_probes_that_it_did_not_record() {
    let krate = application("", INSERT, DELETE_BY_OWNER);
    let stored = format_1(&krate);
    assert_eq!(probes(krate.write("repmila.lock", stored)), [NEW_KEY]);
}

#[test]
fn a_delete_probes_its_old_key_for_another_service_that_probes_nothing() {
    let theirs = Crate::new(SCHEMA, &pinned(&claim(INSERT)));
    let ours = Crate::new(SCHEMA, &release(DELETE_BY_OWNER));
    ours.write("their.lock", theirs.plan().lock).write("repmila.toml", "others = [\"their.lock\"]");
    assert_has(&ours.plan().lock, &["probed_old_key every D[*: handle"]);
}

#[test]
fn an_old_version_without_the_probe_is_not_safe_beside_a_new_delete() {
    let old = Crate::new(SCHEMA, &pinned(&claim(INSERT)));
    let new = application("", INSERT, DELETE_BY_OWNER);
    assert!(!is_safe_beside(&new, &old.plan().lock));
    assert!(!is_safe_beside(&new, &format_1(&old)));
}

#[test]
fn a_version_is_safe_beside_itself_in_either_format() {
    let krate = application("", INSERT, DELETE_BY_OWNER);
    assert!(is_safe_beside(&krate, &krate.plan().lock));
    assert!(is_safe_beside(&krate, &format_1(&krate)));
}

fn pinned(source: &str) -> String {
    source.replace("transaction]", "transaction(level = \"serializable\")]")
}

/// The lock file as format 1 had it, with no word of key probes.
fn format_1(krate: &Crate) -> String {
    krate.plan().lock.replace("version = 2", "version = 1").replace("probed_new_key ", "")
}

fn is_safe_beside(new: &Crate, old_lock: &str) -> bool {
    let folder = new.write("old.lock", old_lock).path();
    let check = || {
        let (_, deploy) = check_lock(&folder, Some(&folder.join("old.lock"))).unwrap();
        matches!(deploy, Some(Deploy::Safe))
    };
    with_stack(check).unwrap()
}
