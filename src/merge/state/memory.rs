//! What each part has learnt, and the form in which that is stored.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::value::{RawValue, to_raw_value};

use crate::merge::ensemble::{OlderErrors, Persistence, StationErrors};
use crate::merge::health::Health;
use crate::merge::learning::RunningMean;
use crate::merge::methods::MethodMemory;
use crate::merge::observe::RadarMemory;
use crate::merge::prepare::{Maps, PreparationMemory, StoredPasts};
use crate::merge::rolling::{StationMean, StationMeans};
use crate::model::Footprint;

/// Stands before the names of the hourly memory's maps.
const HOURLY: &str = "hourly-";

/// Formats 6 to 9 have a record and maps of these names, which nothing reads.
const UNUSED: [&str; 2] = ["recent", "issued"];

#[derive(Clone, Debug, Default)]
pub struct Memory {
    pub(in crate::merge) radars: RadarMemory,
    pub(in crate::merge) preparation: PreparationMemory,
    pub(in crate::merge) stations: StationMeans,
    pub(in crate::merge) methods: MethodMemory,
    pub(in crate::merge) persistence: Persistence,
    pub(in crate::merge) health: Health,
    /// Where short steps settle, what the analyses of their hours have learnt.
    pub(in crate::merge) hourly: Option<Arc<Memory>>,
}

/// The JSON. A field is never renamed, and a new one needs a default.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Stored {
    stations: BTreeMap<String, StoredStation>,
    radars: RadarMemory,
    /// Up to format 6 these stood beside the other fields, or with the stations.
    stages: Option<StoredPasts>,
    methods: BTreeMap<String, Arc<RawValue>>,
    persistence: Persistence,
    health: Health,
    #[serde(skip_serializing_if = "Option::is_none")]
    hourly: Option<Box<RawValue>>,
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
    /// Up to format 6, the station's part in the pasts of two stages.
    #[serde(skip_serializing)]
    record: Option<Box<RawValue>>,
    #[serde(skip_serializing)]
    terrain: Option<Box<RawValue>>,
}

impl Memory {
    /// The cells that lacked one of their usual radars in the step.
    pub fn lost_radar(&self) -> &Footprint {
        &self.radars.lost
    }

    /// The part that is not in [`Self::to_json`].
    pub fn maps(&self) -> Maps {
        let mut maps = self.methods.maps.clone();
        maps.extend(self.preparation.maps());
        for (name, map) in self.hourly.iter().flat_map(|hourly| hourly.maps()) {
            maps.insert(format!("{HOURLY}{name}"), map);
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
                ..StoredStation::default()
            };
            stations.insert(name.clone(), station);
        }
        let hourly = self.hourly.as_ref();
        let hourly = hourly.map(|own| RawValue::from_string(own.to_json()?));
        serde_json::to_string(&Stored {
            health: self.health.clone(),
            hourly: hourly.transpose()?,
            stations,
            radars: self.radars.clone(),
            stages: Some(self.preparation.to_stored()?),
            methods: self.methods.records.clone(),
            persistence: self.persistence.clone(),
            ..Stored::default()
        })
    }

    pub fn from_stored(json: &str, mut maps: Maps) -> serde_json::Result<Self> {
        let mut stored: Stored = serde_json::from_str(json)?;
        for name in UNUSED {
            stored.methods.remove(name);
            maps.remove(name);
        }
        let hourly_maps = maps.extract_if(.., |name, _| name.starts_with(HOURLY));
        let hourly_maps = hourly_maps.map(|(name, map)| (name[HOURLY.len()..].to_owned(), map));
        let hourly_maps = Maps::from_iter(hourly_maps);
        let hourly = (stored.hourly).map(|json| Self::from_stored(json.get(), hourly_maps));
        let pasts = match stored.stages {
            Some(pasts) => pasts,
            None => pasts_of_format_6(json, &stored.stations)?,
        };
        let mut memory = Self {
            radars: stored.radars,
            preparation: PreparationMemory::from_stored(&pasts, &mut maps)?,
            stations: StationMeans::default(),
            methods: MethodMemory {
                records: stored.methods,
                maps,
            },
            persistence: stored.persistence,
            health: stored.health,
            hourly: hourly.transpose()?.map(Arc::new),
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
                ..
            } = station;
            if let Some(errors) = errors {
                memory.persistence.errors.insert(name.clone(), errors);
            }
            if let Some(older) = older_errors {
                memory.persistence.older.insert(name.clone(), older);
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

fn pasts_of_format_6(
    json: &str,
    stations: &BTreeMap<String, StoredStation>,
) -> serde_json::Result<StoredPasts> {
    let by_station = |part: fn(&StoredStation) -> Option<&RawValue>| {
        let parts = stations
            .iter()
            .filter_map(|(name, own)| Some((name, part(own)?)));
        to_raw_value(&BTreeMap::from_iter(parts))
    };
    let mut pasts: StoredPasts = serde_json::from_str(json)?;
    pasts.insert(
        "quality".to_owned(),
        by_station(|own| own.record.as_deref())?,
    );
    pasts.insert(
        "terrain".to_owned(),
        by_station(|own| own.terrain.as_deref())?,
    );
    Ok(pasts)
}
