//! The papers' own experiments. `scripts/experiments` prints their figures.

use rand::RngExt;
use rayon::prelude::*;

use super::*;
use crate::geostat::reference::{Sampler, covariance, normal, random};
use crate::geostat::{BlockKriging, CellObservation, FieldGenerator, Noise, Phases, Plane};
use crate::model::Variogram;

const REALISATIONS: usize = 1000;

/// Todini's 7 × 7 lattice, with gauges in cells 2, 4 and 6 of each axis. His values are divided by
/// 100 and raised by 6, so that they can be millimetres.
struct Lattice {
    truth: Vec<f64>,
    radar: Vec<f32>,
    gauges: Vec<((f64, f64), f64)>,
}

/// exp(-h²/a) with a of 10 km² and of 1 km².
fn todini_models() -> [Variogram; 2] {
    [
        format!("gaussian:sill=1,range={}km", 30_f64.sqrt()),
        format!("gaussian:sill=0.3,range={}km", 3_f64.sqrt()),
    ]
    .map(|text| text.parse().unwrap())
}

fn lattices() -> Vec<Lattice> {
    let [rain, noise] = todini_models();
    let mut rng = random(2001);
    let centre = |cell: usize| ((cell / 7) as f64, (cell % 7) as f64);
    let places: Vec<(f64, f64)> = (0..9)
        .map(|k| (f64::from(1 + 2 * (k / 3)), f64::from(1 + 2 * (k % 3))))
        .collect();
    // A cell is the mean of 4 × 4 points; a gauge is one.
    let support = |i: usize| match places.get(i.wrapping_sub(49)) {
        Some(&place) => vec![place],
        None => (0..16)
            .map(|k| {
                (
                    centre(i).0 + f64::from(k / 4) / 4.0 - 0.375,
                    centre(i).1 + f64::from(k % 4) / 4.0 - 0.375,
                )
            })
            .collect(),
    };
    let between = |model: &Variogram, a: (f64, f64), b: (f64, f64)| {
        covariance(model, (a.0 - b.0).hypot(a.1 - b.1))
    };
    let of_rain = Sampler::new(58, |i, j| {
        let a = support(i);
        let b = support(j);
        a.iter()
            .flat_map(|&a| b.iter().map(move |&b| between(&rain, a, b)))
            .sum::<f64>()
            / (a.len() * b.len()) as f64
    });
    let of_noise = Sampler::new(49, |i, j| between(&noise, centre(i), centre(j)));
    let realise = |_| {
        let values: Vec<f64> = of_rain
            .draw(&mut rng)
            .iter()
            .map(|value| 6.0 + value)
            .collect();
        let radar = values
            .iter()
            .zip(of_noise.draw(&mut rng))
            .map(|(truth, noise)| (truth + 0.4 + noise) as f32)
            .collect();
        Lattice {
            truth: values[..49].to_vec(),
            radar,
            gauges: places
                .iter()
                .copied()
                .zip(values[49..].iter().copied())
                .collect(),
        }
    };
    (0..REALISATIONS).map(realise).collect()
}

/// The largest bias of a cell, and each cell's error variance.
fn errors(lattices: &[Lattice], fields: &[Vec<f32>]) -> (f64, Vec<f64>) {
    let moment = |cell: usize, power| {
        lattices
            .iter()
            .zip(fields)
            .map(|(lattice, field)| (f64::from(field[cell]) - lattice.truth[cell]).powi(power))
            .sum::<f64>()
            / REALISATIONS as f64
    };
    (
        (0..49)
            .map(|cell| moment(cell, 1).abs())
            .fold(0.0, f64::max),
        (0..49)
            .map(|cell| moment(cell, 2) - moment(cell, 1).powi(2))
            .collect(),
    )
}

#[test]
fn experiment_todini_removes_the_bias_and_most_of_the_variance() {
    let lattices = lattices();
    let [rain, noise] = todini_models();
    let kriged = |lattice: &Lattice| {
        let gauges = lattice
            .gauges
            .iter()
            .map(|&((row, column), value)| CellObservation {
                row,
                column,
                value,
                error_variance: 0.0,
            });
        BlockKriging::fit(Plane::new(7, 7, 1.0, 1.0), rain, gauges.collect()).unwrap()
    };
    let gauges_alone: Vec<Vec<f32>> = lattices
        .par_iter()
        .map(|lattice| kriged(lattice).field.iter().map(|&mm| mm as f32).collect())
        .collect();
    let known: Vec<Vec<f32>> = lattices
        .par_iter()
        .map(|lattice| {
            kriged(lattice)
                .fuse(
                    &lattice.radar.iter().map(|mm| mm - 0.4).collect::<Vec<_>>(),
                    noise,
                )
                .unwrap()
                .0
                .mean
        })
        .collect();

    let settings = Settings {
        method: method("todini"),
        textbook: true,
        ..Settings::default()
    };
    let mut state = State::default();
    let learn = |(hour, lattice): (usize, &Lattice)| {
        let scene = Scene {
            side: 7,
            radar: Some(lattice.radar.clone()),
            gauges: lattice.gauges.clone(),
            ..Scene::rainy()
        }
        .hours_later(hour as u32);
        scene
            .merge_with(&settings, &state)
            .unwrap()
            .hand_on(&mut state)
            .depth_mm
    };
    let learnt: Vec<Vec<f32>> = lattices.iter().enumerate().map(learn).collect();

    let (_, of_radar) = errors(
        &lattices,
        &lattices
            .iter()
            .map(|lattice| lattice.radar.clone())
            .collect::<Vec<_>>(),
    );
    let of_gauges: f64 = errors(&lattices, &gauges_alone).1.iter().sum();
    for (name, fields) in [("known", known), ("learnt", learnt)] {
        let (bias, variances) = errors(&lattices, &fields);
        let gains: Vec<f64> = variances
            .iter()
            .zip(&of_radar)
            .map(|(after, before)| 100.0 * (1.0 - after / before))
            .collect();
        let gain = gains.iter().sum::<f64>() / 49.0;
        let worst = gains.iter().copied().fold(100.0, f64::min);
        let share = variances.iter().sum::<f64>() / of_gauges;
        println!(
            "{name} parameters: bias at most {:.1} of 40; variance down {gain:.0} % ({worst:.0} % in the worst cell); {share:.2} of the gauges' alone",
            100.0 * bias
        );
        assert!(bias < 0.04 && gain >= 65.0 && share <= 0.85);
    }
}

/// cecinati-2018 §3.4: the mean of β, OK's RMSE less OKUD's, and the share of realisations that OKUD wins.
fn okud_gain(range_km: f64, accurate: usize, poor: usize, realisations: u64) -> (f64, f64) {
    let model: Variogram = format!("exponential:sill=0.1,range={range_km}km")
        .parse()
        .unwrap();
    let generator = FieldGenerator::new(Plane::new(106, 106, 1.0, 1.0), &model);
    let gain = |realisation: u64| {
        // Realisations come in pairs with opposite gauge errors, which takes most of the noise out of their mean.
        let seed = realisation / 2;
        let sign = if realisation.is_multiple_of(2) {
            1.0
        } else {
            -1.0
        };
        let [field, _] = generator.pair(&mut Noise::new(seed, &Phases::default()));
        let mut rng = random(seed);
        let cells = rand::seq::index::sample(&mut rng, 106 * 106, accurate + poor);
        let mut scene = Scene {
            side: 106,
            radar: None,
            gauges: Vec::new(),
            ..Scene::rainy()
        };
        let mut error_sds = Vec::new();
        for (k, cell) in cells.into_iter().enumerate() {
            let truth = (1.0 + f64::from(field[cell])).max(0.0);
            error_sds.push(truth * if k < accurate { 0.05 } else { 0.2 });
            scene.gauges.push((
                (
                    (cell / 106) as f64,
                    (cell % 106) as f64 + rng.random_range(0.0..1e-3),
                ),
                (truth + sign * error_sds[k] * normal(&mut rng)).max(0.0),
            ));
        }
        let settings = Settings {
            method: method("ok"),
            textbook: true,
            variogram: Some(model),
            ..Settings::default()
        };
        let rmse = |scene: &Scene| {
            let estimate = scene
                .merge_with(&settings, &State::default())
                .unwrap()
                .product
                .depth_mm;
            (estimate
                .iter()
                .zip(&field)
                .map(|(mm, field)| f64::from(mm - 1.0 - field).powi(2))
                .sum::<f64>()
                / field.len() as f64)
                .sqrt()
        };
        rmse(&scene) - rmse(&Scene { error_sds, ..scene })
    };
    let gains: Vec<f64> = (0..realisations).into_par_iter().map(gain).collect();
    (
        gains.iter().sum::<f64>() / gains.len() as f64,
        gains.iter().filter(|gain| **gain > 0.0).count() as f64 / gains.len() as f64,
    )
}

#[test]
fn experiment_okud_wins_on_average_and_more_with_a_longer_range() {
    // The paper has 500; fewer keep the usual test run short.
    let realisations =
        std::env::var("RAINMERGE_REALISATIONS").map_or(30, |text| text.parse().unwrap());
    let run = |(range_km, accurate, poor)| {
        let (gain, wins) = okud_gain(range_km, accurate, poor, realisations);
        println!(
            "range {range_km:3} km, {accurate:2} accurate and {poor:2} poor gauges: mean β {gain:+.4}, OKUD wins {:.0} %",
            100.0 * wins
        );
        gain
    };
    let by_range = [10.0, 30.0, 50.0, 80.0, 100.0]
        .map(|range| (range, 10, 10))
        .map(run);
    let by_density = [2, 5, 10, 20, 40].map(|half| (50.0, half, half)).map(run);
    let by_accuracy = [5, 10, 15, 20, 25]
        .map(|accurate| (50.0, accurate, 30 - accurate))
        .map(run);
    // At the shortest range and with the fewest gauges, no gauge has a neighbour to be weighed against.
    let with_neighbours = [&by_range[1..], &by_density[1..], &by_accuracy].concat();
    assert!(with_neighbours.iter().all(|gain| *gain > 0.0));
    assert!(by_range[0] < by_range[2] && by_range[1] < by_range[4]);
}
