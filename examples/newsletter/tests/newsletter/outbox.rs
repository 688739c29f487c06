//! What the outbox promises, and what it does not.

use std::sync::Mutex;
use std::time::Duration;

use async_trait::async_trait;
use newsletter::Unreachable;
use newsletter::outbox::{Broker, relay_next};

use crate::support::Newsletter;

const HOUR: Duration = Duration::from_secs(3600);

/// Notes the id of each event that it is offered.
#[derive(Default)]
struct Listener {
    offered: Mutex<Vec<i64>>,
    is_down: bool,
}

#[async_trait]
impl Broker for Listener {
    async fn accept(&self, id: i64, _message: &str) -> Result<(), Unreachable> {
        self.offered.lock().unwrap().push(id);
        if self.is_down { Err(Unreachable) } else { Ok(()) }
    }
}

#[tokio::test]
async fn a_change_that_is_retried_has_one_event() {
    let newsletter = Newsletter::with_subscribers(&[]).await;
    newsletter.fail_commits("subscriber", 2).await;
    assert!(newsletter.store.subscribe("a@example.com").await.unwrap());

    let broker = Listener::default();
    assert!(relay_next(&newsletter.db, &broker, Duration::ZERO).await.unwrap());
    assert!(!relay_next(&newsletter.db, &broker, Duration::ZERO).await.unwrap());
    // The two attempts that failed have used up an id each.
    assert_eq!(*broker.offered.lock().unwrap(), [3]);
}

#[tokio::test]
async fn a_claimed_event_is_passed_over_so_that_a_later_one_can_arrive_first() {
    let newsletter = Newsletter::with_subscribers(&["a@example.com", "b@example.com"]).await;
    let down = Listener { is_down: true, ..Listener::default() };
    assert!(relay_next(&newsletter.db, &down, HOUR).await.unwrap());

    let broker = Listener::default();
    while relay_next(&newsletter.db, &broker, HOUR).await.unwrap() {}
    assert_eq!(*broker.offered.lock().unwrap(), [2]);
}

#[tokio::test]
async fn an_event_is_offered_again_with_the_same_id_once_its_lease_has_passed() {
    let newsletter = Newsletter::with_subscribers(&["a@example.com"]).await;
    let down = Listener { is_down: true, ..Listener::default() };
    assert!(relay_next(&newsletter.db, &down, Duration::ZERO).await.unwrap());
    assert!(relay_next(&newsletter.db, &down, Duration::ZERO).await.unwrap());
    assert_eq!(*down.offered.lock().unwrap(), [1, 1]);
}
