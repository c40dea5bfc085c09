//! How far a new merge of a step is from its published revision.

use std::collections::HashSet;

use crate::merge::{WET_MM, rounding_step_mm};
use crate::model::{
    CatchmentRain, FeedFault, GaugeReport, LinkReport, Product, Report, SourceReport,
};
use crate::store::product_blobs::{Grids, grids};
use crate::store::{DomainStore, Result, StoredProduct, catchments, products};

/// Far below what a gauge resolves, and small enough not to add up over a day of steps.
const SAME_MM: f32 = 0.005;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Difference {
    /// The published revision still holds.
    None,
    /// Worth a revision, but not a prompt one: no cell moves by a gauge's tip.
    Minor,
    Material,
}

/// Reads only as much of the published revision as it takes to tell.
pub async fn difference(
    store: &DomainStore,
    published: &StoredProduct,
    new: &Product,
) -> Result<Difference> {
    let (id, grids) = (&published.id, grids(store, published, new.depth_mm.len()));
    let old = grids.estimate().await?;
    if old.report.method != new.report.method
        || old.report.missing_radars.len() != new.report.missing_radars.len()
        || !are_alike(
            &old.report.feed_faults,
            &new.report.feed_faults,
            is_same_fault,
        )
        || !is_within(&old.depth_mm, &new.depth_mm, WET_MM as f32)
    {
        return Ok(Difference::Material);
    }
    let is_same = is_within(&old.depth_mm, &new.depth_mm, SAME_MM)
        && is_within(&old.sd_mm, &new.sd_mm, SAME_MM)
        && is_same_account(&old.report, &new.report)
        && has_every_catchment(&catchments::rain(store, id.time, id.revision).await?, new)
        && are_alike(&products::gauges(store, id).await?, &new.gauges, is_same_gauge)
        && are_alike(&products::links(store, published).await?, &new.links, is_same_link)
        && published.blobs.layers.keys().eq(new.layers.keys())
        // Members that have expired are no reason for a revision.
        && [0, new.members.len()].contains(&published.blobs.members.len())
        && has_same_layers_and_members(grids, new).await?;
    Ok(if is_same {
        Difference::None
    } else {
        Difference::Minor
    })
}

async fn has_same_layers_and_members(old: Grids<'_>, new: &Product) -> Result<bool> {
    for (layer, field) in &new.layers {
        let old = old.layer(*layer).await?.unwrap_or_default();
        if !is_within(&old, field, SAME_MM) {
            return Ok(false);
        }
    }
    let is_same = |old: &f32, new: &f32| {
        (old - new).abs() <= rounding_step_mm(*old) || old.is_nan() && new.is_nan()
    };
    for (k, member) in new.members.iter().enumerate() {
        let old = old.members(k..k + 1).await?;
        if !old.iter().all(|old| are_alike(old, member, is_same)) {
            return Ok(false);
        }
    }
    Ok(true)
}

fn has_every_catchment(old: &[CatchmentRain], new: &Product) -> bool {
    let names = HashSet::<&str>::from_iter(old.iter().map(|rain| &*rain.name));
    new.catchments.iter().all(|one| names.contains(&*one.name))
}

fn are_alike<T>(old: &[T], new: &[T], is_alike: impl Fn(&T, &T) -> bool) -> bool {
    old.len() == new.len() && old.iter().zip(new).all(|(old, new)| is_alike(old, new))
}

fn is_within(old: &[f32], new: &[f32], mm: f32) -> bool {
    are_alike(old, new, |old, new| {
        (old - new).abs() < mm || old.is_nan() && new.is_nan()
    })
}

fn is_same_account(old: &Report, new: &Report) -> bool {
    old.reason.is_some() == new.reason.is_some()
        && old.hour == new.hour
        && old.radar_coverage == new.radar_coverage
        && old.missing_radars == new.missing_radars
        && are_alike(&old.sources, &new.sources, is_same_source)
        && are_alike(&old.notes, &new.notes, |old, new| old.code == new.code)
}

/// Its text and its probability move with every late reading.
fn is_same_fault(old: &FeedFault, new: &FeedFault) -> bool {
    old.feed == new.feed
        && old.name == new.name
        && old.symptom == new.symptom
        && old.is_in_doubt() == new.is_in_doubt()
}

fn is_same_gauge(old: &GaugeReport, new: &GaugeReport) -> bool {
    old.station == new.station
        && [old.lon, old.lat] == [new.lon, new.lat]
        && is_same_depth(old.value, new.value)
        && old.used == new.used
        && old.reason == new.reason
        && are_alike(&old.flags, &new.flags, |old, new| old.code == new.code)
}

fn is_same_depth(old: Option<f64>, new: Option<f64>) -> bool {
    let [old, new] = [old, new].map(|depth| [depth.map_or(f32::NAN, |mm| mm as f32)]);
    is_within(&old, &new, SAME_MM)
}

fn is_same_link(old: &LinkReport, new: &LinkReport) -> bool {
    let ends = |link: &LinkReport| [link.lon_a, link.lat_a, link.lon_b, link.lat_b];
    old.link == new.link
        && ends(old) == ends(new)
        && is_same_depth(old.value, new.value)
        && old.reason == new.reason
}

fn is_same_source(old: &SourceReport, new: &SourceReport) -> bool {
    old.name == new.name && is_same_depth(old.mean_mm, new.mean_mm) && old.reason == new.reason
}
