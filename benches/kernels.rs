//! The main kernels on one core, beside that core's limits. Start it with scripts/bench.

// The library keeps its numerics private, so they are compiled in here. Most of them go unused.
#![allow(dead_code, unused_imports, clippy::print_stdout, clippy::unwrap_used)]

#[path = "../src/geostat/mod.rs"]
mod geostat;
#[path = "../src/model/mod.rs"]
mod model;

use std::hint::black_box;
use std::time::Instant;

use faer::Mat;
use geostat::fft::Torus;
use geostat::{DenseFit, FieldGenerator, Noise, Phases, Plane, Points, smooth};
use model::Variogram;
use pulp::Simd;

/// The sizes of the germany case.
const SIDE: usize = 900;
const GAUGES: usize = 1142;

/// The best of several runs, since a limit is what the machine does undisturbed.
fn seconds<T>(mut work: impl FnMut() -> T) -> f64 {
    let once = |_| {
        let start = Instant::now();
        black_box(work());
        start.elapsed().as_secs_f64()
    };
    (0..15).map(once).fold(f64::MAX, f64::min)
}

/// Independent multiply-adds in registers. Gives the count of operations.
struct MultiplyAdds;

impl pulp::WithSimd for MultiplyAdds {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        const ROUNDS: usize = 2_000_000;
        let factor = simd.splat_f64s(black_box(0.5));
        let mut sums = black_box([simd.splat_f64s(1.0); 12]);
        for _ in 0..ROUNDS {
            for sum in &mut sums {
                *sum = simd.mul_add_f64s(*sum, factor, factor);
            }
        }
        (2 * ROUNDS * size_of_val(&black_box(sums)) / size_of::<f64>()) as f64
    }
}

/// By the usual count for a complex transform.
fn fft_operations(length: usize) -> f64 {
    5.0 * length as f64 * (length as f64).log2()
}

fn main() {
    rayon::ThreadPoolBuilder::new()
        .num_threads(1)
        .use_current_thread()
        .build_global()
        .unwrap();
    let multiply_adds = || pulp::Arch::new().dispatch(MultiplyAdds);
    let arithmetic = multiply_adds() / seconds(multiply_adds);
    let from = vec![1_u8; 256 << 20];
    let mut to = vec![2_u8; 256 << 20];
    let memory = 2.0 * from.len() as f64 / seconds(|| black_box(&mut to).copy_from_slice(&from));
    println!(
        "limits: {:.0} GFLOP/s in double precision, {:.0} GB/s\n",
        arithmetic / 1e9,
        memory / 1e9
    );
    println!(
        "| kernel | ms | GFLOP/s | of the arithmetic limit | GB/s | of the memory limit |\n|---|---|---|---|---|---|"
    );
    // Single precision has twice the limit.
    let report = |name: &str, time: f64, operations: f64, bits: f64, bytes: usize| {
        let rate = operations / time;
        let flow = bytes as f64 / time;
        let [of_arithmetic, of_memory] =
            [rate / arithmetic * bits / 64.0, flow / memory].map(|share| 100.0 * share);
        let [ms, rate, flow] = [time * 1e3, rate / 1e9, flow / 1e9];
        println!(
            "| {name} | {ms:.1} | {rate:.0} | {of_arithmetic:.0} % | {flow:.1} | {of_memory:.0} % |"
        );
    };

    let model: Variogram = "exponential:nugget=0.02,sill=0.1,range=90km"
        .parse()
        .unwrap();
    let points: Points = (0..GAUGES)
        .map(|k| [k * 557 % 900, k * 331 % 887, 0].map(|km| km as f64))
        .collect();
    let mut matrix = Mat::zeros(GAUGES, GAUGES);
    let fill = || {
        (0..GAUGES)
            .for_each(|j| points.covariances(&model, points.get(j), matrix.col_as_slice_mut(j)))
    };
    let time = seconds(fill);
    let pairs = GAUGES * GAUGES;
    // A distance takes 9 operations, the exponential 26, and the model 5.
    report(
        "covariances of all pairs of gauges",
        time,
        40.0 * pairs as f64,
        64.0,
        8 * pairs,
    );
    let time = seconds(|| DenseFit::new(matrix.clone(), &[1.0; GAUGES]));
    report(
        "factorising and inverting them",
        time,
        2.0 / 3.0 * (pairs * GAUGES) as f64,
        64.0,
        3 * 8 * pairs,
    );

    let plane = Plane::new(SIDE, SIDE, 1.0, 1.0);
    let cells = SIDE * SIDE;
    let torus = Torus::at_least(2 * SIDE, 2 * SIDE);
    let field = vec![1.0; cells];
    let kernel = torus.kernel_spectrum(&|rows, columns| (-rows.hypot(columns) / 30.0).exp());
    let time = seconds(|| {
        torus.convolve(
            &[(&torus.along_rows(&field, SIDE), &kernel)],
            0..SIDE,
            0..SIDE,
        )
    });
    // There and back: 900 real rows at half price, and 900 complex columns.
    report(
        "a convolution, for `todini`",
        time,
        3.0 * SIDE as f64 * fft_operations(2 * SIDE),
        64.0,
        96 * cells,
    );

    let generator = FieldGenerator::new(plane, &model);
    let padded = geostat::fft::fast_length(SIDE + 150);
    let time = seconds(|| generator.pair(&mut Noise::new(1, &Phases::default())));
    report(
        "two random fields",
        time,
        (padded + SIDE) as f64 * fft_operations(padded),
        32.0,
        24 * cells,
    );

    let radar = vec![1.0; cells];
    let time = seconds(|| smooth(&plane, &radar, 4.0));
    // 25 taps down and across, for the values and for their weights.
    report(
        "smoothing over 4 km",
        time,
        175.0 * cells as f64,
        32.0,
        16 * cells,
    );
}
