//! Simulates the error that kriging leaves (Delhomme's method; cecinati-2017 §3.2): a random field,
//! less the kriging of its own values at the gauges.

use std::ops::Range;

use faer::Mat;
use rayon::prelude::*;
use rustfft::num_complex::Complex32;

use super::Draw;
use crate::geostat::{
    CONSTANT, Datum, FieldGenerator, Kriging, Lattice, Noise, Plane, Support, Targets,
    covariance_at,
};
use crate::merge::methods::{ErrorStructure, Problem};
use crate::merge::observe::Place;
use crate::merge::regions::{MAX_SITES_AT_ONCE, cut};
use crate::model::Variogram;

pub struct Simulated {
    pub fields: Vec<Vec<f32>>,
    /// The fields' standard deviation in each cell, if they are conditioned.
    pub sd: Option<Vec<f32>>,
}

/// The nugget as a field of short range.
fn grain(errors: &ErrorStructure) -> Option<Variogram> {
    errors.grain_km.map(|range_km| Variogram {
        nugget: 0.0,
        sill: errors.model.nugget,
        range_km,
        ..errors.model
    })
}

fn add_white_noise(fields: &mut [Vec<f32>; 2], width: usize, sd: f32, noise: &mut Noise) {
    let mut white = vec![Complex32::ZERO; width];
    let [first, second] = fields;
    for (first, second) in first.chunks_mut(width).zip(second.chunks_mut(width)) {
        noise.fill(&mut white);
        for ((first, second), white) in first.iter_mut().zip(second).zip(&white) {
            *first += sd * white.re;
            *second += sd * white.im;
        }
    }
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
    fn new(
        plane: &Plane,
        errors: &ErrorStructure,
        (row, column): (f64, f64),
        error_variance: f64,
    ) -> Self {
        let row = row.clamp(0.0, (plane.height - 1) as f64);
        let column = column.clamp(0.0, (plane.width - 1) as f64);
        let top = row.floor().min((plane.height - 2) as f64);
        let left = column.floor().min((plane.width - 2) as f64);
        let corners =
            [(0.0, 0.0), (0.0, 1.0), (1.0, 0.0), (1.0, 1.0)].map(|(down, across): (f64, f64)| {
                (
                    top + down,
                    left + across,
                    (1.0 - (row - top - down).abs()) * (1.0 - (column - left - across).abs()),
                )
            });
        let pairs = corners.iter().flat_map(|a| {
            corners.iter().map(move |b| {
                let km = plane.km(a.0 - b.0, a.1 - b.1);
                let of_grain = grain(errors).map_or(0.0, |model| covariance_at(&model, km));
                a.2 * b.2 * (covariance_at(&errors.model, km) + of_grain)
            })
        });
        let on_centre = plane.km(row - row.round(), column - column.round()) < 1e-6;
        let unexplained = if on_centre {
            0.0
        } else {
            (errors.model.variance() - pairs.sum::<f64>()).max(0.0)
        };
        let cells = corners.map(|(row, column, weight)| {
            (row as usize * plane.width + column as usize, weight as f32)
        });
        Self {
            cells,
            own_sd: (unexplained + error_variance).sqrt() as f32,
            on_centre,
        }
    }

    fn read(&self, field: &[f32]) -> f32 {
        self.cells
            .iter()
            .map(|&(cell, weight)| weight * field[cell])
            .sum()
    }
}

/// Fields with the given structure, that pass through `observed` at its anchors. Cells where `valid`
/// is NaN are left unconditioned.
pub fn simulate(
    problem: &Problem<'_>,
    errors: &ErrorStructure,
    observed: &dyn Fn(usize) -> f64,
    valid: &[f32],
    draw: &Draw,
) -> Simulated {
    let plane = Plane::of(problem.grid).with(errors.anisotropy);
    let mut indices = Vec::new();
    let mut anchors = Vec::new();
    for &(index, variance) in &errors.anchors {
        let place = problem.observations[index].place();
        if place.cell.is_some() {
            indices.push(index);
            anchors.push((place, variance));
        }
    }
    let probes: Vec<Probe> = anchors
        .iter()
        .map(|&(site, variance)| Probe::new(&plane, errors, (site.row, site.column), variance))
        .collect();
    let generator = match grain(errors) {
        Some(grain) => FieldGenerator::nested(plane, &[errors.model, grain]),
        None => FieldGenerator::new(plane, &errors.model),
    };

    let pair = |number: usize| {
        let seed = draw
            .seed
            .wrapping_add((number as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15));
        let mut noise = Noise::new(seed, &draw.phases);
        let mut fields = generator.pair(&mut noise);
        let smooth = fields.each_ref().map(|field| {
            probes
                .iter()
                .map(|probe| probe.read(field))
                .collect::<Vec<f32>>()
        });

        if errors.grain_km.is_none() {
            let nugget_sd = errors.model.nugget.sqrt() as f32;
            add_white_noise(&mut fields, plane.width, nugget_sd, &mut noise);
        }
        // A gauge's noise goes by its position, so it stays the same when other gauges come and go.
        let own: Vec<Complex32> = anchors
            .iter()
            .map(|(site, _)| {
                noise.keyed(seed ^ site.row.to_bits().rotate_left(32) ^ site.column.to_bits())
            })
            .collect();
        let at_gauges = |which: usize, field: &[f32]| -> Vec<f32> {
            let value = |(k, probe): (usize, &Probe)| {
                (if probe.on_centre {
                    probe.read(field)
                } else {
                    smooth[which][k]
                }) + probe.own_sd * [own[k].re, own[k].im][which]
            };
            probes.iter().enumerate().map(value).collect()
        };
        let values = [at_gauges(0, &fields[0]), at_gauges(1, &fields[1])];
        fields
            .into_iter()
            .zip(values)
            .take(draw.members - 2 * number)
            .collect::<Vec<_>>()
    };
    let (mut fields, values): (Vec<Vec<f32>>, Vec<Vec<f32>>) = (0..draw.members.div_ceil(2))
        .into_par_iter()
        .with_max_len(1)
        .flat_map_iter(pair)
        .unzip();

    let gaps = Mat::from_fn(anchors.len(), fields.len(), |k, member| {
        observed(indices[k]) - f64::from(values[member][k])
    });
    let all: Vec<usize> = (0..anchors.len()).collect();
    let conditioner = Conditioner {
        plane,
        errors,
        anchors: &anchors,
        gaps,
        valid,
    };
    let sd = match anchors.len() {
        0 => None,
        count if count <= MAX_SITES_AT_ONCE => {
            conditioner.add(&all, 0..plane.height, 0..plane.width, &mut fields)
        }
        _ => conditioner.add_by_region(&mut fields),
    };
    Simulated { fields, sd }
}

struct Conditioner<'a> {
    plane: Plane,
    errors: &'a ErrorStructure,
    anchors: &'a [(Place, f64)],
    /// For each anchor and member, what the field lacks there.
    gaps: Mat<f64>,
    valid: &'a [f32],
}

impl Conditioner<'_> {
    /// Kriges the gaps at some anchors onto fields that cover these rows and columns. Returns the
    /// kriging's standard deviation.
    fn add(
        &self,
        some: &[usize],
        rows: Range<usize>,
        columns: Range<usize>,
        fields: &mut [Vec<f32>],
    ) -> Option<Vec<f32>> {
        let drifts = usize::from(self.errors.has_unknown_mean);
        let datum = |&k: &usize| {
            let (place, error_variance) = self.anchors[k];
            Datum {
                support: Support::point(self.plane.point(place.row, place.column)),
                value: 0.0,
                drifts: vec![1.0; drifts],
                error_variance,
            }
        };
        let data: Vec<Datum> = some.iter().map(datum).collect();
        let kriging = Kriging::fit(self.errors.model, &data).ok()?;
        let position = |row: f64, column: f64| {
            self.plane
                .point(row + rows.start as f64, column + columns.start as f64)
        };
        let lattice = Lattice {
            width: columns.len(),
            height: rows.len(),
            position: &position,
        };
        let in_grid = |cell: usize| {
            (rows.start + cell / columns.len()) * self.plane.width
                + columns.start
                + cell % columns.len()
        };
        let targets = Targets {
            is_wanted: &|cell| !self.valid[in_grid(cell)].is_nan(),
            drifts: &[CONSTANT][..drifts],
        };
        kriging.add_estimates(
            &lattice,
            targets,
            Mat::from_fn(some.len(), fields.len(), |k, member| {
                self.gaps[(some[k], member)]
            }),
            fields,
        );
        Some(kriging.predict_roughly(&lattice, targets).sd)
    }

    fn add_by_region(&self, fields: &mut [Vec<f32>]) -> Option<Vec<f32>> {
        let (regions, totals) = cut(
            &self.plane,
            &self
                .anchors
                .iter()
                .map(|anchor| anchor.0)
                .collect::<Vec<_>>(),
        );
        let mut sd = vec![0.0; self.plane.cells()];
        for region in &regions {
            let mut own = vec![vec![0.0; region.rows.len() * region.columns.len()]; fields.len()];
            let own_sd = self.add(
                &region.sites,
                region.rows.clone(),
                region.columns.clone(),
                &mut own,
            )?;
            for (field, own) in fields.iter_mut().zip(&own) {
                region.blend(own, field, &totals, self.plane.width);
            }
            region.blend(&own_sd, &mut sd, &totals, self.plane.width);
        }
        Some(sd)
    }
}
