//! What the queue promises, and what it does not.

use std::sync::Mutex;

use async_trait::async_trait;
use newsletter::Unreachable;
use newsletter::queue::{Mailer, Turn, deliver_next};
use repmila_sqlx::Failure;
use tokio::sync::Barrier;

use crate::support::Newsletter;

const JOBS: &str = "SELECT count(*) FROM delivery";

/// Sends a mail once this many workers are sending at the same time.
struct Server {
    together: Barrier,
    sent: Mutex<Vec<String>>,
}

impl Server {
    fn for_workers(count: usize) -> Self {
        Self { together: Barrier::new(count), sent: Mutex::default() }
    }

    fn sent(&self) -> Vec<String> {
        let mut sent = self.sent.lock().unwrap().clone();
        sent.sort();
        sent
    }
}

#[async_trait]
impl Mailer for Server {
    async fn send(&self, email: &str, _subject: &str) -> Result<(), Unreachable> {
        self.together.wait().await;
        if email.ends_with(".invalid") {
            return Err(Unreachable);
        }
        self.sent.lock().unwrap().push(email.to_owned());
        Ok(())
    }
}

async fn published_to(emails: &[&str]) -> Newsletter {
    let newsletter = Newsletter::with_subscribers(emails).await;
    newsletter.store.publish("News").await.unwrap();
    newsletter
}

#[tokio::test]
async fn workers_that_send_at_the_same_time_hold_different_jobs() {
    let newsletter = published_to(&["a@example.com", "b@example.com"]).await;
    let server = Server::for_workers(2);
    let work = || deliver_next(&newsletter.db, &server);
    assert_eq!(tokio::try_join!(work(), work()).unwrap(), (Turn::Sent, Turn::Sent));
    assert_eq!(server.sent(), ["a@example.com", "b@example.com"]);
    assert_eq!(work().await.unwrap(), Turn::Idle);
}

#[tokio::test]
async fn a_mail_that_fails_stays_and_does_not_hold_up_the_others() {
    let newsletter = published_to(&["a@example.invalid", "b@example.com"]).await;
    let server = Server::for_workers(1);
    assert_eq!(deliver_next(&newsletter.db, &server).await.unwrap(), Turn::Failed);
    assert_eq!(deliver_next(&newsletter.db, &server).await.unwrap(), Turn::Sent);
    assert_eq!(newsletter.number("SELECT failures::bigint FROM delivery").await, 1);
}

#[tokio::test]
async fn a_failed_commit_is_not_retried_and_its_mail_goes_again_in_a_later_turn() {
    let newsletter = published_to(&["a@example.com"]).await;
    newsletter.fail_commits("delivery", 1).await;
    let server = Server::for_workers(1);
    let error = deliver_next(&newsletter.db, &server).await.unwrap_err();
    assert_eq!(Failure::of(&error), Some(Failure::RetriesExhausted));
    assert_eq!(server.sent().len(), 1);
    assert_eq!(newsletter.number(JOBS).await, 1);

    assert_eq!(deliver_next(&newsletter.db, &server).await.unwrap(), Turn::Sent);
    assert_eq!(server.sent().len(), 2);
}

#[tokio::test]
async fn a_publisher_that_is_retried_queues_each_mail_once() {
    let newsletter = Newsletter::with_subscribers(&["a@example.com"]).await;
    newsletter.fail_commits("issue", 2).await;
    assert_eq!(newsletter.store.publish("News").await.unwrap(), 1);
    assert_eq!(newsletter.number("SELECT last_value FROM commits").await, 3);
    assert_eq!(newsletter.number(JOBS).await, 1);
}
