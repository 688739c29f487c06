//! The repository, called through `dyn`.

use futures_util::future::try_join_all;

use crate::support::Newsletter;

#[tokio::test]
async fn issues_published_at_once_get_consecutive_numbers_and_one_mail_for_each_subscriber() {
    let newsletter = Newsletter::with_subscribers(&["a@example.com", "b@example.com"]).await;
    let calls = (0..8).map(|_| newsletter.store.publish("News"));
    let mut numbers = try_join_all(calls).await.unwrap();
    numbers.sort();
    assert_eq!(numbers, [1, 2, 3, 4, 5, 6, 7, 8]);
    assert_eq!(newsletter.number("SELECT count(*) FROM delivery").await, 16);
}

#[tokio::test]
async fn an_address_that_is_entered_many_times_at_once_is_new_only_once() {
    let newsletter = Newsletter::with_subscribers(&[]).await;
    let calls = (0..8).map(|_| newsletter.store.subscribe("a@example.com"));
    let answers = try_join_all(calls).await.unwrap();
    assert_eq!(answers.into_iter().filter(|is_new| *is_new).count(), 1);
    assert_eq!(newsletter.number("SELECT count(*) FROM outbox").await, 1);
}
