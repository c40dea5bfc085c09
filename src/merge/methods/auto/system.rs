//! One step's gauges and radar, as `auto` kriges them: as square roots, unless that is switched off.

use rayon::prelude::*;

use super::candidates::Candidate;
use super::constants::AUTO;
use super::covariance::Covariance;
use super::displacement::Displacement;
use crate::geostat::{DenseFit, Plane, smooth};
use crate::merge::methods::problem::{Pair, TransformedPair};
use crate::merge::methods::{Declined, Problem};
use crate::merge::rain::{WET_MM, is_wet, wet_mean_mm};
use crate::merge::transform::{BoxCox, Transformed};
use crate::model::Stage;

pub struct System<'a> {
    pub box_cox: BoxCox,
    pub pairs: Vec<TransformedPair<'a>>,
    /// So many of the first judge the rest: the gauges, or where those are too few, the links too.
    pub judges: usize,
    /// How many of those have rain in the gauge or on the radar.
    pub wet_pairs: usize,
    /// The size of the rain where it is wet.
    pub level: Transformed,
    /// The radar in and around each cell.
    pub around: Transformed<Vec<f32>>,
    pub covariance: Covariance,
    /// Each pair's own error variance, in the covariance's unit.
    pub noise: Vec<f64>,
}

impl<'a> System<'a> {
    pub fn new(problem: &Problem<'_>, radar_mm: &[f32], pairs_mm: &[Pair<'a>]) -> Self {
        let settings = &problem.settings;
        let box_cox = if settings.is_on(Stage::Transform) {
            BoxCox::SquareRoot
        } else {
            BoxCox::Identity
        };
        let plane = Plane::of(problem.grid);
        let pairs: Vec<_> = pairs_mm
            .iter()
            .map(|pair| pair.transformed(box_cox))
            .collect();
        let gauges = pairs_mm.partition_point(|pair| !pair.gauge.is_link());
        let judges = if gauges < AUTO.min_gauges {
            pairs.len()
        } else {
            gauges
        };
        let level = Transformed(f64::from(
            box_cox.of_cell(level_mm(&pairs_mm[..judges]) as f32).0,
        ));

        let mut around = smooth(&plane, radar_mm, AUTO.surroundings_km);
        around
            .par_iter_mut()
            .zip(radar_mm)
            .for_each(|(around, own)| *around = box_cox.of_cell(around.max(*own)).0);
        let displacement = settings
            .is_on(Stage::Alignment)
            .then(|| Displacement::of(plane, radar_mm, box_cox));
        let covariance = Covariance::new(&pairs, level.0, problem.period.length(), displacement);
        // A gauge at the edge of a shower tells less of the radar's error, since the edge may lie elsewhere.
        let noise = |pair: &Pair<'_>| {
            (box_cox.error_variance(pair.gauge) + box_cox.radar_variance(pair.gauge))
                / covariance.unit_variance()
        };
        let has_rain = |pair: &&Pair<'_>| is_wet(pair.gauge.depth_mm.max(pair.radar_mm));
        Self {
            box_cox,
            pairs,
            judges,
            wet_pairs: pairs_mm[..judges].iter().filter(has_rain).count(),
            level,
            around: Transformed(around),
            noise: pairs_mm.iter().map(noise).collect(),
            covariance,
        }
    }

    /// The radar around the pair `i`, over the level.
    pub fn wetness(&self, i: usize) -> f64 {
        let pair = &self.pairs[i];
        let around = match pair.in_mm.gauge.cell() {
            Some(cell) => f64::from(self.around.0[cell]),
            None => pair.radar.0,
        };
        around / self.level.0
    }

    /// As a share of the rain. A gauge's lasting error may be the rain's own, and any place may have as much.
    pub fn lasting_sd(&self) -> f64 {
        let gauges = || {
            self.pairs[..self.judges]
                .iter()
                .map(|pair| pair.in_mm.gauge)
        };
        let of_roots: f64 = gauges().map(|gauge| gauge.lasting_variance).sum();
        let depth_mm: f64 = gauges().map(|gauge| gauge.depth_mm).sum();
        (4.0 * of_roots / depth_mm.max(1.0)).sqrt()
    }

    /// Kriges the gauges less the radar under one candidate, from each of these `counts` of the first pairs.
    pub fn solve(
        &self,
        candidate: &Candidate,
        counts: &[usize],
    ) -> Result<Vec<DenseFit>, Declined> {
        let errors: Vec<f64> = self
            .pairs
            .iter()
            .map(|pair| pair.gauge.0 - candidate.slope * pair.radar.0)
            .collect();
        let fit = DenseFit::nested(
            self.covariance.matrix(candidate, &self.noise),
            &errors,
            counts,
        );
        fit.ok_or_else(|| "the covariance matrix is singular".into())
    }
}

/// The mean of the trusted gauges and their radar, where they are wet.
fn level_mm(pairs: &[Pair<'_>]) -> f64 {
    let trusted = pairs.iter().filter(|pair| pair.gauge.is_trusted());
    let depths = trusted.flat_map(|pair| [pair.gauge.depth_mm, pair.radar_mm]);
    wet_mean_mm(depths).unwrap_or(0.0).max(WET_MM)
}
