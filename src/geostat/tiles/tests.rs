use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::geostat::reference::dense_kriging;
use crate::geostat::{KrigingError, Observation};
use crate::model::{Shape, Variogram};

const PLANE: Lattice<'static> = Lattice {
    width: 225,
    height: 130,
    position: &|row, column| [column, row, 0.0],
};

fn drift_at(at: Point) -> Drift {
    [1.0, 2.0 + (at[0] / 9.0).sin() * (at[1] / 13.0).cos()]
}

fn cell_centre(cell: usize) -> Point {
    [
        (cell % PLANE.width) as f64,
        (cell / PLANE.width) as f64,
        0.0,
    ]
}

/// A third of the points crowd into one town, as real networks do.
fn network(count: usize) -> Vec<Observation> {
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
        let value = 1.5 * drift_at(at)[1] + (at[0] / 30.0).cos() + rng.random_range(0.0..1.0);
        Observation {
            at,
            value,
            drift: drift_at(at),
            error_variance: if i % 5 == 0 { 0.3 } else { 0.0 },
        }
    };
    (0..count).map(observe).collect()
}

fn predict(kriging: &Kriging) -> Surface {
    kriging.predict_grid(&PLANE, &|cell| Some(drift_at(cell_centre(cell))))
}

#[test]
fn tiles_match_the_dense_system_for_every_shape_and_trend() {
    let observations = network(240);
    for shape in Shape::ALL {
        for (terms, range_km, nugget) in [(0, 8.0, 0.1), (1, 150.0, 0.02), (2, 70.0, 0.2)] {
            let model = Variogram {
                shape,
                nugget,
                sill: 1.0,
                range_km,
            };
            let surface = predict(&Kriging::fit(model, &observations, terms).unwrap());
            let dense = dense_kriging(model, &observations, terms);
            for cell in (0..surface.mean.len()).step_by(37) {
                let (mean, variance) = dense(cell_centre(cell), drift_at(cell_centre(cell)));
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
    }
}

#[test]
fn a_cell_centre_on_an_observation_takes_its_value_with_no_variance() {
    let mut observations = network(40);
    observations[1].at = cell_centre(5000);
    observations[1].drift = drift_at(cell_centre(5000));
    let model = Variogram {
        shape: Shape::Exponential,
        nugget: 0.2,
        sill: 1.0,
        range_km: 50.0,
    };
    let surface = predict(&Kriging::fit(model, &observations, 2).unwrap());
    assert!((f64::from(surface.mean[5000]) - observations[1].value).abs() < 1e-5);
    assert!((0.0..1e-6).contains(&surface.sd[5000]));
}

#[test]
fn the_result_does_not_depend_on_the_number_of_threads() {
    let model = Variogram {
        shape: Shape::Exponential,
        nugget: 0.1,
        sill: 1.0,
        range_km: 50.0,
    };
    let [one, three] = [1, 3].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .build()
            .unwrap();
        pool.install(|| predict(&Kriging::fit(model, &network(100), 2).unwrap()))
    });
    assert!(one.mean == three.mean && one.sd == three.sd);
}

#[test]
fn a_constant_drift_is_singular() {
    let flat: Vec<_> = network(10)
        .into_iter()
        .map(|o| Observation {
            drift: [1.0, 3.0],
            ..o
        })
        .collect();
    let model = Variogram {
        shape: Shape::Exponential,
        nugget: 0.1,
        sill: 1.0,
        range_km: 50.0,
    };
    assert_eq!(
        Kriging::fit(model, &flat, 2).err(),
        Some(KrigingError::SingularDrift)
    );
}

#[test]
fn leaving_one_out_equals_kriging_without_it() {
    let model = Variogram {
        shape: Shape::Exponential,
        nugget: 0.1,
        sill: 1.0,
        range_km: 50.0,
    };
    let all = network(30);
    for (i, (mean, variance)) in Kriging::fit(model, &all, 2)
        .unwrap()
        .leave_one_out()
        .into_iter()
        .enumerate()
    {
        let others = [&all[..i], &all[i + 1..]].concat();
        let expected = dense_kriging(model, &others, 2)(all[i].at, all[i].drift);
        assert!((mean - expected.0).abs() < 1e-9 && (variance - expected.1).abs() < 1e-9);
    }
}

#[test]
fn many_sets_of_values_are_each_kriged_like_one() {
    let model = Variogram {
        shape: Shape::Exponential,
        nugget: 0.1,
        sill: 1.0,
        range_km: 50.0,
    };
    let observations = network(90);
    let kriging = Kriging::fit(model, &observations, 2).unwrap();
    let (single, mut fields) = (
        predict(&kriging),
        vec![vec![1.0; PLANE.width * PLANE.height]; 2],
    );
    let values = Mat::from_fn(90, 2, |i, set| observations[i].value * [1.0, -2.0][set]);
    kriging.add_estimates(
        &PLANE,
        &|cell| Some(drift_at(cell_centre(cell))),
        values,
        &mut fields,
    );
    for (cell, mean) in single.mean.iter().enumerate() {
        assert!(
            (fields[0][cell] - 1.0 - mean).abs() < 1e-5
                && (fields[1][cell] - 1.0 + 2.0 * mean).abs() < 1e-5
        );
    }
}
