//! What each part has learnt, and the form in which that is stored.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::merge::ensemble::{OlderErrors, Persistence, StationErrors};
use crate::merge::learning::RunningMean;
use crate::merge::methods::MethodMemory;
use crate::merge::observe::RadarMemory;
use crate::merge::prepare::{
    AlignmentMemory, BiasSums, LastScan, LastingErrors, LinkMemory, PreparationMemory, Record,
    Regression, SlowGauge, SourceSkill, StationSums,
};
use crate::merge::rolling::{StationMean, StationMeans};
use crate::model::{Footprint, Time};

/// The names of the preparation's maps. All others are the methods'.
const LAST_SCAN: &str = "last-scan";
const LONG_SUMS: [&str; 2] = ["long-sum", "long-sum-around"];

/// Fields on the grid, by name. They are stored as blobs.
type Maps = BTreeMap<String, Arc<Vec<f32>>>;

#[derive(Clone, Debug, Default)]
pub struct Memory {
    pub(in crate::merge) radars: RadarMemory,
    pub(in crate::merge) preparation: PreparationMemory,
    pub(in crate::merge) stations: StationMeans,
    pub(in crate::merge) methods: MethodMemory,
    pub(in crate::merge) persistence: Persistence,
}

/// The JSON. A field is never renamed, and a new one needs a default.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Stored {
    stations: BTreeMap<String, StoredStation>,
    radars: RadarMemory,
    last_scan_end: Option<Time>,
    lasting_errors: Regression,
    bias: BiasSums,
    alignment: AlignmentMemory,
    slow_gauges: BTreeMap<String, SlowGauge>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    snow: BTreeMap<String, f32>,
    #[serde(skip_serializing_if = "LinkMemory::is_empty")]
    links: LinkMemory,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    sources: BTreeMap<String, SourceSkill>,
    methods: BTreeMap<String, Arc<RawValue>>,
    persistence: Persistence,
    /// Format 3 has these three of the `methods` here.
    #[serde(skip_serializing)]
    auto: Option<Arc<RawValue>>,
    #[serde(skip_serializing)]
    kalman: Option<Arc<RawValue>>,
    #[serde(skip_serializing)]
    todini: Option<Arc<RawValue>>,
}

/// What all parts know of one station, so that its name is stored once.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct StoredStation {
    last_seen: i64,
    excess: RunningMean,
    residual: RunningMean,
    #[serde(skip_serializing_if = "Option::is_none")]
    errors: Option<StationErrors>,
    #[serde(skip_serializing_if = "Option::is_none")]
    older_errors: Option<OlderErrors>,
    #[serde(skip_serializing_if = "Option::is_none")]
    record: Option<Record>,
    #[serde(skip_serializing_if = "Option::is_none")]
    terrain: Option<StationSums>,
}

impl Memory {
    /// The cells that lacked one of their usual radars in the step.
    pub fn lost_radar(&self) -> &Footprint {
        &self.radars.lost
    }

    /// The stations' means say which are still known.
    pub(in crate::merge) fn without_forgotten_stations(mut self) -> Self {
        let records = &mut self.preparation.records;
        records.retain(|name, record| !record.is_empty() && self.stations.get(name).is_some());
        let terrain = &mut self.preparation.terrain;
        terrain.retain(|name, _| self.stations.get(name).is_some());
        self
    }

    /// The part that is not in [`Self::to_json`].
    pub fn maps(&self) -> Maps {
        let mut maps = self.methods.maps.clone();
        if let Some(scan) = &self.preparation.last_scan {
            maps.insert(LAST_SCAN.to_owned(), scan.values.clone());
        }
        if let Some(sums) = self.preparation.lasting_errors.sums.clone() {
            maps.extend(LONG_SUMS.map(str::to_owned).into_iter().zip(sums));
        }
        maps
    }

    pub fn to_json(&self) -> serde_json::Result<String> {
        let mut stations = BTreeMap::new();
        for (name, means) in &self.stations.0 {
            let station = StoredStation {
                last_seen: means.last_seen,
                excess: means.excess,
                residual: means.residual,
                errors: self.persistence.errors.get(name).cloned(),
                older_errors: self.persistence.older.get(name).copied(),
                record: self.preparation.records.get(name).cloned(),
                terrain: self.preparation.terrain.get(name).copied(),
            };
            stations.insert(name.clone(), station);
        }
        serde_json::to_string(&Stored {
            stations,
            radars: self.radars.clone(),
            last_scan_end: self.preparation.last_scan.as_ref().map(|scan| scan.end),
            lasting_errors: self.preparation.lasting_errors.regression,
            bias: self.preparation.bias,
            alignment: self.preparation.alignment.clone(),
            slow_gauges: self.preparation.slow_gauges.clone(),
            snow: self.preparation.snow.clone(),
            links: self.preparation.links.clone(),
            sources: self.preparation.sources.clone(),
            methods: self.methods.records.clone(),
            persistence: self.persistence.clone(),
            ..Stored::default()
        })
    }

    pub fn from_stored(json: &str, mut maps: Maps) -> serde_json::Result<Self> {
        let stored: Stored = serde_json::from_str(json)?;
        let last_scan = stored.last_scan_end.zip(maps.remove(LAST_SCAN));
        let [own, around] = LONG_SUMS.map(|name| maps.remove(name));
        let mut memory = Self {
            radars: stored.radars,
            preparation: PreparationMemory {
                last_scan: last_scan.map(|(end, values)| LastScan { end, values }),
                lasting_errors: LastingErrors {
                    sums: own.zip(around).map(Into::into),
                    regression: stored.lasting_errors,
                },
                bias: stored.bias,
                records: BTreeMap::new(),
                alignment: stored.alignment,
                slow_gauges: stored.slow_gauges,
                terrain: BTreeMap::new(),
                snow: stored.snow,
                links: stored.links,
                sources: stored.sources,
            },
            stations: StationMeans::default(),
            methods: MethodMemory {
                records: stored.methods,
                maps,
            },
            persistence: stored.persistence,
        };
        for (key, record) in [
            ("auto", stored.auto),
            ("kalman", stored.kalman),
            ("todini", stored.todini),
        ] {
            if let Some(record) = record {
                memory.methods.records.insert(key.to_owned(), record);
            }
        }
        for (name, station) in stored.stations {
            let StoredStation {
                last_seen,
                excess,
                residual,
                errors,
                older_errors,
                record,
                terrain,
            } = station;
            if let Some(sums) = terrain {
                memory.preparation.terrain.insert(name.clone(), sums);
            }
            if let Some(errors) = errors {
                memory.persistence.errors.insert(name.clone(), errors);
            }
            if let Some(older) = older_errors {
                memory.persistence.older.insert(name.clone(), older);
            }
            if let Some(record) = record {
                memory.preparation.records.insert(name.clone(), record);
            }
            memory.stations.0.insert(
                name,
                StationMean {
                    last_seen,
                    excess,
                    residual,
                },
            );
        }
        Ok(memory)
    }
}
