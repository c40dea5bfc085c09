//! Quality control of gauges, against their neighbours, the radar and their own record.
//!
//! Comparisons are between square roots, whose errors are about as large in drizzle as in a storm.
//! Doubt raises a gauge's error variance; only strong or repeated evidence rejects it.

mod record;

use rayon::prelude::*;
use rstar::RTree;
use rstar::primitives::GeomWithData;

pub use self::record::Record;
use crate::geostat::Plane;
use crate::merge::gauges::{Gauges, Site};
use crate::merge::oddity::Oddity;
use crate::merge::{Memory, WET_MM};
use crate::model::{Flag, FlagCode, GaugeReport, Period, world_record_mm};

const NEIGHBOURS: usize = 6;

/// The radar may have a shower this far from where it fell.
const RADAR_SLACK_KM: f64 = 3.0;

/// In standard deviations beyond all that radar and neighbours can explain.
const DOUBTFUL: f64 = 3.0;
const REJECTED: f64 = 8.0;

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
pub fn reject_impossible(gauges: &mut Gauges, step: Period) {
    let record_mm = world_record_mm(step.length());
    let judge = |site: &Site| {
        let text = format!(
            "{} mm is more rain than has ever fallen in {}",
            site.depth_mm,
            step.length()
        );
        finding(FlagCode::Impossible, text, None).filter(|_| site.depth_mm > record_mm)
    };
    apply(gauges, &gauges.sites.iter().map(judge).collect::<Vec<_>>());
}

pub fn control(
    gauges: &mut Gauges,
    plane: &Plane,
    radar: Option<&[f32]>,
    step: Period,
    memory: &mut Memory,
) {
    let sites = &gauges.sites;
    let expectations = expect(sites, plane, radar);
    let wet_errors = sites
        .iter()
        .zip(&expectations)
        .filter_map(|(site, expected)| {
            let likely = expected.as_ref()?.likely;
            (likely.powi(2) >= WET_MM).then(|| (site.depth_mm.sqrt() - likely).abs())
        });
    // A robust standard deviation, and never below the square root of one tip.
    let spread = (1.48 * median(wet_errors.collect()).unwrap_or(0.0)).max(WET_MM.sqrt() * 0.7);
    // Where the radar sees no rain at any gauge it may be the one at fault.
    let radar_works = sites
        .iter()
        .any(|site| site.radar_mm.is_some_and(|mm| mm >= WET_MM));

    let mut findings = Vec::new();
    for (site, expected) in sites.iter().zip(&expectations) {
        let station = memory.stations.entry(site.name.clone()).or_default();
        station.last_seen = step.end.timestamp();
        let record = &mut station.record;
        let Some(expected) = expected else {
            findings.push(None);
            continue;
        };

        let now = judge(site, expected, spread, radar_works, record.strikes());
        let suspected = suspect(site, expected, spread, record);
        let is_wet = record.add(step, site.depth_mm, expected.likely.powi(2), now.is_some());
        findings.push(
            [
                is_wet.then(|| record.judge(step.length())).flatten(),
                now,
                suspected,
            ]
            .into_iter()
            .flatten()
            .min_by_key(|finding| finding.doubt.is_some()),
        );
    }
    apply(gauges, &findings);
}

/// `strikes` is how often the gauge has lately been in doubt.
fn judge(
    site: &Site,
    expected: &Expectation,
    spread: f64,
    radar_works: bool,
    strikes: usize,
) -> Option<Finding> {
    let (root, mm) = (site.depth_mm.sqrt(), site.depth_mm);
    // Heavy rain varies more from place to place, even in square roots.
    let spread = spread.max(0.15 * expected.likely);
    let (over, under) = (
        (root - expected.most) / spread,
        (expected.least - root) / spread,
    );
    let (code, size) = match () {
        () if over > DOUBTFUL && expected.most.powi(2) < WET_MM => (FlagCode::FalseRain, over),
        () if over > DOUBTFUL => (FlagCode::Spike, over),
        () if under > DOUBTFUL => (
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
        (true, _) => (size < REJECTED).then(|| (root - expected.likely).powi(2)),
    };
    finding(code, text, doubt)
}

/// A gauge with other signs of a fault forfeits the allowance for a shower that radar and neighbours missed.
fn suspect(site: &Site, expected: &Expectation, spread: f64, record: &Record) -> Option<Finding> {
    let miss = Some(site.depth_mm.sqrt() - expected.likely).filter(|miss| miss.abs() > spread)?;
    let (code, text) = match site.oddity {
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

/// The least and the most that the radar has near a cell.
pub fn radar_around(plane: &Plane, radar: &[f32], cell: usize) -> (f64, f64) {
    let span = |at: usize, cell_km: f64, cells: usize| {
        let reach = (RADAR_SLACK_KM / cell_km.abs()).round().clamp(1.0, 12.0) as usize;
        at.saturating_sub(reach)..(at + reach + 1).min(cells)
    };
    let columns = span(cell % plane.width, plane.column_km, plane.width);
    let values = span(cell / plane.width, plane.row_km, plane.height)
        .flat_map(|row| &radar[row * plane.width..][columns.clone()]);
    values.fold((f64::MAX, 0.0), |(least, most), &mm| {
        (least.min(f64::from(mm)), most.max(f64::from(mm)))
    })
}

/// `None` for a gauge with too few neighbours to judge it.
fn expect(sites: &[Site], plane: &Plane, radar: Option<&[f32]>) -> Vec<Option<Expectation>> {
    let tree = RTree::bulk_load(
        sites
            .iter()
            .enumerate()
            .map(|(index, site)| GeomWithData::new(site.at, index))
            .collect(),
    );
    let of_site = |site: &Site| {
        let near: Vec<&Site> = tree
            .nearest_neighbor_iter(&site.at)
            .skip(1)
            .take(NEIGHBOURS)
            .map(|other| &sites[other.data])
            .collect();
        let of_neighbours = median(near.iter().map(|other| other.depth_mm.sqrt()).collect())
            .filter(|_| near.len() >= NEIGHBOURS / 2)?;
        // The second wettest, so that two faulty gauges do not excuse each other.
        let mut roots: Vec<f64> = near.iter().map(|other| other.depth_mm.sqrt()).collect();
        roots.sort_by(f64::total_cmp);
        let (driest, wettest) = (roots[1], roots[roots.len() - 2]);
        let Some(((radar, cell), own)) = radar.zip(site.cell).zip(site.radar_mm) else {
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
        let (least, most) = radar_around(plane, radar, cell);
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

fn apply(gauges: &mut Gauges, findings: &[Option<Finding>]) {
    let (Gauges { sites, reports, .. }, mut findings) = (gauges, findings.iter());
    sites.retain_mut(|site| {
        let Some(Some(Finding { flag, doubt })) = findings.next() else {
            return true;
        };
        if let Some(doubt) = doubt {
            site.doubt += doubt;
            site.error_variance += 4.0 * doubt * site.depth_mm.max(*doubt / 4.0);
        }
        for &report in &site.reports {
            reports[report].flags.push(flag.clone());
            reports[report].reason = doubt.is_none().then(|| flag.text.clone());
            reports[report].error_sd = Some(site.error_variance.sqrt()).filter(|sd| *sd > 0.0);
        }
        doubt.is_some()
    });
    sites
        .iter_mut()
        .enumerate()
        .for_each(|(index, site)| site.index = index);
}
