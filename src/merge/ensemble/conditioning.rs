//! Simulates the error that kriging leaves (Delhomme's method; cecinati-2017 §3.2): a random field,
//! less the kriging of its own values at the gauges.

use faer::Mat;
use rayon::prelude::*;
use rustfft::num_complex::Complex32;

use super::Draw;
use crate::geostat::{FieldGenerator, Kriging, Lattice, Noise, Observation, Plane, covariance_at};
use crate::merge::gauges::Site;
use crate::merge::methods::{Context, ErrorStructure};

pub struct Simulated {
    pub fields: Vec<Vec<f32>>,
    /// The fields' standard deviation in each cell, if they are conditioned.
    pub sd: Option<Vec<f32>>,
}

/// A gauge in the simulated field: the four cells around it with their weights, and the standard
/// deviation of what they do not explain.
struct Probe {
    cells: [(usize, f32); 4],
    own_sd: f32,
    /// A gauge exactly on a cell's centre shares that cell's nugget.
    on_centre: bool,
}

impl Probe {
    fn new(plane: &Plane, errors: &ErrorStructure, (row, column): (f64, f64), error_variance: f64) -> Self {
        let (row, column) = (row.clamp(0.0, (plane.height - 1) as f64), column.clamp(0.0, (plane.width - 1) as f64));
        let (top, left) = (row.floor().min((plane.height - 2) as f64), column.floor().min((plane.width - 2) as f64));
        let corners = [(0.0, 0.0), (0.0, 1.0), (1.0, 0.0), (1.0, 1.0)].map(|(down, across): (f64, f64)| {
            (top + down, left + across, (1.0 - (row - top - down).abs()) * (1.0 - (column - left - across).abs()))
        });
        let pairs = corners.iter().flat_map(|a| {
            corners.iter().map(move |b| a.2 * b.2 * covariance_at(&errors.model, plane.km(a.0 - b.0, a.1 - b.1)))
        });
        let on_centre = plane.km(row - row.round(), column - column.round()) < 1e-6;
        let unexplained = if on_centre { 0.0 } else { (errors.model.variance() - pairs.sum::<f64>()).max(0.0) };
        let cells = corners.map(|(row, column, weight)| (row as usize * plane.width + column as usize, weight as f32));
        Self { cells, own_sd: (unexplained + error_variance).sqrt() as f32, on_centre }
    }

    fn read(&self, field: &[f32]) -> f32 {
        self.cells.iter().map(|&(cell, weight)| weight * field[cell]).sum()
    }
}

/// Fields with the given structure, that pass through `observed` at its anchors. Cells where `valid`
/// is NaN are left unconditioned.
pub fn simulate(
    context: &Context<'_>,
    errors: &ErrorStructure,
    observed: &dyn Fn(usize) -> f64,
    valid: &[f32],
    draw: &Draw,
) -> Simulated {
    let plane = Plane::of(context.grid).with(errors.anisotropy);
    let anchors: Vec<_> = errors
        .anchors
        .iter()
        .map(|&(site, variance)| (&context.sites[site], variance))
        .filter(|(site, _)| site.cell.is_some())
        .collect();
    let probes: Vec<Probe> =
        anchors.iter().map(|&(site, variance)| Probe::new(&plane, errors, (site.row, site.column), variance)).collect();
    let generator = FieldGenerator::new(plane, &errors.model);

    let pair = |number: usize| {
        let seed = draw.seed.wrapping_add((number as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15));
        let mut noise = Noise::new(seed, &draw.phases);
        let mut fields = generator.pair(&mut noise);
        let smooth = fields.each_ref().map(|field| probes.iter().map(|probe| probe.read(field)).collect::<Vec<f32>>());

        let (mut white, nugget_sd) = (vec![Complex32::ZERO; plane.width], errors.model.nugget.sqrt() as f32);
        let [first, second] = &mut fields;
        for (first, second) in first.chunks_mut(plane.width).zip(second.chunks_mut(plane.width)) {
            noise.fill(&mut white);
            for ((first, second), white) in first.iter_mut().zip(second).zip(&white) {
                (*first, *second) = (*first + nugget_sd * white.re, *second + nugget_sd * white.im);
            }
        }
        // A gauge's noise goes by its position, so it stays the same when other gauges come and go.
        let own: Vec<Complex32> = anchors
            .iter()
            .map(|(site, _)| noise.keyed(seed ^ site.row.to_bits().rotate_left(32) ^ site.column.to_bits()))
            .collect();
        let at_gauges = |which: usize, field: &[f32]| -> Vec<f32> {
            let value = |(k, probe): (usize, &Probe)| {
                (if probe.on_centre { probe.read(field) } else { smooth[which][k] })
                    + probe.own_sd * [own[k].re, own[k].im][which]
            };
            probes.iter().enumerate().map(value).collect()
        };
        let values = [at_gauges(0, &fields[0]), at_gauges(1, &fields[1])];
        fields.into_iter().zip(values).take(draw.members - 2 * number).collect::<Vec<_>>()
    };
    let (mut fields, values): (Vec<Vec<f32>>, Vec<Vec<f32>>) =
        (0..draw.members.div_ceil(2)).into_par_iter().with_max_len(1).flat_map_iter(pair).unzip();

    let observe = |&(site, error_variance): &(&Site, f64)| Observation {
        at: plane.point(site.row, site.column),
        value: 0.0,
        drift: [1.0, 0.0],
        error_variance,
    };
    let observations: Vec<Observation> = anchors.iter().map(observe).collect();
    let Some(kriging) =
        (!anchors.is_empty()).then(|| Kriging::fit(errors.model, &observations, errors.terms).ok()).flatten()
    else {
        return Simulated { fields, sd: None };
    };
    let lattice =
        Lattice { width: plane.width, height: plane.height, position: &|row, column| plane.point(row, column) };
    let drift = |cell: usize| (!valid[cell].is_nan()).then_some([1.0, 0.0]);
    let gaps = Mat::from_fn(anchors.len(), fields.len(), |k, member| {
        observed(anchors[k].0.index) - f64::from(values[member][k])
    });
    kriging.add_estimates(&lattice, &drift, gaps, &mut fields);
    Simulated { fields, sd: Some(kriging.predict_grid(&lattice, &drift).sd) }
}
