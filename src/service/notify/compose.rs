//! Compares a domain with what each receiver has been told, and puts the difference into the outbox.

use std::sync::Arc;
use std::time::Duration;

use super::blindness;
use super::told::{Situation, Told};
use crate::model::Span;
use crate::service::alarms::warnings;
use crate::service::{Domain, Service, backoff};
use crate::store::{Result, alarms, notifications, products};

/// A step that ended longer ago than this, and its own length, is old data.
const RECENT: Span = Span::hours(3);

/// Each merge is followed at once. This is for what the clock brings, and what a crash or another process left.
const EVERY: Duration = Duration::from_secs(2);

/// Returns once the service stops.
pub async fn run_composer(service: Arc<Service>, domain: Arc<Domain>) {
    let round = || async { compose(&service, &domain).await.map(|()| EVERY) };
    let doing = format!("compose the notifications of domain {}", domain.name);
    backoff::repeat(&doing, &service.stop, round).await;
}

pub async fn compose(service: &Service, domain: &Domain) -> Result<()> {
    let store = &domain.store;
    // These are read first, so that a digest never goes back behind one that another process wrote meanwhile.
    let mut receivers = Vec::new();
    for receiver in &service.config.notify {
        if receiver.covers_domain(&domain.name) {
            let stored = notifications::told::<Told>(store, &receiver.name).await?;
            receivers.push((receiver, stored));
        }
    }
    if receivers.is_empty() {
        return Ok(());
    }
    let stored = receivers.iter().flat_map(|(_, stored)| stored);
    let first_event = stored.map(|(_, told)| told.last_event).min();
    let situation = situation(domain, first_event).await?;
    for (receiver, stored) in receivers {
        let (version, before) = stored.unwrap_or_default();
        let mut told = before.clone();
        if version == 0 {
            told.last_event = situation.last_event;
        }
        let is_waiting = notifications::count(store, &receiver.name).await? > 0;
        let digest = told.update(&situation, receiver, is_waiting);
        if version == 0 || digest.is_some() || told != before {
            notifications::tell(store, &receiver.name, version, &told, digest.as_ref()).await?;
        }
        if digest.is_some() {
            service.notification_bell.notify_waiters();
        }
    }
    Ok(())
}

async fn situation(domain: &Domain, after_event: Option<i64>) -> Result<Situation<'_>> {
    let (store, now) = (&domain.store, domain.store.now());
    let recent_from = now - RECENT - domain.clock.length();
    let last_event = alarms::last_event(store).await?;
    let numbers = after_event.unwrap_or(last_event) + 1..=last_event;
    let events = alarms::recent_events(store, numbers, recent_from).await?;
    // In this order, so that a replay's warnings are never taken for those of a live step that follows.
    let newest = products::find(store, None, None).await?;
    let mut situation = Situation {
        domain: &domain.name,
        severities: domain.severities(),
        now,
        newest: newest
            .as_ref()
            .map(|product| product.id.time)
            .unwrap_or_default(),
        recent_from,
        warnings: Vec::new(),
        events,
        last_event,
        blindness: Default::default(),
    };
    if situation.is_live() {
        situation.warnings = warnings::in_force(domain).await?;
    }
    if let Some(newest) = &newest {
        situation.blindness = blindness::find(domain, newest, now).await?;
    }
    Ok(situation)
}
