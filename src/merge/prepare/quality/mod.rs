//! Quality control of gauges, against their neighbours, the radar and their own record.
//!
//! Comparisons are between square roots, whose errors are about as large in drizzle as in a storm.
//! Doubt raises a gauge's error variance; only strong or repeated evidence rejects it.

mod record;

use std::collections::BTreeMap;

use rayon::prelude::*;
use rstar::RTree;
use rstar::primitives::GeomWithData;

pub use self::record::Record;
use crate::geostat::Plane;
use crate::merge::observe::oddity::Oddity;
use crate::merge::observe::{Gauge, Network, Observation, range_around};
use crate::merge::rain::WET_MM;
use crate::model::{Flag, FlagCode, GaugeReport, world_record_mm};

const NEIGHBOURS: usize = 6;

/// In standard deviations beyond all that radar and neighbours can explain.
const DOUBTFUL_Z_SCORE: f64 = 3.0;
const REJECTED_Z_SCORE: f64 = 8.0;

/// What a gauge's surroundings say, as square roots of mm.
struct Expectation {
    likely: f64,
    least: f64,
    most: f64,
}

pub struct Finding {
    flag: Flag,
    /// The variance to add to the square root; `None` rejects.
    doubt: Option<f64>,
}

fn finding(code: FlagCode, text: String, doubt: Option<f64>) -> Option<Finding> {
    Some(Finding {
        flag: Flag { code, text },
        doubt,
    })
}

/// Each reading is checked when it is read, but their total can still be too much.
pub fn reject_impossible(network: &mut Network) {
    let judge = |gauge: &Gauge| {
        let Observation {
            depth_mm, period, ..
        } = gauge.observation;
        if depth_mm <= world_record_mm(period.length()) {
            return None;
        }
        let text = format!(
            "{depth_mm} mm is more rain than has ever fallen in {}",
            period.length()
        );
        finding(FlagCode::Impossible, text, None)
    };
    let findings = network.gauges.iter().map(judge).collect();
    apply(network, findings);
}

/// Doubts and rejects gauges, and returns the stations' `records` with this step in them.
pub fn control(
    network: &mut Network,
    plane: &Plane,
    radar: Option<&[f32]>,
    mut records: BTreeMap<String, Record>,
) -> BTreeMap<String, Record> {
    let sites: Vec<&Observation> = network
        .gauges
        .iter()
        .map(|gauge| &gauge.observation)
        .collect();
    let expectations = expect(&sites, plane, radar);
    let spread = usual_spread(&sites, &expectations);
    // Where the radar sees no rain at any gauge it may be the one at fault.
    let radar_works = sites
        .iter()
        .any(|site| site.radar_mm.is_some_and(|mm| mm >= WET_MM));

    let mut findings = Vec::new();
    for (gauge, expected) in network.gauges.iter().zip(&expectations) {
        let Some(expected) = expected else {
            findings.push(None);
            continue;
        };
        let site = &gauge.observation;
        let record = records.entry(site.name.clone()).or_default();
        let of_step = judge(site, expected, spread, radar_works, record.strikes());
        let of_signs = suspect(gauge, expected, spread, record);
        let is_wet = record.add(
            site.period,
            site.depth_mm,
            expected.likely.powi(2),
            of_step.is_some(),
        );
        let of_record = if is_wet {
            record.judge(site.period.length())
        } else {
            None
        };
        // A rejection goes before a doubt.
        let all = [of_record, of_step, of_signs].into_iter().flatten();
        findings.push(all.min_by_key(|finding| finding.doubt.is_some()));
    }
    apply(network, findings);
    records
}

/// A robust standard deviation of the wet gauges' roots, and never below that of one tip.
fn usual_spread(sites: &[&Observation], expectations: &[Option<Expectation>]) -> f64 {
    let mut misses = Vec::new();
    for (site, expected) in sites.iter().zip(expectations) {
        if let Some(Expectation { likely, .. }) = expected
            && likely.powi(2) >= WET_MM
        {
            misses.push((site.depth_mm.sqrt() - likely).abs());
        }
    }
    (1.48 * median(misses).unwrap_or(0.0)).max(WET_MM.sqrt() * 0.7)
}

/// `strikes` is how often the gauge has lately been in doubt.
fn judge(
    site: &Observation,
    expected: &Expectation,
    spread: f64,
    radar_works: bool,
    strikes: usize,
) -> Option<Finding> {
    let root = site.depth_mm.sqrt();
    let mm = site.depth_mm;
    // Heavy rain varies more from place to place, even in square roots.
    let spread = spread.max(0.15 * expected.likely);
    let over = (root - expected.most) / spread;
    let under = (expected.least - root) / spread;
    let (code, size) = match () {
        () if over > DOUBTFUL_Z_SCORE && expected.most.powi(2) < WET_MM => {
            (FlagCode::FalseRain, over)
        }
        () if over > DOUBTFUL_Z_SCORE => (FlagCode::Spike, over),
        () if under > DOUBTFUL_Z_SCORE => (
            if mm == 0.0 {
                FlagCode::FalseZero
            } else {
                FlagCode::Blocked
            },
            under,
        ),
        () => return None,
    };
    let text = format!(
        "it has {mm:.1} mm where radar and neighbours allow {:.1} to {:.1}",
        expected.least.powi(2),
        expected.most.powi(2)
    );
    let doubt = match (radar_works, strikes) {
        (_, 2..) => None,
        (false, _) => Some(0.0),
        (true, _) => (size < REJECTED_Z_SCORE).then(|| (root - expected.likely).powi(2)),
    };
    finding(code, text, doubt)
}

/// A gauge with other signs of a fault forfeits the allowance for a shower that radar and neighbours missed.
fn suspect(gauge: &Gauge, expected: &Expectation, spread: f64, record: &Record) -> Option<Finding> {
    let site = &gauge.observation;
    let miss = Some(site.depth_mm.sqrt() - expected.likely).filter(|miss| miss.abs() > spread)?;
    let (code, text) = match gauge.oddity {
        Some(Oddity::Repeated { mm, times }) => (
            FlagCode::Stuck,
            format!("it has read {mm} mm {times} times in a row"),
        ),
        Some(Oddity::Isolated { mm }) if miss > 0.0 => (
            FlagCode::Spike,
            format!("one reading has {mm:.1} mm, and those before and after it next to nothing"),
        ),
        _ if record.is_poor() => (
            if miss > 0.0 {
                FlagCode::Spike
            } else {
                FlagCode::Blocked
            },
            format!(
                "it has {:.1} mm where {:.1} is likely, and is often in doubt",
                site.depth_mm,
                expected.likely.powi(2)
            ),
        ),
        _ => return None,
    };
    finding(code, text, Some(miss * miss))
}

/// Of the gauges, those that were found to have too much rain.
pub fn false_rain_share(reports: &[GaugeReport]) -> f64 {
    use FlagCode::{FalseRain, Impossible, Spike, Stuck};
    // Counted as sound beforehand, so that one fault does not condemn a small network.
    const SOUND_GAUGES: usize = 100;
    let is_high = |flag: &Flag| matches!(flag.code, FalseRain | Impossible | Spike | Stuck);
    reports
        .iter()
        .filter(|gauge| gauge.flags.iter().any(is_high))
        .count() as f64
        / (reports.len() + SOUND_GAUGES) as f64
}

/// `None` for a gauge with too few neighbours to judge it.
fn expect(
    sites: &[&Observation],
    plane: &Plane,
    radar: Option<&[f32]>,
) -> Vec<Option<Expectation>> {
    let tree = RTree::bulk_load(
        sites
            .iter()
            .enumerate()
            .map(|(index, site)| GeomWithData::new(site.at(), index))
            .collect(),
    );
    let of_site = |site: &&Observation| {
        let near: Vec<&Observation> = tree
            .nearest_neighbor_iter(&site.at())
            .skip(1)
            .take(NEIGHBOURS)
            .map(|other| sites[other.data])
            .collect();
        let of_neighbours = median(near.iter().map(|other| other.depth_mm.sqrt()).collect())
            .filter(|_| near.len() >= NEIGHBOURS / 2)?;
        // The second wettest, so that two faulty gauges do not excuse each other.
        let mut roots: Vec<f64> = near.iter().map(|other| other.depth_mm.sqrt()).collect();
        roots.sort_by(f64::total_cmp);
        let driest = roots[1];
        let wettest = roots[roots.len() - 2];
        let Some(((radar, cell), own)) = radar.zip(site.cell()).zip(site.radar_mm) else {
            // Without radar a lone shower cannot be told from a spike.
            return Some(Expectation {
                likely: of_neighbours,
                least: driest,
                most: f64::INFINITY,
            });
        };
        let offset = median(
            near.iter()
                .filter_map(|other| Some(other.depth_mm.sqrt() - other.radar_mm?.sqrt()))
                .collect(),
        )
        .unwrap_or(0.0);
        let (least, most) = range_around(plane, radar, cell);
        // A radar can be low by half in a cloudburst.
        let most = ((2.0 * most).sqrt() + offset.max(0.0)).max(wettest);
        Some(Expectation {
            likely: (own.sqrt() + offset).max(0.0),
            least: (least.sqrt() + offset).min(of_neighbours).max(0.0),
            most,
        })
    };
    sites.par_iter().map(of_site).collect()
}

fn median(mut values: Vec<f64>) -> Option<f64> {
    values.sort_by(f64::total_cmp);
    Some((values.get(values.len() / 2)? + values[(values.len() - 1) / 2]) / 2.0)
}

/// `findings` has one entry for each gauge.
fn apply(network: &mut Network, findings: Vec<Option<Finding>>) {
    let mut findings = findings.into_iter();
    network.gauges.retain_mut(|gauge| {
        let Some(Finding { flag, doubt }) = findings.next().flatten() else {
            return true;
        };
        let site = &mut gauge.observation;
        if let Some(doubt) = doubt {
            site.doubt += doubt;
            site.error_variance += 4.0 * doubt * site.depth_mm.max(doubt / 4.0);
        }
        for &index in &gauge.reports {
            let report = &mut network.reports[index];
            report.flags.push(flag.clone());
            report.reason = doubt.is_none().then(|| flag.text.clone());
            report.error_sd = (site.error_variance > 0.0).then(|| site.error_variance.sqrt());
        }
        doubt.is_some()
    });
}
