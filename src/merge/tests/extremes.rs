//! The rain that floods must survive, and a fault must not become it.

use super::stages::{auto, flags, shower};
use super::*;
use crate::model::FlagCode;

const MEMBERS: usize = 40;

fn with_members() -> Settings {
    Settings {
        ensemble: EnsembleSettings {
            members: MEMBERS,
            ..EnsembleSettings::default()
        },
        ..auto()
    }
}

fn light_rain(row: f64, column: f64) -> f64 {
    showers(row, column) / 3.0
}

/// 60 mm on further gauges at (23, 23) and 2 km east of it, of which the radar sees a share.
fn cloudburst(gauges: usize, radar_share: f64) -> Scene {
    let burst = |r, c| 7.5 * shower((23.0, 23.0), 3.5)(r, c);
    let rain = |r, c| light_rain(r, c) + burst(r, c);
    let mut scene = Scene::new(
        |r, c| light_rain(r, c) + radar_share * burst(r, c),
        light_rain,
    );
    let places = [(23.0, 23.0), (23.0, 25.0)].into_iter().take(gauges);
    scene.gauges.extend(places.map(|at| (at, rain(at.0, at.1))));
    scene
}

fn believers(product: &Product) -> f64 {
    let members = product.members.iter();
    members.filter(|member| member[cell(23, 23)] > 40.0).count() as f64 / MEMBERS as f64
}

#[test]
fn a_cloudburst_stays_where_the_radar_or_a_second_gauge_supports_it() {
    for (gauges, radar_share) in [(1, 0.3), (2, 0.15), (2, 0.0)] {
        let product = cloudburst(gauges, radar_share).merge_as(&with_members());
        let what = format!("{gauges} gauges, {radar_share}");
        assert!(
            (45.0..65.0).contains(&product.depth_mm[cell(23, 23)]),
            "{what}"
        );
        assert_eq!(flags(&product, 25), [FlagCode::Cloudburst], "{what}");
        assert!(product.gauges[25].used && noted(&product, NoteCode::PossibleExtreme));
        for (row, column) in [(23, 10), (10, 23), (36, 30)] {
            let added_mm = f64::from(product.depth_mm[cell(row, column)])
                - light_rain(row as f64, column as f64);
            assert!(added_mm.abs() < 1.0, "{what}: {added_mm} mm beyond it");
        }
    }
}

#[test]
fn a_burst_is_not_put_on_a_sound_gauge_beside_it() {
    let mut scene = cloudburst(2, 0.15);
    scene.gauges.push(((26.0, 23.0), 4.0));
    let product = scene.merge_as(&with_members());
    assert!(product.depth_mm[cell(23, 23)] > 45.0);
    let at_gauge = product.depth_mm[cell(26, 23)];
    assert!((at_gauge - 4.0).abs() < 2.0, "{at_gauge} mm");
    assert!(
        product.depth_mm[cell(20, 23)] > 20.0,
        "the other side has no witness"
    );
}

#[test]
fn heavy_rain_that_gauges_far_apart_agree_on_also_falls_between_them() {
    let district = |r, c| 4.0 * shower((23.0, 23.0), 11.0)(r, c);
    let scene = Scene::new(
        |r, c| light_rain(r, c) + 0.15 * district(r, c),
        |r, c| light_rain(r, c) + district(r, c),
    );
    let product = scene.merge_as(&auto());
    assert!(product.depth_mm[cell(23, 23)] > 22.0, "of 33 mm");
}

#[test]
fn members_share_out_a_burst_that_may_be_a_fault() {
    let product = cloudburst(1, 0.15).merge_as(&with_members());
    assert!((0.25..0.75).contains(&believers(&product)));
    let at = cell(23, 23);
    let mean = product.members.iter().map(|member| member[at]).sum::<f32>() / MEMBERS as f32;
    assert!((mean / product.depth_mm[at] - 1.0).abs() < 0.1);
    assert!((summary::spread(&product.members)[at] / product.sd_mm[at] - 1.0).abs() < 0.1);
}

#[test]
fn a_lone_burst_under_light_rain_is_a_fault() {
    let product = cloudburst(1, 0.0).merge_as(&with_members());
    assert!(product.depth_mm[cell(23, 23)] < 3.0 && believers(&product) == 0.0);
    assert!(!product.gauges[25].used && !noted(&product, NoteCode::PossibleExtreme));
}

#[test]
fn a_dry_gauge_beside_it_or_a_faulty_past_speaks_against_a_burst() {
    let alone = believers(&cloudburst(1, 0.15).merge_as(&with_members()));
    let mut contradicted = cloudburst(2, 0.15);
    contradicted.gauges[26] = ((23.0, 23.5), 1.0);
    assert!(believers(&contradicted.merge_as(&with_members())) < alone / 2.0);

    let after = |earlier: Scene| {
        let state = earlier
            .merge_with(&auto(), &State::default())
            .unwrap()
            .state;
        let later = cloudburst(1, 0.15).hours_later(1);
        believers(&later.merge_with(&with_members(), &state).unwrap().product)
    };
    assert!(after(cloudburst(1, 0.0)) < alone / 2.0);
    assert!(after(cloudburst(1, 0.15)) > 0.8 * alone, "a burst may last");
}

#[test]
fn a_gauge_that_has_a_burst_in_every_rain_is_not_believed() {
    let mut state = State::default();
    let mut believed = Vec::new();
    for hour in [0, 5, 10, 15] {
        let merged = cloudburst(1, 0.15)
            .hours_later(hour)
            .merge_with(&with_members(), &state);
        believed.push(believers(&merged.unwrap().hand_on(&mut state)));
    }
    assert!(believed[0] > 0.25 && believed[3] == 0.0, "{believed:?}");
}

#[test]
fn members_keep_a_core_that_alignment_smooths_away() {
    let core = |r, c| 6.25 * shower((23.0, 23.0), 1.4)(r, c);
    // The gauges show that the radar's finest detail is out of place.
    let ripple = |r: f64, c: f64| 1.0 + 0.5 * (1.3 * r).sin() * (1.1 * c).sin();
    let scene = Scene::new(|r, c| showers(r, c) * ripple(r, c) + core(r, c), showers);
    let product = scene.merge_as(&with_members());
    assert!(product.report.summary.max_mm < 25.0);
    let peak = |member: &Vec<f32>| member.iter().copied().fold(0.0, f32::max);
    let high = product.members.iter().filter(|member| peak(member) > 35.0);
    assert!(high.count() > MEMBERS * 3 / 4);
    let volume = product.members.concat().iter().sum::<f32>() / MEMBERS as f32;
    assert!((volume / product.depth_mm.iter().sum::<f32>() - 1.0).abs() < 0.03);
}

#[test]
fn members_have_the_grain_of_rain_and_no_speckle() {
    let settings = Settings {
        stages: vec![Stage::Transform],
        ..with_members()
    };
    let product = Scene::rainy().merge_as(&settings);
    let mut joint = 0.0;
    let mut squares = 0.0;
    for member in &product.members {
        let errors: Vec<f32> = member
            .iter()
            .zip(&product.depth_mm)
            .map(|(a, b)| a - b)
            .collect();
        joint += errors
            .iter()
            .zip(&errors[SIDE..])
            .map(|(a, b)| a * b)
            .sum::<f32>();
        squares += errors[SIDE..].iter().map(|a| a * a).sum::<f32>();
    }
    assert!(joint / squares > 0.65, "{}", joint / squares);
}

#[test]
fn a_storm_that_stands_still_is_not_spread_with_the_rain_around_it() {
    let grid = grid(SIDE);
    let period = Period::ending(Scene::rainy().period.end, Span::minutes(30));
    let scan = |k: u32| {
        let moving = |r: f64, c: f64| 10.0 * showers(r, 2.0 * (c - 4.0 * f64::from(k)));
        let rate = |r, c| moving(r, c) + 12.5 * shower((20.0, 20.0), 1.0)(r, c);
        Scan {
            header: ScanHeader {
                period: Period::ending(period.start + Span::minutes(5 * k + 5), Span::minutes(5)),
                quantity: Quantity::Rate,
            },
            values: Scene::new(rate, showers).radar.unwrap(),
        }
    };
    let inputs = StepInputs {
        period,
        grid: &grid,
        scans: &[0, 1, 2, 3, 4, 5].map(scan),
        has_unused_totals: false,
        radars: &[],
        readings: &[],
        links: &[],
        sources: &[],
        timing: &[],
        excluded: &BTreeMap::new(),
        trusted: None,
        verdicts: &[],
    };
    let [plain, followed] = [vec![], vec![Stage::Advection]].map(|stages| {
        let settings = Settings {
            method: method("radar"),
            stages,
            ..Settings::default()
        };
        merge_step(&settings, &inputs, &State::default())
            .unwrap()
            .product
    });
    assert!(followed.report.preparation.motion_km_h.unwrap()[0] > 30.0);
    assert!(followed.depth_mm[cell(20, 20)] > 0.95 * plain.depth_mm[cell(20, 20)]);
}

#[test]
fn a_hole_is_filled_without_a_seam_and_with_members_of_a_likely_size() {
    let km = |r: f64, c: f64| (r - 20.0).hypot(c - 20.0);
    let rain = |r, c| (showers(r, c) - 2.5).max(0.0);
    let radar = |r, c| {
        if km(r, c) < 12.0 {
            f64::NAN
        } else {
            rain(r, c)
        }
    };
    let with_gauges = Scene::new(radar, rain);
    let mut without = with_gauges.clone();
    without.gauges.retain(|((r, c), _)| km(*r, *c) > 13.0);
    for scene in [with_gauges, without] {
        let product = scene.merge_as(&with_members());
        assert!(noted(&product, NoteCode::GapFilled));
        assert_eq!(product.report.summary.valid_cells, SIDE * SIDE);
        assert!(product.members.concat().iter().all(|mm| *mm < 20.0));
        let jumps = product.depth_mm.iter().zip(&product.depth_mm[SIDE..]);
        assert!(jumps.map(|(a, b)| (a - b).abs()).fold(0.0, f32::max) < 1.0);
        assert!(product.sd_mm[cell(22, 16)] > 0.1);
    }
}
