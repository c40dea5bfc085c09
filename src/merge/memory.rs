//! What each step hands to the next. It is stored with the step, so a revision starts from what the
//! step before left, and nothing is learnt twice. Stored as JSON: a new field needs a default.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::ensemble::{Persistence, StationErrors};
use super::gauges::Site;
use super::lost_radars::RadarMemory;
use super::methods::{AutoMemory, KalmanMemory, TodiniMemory};
use super::stages::{AlignmentMemory, Record, SlowGauge};
use super::statistics::is_raining;
use crate::model::{Span, Time};

/// Running means weigh about this many steps with rain: a season of hours.
pub const STEPS_REMEMBERED: f64 = 200.0;

const FORGET_STATION_AFTER: Span = Span::hours(24 * 90);

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Memory {
    pub(super) stations: BTreeMap<String, StationMemory>,
    pub(super) todini: TodiniMemory,
    pub(super) kalman: KalmanMemory,
    pub(super) persistence: Persistence,
    pub(super) auto: AutoMemory,
    pub(super) alignment: AlignmentMemory,
    pub(super) slow_gauges: BTreeMap<String, SlowGauge>,
    pub radars: RadarMemory,
    /// Of the scan among the maps.
    pub(super) last_scan_end: Option<Time>,
    /// Fields on the grid, by name. They are stored as a blob.
    #[serde(skip)]
    pub maps: BTreeMap<String, Arc<Vec<f32>>>,
}

/// A mean that weighs its last [`STEPS_REMEMBERED`] values or so: their count, and the mean.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct RunningMean(f32, f32);

impl RunningMean {
    pub fn add(&mut self, value: f64) {
        self.0 = (self.0 + 1.0).min(STEPS_REMEMBERED as f32);
        self.1 += (value as f32 - self.1) / self.0;
    }

    /// The mean as if `prior` zeros had come first, which keeps a short record near zero.
    pub fn shrunk(self, prior: f32) -> f64 {
        f64::from(self.1 * self.0 / (self.0 + prior).max(1.0))
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct StationMemory {
    /// In Unix seconds.
    pub last_seen: i64,
    /// Its depth less the network's mean, in steps with rain.
    pub excess: RunningMean,
    /// Its depth less the radar's, in steps with rain.
    residual: RunningMean,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub errors: StationErrors,
    #[serde(skip_serializing_if = "Record::is_empty")]
    pub record: Record,
}

impl StationMemory {
    pub fn mean_residual(&self) -> Option<f64> {
        (self.residual.0 > 0.0).then_some(f64::from(self.residual.1))
    }
}

impl Memory {
    /// Brings the stations' means up to the step that ends at `time`.
    pub(super) fn note_stations(&mut self, time: Time, sites: &[Site]) {
        let raining = is_raining(sites.iter().map(|site| site.depth_mm));
        let mean = sites.iter().map(|site| site.depth_mm).sum::<f64>() / sites.len() as f64;
        for site in sites {
            let station = self.stations.entry(site.name.clone()).or_default();
            station.last_seen = time.timestamp();
            if raining {
                station.excess.add(site.depth_mm - mean);
                site.radar_mm
                    .inspect(|radar| station.residual.add(site.depth_mm - radar));
            }
        }
        self.stations
            .retain(|_, station| station.last_seen > (time - FORGET_STATION_AFTER).timestamp());
    }
}
