//! How a counterexample is printed.

use crate::support::{BUMP, Folder};

/// A crate whose one function reads a row and then writes it, pinned so that the read is not promoted.
fn bump() -> Folder {
    let folder = Folder::new();
    folder.functions(&[("bump level = \"SI\"", &BUMP)]);
    folder
}

fn with_file(name: &str, templates: &str) -> Folder {
    let folder = Folder::new();
    folder.write(name, templates);
    folder
}

/// A reader must be able to find each step in the source. Both calls read before either writes.
#[test]
fn a_timeline_shows_the_applications_own_sql() {
    let folder = bump();
    let expected = r#"
lost update: `bump` runs at REPEATABLE READ, because READ COMMITTED allows this

     T1 bump, READ COMMITTED          | T2 bump, READ COMMITTED
     -------------------------------- | --------------------------------
  1  SELECT x FROM t WHERE id = $1    |
       src/lib.rs:3, on t row 1       |
  2                                   | SELECT x FROM t WHERE id = $1
                                      |   src/lib.rs:3, on t row 1
  3                                   | UPDATE t SET x = 0 WHERE id = $1
                                      |   src/lib.rs:4, on t row 1
  4                                   | COMMIT
  5  UPDATE t SET x = 0 WHERE id = $1 |
       src/lib.rs:4, on t row 1       |
  6  COMMIT                           |

T1 comes before T2: step 1 reads t.x and does not see what step 3 writes.
T2 comes before T1: step 2 reads t.x and does not see what step 5 writes.
So no serial order of these transactions gives this result.
Confirmed: in a model of PostgreSQL, every step runs and every transaction commits.

help: to run it at READ COMMITTED, promote "bump.t:lock": add FOR NO KEY UPDATE to the SELECT at src/lib.rs:3
"#;
    assert_eq!(folder.run("explain bump").out, expected.trim_start());
}

/// Mermaid would take `$` and `:` as syntax, so they are escaped.
#[test]
fn a_diagram_has_the_same_steps_as_the_timeline() {
    let folder = bump();
    let expected = r"
sequenceDiagram
    participant T1 as T1 bump, READ COMMITTED
    participant T2 as T2 bump, READ COMMITTED
    participant DB as PostgreSQL
    T1->>DB: 1. SELECT x FROM t WHERE id = #36;1<br/>src/lib.rs#58;3, on t row 1
    T2->>DB: 2. SELECT x FROM t WHERE id = #36;1<br/>src/lib.rs#58;3, on t row 1
    T2->>DB: 3. UPDATE t SET x = 0 WHERE id = #36;1<br/>src/lib.rs#58;4, on t row 1
    T2->>DB: 4. COMMIT
    T1->>DB: 5. UPDATE t SET x = 0 WHERE id = #36;1<br/>src/lib.rs#58;4, on t row 1
    T1->>DB: 6. COMMIT
    Note over T1,DB: T1 comes before T2#58; step 1 reads t.x and does not see what step 3 writes.
    Note over T1,DB: T2 comes before T1#58; step 2 reads t.x and does not see what step 5 writes.
    Note over T1,DB: So no serial order of these transactions gives this result.
    Note over T1,DB: Confirmed#58; in a model of PostgreSQL, every step runs and every transaction commits.
";
    assert_eq!(folder.run("explain bump --format mermaid").out, expected.trim_start());
}

/// The update is lost only if both terminals use the same key.
#[test]
fn a_script_fills_in_the_parameters_that_pick_a_row() {
    let folder = bump();
    let expected = r#"
-- A lost update. Open 2 terminals on a scratch database that has just been migrated, and run each step in the one named.

INSERT INTO "t" ("id", "x") VALUES (1, 100);

-- step 1, terminal 1
-- T1 bump, READ COMMITTED
BEGIN ISOLATION LEVEL READ COMMITTED;
-- src/lib.rs:3, on t row 1
SELECT x FROM t WHERE id = 1;

-- step 2, terminal 2
-- T2 bump, READ COMMITTED
BEGIN ISOLATION LEVEL READ COMMITTED;
-- src/lib.rs:3, on t row 1
SELECT x FROM t WHERE id = 1;

-- step 3, terminal 2
-- src/lib.rs:4, on t row 1
UPDATE t SET x = 0 WHERE id = 1;

-- step 4, terminal 2
COMMIT;

-- step 5, terminal 1
-- src/lib.rs:4, on t row 1
UPDATE t SET x = 0 WHERE id = 1;

-- step 6, terminal 1
COMMIT;

-- T1 comes before T2: step 1 reads t.x and does not see what step 3 writes.
-- T2 comes before T1: step 2 reads t.x and does not see what step 5 writes.
-- So no serial order of these transactions gives this result.
-- Confirmed: in a model of PostgreSQL, every step runs and every transaction commits.
"#;
    assert_eq!(folder.run("explain bump --format sql").out, expected.trim_start());
}

/// This is SmallBank's known anomaly under snapshot isolation, which needs three transactions.
#[test]
fn a_timeline_of_templates_wraps_their_operations() {
    let folder = Folder::new();
    let expected = r"
read-only anomaly: not robust at these levels

     T1 WriteCheck, REPEATABLE READ  | T2 TransactSavings, REPEATABLE  | T3 Balance, REPEATABLE READ
                                     | READ                            |
     ------------------------------- | ------------------------------- | -------------------------------
  1  R[X: Account{CustomerId, Name}] |                                 |
  2  R[Y: Savings{Balance,           |                                 |
     CustomerId}]                    |                                 |
       on Savings row 1              |                                 |
  3                                  | R[X: Account{CustomerId, Name}] |
  4                                  | U[Y: Savings{Balance,           |
                                     | CustomerId}{Balance}]           |
                                     |   on Savings row 1              |
  5                                  | COMMIT                          |
  6                                  |                                 | R[X: Account{CustomerId, Name}]
  7                                  |                                 | R[Y: Savings{Balance,
                                     |                                 | CustomerId}]
                                     |                                 |   on Savings row 1
  8                                  |                                 | R[Z: Checking{Balance,
                                     |                                 | CustomerId}]
                                     |                                 |   on Checking row 1
  9                                  |                                 | COMMIT
 10  R[Z: Checking{Balance,          |                                 |
     CustomerId}]                    |                                 |
 11  U[Z: Checking{Balance,          |                                 |
     CustomerId}{Balance}]           |                                 |
       on Checking row 1             |                                 |
 12  COMMIT                          |                                 |

T1 comes before T2: step 2 reads Savings.Balance and does not see what step 4 writes.
T2 comes before T3: step 4 writes Savings.Balance, and step 7 sees that.
T3 comes before T1: step 8 reads Checking.Balance and does not see what step 11 writes.
So no serial order of these transactions gives this result.
Confirmed: in a model of PostgreSQL, every step runs and every transaction commits.

help: promote `WriteCheck.Y` from R to L
help: raise `Balance` to SERIALIZABLE, `TransactSavings` to SERIALIZABLE, `Amalgamate` to SERIALIZABLE, `WriteCheck` to SERIALIZABLE
";
    assert_eq!(folder.run("check bank --levels *=SI").out, expected.trim_start());
}

/// Templates have no SQL and no schema, so the script must create all that it uses.
#[test]
fn a_script_for_templates_makes_up_its_tables() {
    let folder = Folder::new();
    let expected = r#"
-- A read skew. Open 2 terminals on a scratch database, and run each step in the one named.

CREATE TABLE "Account" (repmila_row int PRIMARY KEY, "CustomerId" int DEFAULT 0, "Name" int DEFAULT 0);
INSERT INTO "Account" VALUES (1), (2), (3);
CREATE TABLE "Checking" (repmila_row int PRIMARY KEY, "Balance" int DEFAULT 0, "CustomerId" int DEFAULT 0);
INSERT INTO "Checking" VALUES (1), (2);
CREATE TABLE "Savings" (repmila_row int PRIMARY KEY, "Balance" int DEFAULT 0, "CustomerId" int DEFAULT 0);
INSERT INTO "Savings" VALUES (1);

-- step 1, terminal 1
-- T1 Balance, READ COMMITTED
BEGIN ISOLATION LEVEL READ COMMITTED;
SELECT repmila_row, "CustomerId", "Name" FROM "Account" WHERE repmila_row = 1;

-- step 2, terminal 1
-- on Savings row 1
SELECT repmila_row, "Balance", "CustomerId" FROM "Savings" WHERE repmila_row = 1;

-- step 3, terminal 2
-- T2 Amalgamate, READ COMMITTED
BEGIN ISOLATION LEVEL READ COMMITTED;
SELECT repmila_row, "CustomerId", "Name" FROM "Account" WHERE repmila_row = 2;

-- step 4, terminal 2
SELECT repmila_row, "CustomerId", "Name" FROM "Account" WHERE repmila_row = 3;

-- step 5, terminal 2
-- on Savings row 1
UPDATE "Savings" SET "Balance" = "Savings"."Balance" + 5 WHERE repmila_row = 1 RETURNING repmila_row, "Balance", "CustomerId";

-- step 6, terminal 2
-- on Checking row 1
UPDATE "Checking" SET "Balance" = "Checking"."Balance" + 6 WHERE repmila_row = 1 RETURNING repmila_row, "Balance", "CustomerId";

-- step 7, terminal 2
UPDATE "Checking" SET "Balance" = "Checking"."Balance" + 7 WHERE repmila_row = 2 RETURNING repmila_row, "Balance", "CustomerId";

-- step 8, terminal 2
COMMIT;

-- step 9, terminal 1
-- on Checking row 1
SELECT repmila_row, "Balance", "CustomerId" FROM "Checking" WHERE repmila_row = 1;

-- step 10, terminal 1
COMMIT;

-- T1 comes before T2: step 2 reads Savings.Balance and does not see what step 5 writes.
-- T2 comes before T1: step 6 writes Checking.Balance, and step 9 sees that.
-- So no serial order of these transactions gives this result.
-- Confirmed: in a model of PostgreSQL, every step runs and every transaction commits.
"#;
    assert_eq!(folder.run("check bank --levels *=RC --format sql").out, expected.trim_start());
}

/// The two calls lock different things, which is why neither waits.
#[test]
fn a_timeline_says_what_each_lock_is_on() {
    let folder = with_file(
        "locks",
        "Move: V[*: by_id at {key = $id}] L[X: u{a} for share] R[Y: t{a}] W[Y: t{a}]",
    );
    let timeline = folder.run("check locks --levels *=RC").out;
    for words in [
        "locks advisory key 1 of by_id",
        "locks advisory key 2 of by_id",
        "shares a lock on u row 2",
    ] {
        assert!(timeline.contains(words), "{timeline}");
    }
}

#[test]
fn an_unconfirmed_counterexample_says_what_it_assumes() {
    let templates = "Sweep: U[*: t{a}{b} where {a}] R[Y: u{a}]  Flip: W[X: t{a}] W[Y: u{a}]";
    let folder = with_file("sweep", templates);
    let found = &folder.json("check sweep --levels *=RC", 1)["counterexample"];
    assert_eq!(found["confirmed"], false);
    assert_eq!(found["assumption"]["kind"], "condition_holds");
    assert_eq!(found["assumption"]["step"], 0);
    let words = "Unconfirmed: it assumes that the condition of step 1 picks the rows shown.";
    assert!(folder.run("check sweep --levels *=RC").out.contains(words));

    let found = &bump().json("explain bump", 0)["counterexample"];
    assert_eq!(found["confirmed"], true);
    assert!(found["assumption"].is_null());
}

/// Without T3, SERIALIZABLE would abort T1, so the timeline would make no sense without it.
#[test]
fn a_write_that_hides_the_cycle_gets_a_column_and_a_sentence() {
    let folder = with_file("hidden", "Skew: R[X: t{b}] W[Y: t{b}] Other: W[X: t{a}]");
    let expected = r"
write skew: not robust at these levels

     T1 Skew, SERIALIZABLE | T2 Skew, SERIALIZABLE | T3 Other, READ COMMITTED
     --------------------- | --------------------- | ------------------------
  1  R[X: t{b}]            |                       |
       on t row 1          |                       |
  2                        |                       | W[X: t{a}]
                           |                       |   on t row 1
  3                        |                       | COMMIT
  4                        | R[X: t{b}]            |
                           |   on t row 2          |
  5                        | W[Y: t{b}]            |
                           |   on t row 1          |
  6                        | COMMIT                |
  7  W[Y: t{b}]            |                       |
       on t row 2          |                       |
  8  COMMIT                |                       |

T1 comes before T2: step 1 reads t.b and does not see what step 5 writes.
T2 comes before T1: step 4 reads t.b and does not see what step 7 writes.
Step 2 changes that row from below SERIALIZABLE, so PostgreSQL forgets that step 1 read it.
So no serial order of these transactions gives this result.
Confirmed: in a model of PostgreSQL, every step runs and every transaction commits.

help: promote `Skew.X` from R to L
help: raise `Other` to SERIALIZABLE
";
    assert_eq!(
        folder.run("check hidden --row-versions --levels Skew=SSI,Other=RC").out,
        expected.trim_start()
    );
}

/// A quoted name can hold anything, and must not become markup or a statement of its own.
#[test]
fn names_stay_text_in_diagrams_and_scripts() {
    let folder = Folder::new();
    folder.write("odd", "\"<b>;\nend\x1b\": R[X: \"t\"\";\nDROP\"{a}] W[X: \"t\"\";\nDROP\"{a}]");
    let diagram = folder.run("check odd --levels *=RC --format mermaid").out;
    assert!(
        diagram.contains("#60;b#62;#59; end")
            && !diagram.contains("<b>")
            && !diagram.contains("\nend"),
        "{diagram}"
    );
    let script = folder.run("check odd --levels *=RC --format sql").out;
    assert!(
        script.contains("CREATE TABLE \"t\"\";\nDROP\" (") && script.contains("-- T1 <b>; end"),
        "{script}"
    );
}

/// Whether `a_filter` finds the new row depends on its condition, but `b_all` is sure to.
#[test]
fn explain_leaves_out_a_function_whose_condition_is_a_guess() {
    let folder = Folder::new();
    folder.write("repmila.toml", "promote = \"none\"");
    folder.functions(&[
        ("add", &[BUMP[0], "INSERT INTO u VALUES ($1, $1)"]),
        ("reset", &[BUMP[1]]),
        ("a_filter", &[BUMP[0], "SELECT id FROM u WHERE y > 5"]),
        ("b_all", &[BUMP[0], "SELECT id FROM u"]),
    ]);
    let found = &folder.json("explain add", 0)["counterexample"];
    assert_eq!(found["confirmed"], true, "{found}");
    assert_eq!(found["transactions"][2]["name"], "b_all");
}

/// The model does not know which row comes first, so it cannot tell whether the write changes the answer.
#[test]
fn a_read_of_the_first_row_in_some_order_is_not_confirmed() {
    for (read, confirmed) in
        [("SELECT x FROM t", true), ("SELECT x FROM t ORDER BY id LIMIT 1", false)]
    {
        let folder = Folder::new();
        folder.functions(&[("take", &[read, BUMP[1]])]);
        assert_eq!(
            folder.json("explain take", 0)["counterexample"]["confirmed"],
            confirmed,
            "{read}"
        );
    }
}
