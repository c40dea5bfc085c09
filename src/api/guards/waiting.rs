//! Who waits for something scarce, so that a client that holds it and stalls is in the way only until it is needed.

use std::pin::pin;
use std::task::Poll;

use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};

#[derive(Clone, Default)]
pub struct Waiting(watch::Sender<usize>);

struct Counted<'a>(&'a Waiting);

impl Drop for Counted<'_> {
    fn drop(&mut self) {
        self.0.0.send_modify(|count| *count -= 1);
    }
}

impl Waiting {
    /// Counts the caller as waiting, unless `turn` comes at once.
    pub async fn for_turn<T>(&self, turn: impl Future<Output = T>) -> T {
        let mut turn = pin!(turn);
        if let Poll::Ready(outcome) = futures::poll!(&mut turn) {
            return outcome;
        }
        self.0.send_modify(|count| *count += 1);
        let _counted = Counted(self);
        turn.await
    }

    /// Returns at the first moment from `grace` on at which someone waits.
    pub async fn anyone_after(&self, grace: Instant) {
        sleep_until(grace).await;
        drop(self.0.subscribe().wait_for(|count| *count > 0).await);
    }
}
