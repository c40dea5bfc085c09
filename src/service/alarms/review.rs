//! Makes edited thresholds and new catchments take effect on the current windows, once after each start.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::sync::atomic::Ordering;

use serde::{Deserialize, Serialize};

use super::{Cause, RainRecord};
use crate::merge::{CatchmentFields, Catchments};
use crate::model::{Catchment, CatchmentRain, Exceedance, Grid, Period, Time};
use crate::service::{Domain, Service};
use crate::store::{
    AlarmChanges, Review, StoreError, StoredProduct, TimeRange, digest, threshold_key,
};

/// What alarms are judged by. It is stored as JSON.
#[derive(Default, Serialize, Deserialize)]
struct AlarmSettings {
    /// A digest of each catchment's rings.
    outlines: BTreeMap<String, String>,
    thresholds: Vec<String>,
}

impl AlarmSettings {
    fn of(catchments: &Catchments) -> Self {
        let outline = |shape: &Catchment| {
            let numbers = shape
                .rings
                .iter()
                .flat_map(|ring| ring.points.as_flattened());
            let mut bytes: Vec<u8> = numbers.flat_map(|number| number.to_le_bytes()).collect();
            bytes.extend(shape.projection.proj_string().as_bytes());
            (shape.name.clone(), digest(&bytes))
        };
        let thresholds = catchments.thresholds.iter().map(|one| {
            threshold_key(
                one.catchment.as_deref().unwrap_or(""),
                one.duration,
                one.depth_mm,
                one.probability,
            )
        });
        Self {
            outlines: catchments.shapes.iter().map(outline).collect(),
            thresholds: thresholds.collect(),
        }
    }
}

impl Service {
    pub async fn needs_review(&self, domain: &Domain) -> Result<bool, StoreError> {
        if !domain.awaits_review.load(Ordering::Relaxed) {
            return Ok(false);
        }
        let (_, stored) = self.store.alarm_settings(&domain.name).await?;
        let differs = stored
            != Some(serde_json::to_string(&AlarmSettings::of(
                &domain.settings.catchments,
            ))?);
        domain.awaits_review.store(differs, Ordering::Relaxed);
        Ok(differs)
    }

    /// The caller holds the domain's claim.
    pub async fn review_alarms(&self, domain: &Arc<Domain>, grid: &Grid) -> Result<(), StoreError> {
        let store = &self.store;
        let (merge_version, stored) = store.alarm_settings(&domain.name).await?;
        let before: AlarmSettings = stored
            .and_then(|json| serde_json::from_str(&json).ok())
            .unwrap_or_default();
        let settings = AlarmSettings::of(&domain.settings.catchments);
        let is_redrawn = |name: &str| {
            before
                .outlines
                .get(name)
                .is_some_and(|old| Some(old) != settings.outlines.get(name))
        };
        let alarms = match store.newest_step(&domain.name).await? {
            Some(newest) => match self
                .judge_current_windows(domain, grid, newest, &is_redrawn)
                .await
            {
                // Damaged data must not keep the domain from merging.
                Err(error) if !error.is_transient() => {
                    tracing::error!(domain = domain.name, %error, "edited thresholds take effect with the next step");
                    AlarmChanges::default()
                }
                alarms => alarms?,
            },
            None => AlarmChanges::default(),
        };
        let review = Review {
            domain: &domain.name,
            merge_version,
            settings: &serde_json::to_string(&settings)?,
            alarms: &alarms,
            announce: self.config.kafka.brokers.is_some(),
        };
        if store.record_review(review).await? {
            domain.awaits_review.store(false, Ordering::Relaxed);
            self.outbox_bell.notify_one();
        }
        Ok(())
    }

    async fn judge_current_windows(
        &self,
        domain: &Domain,
        grid: &Grid,
        newest: Time,
        is_redrawn: &(dyn Fn(&str) -> bool + Sync),
    ) -> Result<AlarmChanges, StoreError> {
        let store = &self.store;
        let catchments = &domain.settings.catchments;
        let step = domain.clock.length();
        let current = Period::ending(newest, catchments.longest_duration().max(step));
        let mut stored = store.rain_of_steps(&domain.name, current).await?;
        let mut earlier = Vec::new();
        for product in store
            .products(&domain.name, TimeRange::within(current))
            .await?
        {
            let before = stored
                .remove(&product.id.time)
                .unwrap_or_default()
                .catchments;
            let mut kept: HashMap<&str, &CatchmentRain> =
                before.iter().map(|rain| (&*rain.name, rain)).collect();
            kept.retain(|name, _| !is_redrawn(name));
            let own = |name: &str| kept.get(name).map(|rain| (*rain).clone());
            let whole: Option<Vec<_>> = catchments
                .shapes
                .iter()
                .map(|shape| own(&shape.name))
                .collect();
            let mut has_changed = whole.is_none();
            let mut all = match whole {
                Some(all) => all,
                None => {
                    let afresh = self.rain_of_stored(domain, grid, &product).await?;
                    afresh
                        .into_iter()
                        .map(|rain| own(&rain.name).unwrap_or(rain))
                        .collect()
                }
            };
            if product.id.time == newest {
                let judged_by = |all: &[CatchmentRain]| {
                    let key =
                        |one: &Exceedance| threshold_key("", one.duration, one.depth_mm, one.level);
                    Vec::from_iter(
                        all.iter()
                            .map(|rain| Vec::from_iter(rain.thresholds.iter().map(key))),
                    )
                };
                let thresholds_before = judged_by(&all);
                catchments.judge(
                    &mut all,
                    product.report.period(),
                    &earlier,
                    domain.settings.ensemble.members,
                );
                has_changed |= judged_by(&all) != thresholds_before;
            }
            if has_changed {
                store
                    .replace_catchment_rain(&product.id, domain.clock, &all)
                    .await?;
            }
            earlier.push((product.id.time, all.into()));
        }
        self.judge_alarms(
            domain,
            Cause::Settings { newest },
            RainRecord::before(newest),
        )
        .await
    }

    async fn rain_of_stored(
        &self,
        domain: &Domain,
        grid: &Grid,
        product: &StoredProduct,
    ) -> Result<Vec<CatchmentRain>, StoreError> {
        let store = &self.store;
        let depth_mm = store.product_fields(product, grid.cells()).await?.depth_mm;
        let members = store
            .product_members(product, 0..usize::MAX, grid.cells())
            .await?;
        let radar_lost = store.lost_radar(&domain.name, product.id.time).await?;
        let fields = CatchmentFields {
            depth_mm: &depth_mm,
            members: &members,
            radar_lost: &radar_lost,
        };
        Ok(tokio::task::block_in_place(|| {
            domain.settings.catchments.rain(grid, fields)
        }))
    }
}
