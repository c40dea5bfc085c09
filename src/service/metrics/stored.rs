//! The metrics that come from the database, and so are right after a restart and on every replica.

use std::time::Duration;

use prometheus::TextEncoder;

use super::Metrics;
use crate::model::{self, FeedFault};
use crate::service::{Domain, Feed, Service, radars, readiness, status};
use crate::store::{
    InputKind, Result, alarms, inputs, notifications, outbox, products, rejections,
};

const SCORES: &str = "bias rmse mae mrte crps radar_rmse coverage_90";

/// All metrics in Prometheus's text format. With the database down, its figures stay as last read.
pub async fn render(service: &Service) -> String {
    let reading = tokio::time::timeout(Duration::from_secs(2), read(service));
    let (read, _) = tokio::join!(reading, readiness::outages(service));
    if !matches!(read, Ok(Ok(()))) {
        tracing::warn!("cannot read the database for metrics");
    }
    let text = TextEncoder::new().encode_to_string(&service.metrics.registry.gather());
    text.unwrap_or_default()
}

async fn read(service: &Service) -> Result<()> {
    let Service { store, metrics, .. } = service;
    let (unsent, rejected) = (outbox::count(store).await?, rejections::count(store).await?);
    metrics.outbox_events.set(&[], unsent as f64);
    metrics.rejected_messages.set(&[], rejected as f64);
    for receiver in &service.config.notify {
        let waiting = notifications::count(store, &receiver.name).await?;
        metrics
            .notifications_waiting
            .set(&[&receiver.name], waiting as f64);
    }
    let mut all = Vec::new();
    for domain in service.domains() {
        read_domain(metrics, domain).await?;
        all.push((&domain.name, radars::list(domain).await?));
    }
    let newest = &metrics.radar_newest_timestamp_seconds;
    let delay = &metrics.radar_usual_delay_seconds;
    let missing = &metrics.radar_missing_share;
    // A radar that is no longer expected drops out, and its alert with it.
    for gauge in [newest, delay, missing] {
        gauge.0.reset();
    }
    for (domain, radars) in all {
        for radar in radars.iter().filter(|radar| radar.is_expected) {
            let labels = [domain.as_str(), &radar.sender.name];
            newest.set(&labels, radar.sender.stamps.newest.timestamp() as f64);
            delay.set(&labels, radar.sender.usual_delay_ms as f64 / 1000.0);
            missing.set(&labels, radar.missing_share);
        }
    }
    Ok(())
}

async fn read_domain(metrics: &Metrics, domain: &Domain) -> Result<()> {
    let (store, name) = (&domain.store, domain.name.as_str());
    // A counter that appears with its first event shows no increase.
    metrics.skipped_steps_total.add(&[name], 0);
    let product = products::find(store, None, None).await?;
    let newest_end = product.as_ref().map(|product| product.id.time.timestamp());
    let pending = status::pending_count(domain).await?;
    for (gauge, value) in [
        (&metrics.step_seconds, Some(domain.clock.length().seconds())),
        (&metrics.pending_steps, Some(pending)),
        (&metrics.alarms_in_force, Some(alarms::count(store).await?)),
        (&metrics.newest_product_timestamp_seconds, newest_end),
    ] {
        value.inspect(|value| gauge.set(&[name], *value as f64));
    }
    let kinds = [InputKind::Radar, InputKind::Station];
    for (feed, kind) in [Feed::Radar, Feed::Gauges].into_iter().zip(kinds) {
        let (labels, newest) = ([name, feed.name()], inputs::newest(store, kind).await?);
        let gauge = &metrics.newest_input_timestamp_seconds;
        newest.inspect(|time| gauge.set(&labels, time.timestamp() as f64));
        let start = product.as_ref().map(|product| product.report.start);
        let is_silent = start.is_some() && newest <= start;
        metrics.feed_silent.set(&labels, is_silent);
    }
    let faults = product
        .as_ref()
        .map(|product| &product.report.feed_faults[..]);
    count_faults(metrics, name, faults.unwrap_or_default());
    if let Some(product) = product {
        let scores = serde_json::json!(product.report.scores);
        for score in SCORES.split(' ') {
            let value = scores[score].as_f64().unwrap_or(f64::NAN);
            metrics.leave_one_out.set(&[name, score], value);
        }
    }
    Ok(())
}

/// Every series is set, so that one goes back to 0 when its fault ends.
fn count_faults(metrics: &Metrics, domain: &str, faults: &[FeedFault]) {
    for (feed, label) in [
        (model::Feed::Radar, Feed::Radar),
        (model::Feed::Gauges, Feed::Gauges),
    ] {
        for in_doubt in [false, true] {
            let is_such =
                |fault: &&FeedFault| fault.feed == feed && fault.is_in_doubt() == in_doubt;
            let count = faults.iter().filter(is_such).count();
            let labels = [domain, label.name(), &in_doubt.to_string()];
            metrics.feed_faults.set(&labels, count as f64);
        }
    }
}
