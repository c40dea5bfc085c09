//! A link's faults are its own. Dew, ducting and a drifting baseline look like rain, and in heavy rain the signal
//! may be lost and read as dry. A link is left out only where the radar and its neighbours both contradict it.

use rstar::RTree;
use rstar::primitives::GeomWithData;

use crate::geostat::distance;
use crate::merge::observe::{Link, Links, Observation};
use crate::merge::rain::WET_MM;
use crate::model::{Flag, FlagCode, world_record_mm};

/// The median of so many links and gauges within this distance is what the neighbours say.
const NEIGHBOURS: usize = 5;
const REACH_KM: f64 = 15.0;

/// No link misses rain of this rate, nor should it invent it.
const PLAIN_MM_H: f64 = 1.0;

/// Less than this share of the other side's rain counts as none.
const DRY_SHARE: f64 = 0.05;

pub fn control(all: &mut Links, gauges: &[Observation]) {
    let sites = all.links.iter().map(|link| &link.observation).chain(gauges);
    let placed = sites
        .enumerate()
        .map(|(index, site)| GeomWithData::new(site.at(), (index, site.depth_mm)));
    let tree = RTree::bulk_load(placed.collect());
    let mut index = 0;
    all.links.retain(
        |Link {
             observation,
             report,
             ..
         }| {
            let mut near_mm: Vec<f64> = tree
                .nearest_neighbor_iter(&observation.at())
                .filter(|other| other.data.0 != index)
                .take(NEIGHBOURS)
                .take_while(|other| distance(*other.geom(), observation.at()) <= REACH_KM)
                .map(|other| other.data.1)
                .collect();
            index += 1;
            near_mm.sort_by(f64::total_cmp);
            let Some(flag) = judge(observation, near_mm.get(near_mm.len() / 2).copied()) else {
                return true;
            };
            all.reports[*report].reason = Some(flag.text.clone());
            all.reports[*report].flags.push(flag);
            false
        },
    );
}

fn judge(link: &Observation, neighbours_mm: Option<f64>) -> Option<Flag> {
    let flag = |code, text: &str| {
        let text = text.to_owned();
        Some(Flag { code, text })
    };
    let length = link.period.length();
    if link.depth_mm > world_record_mm(length) {
        return flag(
            FlagCode::Impossible,
            "it has more rain than has ever fallen",
        );
    }
    let plain_mm = (PLAIN_MM_H * length.in_hours().min(1.0)).max(2.0 * WET_MM);
    let radar_mm = link.radar_mm?;
    let least_mm = radar_mm.min(neighbours_mm.unwrap_or(radar_mm));
    let most_mm = radar_mm.max(neighbours_mm.unwrap_or(radar_mm));
    if link.depth_mm >= plain_mm && most_mm < DRY_SHARE * plain_mm {
        return flag(FlagCode::FalseRain, "it has rain, and all around it is dry");
    }
    if least_mm >= plain_mm && link.depth_mm < DRY_SHARE * least_mm {
        return flag(FlagCode::FalseZero, "it is dry, and all around it has rain");
    }
    None
}
