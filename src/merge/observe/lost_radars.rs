//! Compares what each radar saw in a step with what it has lately seen.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::StepInputs;
use super::source::{MIN_COVERAGE, radar_coverage};
use crate::model::{Footprint, MissingRadar, Note, NoteCode, Span, Time, format_time};

/// Clutter filters blank a few cells of most scans.
const MIN_NOTED_LOSS: f64 = 0.02;

/// How long a silent radar or gauge is still expected: a usual repair, or a few long steps.
pub fn expected_for(step: Span) -> Span {
    Span::hours(72).max(step.times(3))
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct RadarMemory {
    usual: BTreeMap<String, UsualRadar>,
    /// The cells that lacked one of their usual radars in this step.
    pub lost: Footprint,
}

/// Its cells are kept in two generations, so that those which it sees no more are forgotten in time.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct UsualRadar {
    last_seen: Time,
    recent_since: Time,
    recent: Footprint,
    /// Seen in the generation before, and not since.
    fading: Footprint,
}

impl UsualRadar {
    fn footprint(&self) -> Footprint {
        self.recent.union(&self.fading)
    }
}

impl RadarMemory {
    /// Moves on to this step, whose summed radar is `depth_mm`, and returns the radars that it lacks.
    pub(super) fn follow(
        &mut self,
        inputs: &StepInputs<'_>,
        depth_mm: Option<&[f32]>,
    ) -> Vec<MissingRadar> {
        let now = inputs.period.end;
        let long_ago = now - expected_for(inputs.period.length());
        let present = present_radars(inputs, depth_mm);
        self.usual.retain(|_, radar| radar.last_seen >= long_ago);
        self.forget_renamed(&present);

        let mut missing = Vec::new();
        self.lost = Footprint::default();
        for (name, radar) in &self.usual {
            let usual = radar.footprint();
            let lost = match present.get(name.as_str()) {
                Some(seen) => usual.without(seen),
                None => usual.clone(),
            };
            self.lost = self.lost.union(&lost);
            if lost.cells() as f64 > MIN_NOTED_LOSS * usual.cells() as f64 {
                missing.push(MissingRadar {
                    name: name.clone(),
                    share: lost.cells() as f64 / inputs.grid.cells() as f64,
                    last_seen: if present.contains_key(name.as_str()) {
                        now
                    } else {
                        radar.last_seen
                    },
                });
            }
        }
        for (name, seen) in present {
            let radar = self
                .usual
                .entry(name.to_owned())
                .or_insert_with(|| UsualRadar {
                    last_seen: now,
                    recent_since: now,
                    recent: Footprint::default(),
                    fading: Footprint::default(),
                });
            if radar.recent_since < long_ago {
                radar.fading = std::mem::take(&mut radar.recent);
                radar.recent_since = now;
            }
            radar.last_seen = now;
            radar.recent = radar.recent.union(&seen);
            radar.fading = radar.fading.without(&seen);
        }
        missing
    }

    /// A newcomer with the same cells as a radar that is gone is that radar under another name.
    fn forget_renamed(&mut self, present: &BTreeMap<&str, Footprint>) {
        let newcomers = present
            .iter()
            .filter(|(name, _)| !self.usual.contains_key(**name));
        let newcomers: Vec<&Footprint> = newcomers.map(|(_, seen)| seen).collect();
        self.usual.retain(|name, radar| {
            let is_alike = |seen: &&Footprint| {
                let usual = radar.footprint();
                let shared = usual.intersection(seen).cells() as f64;
                shared >= (1.0 - MIN_NOTED_LOSS) * usual.union(seen).cells() as f64
            };
            present.contains_key(name.as_str()) || !newcomers.iter().any(is_alike)
        });
    }
}

/// The cells of each radar that saw enough of the step to count.
fn present_radars<'a>(
    inputs: &StepInputs<'a>,
    depth_mm: Option<&[f32]>,
) -> BTreeMap<&'a str, Footprint> {
    let summed = depth_mm.map(Footprint::of).unwrap_or_default();
    let mut present = BTreeMap::new();
    for radar in inputs.radars {
        let seen = match &radar.seen {
            Some(seen) => seen.intersection(&summed),
            None => summed.clone(),
        };
        let coverage = radar_coverage(&radar.headers, inputs.period) as f32;
        if coverage >= MIN_COVERAGE && !seen.is_empty() {
            present.insert(radar.name.as_str(), seen);
        }
    }
    present
}

pub(super) fn notes(missing: &[MissingRadar], now: Time) -> Vec<Note> {
    let describe = |radar: &MissingRadar| {
        let name = &radar.name;
        let percent = 100.0 * radar.share;
        let digits = usize::from(percent < 1.0);
        let text = if radar.last_seen == now {
            format!("radar {name} has a hole over {percent:.digits$} % of the domain")
        } else {
            let last_seen = format_time(radar.last_seen);
            format!(
                "radar {name} is missing since {last_seen}; it covers {percent:.digits$} % of the domain"
            )
        };
        Note::new(NoteCode::RadarMissing, text)
    };
    missing.iter().map(describe).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{
        Axis, Grid, Period, Projection, Quantity, RadarPresence, Scan, ScanHeader, Span,
        time_from_seconds,
    };

    const NAN: f32 = f32::NAN;
    const WEST: (&str, [f32; 4]) = ("west", [1.0, 1.0, 1.0, NAN]);
    const EAST: (&str, [f32; 4]) = ("east", [NAN, NAN, 1.0, 1.0]);

    fn missing_at(
        memory: &mut RadarMemory,
        hour: i64,
        radars: &[(&str, [f32; 4])],
    ) -> Vec<(String, f64)> {
        let axis = || Axis::regular(500.0, 1000.0, 2).unwrap();
        let grid = Grid::new(Projection::parse("EPSG:32632").unwrap(), axis(), axis()).unwrap();
        let period = Period::ending(time_from_seconds(3600 * hour).unwrap(), Span::hours(1));
        let header = ScanHeader {
            period,
            quantity: Quantity::Depth,
        };
        let scan = |(name, values): &(&str, [f32; 4])| crate::model::SourcedScan {
            source: name.to_string(),
            scan: Scan {
                header,
                values: values.to_vec(),
            },
            quality: None,
        };
        let scans: Vec<_> = radars.iter().map(scan).collect();
        let radars = RadarPresence::of(&scans, |_| None);
        let scans = Scan::mosaic(scans, period, &grid);
        let inputs = StepInputs {
            period,
            grid: &grid,
            scans: &scans,
            has_unused_totals: false,
            radars: &radars,
            readings: &[],
            links: &[],
            sources: &[],
            timing: &[],
            excluded: &BTreeMap::new(),
            trusted: None,
            verdicts: &[],
        };
        let missing = memory.follow(&inputs, scans.first().map(|scan| &scan.values[..]));
        missing
            .into_iter()
            .map(|radar| (radar.name, radar.share))
            .collect()
    }

    #[test]
    fn a_lost_radar_is_missed_for_three_days() {
        let memory = &mut RadarMemory::default();
        assert_eq!(missing_at(memory, 0, &[WEST, EAST]), []);
        assert_eq!(missing_at(memory, 1, &[WEST]), [("east".into(), 0.5)]);
        assert!(memory.lost.contains(2) && !memory.lost.contains(1));
        assert_eq!(missing_at(memory, 72, &[WEST]), [("east".into(), 0.5)]);
        assert_eq!(missing_at(memory, 73, &[WEST]), []);
    }

    #[test]
    fn a_new_hole_is_noted_until_it_has_become_usual() {
        let memory = &mut RadarMemory::default();
        missing_at(memory, 0, &[("composite", [1.0; 4])]);
        let holed = [("composite", WEST.1)];
        let noted = (1..200)
            .filter(|&hour| missing_at(memory, hour, &holed) == [("composite".into(), 0.25)]);
        assert!((72..=146).contains(&noted.count()));
        assert!(memory.lost.is_empty());
    }

    #[test]
    fn a_renamed_radar_is_not_missed() {
        let memory = &mut RadarMemory::default();
        missing_at(memory, 0, &[WEST, EAST]);
        assert_eq!(missing_at(memory, 1, &[WEST, ("orient", EAST.1)]), []);
    }
}
