//! The stages of `auto`, each on a scene that shows what it is for.

use super::*;
use crate::model::FlagCode;

pub fn auto() -> Settings {
    Settings {
        stages: Stage::ALL.to_vec(),
        ..Settings::default()
    }
}

pub fn without(stage: Stage) -> Settings {
    Settings {
        stages: Stage::ALL.into_iter().filter(|own| *own != stage).collect(),
        ..Settings::default()
    }
}

pub fn squared_error(product: &Product, truth: impl Fn(f64, f64) -> f64) -> f32 {
    product
        .depth_mm
        .iter()
        .zip(Scene::new(truth, showers).radar.unwrap())
        .map(|(a, b)| (a - b).powi(2))
        .sum()
}

pub fn shower(centre: (f64, f64), size: f64) -> impl Fn(f64, f64) -> f64 + Copy {
    move |r, c| {
        (8.0 * (-((r - centre.0).powi(2) + (c - centre.1).powi(2)) / (size * size)).exp() - 0.1)
            .max(0.0)
    }
}

pub fn flags(product: &Product, gauge: usize) -> Vec<FlagCode> {
    product.gauges[gauge]
        .flags
        .iter()
        .map(|flag| flag.code)
        .collect()
}

#[test]
fn one_bad_gauge_is_flagged_and_hardly_moves_the_field() {
    let rain = shower((30.0, 30.0), 11.0);
    let clean = Scene::new(|r, c| rain(r, c) / 1.3, rain);
    let before = clean.merge_as(&auto());
    let wettest = 18;
    assert!(before.gauges.iter().all(|gauge| gauge.flags.is_empty()));
    for (gauge, mm, code) in [
        (wettest, 0.0, FlagCode::FalseZero),
        (wettest, 200.0, FlagCode::Spike),
        (0, 3.0, FlagCode::FalseRain),
        (3, 500.0, FlagCode::Impossible),
    ] {
        let mut scene = clean.clone();
        scene.gauges[gauge].1 = mm;
        let product = scene.merge_as(&auto());
        assert_eq!(flags(&product, gauge), [code]);
        assert!(
            squared_error(&product, rain) < squared_error(&before, rain) + 25.0,
            "{code:?}"
        );
        assert!(
            code == FlagCode::Impossible
                || squared_error(&scene.merge_as(&without(Stage::Quality)), rain)
                    > 2.0 * squared_error(&product, rain),
            "{code:?}"
        );
    }
}

#[test]
fn one_tip_beside_the_rain_is_no_outlier() {
    let rain = shower((30.0, 30.0), 11.0);
    let mut scene = Scene::new(rain, rain);
    scene.gauges[0].1 = 0.2;
    assert_eq!(flags(&scene.merge_as(&auto()), 0), []);
}

#[test]
fn a_cloudburst_that_the_radar_sees_survives() {
    let place = network().nth(12).unwrap();
    let burst = shower(place, 2.0);
    let product = Scene::new(
        |r, c| showers(r, c) + 4.0 * burst(r, c),
        |r, c| showers(r, c) + 9.0 * burst(r, c),
    )
    .merge_as(&auto());
    assert!(
        flags(&product, 12)
            .iter()
            .all(|code| *code == FlagCode::Cloudburst)
    );
    assert!(
        product.depth_mm[cell(place.0.round() as usize, place.1.round() as usize)]
            > 0.85 * product.gauges[12].value.unwrap() as f32
    );
}

#[test]
fn a_stations_record_shows_it_stuck_blocked_or_on_a_wrong_clock() {
    let rain = |hour: i32| {
        move |r: f64, c: f64| showers(r, c) * [0.3, 1.0, 0.1, 0.6, 1.5][hour.rem_euclid(5) as usize]
    };
    let mut state = State::default();
    let mut last = None;
    for hour in 0..14 {
        let mut scene = Scene::new(rain(hour), rain(hour)).hours_later(hour as u32);
        let place = scene.gauges[18].0;
        (scene.gauges[6].1, scene.gauges[12].1, scene.gauges[18].1) =
            (1.2, 0.0, rain(hour - 1)(place.0, place.1));
        last = Some(
            scene
                .merge_with(&auto(), &state)
                .unwrap()
                .hand_on(&mut state),
        );
    }
    let product = last.unwrap();
    assert_eq!(
        [6, 12, 18].map(|gauge| flags(&product, gauge)),
        [
            [FlagCode::Stuck],
            [FlagCode::Blocked],
            [FlagCode::ClockShift]
        ]
    );
    assert_eq!(
        (product.report.gauges_rejected, product.report.gauges_used),
        (3, 22)
    );
}

#[test]
fn a_cloudburst_that_only_other_gauges_confirm_survives() {
    let mut scene = Scene::new(|r, c| showers(r, c) / 3.0, |r, c| 3.0 * showers(r, c));
    scene.gauges[12].1 *= 2.2;
    let ((row, column), mm) = scene.gauges[12];
    let product = scene.merge_as(&auto());
    assert!(!flags(&product, 12).contains(&FlagCode::Outlier));
    assert!(
        f64::from(product.depth_mm[cell(row.round() as usize, column.round() as usize)]) > mm / 2.0
    );
}

/// The flags of gauge 12 in the last of some hours, given its reading over the truth in each.
fn flags_after(catches: &[f64]) -> Vec<FlagCode> {
    let mut state = State::default();
    let merge = |(hour, catch): (u32, &f64)| {
        let rain = |r, c| showers(r, c) * (1.0 + 0.1 * f64::from(hour));
        let mut scene = Scene::new(rain, rain).hours_later(hour);
        scene.gauges[12].1 *= catch;
        flags(
            &scene
                .merge_with(&auto(), &state)
                .unwrap()
                .hand_on(&mut state),
            12,
        )
    };
    (0..)
        .zip(catches)
        .map(merge)
        .collect::<Vec<_>>()
        .remove(catches.len() - 1)
}

#[test]
fn a_poor_record_forfeits_the_benefit_of_the_doubt() {
    assert!(!flags_after(&[1.0, 1.0, 1.0, 1.0, 1.0, 1.6]).contains(&FlagCode::Spike));
    assert_eq!(
        flags_after(&[12.0, 1.0, 12.0, 1.0, 12.0, 1.6]),
        [FlagCode::Spike]
    );
    assert_eq!(flags_after(&[12.0, 1.0, 12.0, 1.0, 12.0, 1.0]), []);
}

#[test]
fn a_gauge_that_trickles_stays_blocked_until_it_is_cleared() {
    assert_eq!(flags_after(&[0.1, 0.0, 0.0, 0.4]), [FlagCode::Blocked]);
    assert_eq!(flags_after(&[0.0, 0.0, 0.0, 0.0, 1.0]), []);
}

#[test]
fn the_relative_spread_grows_far_from_all_gauges() {
    let mut scene = Scene::new(showers, |r, c| {
        1.2 * showers(r, c) + 0.4 * (r + 2.0 * c).sin()
    });
    scene.side = 200;
    // Heavier rain has a smaller relative spread, were it not for the distance.
    let rain =
        |i: usize| showers((i / 200) as f64, (i % 200) as f64) + (i % 200 / 100) as f64 * 6.0;
    scene.radar = Some((0..200 * 200).map(|i| rain(i) as f32).collect());
    let product = scene.merge_as(&auto());
    let relative = |row: usize, column: usize| {
        product.sd_mm[row * 200 + column] / product.depth_mm[row * 200 + column]
    };
    assert!(relative(180, 180) > 2.0 * relative(16, 16) && relative(180, 180) > 0.4);
}

#[test]
fn an_excluded_station_is_left_out_with_the_operators_reason() {
    let scene = Scene {
        excluded: [("g03".to_owned(), "under repair".to_owned())].into(),
        ..Scene::rainy()
    };
    let product = scene.merge();
    assert_eq!(
        product.gauges[3].reason.as_deref(),
        Some("an operator has excluded it: under repair")
    );
}

#[test]
fn a_lone_radar_spike_is_cut_and_a_small_shower_is_not() {
    let small = shower((30.0, 8.0), 1.5);
    let scene = Scene::new(
        |r, c| {
            if (r, c) == (8.0, 8.0) {
                80.0
            } else {
                showers(r, c) + 3.0 * small(r, c)
            }
        },
        showers,
    );
    let product = scene.merge_as(&auto());
    assert!(
        noted(&product, NoteCode::ClutterRemoved)
            && product.depth_mm[cell(8, 8)] < 6.0
            && product.depth_mm[cell(30, 8)] > 15.0
    );
    assert_eq!(
        product.layers[&crate::model::Layer::Radar][cell(8, 8)],
        80.0
    );
}

#[test]
fn the_radar_is_shifted_to_where_the_rain_fell() {
    let scene = Scene::new(|r, c| showers(r + 1.5, c - 3.0), showers);
    let product = scene.merge_as(&auto());
    let [east, north] = product.report.preparation.shift_km.unwrap();
    assert!(
        (east + 3.0).abs() < 0.7 && (north - 1.5).abs() < 0.7,
        "{east} {north}"
    );
    let unaligned = scene.merge_as(&without(Stage::Alignment));
    let errors = [product, unaligned].map(|own| squared_error(&own, showers));
    assert!(errors[0] < 0.4 * errors[1], "{errors:?}");
}

#[test]
fn a_change_of_wind_shows_within_two_steps() {
    let mut state = State::default();
    let east = |(hour, shift): (u32, f64)| {
        let rain = |r, c| showers(r + 7.0 * f64::from(hour), c + 11.0 * f64::from(hour));
        let scene = Scene::new(|r, c| rain(r, c + shift), rain).hours_later(hour);
        scene
            .merge_with(&auto(), &state)
            .unwrap()
            .hand_on(&mut state)
            .report
            .preparation
            .shift_km
            .unwrap()[0]
    };
    let found: Vec<f64> = (0..)
        .zip([[3.0; 12].as_slice(), &[-3.0; 2]].concat())
        .map(east)
        .collect();
    assert!(
        (found[11] - 3.0).abs() < 0.7 && (found[13] + 3.0).abs() < 0.7,
        "{found:?}"
    );
}

#[test]
fn opposite_shifts_in_two_parts_of_a_region_are_both_followed() {
    let bands = |_: f64, c: f64| 3.0 + 2.5 * (c / 3.0).sin();
    let mut scene = Scene::new(|r, c| bands(r, c + (r - 20.0) / 12.0), bands);
    scene.gauges = (0..100)
        .map(|k| (f64::from(k * 11 % 40), f64::from(k) * 0.39))
        .map(|at| (at, bands(at.0, at.1)))
        .collect();
    let errors = [auto(), without(Stage::Alignment)]
        .map(|settings| squared_error(&scene.merge_as(&settings), bands));
    assert!(errors[0] < 0.75 * errors[1], "{errors:?}");
}

#[test]
fn dry_regions_stay_exactly_dry() {
    let rain = shower((8.0, 8.0), 5.0);
    for settings in [
        auto(),
        Settings {
            stages: vec![Stage::Transform],
            ..ked()
        },
    ] {
        let product = Scene::new(|r, c| rain(r, c) / 1.5, rain).merge_as(&settings);
        assert_eq!(
            (product.depth_mm[cell(35, 35)], product.sd_mm[cell(35, 35)]),
            (0.0, 0.0)
        );
        assert!(
            (product.depth_mm[cell(8, 8)] / 7.9 - 1.0).abs() < 0.2
                && product.sd_mm[cell(8, 8)] > 2.0 * product.sd_mm[cell(8, 18)]
        );
    }
}

#[test]
fn a_moving_shower_leaves_a_streak_even_with_scans_missing() {
    // 48 km/h eastward, in mm/h.
    let rate = |minutes: f64| shower((20.0, 8.0 + 0.8 * minutes), 1.8);
    let grid = grid(SIDE);
    let period = Period::ending(Scene::rainy().period.end, Span::minutes(30));
    let scan = |k: u32| {
        let header = ScanHeader {
            period: Period::ending(period.start + Span::minutes(5 * k + 5), Span::minutes(5)),
            quantity: Quantity::Rate,
        };
        Scan {
            header,
            values: Scene::new(rate(5.0 * f64::from(k) + 2.5), showers)
                .radar
                .unwrap(),
        }
    };
    let truth = |r: f64, c: f64| {
        (0..300)
            .map(|k| rate((f64::from(k) + 0.5) / 10.0)(r, c))
            .sum::<f64>()
            / 600.0
    };
    let merge = |scans: &[Scan], stages: &[Stage]| {
        let settings = Settings {
            method: method("radar"),
            stages: stages.to_vec(),
            ..Settings::default()
        };
        merge_step(
            &settings,
            &StepInputs {
                period,
                grid: &grid,
                scans,
                has_unused_totals: false,
                radars: &[],
                timing: &[],
                excluded: &BTreeMap::new(),
                trusted: None,
                verdicts: &[],
                readings: &[],
                links: &[],
                sources: &[],
            },
            &State::default(),
        )
        .map(|merged| merged.product)
    };
    let all = [0, 1, 2, 3, 4, 5].map(scan);
    let some = [0, 1, 4, 5].map(scan);
    let of_plain_sum = squared_error(&merge(&all, &[]).unwrap(), truth);
    let followed = merge(&all, &[Stage::Advection]).unwrap();
    assert!(
        (followed.report.preparation.motion_km_h.unwrap()[0] - 48.0).abs() < 3.0
            && squared_error(&followed, truth) < 0.2 * of_plain_sum
    );
    let bridged = merge(&some, &[Stage::Advection]).unwrap();
    assert!(
        merge(&some, &[]).is_err()
            && noted(&bridged, NoteCode::ScansBridged)
            && squared_error(&bridged, truth) < 0.3 * of_plain_sum
    );
}

#[test]
fn hourly_gauges_correct_later_five_minute_steps() {
    let grid = grid(SIDE);
    let start = Scene::rainy().period.end;
    let run = |settings: &Settings| {
        let mut state = State::default();
        let step = |k: u32| {
            let period = Period::ending(start + Span::minutes(5 * k), Span::minutes(5));
            let hour = Period::ending(start + Span::hours(k.div_ceil(12)), Span::hours(1));
            let scans = [Scan {
                header: ScanHeader {
                    period,
                    quantity: Quantity::Rate,
                },
                values: Scene::new(showers, showers).radar.unwrap(),
            }];
            let reading = |(i, (row, column)): (usize, (f64, f64))| {
                let station = Station {
                    name: format!("g{i}"),
                    place: grid.place_at(row, column).unwrap(),
                };
                Reading {
                    station,
                    period: hour,
                    depth_mm: Some(2.0 * showers(row, column)),
                    error_sd_mm: None,
                    conditions: Default::default(),
                    network: None,
                }
            };
            let readings: Vec<Reading> = network().enumerate().map(reading).collect();
            let product = merge_step(
                settings,
                &StepInputs {
                    period,
                    grid: &grid,
                    scans: &scans,
                    has_unused_totals: false,
                    radars: &[],
                    timing: &[],
                    excluded: &BTreeMap::new(),
                    trusted: None,
                    verdicts: &[],
                    readings: &readings,
                    links: &[],
                    sources: &[],
                },
                &state,
            )
            .unwrap()
            .hand_on(&mut state);
            12.0 * product.report.summary.mean_mm
                / Scene::new(showers, showers)
                    .radar
                    .unwrap()
                    .iter()
                    .map(|&mm| f64::from(mm) / 1600.0)
                    .sum::<f64>()
        };
        (12..30).map(step).collect::<Vec<f64>>()
    };
    let informed = run(&auto());
    let alone = run(&without(Stage::CarryOver));
    assert!(
        (informed[11] - 1.0).abs() < 0.01,
        "an hour's total is not used before it ends: {informed:?}"
    );
    assert!(
        (informed[17] - 2.0).abs() < 0.25 && (alone[17] - 1.0).abs() < 0.01,
        "{informed:?}"
    );
}
