//! Sends one receiver's digests from the outbox, in order. Of all replicas, one at a time does.

use std::sync::Arc;
use std::time::Duration;

use backon::{ExponentialBuilder, Retryable};

use super::digest::Digest;
use super::error::SendError;
use super::receiver::Receiver;
use super::text::Message;
use crate::service::{Service, backoff};
use crate::store::{Claim, Result, claims, notifications};

/// A digest that another process wrote is noticed this late at most.
const POLL: Duration = Duration::from_secs(1);

/// Five attempts. Then the claim is let go for a rest, since another replica may reach the receiver.
const RETRIES: ExponentialBuilder = ExponentialBuilder::new()
    .with_min_delay(Duration::from_secs(1))
    .with_max_times(4);
const REST: Duration = Duration::from_secs(10);

/// Returns once the service stops. What is cut off is sent again after the next start.
pub async fn run_relay(service: Arc<Service>, receiver: Receiver, base_url: String) {
    let relay = Relay {
        service: &service,
        receiver,
        base_url,
    };
    // A counter that appears with its first event shows no increase.
    relay.count("dropped", 0);
    let doing = format!("notify {}", relay.receiver.name);
    backoff::repeat(&doing, &service.stop, || relay.take_turn()).await;
}

struct Relay<'a> {
    service: &'a Service,
    receiver: Receiver,
    base_url: String,
}

impl Relay<'_> {
    /// Returns the rest that is to follow.
    async fn take_turn(&self) -> Result<Duration> {
        let (store, name) = (&self.service.store, &self.receiver.name);
        let rung = self.service.notification_bell.notified();
        if notifications::count(store, name).await? == 0 {
            drop(tokio::time::timeout(POLL, rung).await);
            return Ok(Duration::ZERO);
        }
        let Some(claim) = claims::take(store, &format!("notify-{name}")).await? else {
            return Ok(POLL);
        };
        let outcome = self.send_all(&claim).await;
        claim.release().await;
        outcome
    }

    async fn send_all(&self, claim: &Claim) -> Result<Duration> {
        let (store, receiver) = (&self.service.store, &self.receiver.name);
        while !claim.is_lost()
            && let Some(waiting) = notifications::next::<Digest>(store, receiver).await?
        {
            let (id, message) = (&waiting.id, Message::of(&waiting, &self.base_url));
            let mut is_always_refused = true;
            let attempt = || self.receiver.send(&message);
            let note = |error: &SendError| {
                is_always_refused &= error.is_about_content();
                self.count("failed", 1);
                tracing::warn!(receiver, id, %error, "cannot notify");
                !claim.is_lost()
            };
            match attempt.retry(RETRIES).when(note).await {
                Ok(()) => {
                    self.count("sent", 1);
                    tracing::info!(receiver, id, domain = waiting.digest.domain, "notified");
                }
                // Or it would hold back every later warning.
                Err(error) if is_always_refused && !claim.is_lost() => {
                    self.count("dropped", 1);
                    tracing::error!(receiver, id, %error, "a digest is refused, and is dropped");
                }
                Err(_) => return Ok(REST),
            }
            notifications::remove(store, id).await?;
        }
        Ok(Duration::ZERO)
    }

    fn count(&self, outcome: &str, count: usize) {
        let labels = [self.receiver.name.as_str(), outcome];
        self.service.metrics.notifications_total.add(&labels, count);
    }
}
