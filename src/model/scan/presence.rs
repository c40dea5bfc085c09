//! Which radars took part in a step.

use std::collections::BTreeMap;

use super::{Scan, ScanHeader, SourcedScan};
use crate::model::Footprint;

/// What one radar gave to a step.
#[derive(Clone, Debug)]
pub struct RadarPresence {
    pub name: String,
    pub headers: Vec<ScanHeader>,
    /// The cells with a value in any of its scans. `None` for the only radar, since the step's sum shows them.
    pub seen: Option<Footprint>,
}

/// A scan's source is the name in its file, if any, then `@lon,lat` of its grid's middle if it was resampled.
/// A radar is known by that name, or else by its grid.
pub fn radar_name(source: &str) -> String {
    match source.rsplit_once('@').map_or(source, |(site, _)| site) {
        "" => format!("grid{source}"),
        site => site.to_owned(),
    }
}

impl RadarPresence {
    pub fn of(scans: &[SourcedScan]) -> Vec<Self> {
        let mut radars: BTreeMap<String, Vec<&Scan>> = BTreeMap::new();
        for SourcedScan { source, scan, .. } in scans {
            radars.entry(radar_name(source)).or_default().push(scan);
        }
        let are_several = radars.len() > 1;
        let presence = |(name, own): (String, Vec<&Scan>)| Self {
            name,
            headers: own.iter().map(|scan| scan.header).collect(),
            seen: are_several.then(|| seen_in_any(&own)),
        };
        radars.into_iter().map(presence).collect()
    }
}

fn seen_in_any(scans: &[&Scan]) -> Footprint {
    let each = scans.iter().map(|scan| Footprint::of(&scan.values));
    each.fold(Footprint::default(), |all, own| all.union(&own))
}
