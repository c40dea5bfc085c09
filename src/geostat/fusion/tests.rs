use faer::linalg::solvers::Solve;
use rand::RngExt;

use super::*;
use crate::geostat::reference::{normal, random, simulate_by_waves};
use crate::model::{Anisotropy, Shape};

const SIDE: usize = 40;

/// The paper's matrices, cell by cell: Λ (eq. 3), V_G (eq. 9), and the update (eq. 22 to 24).
/// Returns the estimate, its standard deviation and V_G at the given cells.
fn dense(
    block: BlockCovariance,
    error: BlockCovariance,
    points: &[CellObservation],
    cells: &[usize],
    radar: &[f32],
) -> (Vec<f64>, Vec<f64>, Mat<f64>) {
    let n = points.len();
    let m = cells.len();
    let place = |k: usize| ((cells[k] / SIDE) as f64, (cells[k] % SIDE) as f64);
    let bordered = Mat::from_fn(n + 1, n + 1, |i, j| match (points.get(i), points.get(j)) {
        (Some(a), Some(_)) if i == j => block.model.variance() + a.error_variance,
        (Some(a), Some(b)) => block.points(a.row - b.row, a.column - b.column),
        _ => f64::from(u8::from(i != j)),
    });
    let to_cells = Mat::from_fn(n + 1, m, |i, k| {
        points.get(i).map_or(1.0, |p| {
            block.point_to_cell(place(k).0 - p.row, place(k).1 - p.column)
        })
    });
    let weights = bordered.partial_piv_lu().solve(&to_cells);
    let by_offset = |kernel: &dyn Fn(f64, f64) -> f64| {
        let table = Mat::from_fn(2 * SIDE, 2 * SIDE, |r, c| {
            kernel(r as f64 - SIDE as f64, c as f64 - SIDE as f64)
        });
        Mat::from_fn(m, m, |i, j| {
            table[(
                SIDE + cells[i] / SIDE - cells[j] / SIDE,
                SIDE + cells[i] % SIDE - cells[j] % SIDE,
            )]
        })
    };
    let v_g = by_offset(&|r, c| block.cell_to_cell(r, c)) - weights.transpose() * &to_cells;
    let v_r =
        by_offset(&|r, c| error.points(r, c)) + Mat::<f64>::identity(m, m) * error.model.nugget;
    let gain = (&v_r + &v_g).partial_piv_lu().solve(&v_r);

    let prior = |k: usize| f64::from(radar[cells[k]]);
    let innovation: Vec<f64> = (0..m)
        .map(|k| {
            (0..n)
                .map(|i| weights[(i, k)] * points[i].value)
                .sum::<f64>()
                - prior(k)
        })
        .collect();
    let mean = (0..m)
        .map(|k| prior(k) + (0..m).map(|j| gain[(j, k)] * innovation[j]).sum::<f64>())
        .collect();
    let sd = (0..m)
        .map(|k| (v_r[(k, k)] - gain.col(k).transpose() * v_r.col(k)).sqrt())
        .collect();
    (mean, sd, v_g)
}

#[test]
fn experiment_the_matrix_free_update_equals_the_dense_formula() {
    assert_equals_the_dense_formula(5, 45);
    assert_equals_the_dense_formula(6, 12);
}

fn assert_equals_the_dense_formula(seed: u64, count: usize) {
    let mut rng = random(seed);
    let truth = simulate_by_waves(15.0, 200, &mut rng);
    let is_hole = |row: usize, column: usize| {
        row.abs_diff(12).pow(2) + column.abs_diff(25).pow(2) < 40
            || row + column > 66
            || (row * 7 + column * 3).is_multiple_of(41)
    };
    let mut radar_at = |cell: usize| {
        (truth((cell / SIDE) as f64, (cell % SIDE) as f64) + 0.3 + 0.2 * normal(&mut rng)) as f32
    };
    let radar: Vec<f32> = (0..SIDE * SIDE)
        .map(|cell| {
            if is_hole(cell / SIDE, cell % SIDE) {
                f32::NAN
            } else {
                radar_at(cell)
            }
        })
        .collect();
    let cells: Vec<usize> = (0..SIDE * SIDE)
        .filter(|&cell| !radar[cell].is_nan())
        .collect();
    let mut observe = |i: usize| {
        let row = rng.random_range(-0.5..39.5);
        let column = rng.random_range(-0.5..39.5);
        CellObservation {
            row,
            column,
            value: truth(row, column),
            error_variance: if i.is_multiple_of(4) { 0.05 } else { 0.0 },
        }
    };
    let points: Vec<CellObservation> = (0..count).map(&mut observe).collect();

    let model = |shape, nugget, sill, range_km| Variogram {
        shape,
        nugget,
        sill,
        range_km,
    };
    let slanted = Some(Anisotropy {
        azimuth_degrees: 40.0,
        ratio: 0.5,
    });
    for (rain, error, anisotropy) in [
        (
            model(Shape::Exponential, 0.05, 1.0, 30.0),
            model(Shape::Exponential, 0.02, 0.3, 15.0),
            None,
        ),
        (
            model(Shape::Gaussian, 0.02, 1.0, 12.0),
            model(Shape::Gaussian, 0.01, 0.3, 3.0),
            None,
        ),
        (
            model(Shape::Spherical, 0.0, 1.0, 25.0),
            model(Shape::Exponential, 0.2, 0.1, 60.0),
            slanted,
        ),
        (
            model(Shape::Exponential, 0.0, 1.5, 60.0),
            model(Shape::Exponential, 0.05, 0.2, 70.0),
            None,
        ),
        (
            model(Shape::Exponential, 0.1, 0.8, 400.0),
            model(Shape::Exponential, 0.001, 0.2, 100.0),
            None,
        ),
        (
            model(Shape::Gaussian, 0.0, 1.0, 8.0),
            model(Shape::Spherical, 0.5, 0.5, 20.0),
            None,
        ),
    ] {
        let plane = Plane::new(SIDE, SIDE, 1.0, -1.0).with(anisotropy);
        let kriged = BlockKriging::fit(plane, rain, points.clone()).unwrap();
        let (mean, sd, v_g) = dense(
            kriged.block,
            BlockCovariance {
                plane,
                model: error,
            },
            &points,
            &cells,
            &radar,
        );
        let semivariance = kriged.error_semivariances(&[[cells[100], cells[104]]])[0];
        assert!(
            (semivariance - (v_g[(100, 100)] + v_g[(104, 104)]) / 2.0 + v_g[(100, 104)]).abs()
                < 1e-9
        );

        let (fused, _) = kriged.fuse(&radar, error).unwrap();
        let centre = mean.iter().sum::<f64>() / mean.len() as f64;
        let spread = (mean
            .iter()
            .map(|value| (value - centre).powi(2))
            .sum::<f64>()
            / mean.len() as f64)
            .sqrt();
        let worst = |miss: &dyn Fn(usize, usize) -> f64| {
            cells
                .iter()
                .enumerate()
                .map(|(k, &cell)| miss(k, cell).abs())
                .fold(0.0, f64::max)
        };
        let in_mean = worst(&|k, cell| (f64::from(fused.mean[cell]) - mean[k]) / spread);
        let in_sd = worst(&|k, cell| f64::from(fused.sd[cell]) / sd[k] - 1.0);
        println!(
            "{rain}: estimate within {in_mean:.1e} of the spread, standard deviation within {:.2} %",
            100.0 * in_sd
        );
        assert!(in_mean < 1e-4 && in_sd < 0.02);
        assert_eq!(
            fused.mean.iter().filter(|value| value.is_nan()).count(),
            SIDE * SIDE - cells.len()
        );
    }
}
