//! A build reports each independent mistake in Rust source, and reports it once.

use crate::support::Crate;

const SCHEMA: &str = "CREATE TABLE t (id int PRIMARY KEY, x int)";

/// The number of each error's code, from the least to the greatest.
fn codes_of(krate: &Crate) -> Vec<u16> {
    let errors = krate.plan().errors;
    let mut codes: Vec<u16> =
        errors.split("[RP").skip(1).map(|rest| rest[..3].parse().unwrap()).collect();
    codes.sort_unstable();
    codes
}

fn codes(source: &str) -> Vec<u16> {
    codes_of(&Crate::new(SCHEMA, source))
}

/// The function is not async, changes `self`, takes a `&mut` and returns nothing. Mending one
/// leaves the others.
#[test]
fn every_mistake_in_a_signature_is_reported() {
    let source = "
        impl Shop {
            #[transaction]
            fn f(&mut self, tx: &mut Tx<'_>, total: &mut i32) {}
        }";
    assert_eq!(codes(source), [411, 412, 413, 415]);
}

/// Changing the type to `Tx` mends the function, so the `&mut` is not reported too.
#[test]
fn a_mutable_argument_in_place_of_the_tx_is_one_mistake() {
    let source = "
        #[transaction]
        async fn f(tx: &mut PgConnection) -> Result<()> {
            Ok(())
        }";
    assert_eq!(codes(source), [414]);
}

/// The template is no string, the level does not exist, and `level` is given twice.
#[test]
fn every_mistake_in_the_options_is_reported() {
    let source = r#"
        #[transaction(template = 1, level = "strict", level = "serializable")]
        async fn f(tx: &mut Tx<'_>) -> Result<()> {
            Ok(())
        }"#;
    assert_eq!(codes(source), [421, 423, 424]);
}

/// Nothing is known about what value the option should have.
#[test]
fn an_unknown_option_is_one_mistake_whatever_its_value() {
    let source = "
        #[transaction(retries = 3)]
        async fn f(tx: &mut Tx<'_>) -> Result<()> {
            Ok(())
        }";
    assert_eq!(codes(source), [422]);
}

/// Each of the four lines must be changed before the function can be followed.
#[test]
fn every_obstacle_in_a_body_is_reported() {
    let source = "
        #[transaction]
        async fn f(tx: &mut Tx<'_>) -> Result<()> {
            audit::log(tx).await?;
            audit::count(tx).await?;
            hidden!(tx);
            tx.commit().await?;
            Ok(())
        }";
    assert_eq!(codes(source), [431, 431, 433, 435]);
}

/// One change to the helper mends all three calls.
#[test]
fn an_obstacle_in_a_helper_is_reported_once_however_often_the_helper_is_called() {
    let source = "
        #[transaction]
        async fn f(tx: &mut Tx<'_>) -> Result<()> {
            note(tx).await;
            note(tx).await;
            for _ in 0..2 {
                note(tx).await;
            }
            Ok(())
        }
        async fn note(tx: &mut Tx<'_>) {
            audit::log(tx).await;
        }";
    assert_eq!(codes(source), [431]);
}

/// The call has no body to follow because of the macro, so only the macro is reported.
#[test]
fn a_callee_that_a_macro_may_define_is_one_mistake() {
    let source = "
        #[transaction]
        async fn f(tx: &mut Tx<'_>) -> Result<()> {
            Shop.save(tx).await?;
            Ok(())
        }
        struct Shop;
        impl Shop {
            util::forward!(save);
        }";
    assert_eq!(codes(source), [432]);
}

/// The brackets need not be an array, since the macro gives them their meaning.
#[test]
fn the_arguments_of_a_refused_macro_give_no_further_errors() {
    let source = "
        #[transaction]
        async fn f(tx: &mut Tx<'_>) -> Result<()> {
            hidden!([&mut *tx]);
            Ok(())
        }";
    assert_eq!(codes(source), [433]);
}

/// The two files are read independently.
#[test]
fn every_file_that_cannot_be_parsed_is_reported() {
    let krate = Crate::new(SCHEMA, "mod one; mod two;");
    krate.write("src/one.rs", "fn (").write("src/two.rs", "struct 1;");
    assert_eq!(codes_of(&krate), [401, 401]);
}

/// The library and the binary each read the file, but it has one mistake.
#[test]
fn a_broken_file_that_two_targets_share_is_reported_once() {
    let krate = Crate::new(SCHEMA, "mod shared;");
    krate.write("src/main.rs", "mod shared; fn main() {}").write("src/shared.rs", "struct 1;");
    assert_eq!(codes_of(&krate), [401]);
}

#[test]
fn a_helper_that_takes_one_of_sqlxs_connections_is_refused_with_the_type_to_use() {
    for signature in [
        "helper(conn: &mut sqlx::PgConnection)",
        "helper(conn: &mut sqlx::Transaction<'_, sqlx::Postgres>)",
        "helper<'c>(conn: impl sqlx::Acquire<'c>)",
        "helper<'c, A>(conn: A) -> Result<()> where A: sqlx::Acquire<'c>",
    ] {
        let source = format!(
            "async fn {signature} {{ conn.acquire().await?; Ok(()) }}
            #[transaction]
            async fn f(tx: &mut Tx<'_>) -> Result<()> {{ helper(tx).await }}"
        );
        let errors = Crate::new(SCHEMA, &source).plan().errors;
        assert!(
            errors.contains("[RP438]") && errors.contains("&mut dyn repmila_sqlx::Conn"),
            "{errors}"
        );
    }
}

#[test]
fn a_function_with_its_own_pool_cannot_be_called_from_another_transaction() {
    let source = r#"
        impl Shop {
            #[transaction(on = self.pool)]
            async fn inner(&self, tx: &mut Tx<'_>, id: i32) -> Result<()> {
                query("UPDATE t SET x = 1 WHERE id = $1").bind(id).execute(tx).await?;
                Ok(())
            }
            #[transaction(on = self.pool)]
            async fn outer(&self, _tx: &mut Tx<'_>) -> Result<()> {
                self.inner(1).await
            }
        }
        struct Shop { pool: sqlx::PgPool }"#;
    assert_eq!(codes(source), [701]);
}

#[test]
fn a_call_through_a_trait_of_another_crate_may_be_of_a_function_with_its_own_pool() {
    let source = r#"
        impl domain::Repository for Shop {
            #[transaction(on = self.pool)]
            async fn stock(&self, tx: &mut Tx<'_>) -> Result<i32> {
                query_scalar("UPDATE t SET x = x - 1 RETURNING x").fetch_one(tx).await
            }
        }
        #[transaction]
        async fn outer(_tx: &mut Tx<'_>, services: &domain::Services) -> Result<i32> {
            services.repository.stock().await
        }
        struct Shop { pool: sqlx::PgPool }"#;
    assert!(Crate::new(SCHEMA, source).plan().warnings.contains("[RP703]"));
}

#[test]
fn only_a_catch_that_goes_on_gets_a_warning() {
    let warns = |handling: &str| {
        let source = format!(
            r#"#[transaction]
            async fn f(tx: &mut Tx<'_>) -> Result<bool> {{
                let result = query("INSERT INTO t VALUES (1, 1)").execute(tx).await;
                {handling}
            }}"#
        );
        Crate::new(SCHEMA, &source).plan().warnings.contains("[RP441]")
    };
    let arm = |body| {
        format!(
            "match result {{ Err(Error::Database(e)) if e.is_unique_violation() => {body}, other => other.map(|_| true) }}"
        )
    };
    assert!(warns(&arm("Ok(false)")));
    assert!(warns(
        r#"if code_of(&result) == Some("23505") { return Ok(false); } result?; Ok(true)"#
    ));
    assert!(!warns(&arm("Err(Error::RowNotFound)")));
}
