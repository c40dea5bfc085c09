//! Makes edited thresholds and new catchments take effect on the current windows, after a start or a new table.

use std::collections::{BTreeMap, HashMap};
use std::ops::RangeInclusive;
use std::sync::atomic::Ordering;

use serde::{Deserialize, Serialize};

use super::{Cause, judge, rain};
use crate::merge::{CatchmentFields, Catchments, ThresholdSettings};
use crate::model::{Catchment, Grid, Time};
use crate::service::{Domain, Service};
use crate::store::alarms::{self, AlarmChanges};
use crate::store::product_blobs::grids;
use crate::store::{
    Result, TimeRange, catchments, digest, domains, products, statistics, threshold_tables,
};

/// What alarms are judged by. It is stored as JSON.
#[derive(Default, Serialize, Deserialize)]
struct AlarmSettings {
    /// A digest of each catchment's rings.
    outlines: BTreeMap<String, String>,
    /// Digests of what the configuration says of them. The stored table has a version of its own.
    thresholds: Vec<String>,
}

impl AlarmSettings {
    fn of(catchments: &Catchments) -> Self {
        let outline = |shape: &Catchment| {
            let numbers = shape.rings.iter().flat_map(|one| one.points.as_flattened());
            let mut bytes: Vec<u8> = numbers.flat_map(|number| number.to_le_bytes()).collect();
            bytes.extend(shape.projection.proj_string().as_bytes());
            (shape.name.clone(), digest(&bytes))
        };
        let ThresholdSettings {
            severities,
            configured,
            return_periods,
            table: _,
        } = &catchments.thresholds.settings;
        let parts = [
            format!("{severities:?}"),
            format!("{configured:?}"),
            format!("{return_periods:?}"),
        ];
        let thresholds = parts.iter().map(|part| digest(part.as_bytes()));
        Self {
            outlines: catchments.shapes.iter().map(outline).collect(),
            thresholds: thresholds.collect(),
        }
    }
}

pub async fn is_needed(domain: &Domain) -> Result<bool> {
    if threshold_tables::awaits_judgement(&domain.store).await? {
        return Ok(true);
    }
    if !domain.awaits_review.load(Ordering::Relaxed) {
        return Ok(false);
    }
    let configured = serde_json::to_string(&AlarmSettings::of(&domain.settings.catchments))?;
    let differs = alarms::settings(&domain.store).await? != Some(configured);
    domain.awaits_review.store(differs, Ordering::Relaxed);
    Ok(differs)
}

/// The caller holds the domain's claim.
pub async fn review(service: &Service, domain: &Domain, grid: &Grid) -> Result<()> {
    let store = &domain.store;
    let merge_version = domains::versions(&domain.store).await?.merge_version;
    let current = rain::current(domain).await?;
    let stored = alarms::settings(&domain.store).await?;
    let before: Option<AlarmSettings> = stored.and_then(|json| serde_json::from_str(&json).ok());
    let settings = AlarmSettings::of(&domain.settings.catchments);
    let mut redrawn = before.unwrap_or_default().outlines;
    redrawn.retain(|name, old| Some(&*old) != settings.outlines.get(name));
    let mut alarms = AlarmChanges::default();
    if let Some(newest) = products::newest_step(&domain.store).await? {
        let judged = async {
            renew_rain(
                domain,
                grid,
                current.longest_window(domain, newest),
                &redrawn,
            )
            .await?;
            judge(domain, Cause::Settings, newest, newest, true).await
        };
        match judged.await {
            // Damaged data must not keep the domain from merging.
            Err(error) if !error.is_transient() => {
                tracing::error!(domain = domain.name, %error, "edited thresholds take effect with the next step");
            }
            judged => alarms = judged?,
        }
    }
    let settings = serde_json::to_string(&settings)?;
    if alarms::record_review(store, merge_version, &settings, current.version, &alarms).await? {
        domain.awaits_review.store(false, Ordering::Relaxed);
        service.outbox_bell.notify_one();
    }
    Ok(())
}

/// Works out new and redrawn catchments from the stored fields of the longest window.
async fn renew_rain(
    domain: &Domain,
    grid: &Grid,
    ends: RangeInclusive<Time>,
    redrawn: &BTreeMap<String, String>,
) -> Result<()> {
    let (store, cells) = (&domain.store, grid.cells());
    let (first, newest) = ends.into_inner();
    for product in products::list(store, TimeRange::new(first, newest, u32::MAX)).await? {
        let id = &product.id;
        let stored = catchments::rain(store, id.time, id.revision).await?;
        let mut kept =
            HashMap::<_, _>::from_iter(stored.into_iter().map(|one| (one.name.clone(), one)));
        kept.retain(|name, _| !redrawn.contains_key(name));
        if domain
            .catchments()
            .iter()
            .all(|shape| kept.contains_key(&shape.name))
        {
            continue;
        }
        let grids = grids(store, &product, cells);
        let fields = CatchmentFields {
            depth_mm: &grids.estimate().await?.depth_mm,
            members: &grids.members(0..usize::MAX).await?,
            radar_lost: &statistics::lost_radar(store, id.time).await?,
        };
        let afresh = tokio::task::block_in_place(|| domain.settings.catchments.rain(grid, fields));
        let all = Vec::from_iter(
            afresh
                .into_iter()
                .map(|one| kept.remove(&one.name).unwrap_or(one)),
        );
        catchments::replace(store, id, &all).await?;
    }
    Ok(())
}
