use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::geostat::reference::dense_kriging;
use crate::geostat::{Datum, KrigingError, Support};
use crate::model::{Shape, Variogram};

const PLANE: Lattice<'static> = Lattice {
    width: 225,
    height: 130,
    position: &|row, column| [column, row, 0.0],
};

const MODEL: Variogram = Variogram {
    shape: Shape::Exponential,
    nugget: 0.1,
    sill: 1.0,
    range_km: 50.0,
};

const DRIFTS: [Drift<'static>; 4] = [
    CONSTANT,
    &|cell| drifts_at(cell_centre(cell))[1],
    &|cell| drifts_at(cell_centre(cell))[2],
    &|cell| drifts_at(cell_centre(cell))[3],
];

fn drifts_at(at: Point) -> [f64; 4] {
    let wavy = 2.0 + (at[0] / 9.0).sin() * (at[1] / 13.0).cos();
    [1.0, wavy, at[1] / 100.0, (at[0] / 40.0).cos()]
}

fn cell_centre(cell: usize) -> Point {
    [
        (cell % PLANE.width) as f64,
        (cell / PLANE.width) as f64,
        0.0,
    ]
}

/// A third of the points crowd into one town, as real networks do.
fn network(count: usize, drifts: usize) -> Vec<Datum> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(7);
    let observe = |i| {
        let (width, height) = if i % 3 == 0 {
            (25.0, 25.0)
        } else {
            (225.0, 130.0)
        };
        let at = [
            rng.random_range(0.0..width),
            rng.random_range(0.0..height),
            0.0,
        ];
        Datum {
            support: Support::point(at),
            value: 1.5 * drifts_at(at)[1] + (at[0] / 30.0).cos() + rng.random_range(0.0..1.0),
            drifts: drifts_at(at)[..drifts].to_vec(),
            error_variance: if i % 5 == 0 { 0.3 } else { 0.0 },
        }
    };
    (0..count).map(observe).collect()
}

fn every_cell(drifts: usize) -> Targets<'static> {
    let all: &'static [Drift<'static>] = &DRIFTS;
    Targets {
        is_wanted: &|_| true,
        drifts: &all[..drifts],
    }
}

fn predict(model: Variogram, data: &[Datum]) -> Surface {
    let kriging = Kriging::fit(model, data).unwrap();
    kriging.predict_grid(&PLANE, every_cell(data[0].drifts.len()))
}

fn assert_matches_the_dense_system(model: Variogram, data: &[Datum]) {
    let surface = predict(model, data);
    let dense = dense_kriging(model, data);
    for cell in (0..surface.mean.len()).step_by(37) {
        let at = cell_centre(cell);
        let (mean, variance) = dense(at, &drifts_at(at)[..data[0].drifts.len()]);
        assert!(
            (f64::from(surface.mean[cell]) - mean).abs() < 1e-4,
            "{model} cell {cell}"
        );
        assert!(
            (f64::from(surface.sd[cell]) / variance.sqrt() - 1.0).abs() < 0.003,
            "{model} cell {cell}"
        );
    }
}

#[test]
fn tiles_match_the_dense_system_for_every_shape_and_trend() {
    for shape in Shape::ALL {
        for (drifts, range_km, nugget) in [
            (0, 8.0, 0.1),
            (1, 150.0, 0.02),
            (2, 70.0, 0.2),
            (4, 70.0, 0.2),
        ] {
            let model = Variogram {
                shape,
                nugget,
                sill: 1.0,
                range_km,
            };
            assert_matches_the_dense_system(model, &network(240, drifts));
        }
    }
}

#[test]
fn means_along_lines_match_the_dense_system() {
    let mut data = network(90, 2);
    for datum in data.iter_mut().step_by(4) {
        let [x, y, _] = datum.support.centre();
        datum.support.nodes = (0..8)
            .map(|k| [x + 2.5 * f64::from(k), y - 1.3 * f64::from(k), 0.0])
            .collect();
        datum.drifts[1] = datum
            .support
            .nodes
            .iter()
            .map(|&node| drifts_at(node)[1] / 8.0)
            .sum();
    }
    assert_matches_the_dense_system(MODEL, &data);
}

#[test]
fn a_cell_centre_on_a_datum_takes_its_value_with_no_variance() {
    let mut data = network(40, 2);
    data[1].support = Support::point(cell_centre(5000));
    data[1].drifts = drifts_at(cell_centre(5000))[..2].to_vec();
    let surface = predict(
        Variogram {
            nugget: 0.2,
            ..MODEL
        },
        &data,
    );
    assert!((f64::from(surface.mean[5000]) - data[1].value).abs() < 1e-5);
    assert!((0.0..1e-6).contains(&surface.sd[5000]));
}

#[test]
fn the_result_does_not_depend_on_the_number_of_threads() {
    let [one, three] = [1, 3].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .build()
            .unwrap();
        pool.install(|| predict(MODEL, &network(100, 2)))
    });
    assert!(one.mean == three.mean && one.sd == three.sd);
}

#[test]
fn a_constant_drift_is_singular() {
    let mut flat = network(10, 2);
    flat.iter_mut().for_each(|datum| datum.drifts[1] = 3.0);
    assert_eq!(
        Kriging::fit(MODEL, &flat).err(),
        Some(KrigingError::SingularDrift)
    );
}

#[test]
fn leaving_one_out_equals_kriging_without_it() {
    for drifts in [2, 4] {
        let all = network(30, drifts);
        let withheld = Kriging::fit(MODEL, &all).unwrap().leave_one_out();
        for (i, (mean, variance)) in withheld.into_iter().enumerate() {
            let others = [&all[..i], &all[i + 1..]].concat();
            let expected = dense_kriging(MODEL, &others)(all[i].support.centre(), &all[i].drifts);
            assert!((mean - expected.0).abs() < 1e-9 && (variance - expected.1).abs() < 1e-9);
        }
    }
}

#[test]
fn many_sets_of_values_are_each_kriged_like_one() {
    let data = network(90, 3);
    let single = predict(MODEL, &data);
    let mut fields = vec![vec![1.0; PLANE.width * PLANE.height]; 2];
    let values = Mat::from_fn(90, 2, |i, set| data[i].value * [1.0, -2.0][set]);
    let kriging = Kriging::fit(MODEL, &data).unwrap();
    kriging.add_estimates(&PLANE, every_cell(3), values, &mut fields);
    for (cell, mean) in single.mean.iter().enumerate() {
        assert!((fields[0][cell] - 1.0 - mean).abs() < 1e-5);
        assert!((fields[1][cell] - 1.0 + 2.0 * mean).abs() < 1e-5);
    }
}
