//! The statements that a `QueryBuilder` is found to make.

use crate::support::{Crate, Outcome, assert_has};

const SCHEMA: &str =
    "CREATE TABLE item (id int PRIMARY KEY, shop int NOT NULL, name text, price int)";

/// `pushes` is run on a builder `b` that starts with `start`. `items` has further items of the crate.
fn plan_with(items: &str, start: &str, pushes: &str) -> Outcome {
    let source = format!(
        "use sqlx::{{Postgres, QueryBuilder}};
        {items}
        #[transaction]
        async fn f(tx: &mut Tx<'_>, id: i32, ids: Vec<i32>, name: Option<String>, price: Option<i32>) -> Result<()> {{
            let mut b = QueryBuilder::<Postgres>::new({start:?});
            {pushes}
            b.build().execute(&mut *tx).await?;
            Ok(())
        }}"
    );
    Crate::new(SCHEMA, &source).plan()
}

#[track_caller]
fn assert_sends(outcome: Outcome, expected: &[&str]) {
    assert_eq!(outcome.errors, "");
    assert!(!outcome.warnings.contains("RP7"), "{}", outcome.warnings);
    let mut sent = outcome.sent;
    sent.sort();
    let mut expected = expected.to_vec();
    expected.sort();
    assert_eq!(sent, expected);
}

const ONE_OR_MORE_IDS: [&str; 2] =
    ["DELETE FROM item WHERE id IN ($1)", "DELETE FROM item WHERE id IN ($1, $2)"];

#[test]
fn each_combination_of_optional_filters_is_a_statement() {
    let pushes = r#"
        if let Some(name) = &name { b.push(" AND name = ").push_bind(name); }
        if let Some(price) = price { b.push(" AND price < "); b.push_bind(price); }"#;
    assert_sends(
        plan_with("", "SELECT id FROM item WHERE true", pushes),
        &[
            "SELECT id FROM item WHERE true",
            "SELECT id FROM item WHERE true AND name = $1",
            "SELECT id FROM item WHERE true AND price < $1",
            "SELECT id FROM item WHERE true AND name = $1 AND price < $2",
        ],
    );
}

#[test]
fn a_flag_for_the_first_filter_leaves_only_the_valid_texts() {
    let pushes = r#"
        let mut has_where = false;
        if name.is_some() { b.push(" WHERE name = ").push_bind(name); has_where = true; }
        if price.is_some() {
            b.push(if has_where { " AND " } else { " WHERE " }).push("price = ").push_bind(price);
        }"#;
    assert_sends(
        plan_with("", "SELECT id FROM item", pushes),
        &[
            "SELECT id FROM item",
            "SELECT id FROM item WHERE name = $1",
            "SELECT id FROM item WHERE price = $1",
            "SELECT id FROM item WHERE name = $1 AND price = $2",
        ],
    );
}

#[test]
fn a_partial_update_keeps_its_key() {
    let pushes = r#"
        query("SELECT price FROM item WHERE id = $1").bind(id).fetch_one(&mut *tx).await?;
        let mut set = b.separated(", ");
        if let Some(name) = name { set.push("name = ").push_bind_unseparated(name); }
        if let Some(price) = price { set.push("price = ").push_bind_unseparated(price); }
        b.push(" WHERE id = ").push_bind(id);"#;
    let outcome = plan_with("", "UPDATE item SET ", pushes);
    assert_eq!(outcome.brief(), "RC");
    assert_sends(
        outcome,
        &[
            "SELECT price FROM item WHERE id = $1",
            "UPDATE item SET name = $1 WHERE id = $2",
            "UPDATE item SET price = $1 WHERE id = $2",
            "UPDATE item SET name = $1, price = $2 WHERE id = $3",
        ],
    );
}

#[test]
fn a_helper_a_trait_and_a_macro_can_push() {
    let items = r#"
        fn cheap(b: &mut QueryBuilder<Postgres>, price: Option<i32>) {
            let Some(price) = price else { return };
            b.push(" AND price < ").push_bind(price);
        }
        trait Paged { fn first_page(&mut self); }
        impl Paged for QueryBuilder<Postgres> { fn first_page(&mut self) { self.push(" LIMIT ").push(10); } }
        macro_rules! sorted { ($builder:expr) => { $builder.push(" ORDER BY id") }; }"#;
    assert_sends(
        plan_with(
            items,
            "SELECT id FROM item WHERE true",
            "cheap(&mut b, price); sorted!(b); b.first_page();",
        ),
        &[
            "SELECT id FROM item WHERE true ORDER BY id LIMIT 10",
            "SELECT id FROM item WHERE true AND price < $1 ORDER BY id LIMIT 10",
        ],
    );
}

#[test]
fn a_bulk_insert_has_one_row_or_more() {
    let pushes = r#"
        b.push_values(&ids, |mut row, each| { row.push_bind(each).push_bind(id); });
        b.push(" RETURNING id");"#;
    assert_sends(
        plan_with("", "INSERT INTO item (id, shop) ", pushes),
        &[
            "INSERT INTO item (id, shop) VALUES ($1, $2) RETURNING id",
            "INSERT INTO item (id, shop) VALUES ($1, $2), ($3, $4) RETURNING id",
        ],
    );
}

#[test]
fn a_list_can_be_pushed_in_any_of_the_usual_ways() {
    for pushes in [
        r#"let mut list = b.separated(", "); for id in &ids { list.push_bind(id); } list.push_unseparated(")");"#,
        r#"let mut list = b.separated(", "); ids.iter().for_each(|id| { list.push_bind(id); }); b.push(")");"#,
        r#"for (i, id) in ids.iter().enumerate() { if i > 0 { b.push(", "); } b.push_bind(id); } b.push(")");"#,
        r#"for (i, id) in ids.iter().enumerate() { b.push_bind(id); if i + 1 < ids.len() { b.push(", "); } } b.push(")");"#,
        r#"let mut list = b.separated(", "); for id in ids { if id < 0 { continue; } list.push_bind(id); } b.push(")");"#,
        r#"let mut list = b.separated(", "); let mut rest = ids.iter(); while let Some(id) = rest.next() { list.push_bind(id); } b.push(")");"#,
    ] {
        assert_sends(plan_with("", "DELETE FROM item WHERE id IN (", pushes), &ONE_OR_MORE_IDS);
    }
}

#[test]
fn a_loop_that_pushes_nothing_changes_nothing() {
    let pushes = "let mut sum = 0; for each in ids { if each < 0 { break; } sum += each; } b.push_bind(sum);";
    assert_sends(
        plan_with("", "DELETE FROM item WHERE id = ", pushes),
        &["DELETE FROM item WHERE id = $1"],
    );
}

#[test]
fn a_builder_that_is_reset_can_be_used_again() {
    let pushes = r#"b.push("name = ").push_bind(name); b.build().execute(&mut *tx).await?;
        b.reset().push("id = ").push_bind(id);"#;
    assert_sends(
        plan_with("", "DELETE FROM item WHERE ", pushes),
        &["DELETE FROM item WHERE name = $1", "DELETE FROM item WHERE id = $1"],
    );
}

#[test]
fn the_error_for_a_builder_that_cannot_be_followed_says_why() {
    let ten_filters = r#"if price.is_some() { b.push(" AND id > #"); }"#;
    let ten_filters: String = (0..10).map(|n| ten_filters.replace('#', &n.to_string())).collect();
    for (pushes, reason) in [
        ("b.push(name.unwrap());", "the text that is pushed at lib.rs:7 is not a constant"),
        ("other_crate::paginate(&mut b);", "code that the build cannot follow, at lib.rs:7"),
        ("other_crate::filters!(b);", "code that the build cannot follow, at lib.rs:7"),
        (r#"for id in ids { b.push(" OR id = ").push_bind(id); }"#, "a loop does more"),
        (&ten_filters, "over 512 different statements"),
    ] {
        let errors = plan_with("", "SELECT id FROM item WHERE true", pushes).errors;
        assert_has(&errors, &["RP501", reason, "`template`"]);
    }
}

#[test]
fn a_builder_with_no_valid_text_gets_the_syntax_error() {
    assert_has(&plan_with("", "SELECT id FROM item WHERE", "").errors, &["RP301"]);
}

#[test]
fn a_filter_comes_only_with_its_join() {
    let pushes = r#"
        if name.is_some() { b.push(" JOIN item other ON other.id = item.shop"); }
        b.push(" WHERE true");
        if let Some(name) = name { b.push(" AND other.name = ").push_bind(name); }"#;
    assert_eq!(plan_with("", "SELECT item.id FROM item", pushes).sent.len(), 3);
}

#[test]
fn a_builder_may_be_chosen_renamed_or_kept_in_a_struct() {
    let items = r#"
        type Builder = QueryBuilder<Postgres>;
        struct Search { builder: Builder }
        impl Search {
            fn new() -> Self { Self { builder: QueryBuilder::new("SELECT 1 FROM item WHERE ") } }
            fn by_id(&mut self, id: i32) { self.builder.push("id = ").push_bind(id); }
        }"#;
    let pushes = r#"
        let mut search = Search::new();
        search.by_id(id);
        search.builder.build().execute(&mut *tx).await?;
        if price.is_some() { b = Builder::new("SELECT 3"); }
        b.push(' ').push(format_args!("LIMIT {}", 1));"#;
    assert_sends(
        plan_with(items, "SELECT 2", pushes),
        &["SELECT 1 FROM item WHERE id = $1", "SELECT 2 LIMIT 1", "SELECT 3 LIMIT 1"],
    );
}

#[test]
fn columns_may_be_joined_and_a_row_filled_by_a_named_function() {
    let items = r#"
        const COLUMNS: [&str; 2] = ["id", "shop"];
        fn start() -> String { format!("INSERT INTO item ({}) ", COLUMNS.join(", ")) }
        fn fill(mut row: Separated<'_, Postgres, &'static str>, id: i32) { row.push_bind(id).push(1); }"#;
    assert_sends(
        plan_with(items, "", "b.push(start()).push_values(ids, fill);"),
        &[
            "INSERT INTO item (id, shop) VALUES ($1, 1)",
            "INSERT INTO item (id, shop) VALUES ($1, 1), ($2, 1)",
        ],
    );
}

#[test]
fn a_read_with_a_list_is_not_promoted() {
    let pushes = r#"
        let mut read = QueryBuilder::new("SELECT price FROM item WHERE id = ");
        let mut shops = read.push_bind(id).push(" AND shop IN (").separated(", ");
        for shop in ids { shops.push_bind(shop); }
        read.push(")").build().fetch_one(&mut *tx).await?;
        b.push_bind(id);"#;
    let outcome = plan_with("", "UPDATE item SET price = 1 WHERE id = ", pushes);
    assert_eq!(outcome.brief(), "SI");
}

#[test]
fn a_loop_that_opens_its_own_list_is_not_taken_for_one_that_pushes_commas() {
    let pushes = r#"for id in ids { if price.is_none() { b.push(" AND id IN ("); } b.push_bind(id).push(","); }"#;
    assert_has(
        &plan_with("", "SELECT id FROM item WHERE true", pushes).errors,
        &["a loop does more"],
    );
}

#[test]
fn a_list_that_would_need_a_probe_is_pointed_to_arrays() {
    let pushes = r#"
        query("DELETE FROM item WHERE shop = $1").bind(id).execute(&mut *tx).await?;
        b.push_values(ids, |mut row, each| { row.push_bind(each).push_bind(id); });
        b.push(" ON CONFLICT DO NOTHING");"#;
    assert_has(
        &plan_with("", "INSERT INTO item (id, shop) ", pushes).errors,
        &["RP604", "unnest($1, $2)"],
    );
}
