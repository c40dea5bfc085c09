//! Tells a sender which of its input no product will use.

use std::collections::{BTreeMap, HashMap};

use super::Receipt;
use crate::merge::is_near_grid;
use crate::model::{Grid, Reading, Span};
use crate::service::Domain;
use crate::store::{Obstacle, ReadingObstacles};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Why {
    Stored(Obstacle),
    FarFromGrid,
    LeavesGrid,
    NotForTheMethod,
    LongerThan(Span),
}

impl Why {
    fn text(self) -> String {
        match self {
            Self::Stored(Obstacle::Expired) => {
                "the step's other inputs have expired; send them all again and run reprocess --expired".into()
            }
            Self::Stored(Obstacle::Withdrawn) => "an operator has withdrawn the same".into(),
            Self::Stored(Obstacle::Excluded) => "an operator has excluded the station".into(),
            Self::FarFromGrid => "the station is far outside the grid".into(),
            Self::LeavesGrid => "its path leaves the grid".into(),
            Self::NotForTheMethod => "the domain's method takes no such input".into(),
            Self::LongerThan(longest) => format!("rain over more than {longest} cannot be put into steps"),
        }
    }
}

/// For each cause, how many and the first.
#[derive(Default)]
pub struct Unused(BTreeMap<Why, (usize, String)>);

impl Unused {
    pub fn add(&mut self, why: Why, describe: impl FnOnce() -> String) {
        self.0.entry(why).or_insert_with(|| (0, describe())).0 += 1;
    }

    pub fn among<'a>(
        readings: impl Iterator<Item = &'a Reading>,
        domain: &Domain,
        grid: Option<&Grid>,
        obstacles: &ReadingObstacles,
    ) -> Self {
        let longest = domain.settings.longest_reading(domain.clock.length());
        let mut far_places = HashMap::new();
        let mut unused = Self::default();
        for reading in readings {
            let Reading {
                station,
                period,
                depth_mm,
                ..
            } = reading;
            let is_far = *far_places
                .entry([station.place.lon, station.place.lat].map(f64::to_bits))
                .or_insert_with(|| grid.is_some_and(|grid| !is_near_grid(grid, station.place)));
            let why = match obstacles.of(reading) {
                Some(obstacle) => Why::Stored(obstacle),
                None if is_far && !obstacles.moved.contains(&station.name) => Why::FarFromGrid,
                None if period.length() > longest && depth_mm.is_some_and(|mm| mm > 0.0) => {
                    Why::LongerThan(longest)
                }
                None => continue,
            };
            unused.add(why, || {
                format!("the reading of {:?} for {period}", station.name)
            });
        }
        unused
    }

    pub fn noted_in(self, mut receipt: Receipt) -> Receipt {
        for (why, (count, first)) in self.0 {
            receipt.unused += count;
            if why == Why::Stored(Obstacle::Expired) {
                receipt.expired += count;
            }
            let others = if count > 1 {
                format!(" and {} more", count - 1)
            } else {
                String::new()
            };
            receipt
                .notes
                .push(format!("{first}{others} will not be used: {}", why.text()));
        }
        receipt
    }
}
