//! Live updates as server-sent events. One task polls the store, so every replica's work is seen.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::{Arc, Weak};
use std::time::Duration;

use axum::Extension;
use axum::response::IntoResponse;
use axum::response::sse::{Event, Sse};
use futures::{StreamExt, stream};
use serde_json::{Value, json};
use tokio::sync::watch;
use tokio::time::{Instant, MissedTickBehavior};

use super::extract::{DomainPath, InDomain};
use super::{Problem, Result, domains};
use crate::model::Time;
use crate::service::alarms::warnings;
use crate::service::{Domain, Service};
use crate::store::{TimeRange, products};

const POLL: Duration = Duration::from_secs(1);
const HEARTBEAT: Duration = Duration::from_secs(5);

/// Most revisions are of the newest steps, so the rest are only read at every tenth poll.
const NEAR_STEPS: i64 = 12;
const FAR_STEPS: i64 = 288;
const FAR_EVERY: u32 = 10;

#[derive(Clone, Default)]
struct Snapshot {
    status: Value,
    revisions: BTreeMap<Time, u32>,
}

/// For each domain; `None` while nobody listens.
pub struct Live(BTreeMap<String, watch::Sender<Option<Snapshot>>>);

impl Live {
    pub fn start(service: Arc<Service>) -> Arc<Self> {
        let channel = |domain: &Arc<Domain>| (domain.name.clone(), watch::Sender::new(None));
        let live = Arc::new(Self(service.domains().map(channel).collect()));
        tokio::spawn(poll(service, Arc::downgrade(&live)));
        live
    }
}

async fn poll(service: Arc<Service>, live: Weak<Live>) {
    let mut ticks = tokio::time::interval(POLL);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    for round in (0..FAR_EVERY).cycle() {
        ticks.tick().await;
        let Some(live) = live.upgrade() else { return };
        for (domain, sender) in service.domains().zip(live.0.values()) {
            let before = sender.borrow().clone();
            if sender.is_closed() {
                sender.send_replace(None);
            } else if let Ok(now) = look(domain, before, round == 0).await {
                // While the store is down the heartbeat stops, which is what clients watch.
                sender.send_replace(Some(now));
            }
        }
    }
}

async fn look(domain: &Domain, before: Option<Snapshot>, far: bool) -> Result<Snapshot> {
    let view = domains::view(domain).await?;
    let mut revisions = before.filter(|_| !far).unwrap_or_default().revisions;
    let mut status = json!(view);
    let alarms = warnings::alarms_in_force(domain).await?;
    status["warnings"] = json!(warnings::from_alarms(domain, &alarms).await?);
    status["alarms"] = json!(alarms);
    if let Some(newest) = view.newest_product {
        let back = |end: Time, steps: i64| end - domain.clock.length().times(steps - 1);
        let near = revisions.keys().last().map(|last| back(*last, NEAR_STEPS));
        let from = near.max(Some(back(newest, FAR_STEPS)));
        let range = TimeRange::new(from, newest, FAR_STEPS as u32);
        for product in products::list(&domain.store, range).await? {
            revisions.insert(product.id.time, product.id.revision);
        }
    }
    Ok(Snapshot { status, revisions })
}

/// What one client has been told.
struct Listener {
    updates: watch::Receiver<Option<Snapshot>>,
    told: Option<(Snapshot, Instant)>,
}

impl Listener {
    async fn next(mut self) -> Option<(Vec<Event>, Self)> {
        self.updates.changed().await.ok()?;
        let Some(now) = self.updates.borrow_and_update().clone() else {
            return Some((Vec::new(), self));
        };
        let mut events = Vec::new();
        if let Some((before, at)) = &self.told {
            let is_new = |&(time, revision): &_| before.revisions.get(time) != Some(revision);
            for (time, revision) in now.revisions.iter().filter(is_new) {
                let data =
                    json!({"domain": now.status["name"], "time": time, "revision": revision});
                events.push(Event::default().event("product").data(data.to_string()));
            }
            if events.is_empty() && before.status == now.status && at.elapsed() < HEARTBEAT {
                return Some((events, self));
            }
        }
        let mut status = now.status.clone();
        status["now"] = json!(chrono::Utc::now());
        events.push(Event::default().event("status").data(status.to_string()));
        self.told = Some((now, Instant::now()));
        Some((events, self))
    }
}

/// Server-sent events.
///
/// `status` is the domain with its `warnings` and `alarms` in force, and the server's clock as `now`. It comes first, at each change,
/// and about every 5 s. `product` has the `domain`, `time` and `revision` of each new product among the newest 288 steps.
#[utoipa::path(get, path = "/v1/domains/{domain}/live", operation_id = "follow_domain", tag = "domains",
    params(DomainPath),
    responses((status = 200, description = "The stream", content_type = "text/event-stream"), Problem))]
pub async fn follow(
    InDomain(domain): InDomain,
    Extension(live): Extension<Arc<Live>>,
) -> impl IntoResponse {
    let listener = Listener {
        updates: live.0[&domain.name].subscribe(),
        told: None,
    };
    let events = stream::unfold(listener, Listener::next)
        .flat_map(stream::iter)
        .map(Ok::<_, Infallible>);
    // Or nginx would hold events back.
    ([("x-accel-buffering", "no")], Sse::new(events))
}
