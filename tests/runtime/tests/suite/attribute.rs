//! The real attribute, with plans from the real build step.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use futures_util::future::try_join_all;
use repmila_runtime_tests::shelf::{Failed, Restock, Shelf};
use repmila_runtime_tests::*;
use repmila_sqlx::{Db, Failure, Level};

use crate::support::{Bank, failure};

/// Items 1 and 2, with five of each.
async fn shop() -> Bank {
    Bank::migrated("INSERT INTO item VALUES (1, 5), (2, 5)").await
}

#[tokio::test]
async fn a_promoted_query_macro_sells_no_piece_twice_and_its_future_is_send() {
    let shop = shop().await;
    let db = Db::new(shop.database.pool(8).await.unwrap());
    let buy = |_| {
        let db = db.clone();
        tokio::spawn(async move { take(&db, 1, 1).await.unwrap() })
    };
    let sold = try_join_all((0..16).map(buy)).await.unwrap();
    assert_eq!(sold.into_iter().filter(|&sold| sold).count(), 5);

    assert!(workload().levels().any(|planned| planned == ("take", Level::ReadCommitted)));
    take(&shop.db().await, 2, 1).await.unwrap();
    assert!(shop.proxy.take_statements()[1].ends_with("FOR NO KEY UPDATE"));
}

#[tokio::test]
async fn the_server_reports_each_pinned_level() {
    let shop = shop().await;
    assert_eq!(level_pinned_to_repeatable_read(&shop.admin).await.unwrap(), "repeatable read");
    assert_eq!(
        level_pinned_to_serializable(&Arc::new(shop.db().await)).await.unwrap(),
        "serializable"
    );
}

#[tokio::test]
async fn a_joined_function_commits_or_rolls_back_with_its_caller() {
    let shop = shop().await;
    let db = shop.db().await;
    assert!(matches!(transfer(&db, 1, 9).await, Err(sqlx::Error::RowNotFound)));
    let spawned = db.clone();
    tokio::spawn(async move { transfer(&spawned, 1, 2).await }).await.unwrap().unwrap();
    assert_eq!(
        shop.proxy.take_statements().iter().filter(|sent| sent.starts_with("BEGIN")).count(),
        2
    );
    assert_eq!(db.counters().into_keys().collect::<Vec<_>>(), ["transfer"]);
    assert_eq!(
        [Shelf { id: 1 }.stock(&db).await, Shelf { id: 2 }.stock(&db).await],
        [Ok(4), Ok(6)]
    );
}

#[tokio::test]
async fn each_attempt_gets_the_arguments_as_they_were_passed() {
    let shop = shop().await;
    let mut rival = shop.admin.begin().await.unwrap();
    sqlx::query("UPDATE item SET stock = 50").execute(&mut *rival).await.unwrap();
    let attempts = AtomicU32::new(0);
    let call = describe((1, 0), &shop.admin, vec!["a".into()], 'b', "c", &attempts);
    let (description, ()) = tokio::join!(call, async {
        shop.until_blocked().await;
        rival.commit().await.unwrap();
    });
    assert_eq!(description.unwrap().to_string(), "51 a b c");
    assert!(attempts.load(Ordering::Relaxed) > 1);
}

#[tokio::test]
async fn generated_names_do_not_touch_the_bodys() {
    let shop = shop().await;
    assert_eq!(r#loop(&shop.admin, 1, 4).await.unwrap().to_string(), "13");
}

#[tokio::test]
async fn methods_and_trait_implementations_are_transactions() {
    async fn through_the_trait(
        shelf: impl Restock + Send + 'static,
        db: Db,
    ) -> Result<i32, Failed> {
        tokio::spawn(async move { shelf.restock(&db, -5).await }).await.unwrap()
    }
    let shop = shop().await;
    let db = shop.db().await;
    assert_eq!(through_the_trait(Shelf { id: 1 }, db.clone()).await, Ok(0));
    assert_eq!(Shelf { id: 1 }.is_bare(&db).await, Ok(true));
    assert_eq!(Shelf { id: 9 }.stock(&db).await, Err(Failed));
}

#[tokio::test]
async fn verify_accepts_the_migrated_schema_and_names_a_later_change() {
    let shop = shop().await;
    let db = shop.db().await;
    db.verify(workload()).await.unwrap();
    shop.execute("CREATE TABLE part (item int REFERENCES item ON DELETE CASCADE)").await;
    let result = db.verify(workload()).await;
    assert_eq!(failure(&result), Some(Failure::SchemaDiffers));
    assert!(
        result.unwrap_err().to_string().contains("public.item: foreign key public.part (item)")
    );
}
