//! Whether a product may yet change without any further input, and whether the newest had all its usual input.

use std::sync::atomic::Ordering;

use serde::Serialize;

use super::Domain;
use crate::model::{Feed, Time};
use crate::store::steps::{self, Which};
use crate::store::{Result, StoredProduct, products, threshold_tables};

/// The shortfall of a step, as it is stored.
pub(super) const NO_RADAR: &str = "had no radar";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Status {
    /// It, an earlier step within the horizon, or a step of the hour that it is scaled to, waits for a merge.
    Provisional,
    /// None of those waits for one. More input can make it provisional again.
    Settled,
    /// Its step has a later revision.
    Superseded,
}

/// `products` are in time order.
pub async fn statuses(domain: &Domain, products: &[StoredProduct]) -> Result<Vec<Status>> {
    let Some((first, last)) = products.first().zip(products.last()) else {
        return Ok(Vec::new());
    };
    let last_drawn_on = |product: &StoredProduct| product.report.hour.unwrap_or(product.id.time);
    let first = first.id.time;
    let last = products
        .iter()
        .map(last_drawn_on)
        .fold(last.id.time, Time::max);
    // In this order, since a merge that ends a step's wait makes the later ones pending.
    let store = &domain.store;
    let before = steps::timeline(store, Which::LastPending, first - domain.horizon..=first).await?;
    let steps = before.with(steps::timeline(store, Which::All, first..=last).await?);
    let pending = Vec::from_iter(steps.range(..).filter(|step| step.state.is_pending()));
    let status = |product: &StoredProduct| {
        let id = &product.id;
        let newest = steps.state(id.time).published();
        let up_to_it =
            &pending[..pending.partition_point(|step| step.end <= last_drawn_on(product))];
        match up_to_it.last() {
            _ if newest.is_some_and(|newest| newest.revision > id.revision) => Status::Superseded,
            Some(step) if step.end >= id.time - domain.horizon => Status::Provisional,
            _ => Status::Settled,
        }
    };
    Ok(products.iter().map(status).collect())
}

#[derive(Serialize, utoipa::ToSchema)]
pub struct Shortfall {
    /// Those that were missing, broken or in doubt.
    feeds: Vec<Feed>,
    #[schema(example = "had 1 of the usual 48 gauges")]
    text: String,
}

/// Of the newest product. A feed whose stamps are fresh may yet have brought nothing.
pub async fn shortfall(domain: &Domain) -> Result<Option<Shortfall>> {
    let Some(newest) = products::find(&domain.store, None, None).await? else {
        return Ok(None);
    };
    let step = steps::one(&domain.store, newest.id.time).await?;
    let evidence = step.state.published().map(|published| &published.evidence);
    let Some(text) = evidence.and_then(|evidence| evidence.shortfall.clone()) else {
        return Ok(None);
    };
    let mut feeds = Vec::from_iter(newest.report.feed_faults.iter().map(|fault| fault.feed));
    feeds.dedup();
    if feeds.is_empty() {
        feeds.push(if text == NO_RADAR {
            Feed::Radar
        } else {
            Feed::Gauges
        });
    }
    Ok(Some(Shortfall { feeds, text }))
}

/// All the work that stands between the domain's products and its input.
pub async fn pending_count(domain: &Domain) -> Result<i64> {
    let review = domain.awaits_review.load(Ordering::Relaxed)
        || threshold_tables::awaits_judgement(&domain.store).await?;
    Ok(steps::pending_count(&domain.store)
        .await?
        .max(review.into()))
}
