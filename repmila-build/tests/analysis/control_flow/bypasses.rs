//! Statements that a transaction function sends on another executor than its `Tx`.
//!
//! Such a statement runs in a transaction of its own, which no template describes. So each way of
//! sending one must be an error.

use super::{plan, plan_with};
use crate::support::assert_has;

/// `read` sends on whatever executor it gets.
#[test]
fn a_helper_that_is_given_a_pool_is_a_bypass() {
    let body = "
        write(tx, a).await?;
        read(pool(), a).await?";
    assert_has(&plan(body).errors, &["outside this function's transaction"]);
}

/// `peek` gets no executor, and uses a static one.
#[test]
fn a_helper_with_a_pool_of_its_own_is_a_bypass() {
    let body = "
        write(tx, a).await?;
        peek().await?";
    let items = "
        async fn peek() -> Result<i32> {
            query_scalar(READ).fetch_one(&POOL).await
        }";
    assert_has(&plan_with(body, items).errors, &["outside this function's transaction"]);
}

/// `timeout` runs the future although no `.await` follows `get()`.
#[test]
fn a_future_that_goes_to_timeout_is_a_bypass() {
    let body = "
        write(tx, a).await?;
        timeout(limit, repo().get()).await";
    let items = "
        struct Pg;
        impl Pg {
            async fn get(&self) -> Result<i32> {
                query_scalar(READ).fetch_one(&POOL).await
            }
        }";
    assert_has(&plan_with(body, items).errors, &["outside this function's transaction"]);
}

/// `join_all` runs the futures that the closure makes.
#[test]
fn futures_that_go_to_join_all_are_a_bypass() {
    let body = "
        write(tx, a).await?;
        join_all(keys().map(|_| repo().get())).await";
    let items = "
        struct Pg;
        impl Pg {
            async fn get(&self) -> Result<i32> {
                query_scalar(READ).fetch_one(&POOL).await
            }
        }";
    assert_has(&plan_with(body, items).errors, &["outside this function's transaction"]);
}

/// `map` may call the function that it is given.
#[test]
fn a_function_that_is_passed_by_name_is_a_bypass() {
    let body = "
        write(tx, a).await?;
        keys().map(peek)";
    let items = "
        async fn peek() -> Result<i32> {
            query_scalar(READ).fetch_one(&POOL).await
        }";
    assert_has(&plan_with(body, items).errors, &["outside this function's transaction"]);
}

/// `Other` is `Pg` under another name.
#[test]
fn a_method_of_a_renamed_type_is_a_bypass() {
    let body = "
        write(tx, a).await?;
        let r: &Other = repo();
        r.get().await";
    let items = "
        use self::Pg as Other;
        struct Pg;
        impl Pg {
            async fn get(&self) -> Result<i32> {
                query_scalar(READ).fetch_one(&POOL).await
            }
        }";
    assert_has(&plan_with(body, items).errors, &["outside this function's transaction"]);
}

/// `LazyLock<Pg>` derefs to `Pg`.
#[test]
fn a_method_of_a_lazy_static_is_a_bypass() {
    let body = "
        write(tx, a).await?;
        SLOW.get().await";
    let items = "
        static SLOW: LazyLock<Pg> = new();
        struct Pg;
        impl Pg {
            async fn get(&self) -> Result<i32> {
                query_scalar(READ).fetch_one(&POOL).await
            }
        }";
    assert_has(&plan_with(body, items).errors, &["outside this function's transaction"]);
}

/// An executor takes SQL text without any call of `query`.
#[test]
fn a_plain_text_that_is_sent_on_a_pool_is_a_bypass() {
    let body = r#"
        write(tx, a).await?;
        pool().fetch_one("SELECT x FROM t").await"#;
    assert_has(&plan(body).errors, &["outside this function's transaction"]);
}

/// This is `pool().fetch_one(…)` in another spelling.
#[test]
fn a_sending_method_that_is_called_by_its_path_is_a_bypass() {
    let body = "
        write(tx, a).await?;
        Executor::fetch_one(pool(), query(READ)).await";
    assert_has(&plan(body).errors, &["outside this function's transaction"]);
}

/// `db` may export sqlx's function again.
#[test]
fn a_query_from_a_module_that_is_not_known_is_a_bypass() {
    let body = "
        write(tx, a).await?;
        db::query_scalar(READ).fetch_one(pool()).await";
    assert_has(&plan(body).errors, &["outside this function's transaction"]);
}

/// The macro sends a query on the executor that it is given.
#[test]
fn a_query_in_the_rules_of_a_macro_is_a_bypass() {
    let body = "
        write(tx, a).await?;
        look!(pool())";
    let items = "
        macro_rules! look {
            ($db:expr) => {
                query(READ).execute($db).await
            };
        }";
    assert_has(&plan_with(body, items).errors, &["outside this function's transaction"]);
}

/// The arguments of `select!` are no list of expressions, but it runs the futures in them.
#[test]
fn a_future_inside_select_is_a_bypass() {
    let body = "
        write(tx, a).await?;
        tokio::select! { v = repo().get() => v, else => 0 }";
    let items = "
        struct Pg;
        impl Pg {
            async fn get(&self) -> Result<i32> {
                query_scalar(READ).fetch_one(&POOL).await
            }
        }";
    assert_has(&plan_with(body, items).errors, &["outside this function's transaction"]);
}

/// `CACHE` is no `Pg`. The second `get` is not used as a future, so it is not the async method
/// either.
#[test]
fn a_method_of_the_same_name_on_another_type_is_no_bypass() {
    let body = "
        write(tx, a).await?;
        CACHE.get().await;
        map().get()";
    let items = "
        static CACHE: Cache = new();
        struct Pg;
        impl Pg {
            async fn get(&self) -> Result<i32> {
                query_scalar(READ).fetch_one(&POOL).await
            }
        }";
    // The type that `map` returns is unknown, so that call gets a warning that says it is a guess.
    let outcome = plan_with(body, items);
    assert_eq!((outcome.errors.as_str(), outcome.codes.concat().as_str()), ("", "RP703"));
}
