//! The parts, on rain whose motion and lifetime are known. `merge/tests/nowcasts.rs` has whole nowcasts.

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::cascade::Cascade;
use super::image::{Image, from_level};
use super::inflow::hide_sources;
use super::marginal::{MARGINALS, rain_mm_h};
use super::members::Members;
use super::motion::Motions;
use super::noise::{Noise, Renewal};
use super::past::{Frame, Past};
use super::scales;

const SIDE: usize = 128;
const INTERVAL_HOURS: f32 = 1.0 / 12.0;

/// Half an hour of scans of 1 km, from the rain at a row, a column and a time in hours that ends at zero.
fn past_of(mm_h: impl Fn(f32, f32, f32) -> f32) -> Past {
    let frame = |number: u8| {
        let age_hours = f32::from(number) * INTERVAL_HOURS;
        let at = |row: usize, column: usize| mm_h(row as f32, column as f32, -age_hours);
        Frame {
            age_hours,
            mm_h: Image::from_fn(SIDE, SIDE, at),
        }
    };
    Past {
        frames: (0..7).map(frame).collect(),
        sides_km: [1.0; 2],
    }
}

/// Bells of up to 40 mm/h, scattered well beyond the grid.
fn showers() -> impl Fn(f32, f32) -> f32 {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let bells: Vec<[f32; 3]> = (0..70).map(|_| rng.random()).collect();
    move |row, column| {
        let of_bell = |&[y, x, size]: &[f32; 3]| {
            let km2 = (row + 50.0 - 230.0 * y).powi(2) + (column + 50.0 - 230.0 * x).powi(2);
            if km2 < 200.0 {
                40.0 * size * (-km2 / 32.0).exp()
            } else {
                0.0
            }
        };
        bells.iter().map(of_bell).sum()
    }
}

/// The mean rates of each member in the last of so many intervals.
fn rates_after(past: Past, intervals: u8, count: usize) -> Vec<Image> {
    let factors = vec![Image::filled(SIDE / 8, SIDE / 8, 1.0); count];
    let hours = |interval: u8| f32::from(interval) * INTERVAL_HOURS;
    let dry = Image::filled(SIDE, SIDE, 0.0);
    let mut members = Members::new(past, &dry, &factors, 1, hours(intervals));
    let mut rates = Vec::new();
    for interval in 1..=intervals {
        rates = vec![dry.values.clone(); count];
        members.add_interval(hours(interval), 1.0, &mut rates);
    }
    rates
        .into_iter()
        .map(|values| Image { values, ..dry })
        .collect()
}

fn mean(values: impl IntoIterator<Item = f32>) -> f32 {
    let all = Vec::from_iter(values);
    (all.iter().map(|&value| f64::from(value)).sum::<f64>() / all.len() as f64) as f32
}

#[test]
fn halving_and_doubling_keep_a_plane_in_its_place() {
    let plane = |row: f32, column: f32| 2.0 * row - 3.0 * column;
    let whole = Image::from_fn(37, 41, |row, column| plane(row as f32, column as f32));
    let quarter = whole.halved_times(2);
    assert_eq!(quarter.shape(), [10, 11]);
    let expected = plane(from_level(4.0, 2), from_level(5.0, 2));
    assert!((quarter.at(4, 5) - expected).abs() < 1e-4);
    let back = quarter.doubled_times(2, 37, 41);
    assert!((back.sample(19.3, 16.8) - plane(19.3, 16.8)).abs() < 1e-4);
}

#[test]
fn motion_that_varies_over_the_grid_is_found() {
    let rain = showers();
    let eastward = |row: f32| 30.0 + 30.0 * row / SIDE as f32;
    let past = past_of(|row, column, hours| rain(row, column - eastward(row) * hours));
    let motions = Motions::of(&past);
    for row in [30.0, 64.0, 98.0] {
        for motion in [&motions.showers, &motions.systems] {
            let [down, across] = motion.at([row, 64.0]);
            assert!(down.abs() < 3.0, "{down}");
            assert!(
                (across - eastward(row)).abs() < 4.0,
                "{across} in row {row}"
            );
        }
    }
}

#[test]
fn fast_rain_is_followed_between_scans_that_are_far_apart() {
    let rain = showers();
    let mut past = past_of(|row, column, hours| rain(row + 60.0 * hours, column - 80.0 * hours));
    past.frames = past.frames.into_iter().step_by(3).collect();
    let [down, across] = Motions::of(&past).showers.at([64.0, 64.0]);
    assert!((down + 60.0).hypot(across - 80.0) < 2.0, "{down} {across}");
}

#[test]
fn each_scale_gets_its_own_lifetime() {
    // A wave that turns by an angle keeps the cosine of that as its correlation.
    let turn = |lifetime_hours: f32| 6.0 * (-1.0 / 6.0 / lifetime_hours).exp().acos();
    let wave = |at: f32, km: f32, phase: f32| (std::f32::consts::TAU * at / km + phase).sin();
    let still = Motions::of(&past_of(|_, _, _| 1.0)).showers;
    let past = past_of(|row, column, hours| {
        (3.0 + wave(row, 2.7, turn(0.2) * hours) + wave(column, 32.0, turn(2.0) * hours)).powi(2)
    });
    let scales = scales::learn(&past, &still, 5);
    for (level, hours) in [(0, 0.2), (3, 2.0)] {
        let found = scales[level].lifetime_hours;
        assert!((found / hours - 1.0).abs() < 0.15, "{found} for {hours}");
    }
}

#[test]
fn fading_keeps_the_volume_and_an_unknown_place_takes_the_rain_around() {
    let shower = Image::from_fn(SIDE, SIDE, |row, column| {
        f32::from(row == 60 && column == 70)
    });
    let faded = Cascade::of(&shower, 3).faded(&[0.1, 0.4, 0.8]);
    assert!((faded.sum() - 1.0).abs() < 1e-5);
    assert!(faded.peak() < 0.2 && faded.values.iter().all(|&mm| mm >= 0.0));

    let holed = Image::from_fn(SIDE, SIDE, |row, column| match (row, column) {
        (50..70, 20..40) => f32::NAN,
        (_, ..96) => 4.0,
        _ => 0.0,
    });
    let filled = Cascade::of(&holed, 5).faded(&[1.0; 5]);
    assert!((filled.at(60, 30) - 4.0).abs() < 0.01);
    assert_eq!(filled.at(60, 100), 0.0);
}

#[test]
fn draws_from_a_marginal_have_the_moments_that_it_was_fitted_to() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let normals: Vec<f32> = (0..400_000).map(|_| rng.sample(StandardNormal)).collect();
    for (mean_mm_h, evenness) in [(0.5_f32, 0.02), (3.0, 0.3), (10.0, 0.9), (2.0, 1.0)] {
        let root = (mean_mm_h * evenness).sqrt();
        let [a, b] = MARGINALS.fit(mean_mm_h, root);
        let draws = || normals.iter().map(|&z| rain_mm_h(a, b, z));
        assert!((mean(draws()) / mean_mm_h - 1.0).abs() < 0.04);
        assert!((mean(draws().map(f32::sqrt)) / root - 1.0).abs() < 0.04);
    }
}

#[test]
fn each_level_of_noise_has_its_variance_and_its_correlation_in_time() {
    for level in 0..4 {
        let mut noise = Noise::new(7, [1024, 512], 4);
        let [first, second] = [0.0, 0.6].map(|kept| {
            let mut renewals = [Renewal::default(); 4];
            renewals[level] = Renewal {
                kept,
                variance: 2.0,
            };
            let mut field = Image::default();
            noise.advance(&renewals, &mut field);
            field
        });
        let product = |a: &Image, b: &Image| mean(a.zip(b, |a, b| a * b).values);
        assert!((product(&second, &second) - 2.0).abs() < 0.1, "{level}");
        assert!((product(&first, &second) - 1.2).abs() < 0.1, "{level}");
    }
}

#[test]
fn a_dry_place_is_unknown_only_where_rain_keeps_coming_out_of_it() {
    let rain = showers();
    let moving = |row: f32, column: f32, hours: f32| 1.0 + rain(row, column - 60.0 * hours);
    let motion = Motions::of(&past_of(moving)).showers;
    for (edge_km_h, is_unknown) in [(0.0, true), (60.0, false)] {
        let mut past = past_of(|row, column, hours| {
            f32::from(column > 50.0 + edge_km_h * hours) * moving(row, column, hours)
        });
        hide_sources(&mut past, &motion);
        assert_eq!(past.newest().at(64, 10).is_nan(), is_unknown);
        assert!(past.newest().at(64, 60) >= 1.0);
    }
}

#[test]
fn members_keep_the_volume_the_dry_share_and_the_cores_of_showers() {
    let rain = showers();
    let past = || past_of(|row, column, hours| rain(row, column - 20.0 * hours));
    let statistics = |mut all: Vec<f32>| {
        all.sort_by(f32::total_cmp);
        let wet = mean(all.iter().map(|&mm_h| f32::from(mm_h > 1.0)));
        [mean(all.iter().copied()), wet, all[all.len() * 995 / 1000]]
    };
    let at_start = statistics(past().newest().values.clone());
    for intervals in [1, 12, 24] {
        let members = rates_after(past(), intervals, 20);
        let later = statistics(members.into_iter().flat_map(|own| own.values).collect());
        // Growth, which is uncertain, adds to the cores.
        for ((later, at_start), most) in later.into_iter().zip(at_start).zip([1.3, 1.3, 2.0]) {
            assert!(
                (0.7..most).contains(&(later / at_start)),
                "{later} for {at_start} after {intervals}"
            );
        }
    }
}

#[test]
fn drizzle_gets_no_cores_from_showers_elsewhere() {
    let rain = showers();
    let past = past_of(|row, column, _| if row < 40.0 { rain(row, column) } else { 0.5 });
    let members = rates_after(past, 6, 20);
    let heavy_share = |row: usize| {
        let rates = members.iter().flat_map(|member| member.row(row));
        mean(rates.map(|&mm_h| f32::from(mm_h > 3.0)))
    };
    assert!(mean((5..35).map(heavy_share)) > 0.05);
    assert!(mean((95..115).map(heavy_share)) < 0.001);
}

#[test]
fn rain_that_has_been_growing_or_dying_goes_on_for_a_while() {
    let rain = showers();
    let later_share = |an_hour: f32| {
        let past = past_of(|row, column, hours| rain(row, column) * (an_hour * hours).exp());
        let now = past.newest().sum();
        rates_after(past, 6, 20).iter().map(Image::sum).sum::<f64>() / 20.0 / now
    };
    let [dying, steady, growing] = [-1.5, 0.0, 1.5].map(later_share);
    assert!((steady - 1.0).abs() < 0.05, "{steady}");
    assert!(
        dying < 0.92 * steady && growing > 1.08 * steady,
        "{dying} {growing}"
    );
}
