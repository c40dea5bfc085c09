//! One step's gauges and radar, as `auto` kriges them: as square roots, unless that is switched off.

use rayon::prelude::*;

use super::covariance::Covariance;
use super::displacement::Displacement;
use crate::geostat::{DenseFit, Plane, smooth};
use crate::merge::gauges::Site;
use crate::merge::methods::context::Pair;
use crate::merge::methods::{Context, Declined};
use crate::merge::stages::transform;
use crate::merge::{WET_MM, is_wet};
use crate::model::{Distribution, Stage};

/// Rain that the radar has within about this distance makes a cell's value uncertain.
const SURROUNDINGS_KM: f64 = 4.0;

pub struct Problem {
    pub rooted: bool,
    pub sites: Vec<Site>,
    /// How many sites have rain in the gauge or on the radar.
    pub wet_sites: usize,
    /// The size of the rain where it is wet.
    pub level: f64,
    /// The radar in and around each cell.
    pub around: Vec<f32>,
    pub covariance: Covariance,
    /// Each site's own error variance, in the covariance's unit.
    pub noise: Vec<f64>,
}

impl Problem {
    pub fn new(context: &Context<'_>, radar: &[f32], pairs: &[Pair<'_>], rooted: bool) -> Self {
        let (lift, plane) = (
            |mm: f32| if rooted { mm.sqrt() } else { mm },
            Plane::of(context.grid),
        );
        let sites: Vec<Site> = pairs
            .iter()
            .map(|&(site, _)| if rooted { site.rooted() } else { site.clone() })
            .collect();
        let trusted = pairs.iter().filter(|(site, _)| site.doubt == 0.0);
        let wet: Vec<f64> = trusted
            .flat_map(|(site, radar)| [site.depth_mm, *radar])
            .filter(|mm| is_wet(*mm))
            .collect();
        let level = f64::from(lift(
            (wet.iter().sum::<f64>() / wet.len().max(1) as f64).max(WET_MM) as f32,
        ));
        let smoothed = smooth(&plane, radar, SURROUNDINGS_KM);
        let aligns = context.settings.stages.contains(&Stage::Alignment);
        let displacement = aligns.then(|| Displacement::of(plane, radar, lift));
        let covariance = Covariance::new(&sites, level, context.period.length(), displacement);
        // A gauge at the edge of a shower tells less of the radar's error, since the edge may lie elsewhere.
        let of_radar = |site: &Site| {
            site.radar_variance
                * if rooted {
                    1.0
                } else {
                    4.0 * site.radar_mm.unwrap_or(0.0)
                }
        };
        Self {
            rooted,
            wet_sites: pairs
                .iter()
                .filter(|(site, radar)| is_wet(site.depth_mm.max(*radar)))
                .count(),
            level,
            around: smoothed
                .par_iter()
                .zip(radar)
                .map(|(smooth, own)| lift(smooth.max(*own)))
                .collect(),
            noise: sites
                .iter()
                .map(|site| (site.error_variance + of_radar(site)) / covariance.unit_variance())
                .collect(),
            sites,
            covariance,
        }
    }

    pub fn lift(&self, mm: f32) -> f32 {
        if self.rooted { mm.sqrt() } else { mm }
    }

    /// The depth and its standard deviation.
    pub fn to_mm(&self, mean: f32, variance: f64) -> (f32, f32) {
        if self.rooted {
            transform::squared(mean, variance.sqrt() as f32)
        } else {
            (mean.max(0.0), variance.sqrt() as f32)
        }
    }

    pub fn distribution(&self) -> Distribution {
        if self.rooted {
            Distribution::SquaredNormal
        } else {
            Distribution::Normal
        }
    }

    /// The radar around a site, over the level.
    pub fn wetness(&self, site: &Site) -> f64 {
        site.cell.map_or(site.radar_mm.unwrap_or(0.0), |cell| {
            f64::from(self.around[cell])
        }) / self.level
    }

    /// Kriges the gauges less the radar under one blend of the covariance's parts.
    pub fn solve(&self, parts: [f64; 4], noise: &[f64]) -> Result<DenseFit, Declined> {
        let errors: Vec<f64> = self
            .sites
            .iter()
            .map(|site| site.depth_mm - site.radar_mm.unwrap_or(0.0))
            .collect();
        DenseFit::new(self.covariance.matrix(parts, noise), &errors)
            .ok_or_else(|| "the covariance matrix is singular".into())
    }
}
