//! A factor for each gauge, spread over the grid: to the nearest cells, by a multiquadric surface
//! (kalman-calibration §1), or by Brandes's weights.

use std::collections::BTreeMap;

use rstar::RTree;
use rstar::primitives::GeomWithData;

use super::radar::{check_radar_saw_rain, limit_factor, scaled};
use super::{Context, Declined, Estimate, Uses};
use crate::geostat::distance;
use crate::merge::{is_wet, note};
use crate::model::{NoteCode, Point, Shape, Variogram};

/// Farther gauges have no weight to speak of.
const BRANDES_NEIGHBOURS: usize = 24;

/// By site.
pub type Factors = BTreeMap<usize, f64>;

type Tree = RTree<GeomWithData<Point, usize>>;

/// The radar, and gauge over radar at the sites where the radar is wet: at least one.
pub fn gauge_factors<'a>(context: &Context<'a>) -> Result<(&'a [f32], Factors), Declined> {
    let (radar, pairs) = context.radar_and_pairs()?;
    check_radar_saw_rain(context)?;
    let wet = pairs.iter().filter(|(_, radar)| is_wet(*radar));
    let factors: Factors = wet
        .map(|(site, radar)| (site.index, limit_factor(context, site.depth_mm / radar)))
        .collect();
    if factors.is_empty() {
        return Err("the radar has no rain at any gauge, so there is no factor".into());
    }
    Ok((radar, factors))
}

fn tree_of(context: &Context<'_>, factors: &Factors) -> Tree {
    RTree::bulk_load(
        factors
            .keys()
            .map(|&site| GeomWithData::new(context.sites[site].at, site))
            .collect(),
    )
}

/// `at` gives the factor at a point, from all sites or from all but one.
fn spread(
    context: &Context<'_>,
    radar: &[f32],
    factors: &Factors,
    at: &(dyn Fn(Point, Option<usize>) -> Option<f64> + Sync),
) -> Estimate {
    let limited = |point, without| at(point, without).map(|factor| limit_factor(context, factor));
    let in_cell = |cell| limited(context.grid.point_of_cell(cell), None).unwrap_or(1.0);
    let estimate = scaled(context, radar, Uses::WithRadar, &in_cell, &|(site, _)| {
        limited(site.at, Some(site.index))
    });
    with_factors(context, estimate, factors)
}

fn with_factors(context: &Context<'_>, mut estimate: Estimate, factors: &Factors) -> Estimate {
    let at_limit = factors
        .values()
        .filter(|&&factor| {
            limit_factor(context, factor * 1.001) == factor
                || limit_factor(context, factor * 0.999) == factor
        })
        .count();
    if at_limit > 0 && !context.settings.textbook {
        estimate.notes.push(note(
            NoteCode::BiasLimited,
            format!("the factors of {at_limit} gauges were limited"),
        ));
    }
    Estimate {
        factors: factors.clone(),
        ..estimate
    }
}

pub fn nearest(context: &Context<'_>) -> Result<Estimate, Declined> {
    let (radar, factors) = gauge_factors(context)?;
    let tree = tree_of(context, &factors);
    let at = |point: Point, without| {
        Some(
            factors[&tree
                .nearest_neighbor_iter(&point)
                .find(|site| Some(site.data) != without)?
                .data],
        )
    };
    Ok(spread(context, radar, &factors, &at))
}

/// Hardy's multiquadric in its cone form. It equals kriging with a linear variogram, which an
/// exponential one of enormous range is.
pub fn multiquadric(context: &Context<'_>) -> Result<Estimate, Declined> {
    let (radar, factors) = gauge_factors(context)?;
    let grid = context.grid;
    let range_km = 1e4 * distance(grid.point_of_cell(0), grid.point_of_cell(grid.cells() - 1));
    let linear = Variogram {
        shape: Shape::Exponential,
        nugget: 0.0,
        sill: 1.0,
        range_km,
    };
    let field = context.interpolate(linear, &factors.clone().into_iter().collect::<Vec<_>>())?;
    let estimate = scaled(
        context,
        radar,
        Uses::WithRadar,
        &|cell| limit_factor(context, f64::from(field[cell])),
        &|_| None,
    );
    Ok(with_factors(context, estimate, &factors))
}

pub fn brandes(context: &Context<'_>) -> Result<Estimate, Declined> {
    let (radar, factors) = gauge_factors(context)?;
    Ok(by_brandes(context, radar, &factors))
}

/// Brandes (1975): weights exp(-d²/k), then a second pass with k/2 on what the first missed at the
/// gauges. He sets k by the network's density; here it is the area that a gauge has to itself.
pub fn by_brandes(context: &Context<'_>, radar: &[f32], factors: &Factors) -> Estimate {
    let tree = tree_of(context, factors);
    let mut gaps: Vec<f64> = tree
        .iter()
        .filter_map(|site| {
            tree.nearest_neighbor_iter_with_distance_2(site.geom())
                .nth(1)
        })
        .map(|(_, km2)| km2)
        .collect();
    gaps.sort_by(f64::total_cmp);
    // Among scattered points the nearest neighbour is half a spacing away.
    let area = gaps.get(gaps.len() / 2).map_or(1.0, |km2| 4.0 * km2);
    let passes = |point: Point, without: Option<usize>, second: &dyn Fn(usize) -> f64| {
        let near = tree
            .nearest_neighbor_iter_with_distance_2(&point)
            .filter(|(site, _)| Some(site.data) != without);
        let (mut sums, mut closest) = ([0.0; 4], None);
        for (site, km2) in near.take(BRANDES_NEIGHBOURS) {
            // Weights relative to the nearest gauge's do not underflow far from the network.
            let weight = (-(km2 - *closest.get_or_insert(km2)) / area).exp();
            let terms = [
                weight,
                weight * factors[&site.data],
                weight * weight,
                weight * weight * second(site.data),
            ];
            sums.iter_mut()
                .zip(terms)
                .for_each(|(sum, term)| *sum += term);
        }
        closest.map(|_| sums[1] / sums[0] + sums[3] / sums[2])
    };
    let missed: Factors = factors
        .iter()
        .map(|(&site, factor)| {
            (
                site,
                factor - passes(context.sites[site].at, None, &|_| 0.0).unwrap_or(*factor),
            )
        })
        .collect();
    // What the first pass missed at a gauge's neighbours depends on that gauge, so it cannot be left out.
    spread(context, radar, factors, &|point, without| {
        without
            .is_none()
            .then(|| passes(point, None, &|site| missed[&site]))
            .flatten()
    })
}
