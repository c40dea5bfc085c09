use super::*;
use crate::model::{ModelSource, RollingModels};

fn replay(scenes: impl IntoIterator<Item = Scene>) -> Vec<RollingModels> {
    let mut state = State::default();
    let step = |(hour, scene): (usize, Scene)| {
        let scene = scene.hours_later(hour as u32);
        let merged = scene.merge_with(&ked(), &state).unwrap();
        let models = merged.models.clone();
        merged.hand_on(&mut state);
        models
    };
    scenes.into_iter().enumerate().map(step).collect()
}

#[test]
fn the_window_grows_after_rain_and_gives_way_to_the_long_run() {
    let dry = Scene::new(|_, _| 0.0, |_, _| 0.0);
    let models = replay(
        [dry.clone(), Scene::rainy()]
            .into_iter()
            .chain(vec![dry; 40]),
    );
    assert_eq!(
        (models[0].residual.source, &models[0].error_statistics),
        (ModelSource::Initial, &None)
    );
    for (hours_since_rain, later) in models[1..].iter().enumerate() {
        let window = (hours_since_rain < 12).then_some(hours_since_rain as u32 / 3 * 3 + 3);
        let source = if window.is_some() {
            ModelSource::Window
        } else {
            ModelSource::LongRun
        };
        assert_eq!(
            (later.residual.window_hours, later.residual.source),
            (window, source)
        );
        assert_eq!(
            (later.residual.pairs, later.residual.model),
            (300, models[1].residual.model)
        );
    }
}

#[test]
fn a_window_needs_a_hundred_pairs() {
    let mut scene = Scene::rainy();
    scene.gauges.truncate(8);
    let windows: Vec<_> = replay(vec![scene; 4])
        .iter()
        .map(|models| models.rain.window_hours)
        .collect();
    assert_eq!(windows, [None, None, None, Some(6)]);
}

#[test]
fn the_log_error_has_its_mean_and_spread_in_decibels() {
    let error_db = |row: f64| 2.0 + (row.round() / 8.0).sin();
    let scene = Scene::new(|_, _| 2.0, |row, _| 2.0 * 10_f64.powf(error_db(row) / 10.0));
    let errors: Vec<f64> = network().map(|(row, _)| error_db(row)).collect();
    let mean = errors.iter().sum::<f64>() / 25.0;
    let sd = (errors.iter().map(|db| (db - mean).powi(2)).sum::<f64>() / 24.0).sqrt();
    let found = replay([scene])[0].error_statistics.clone().unwrap();
    assert!((found.mean_db - mean).abs() < 1e-9 && (found.sd_db - sd).abs() < 1e-9);
    assert_eq!((found.samples, found.variogram.window_hours), (25, Some(3)));
}

#[test]
fn later_steps_are_never_used() {
    let later = Scene::rainy().hours_later(1);
    let mut state = State::default();
    later
        .merge_with(&ked(), &state)
        .unwrap()
        .hand_on(&mut state);
    let models = Scene::new(|_, _| 0.0, |_, _| 0.0)
        .merge_with(&ked(), &state)
        .unwrap()
        .models;
    assert_eq!(models.residual.source, ModelSource::Initial);
}
