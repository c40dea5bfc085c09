//! What `auto` gains from earlier steps.

use rand::RngExt;

use super::stages::{auto, squared_error, without};
use super::*;
use crate::geostat::reference::{normal, random};
use crate::model::{FlagCode, Learnt};

fn passing(hour: u32) -> impl Fn(f64, f64) -> f64 + Copy {
    let moved = f64::from(hour);
    move |r, c| showers(r + 7.0 * moved, c + 11.0 * moved)
}

/// The last product, with the state stored and read again between the steps.
fn last_of(scenes: impl Iterator<Item = Scene>, settings: &Settings) -> Product {
    let mut state = State::default();
    let merge = |scene: Scene| {
        let product = scene
            .merge_with(settings, &state)
            .unwrap()
            .hand_on(&mut state);
        state.memory =
            Memory::from_stored(&state.memory.to_json().unwrap(), state.memory.maps()).unwrap();
        product
    };
    scenes.map(merge).reduce(|_, later| later).unwrap()
}

#[test]
fn a_blocked_beam_between_the_gauges_is_learnt_from_the_radars_own_sums() {
    let seen = |r: f64, c: f64| {
        let blocked = if (15.0..=16.0).contains(&r) { 0.4 } else { 1.0 };
        blocked * (1.0 + 0.4 * (c / 2.0).sin())
    };
    let scenes = || {
        (0..24).map(move |hour| {
            Scene::new(|r, c| seen(r, c) * passing(hour)(r, c), passing(hour)).hours_later(hour)
        })
    };
    // The alignment would smooth a part of this pattern away.
    let [learnt, afresh] = [auto(), without(Stage::CarryOver)].map(|mut settings| {
        settings.stages.retain(|stage| *stage != Stage::Alignment);
        last_of(scenes(), &settings)
    });
    let errors = [&learnt, &afresh].map(|product| squared_error(product, passing(23)));
    assert!(
        errors[0] < 0.4 * errors[1],
        "{errors:?} {:?}",
        learnt.report.preparation
    );
    let blocked_mm = seen(16.0, 20.0) * passing(23)(16.0, 20.0);
    assert!(f64::from(learnt.depth_mm[cell(16, 20)]) > 2.0 * blocked_mm);
}

#[test]
fn a_lasting_pattern_that_the_gauges_confirm_is_left_in_the_radar() {
    let rain = |hour| move |r: f64, c: f64| passing(hour)(r, c) * (1.0 + 0.6 * (c / 2.0).sin());
    let scenes = (0..24).map(|hour| Scene::new(rain(hour), rain(hour)).hours_later(hour));
    let product = last_of(scenes, &auto());
    assert!(product.report.preparation.lasting_share.unwrap() < 0.1);
    assert!(squared_error(&product, rain(23)) < 0.05 * (SIDE * SIDE) as f32);
}

#[test]
fn errors_that_last_for_hours_are_found_under_those_of_each_step() {
    let share = |lasting_sd: f64| {
        let mut rng = random(4);
        let lasting: Vec<f64> = (0..25).map(|_| lasting_sd * normal(&mut rng)).collect();
        let scenes = (0..60).map(|hour| {
            let mut scene = Scene::new(passing(hour), passing(hour)).hours_later(hour);
            for ((_, mm), lasting) in scene.gauges.iter_mut().zip(&lasting) {
                *mm += 2.0 + lasting + 0.3 * normal(&mut rng);
            }
            scene
        });
        let mut settings = ked();
        settings.ensemble.members = 1;
        last_of(scenes, &settings)
            .report
            .ensemble
            .unwrap()
            .lasting_share
    };
    let shares = [0.0, 0.3].map(share);
    assert!(shares[0] < 0.1 && shares[1] > 0.4, "{shares:?}");
}

#[test]
fn the_weights_follow_what_the_radar_is_worth() {
    let weight = |radar: &dyn Fn(u32, f64, f64) -> f64, name: &str| {
        let rain = |hour: u32| move |r: f64, c: f64| passing(hour)(r / 2.0, c / 2.0);
        let scenes =
            (0..6).map(|hour| Scene::new(|r, c| radar(hour, r, c), rain(hour)).hours_later(hour));
        let Some(Learnt::Auto { weights }) =
            last_of(scenes, &without(Stage::Alignment)).report.learnt
        else {
            panic!("auto stepped down");
        };
        weights.get(name).copied().unwrap_or(0.0)
    };
    let low = |hour, r: f64, c: f64| passing(hour)(r / 2.0, c / 2.0) / 8.0;
    let useless = |hour, r: f64, c: f64| passing(hour)(5.0 * c, 3.0 * r);
    assert!(weight(&low, "free-slope") > 0.8);
    assert!(weight(&useless, "regional") < 0.2);
}

#[test]
fn each_region_of_a_large_network_remembers() {
    let side = 120;
    let mut rng = random(9);
    let radar = (0..side * side).map(|i| showers((i / side) as f64, (i % side) as f64) as f32);
    let mut gauge = |_| {
        let at = (rng.random_range(0.0..119.0), rng.random_range(0.0..119.0));
        (at, showers(at.0, at.1) * rng.random_range(0.8..1.2))
    };
    let scene = Scene {
        side,
        radar: Some(radar.collect()),
        gauges: (0..2600).map(&mut gauge).collect(),
        ..Scene::rainy()
    };
    let settings = Settings {
        stages: vec![Stage::Transform, Stage::CarryOver],
        ..auto()
    };
    let product = scene.merge_with(&settings, &State::default()).unwrap();
    assert!(noted(&product.product, NoteCode::Regions));
    // With only the regions' own part, so that nothing else can make the difference.
    let mut state = State::default();
    let stored = product.state.memory.to_json().unwrap();
    let methods = &serde_json::from_str::<serde_json::Value>(&stored).unwrap()["methods"];
    assert!(methods["regions"].as_array().unwrap().len() > 4);
    let only_methods = serde_json::json!({ "methods": methods }).to_string();
    state.memory = Memory::from_stored(&only_methods, BTreeMap::new()).unwrap();
    let later = scene.hours_later(1);
    let [remembered, afresh] =
        [state, State::default()].map(|state| later.merge_with(&settings, &state).unwrap().product);
    assert!(remembered.sd_mm != afresh.sd_mm);
}

#[test]
fn gauges_in_a_dry_valley_are_not_taken_to_be_blocked() {
    // The radar's beam passes over the valley, in rain that does not reach its floor.
    let in_valley = |column: f64| (15.0..24.0).contains(&column);
    let rain = |hour| {
        move |r: f64, c: f64| {
            if in_valley(c) {
                0.1
            } else {
                passing(hour)(r, c)
            }
        }
    };
    let scenes = (0..8).map(|hour| Scene::new(passing(hour), rain(hour)).hours_later(hour));
    let settings = Settings {
        stages: vec![Stage::Quality, Stage::Transform],
        ..auto()
    };
    let product = last_of(scenes, &settings);
    for gauge in [7, 12, 17].map(|index| &product.gauges[index]) {
        let is_blocked = gauge
            .flags
            .iter()
            .any(|flag| flag.code == FlagCode::Blocked);
        assert!(gauge.used && !is_blocked, "{gauge:?}");
    }
}

#[test]
fn a_radar_that_reads_a_quarter_is_as_good_as_one_that_is_right() {
    let merged = |share: f64| {
        let scene = |hour| {
            let rain = move |r: f64, c: f64| passing(hour)(2.0 * r, 2.0 * c);
            Scene::new(|r, c| share * rain(r, c), rain).hours_later(hour)
        };
        last_of((0..3).map(scene), &auto())
    };
    let [right, low] = [1.0, 0.25].map(merged);
    assert_eq!(right.report.preparation.gross_bias, None);
    let factor = low.report.preparation.gross_bias.unwrap();
    assert!((3.5..4.0).contains(&factor), "{factor}");
    assert!(low.gauges.iter().all(|gauge| gauge.flags.is_empty()));
    let error = squared_error(&low, |r, c| passing(2)(2.0 * r, 2.0 * c));
    assert!(error < 0.02 * (SIDE * SIDE) as f32, "{error}");
}

#[test]
fn a_gross_bias_is_reported_only_where_it_was_used() {
    let rain = |r: f64, c: f64| passing(0)(2.0 * r, 2.0 * c);
    let reported = |stage| {
        let settings = Settings {
            method: method("ked"),
            stages: vec![stage],
            ..auto()
        };
        let scene = Scene::new(|r, c| rain(r, c) / 4.0, rain);
        last_of([scene].into_iter(), &settings)
            .report
            .preparation
            .gross_bias
    };
    assert!(reported(Stage::Quality).is_some());
    assert_eq!(reported(Stage::Clutter), None);
}
