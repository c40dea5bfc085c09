//! Inputs that break other tools: each gives a sound field and says why.

use super::*;

fn five_to_eight(row: f64, _: f64) -> f64 {
    5.0 + 3.0 * row / 40.0
}

#[test]
fn ked_removes_the_radars_bias() {
    let product = Scene::rainy().merge();
    assert_eq!(
        (
            product.report.method.as_str(),
            reason(&product),
            product.report.gauges_used
        ),
        ("ked", "", 25)
    );
    let truth = Scene::new(
        |r, c| showers(r, c) + 0.6 * (r / 6.0 + c / 9.0).sin(),
        showers,
    )
    .radar
    .unwrap();
    let error = product
        .depth_mm
        .iter()
        .zip(&truth)
        .map(|(a, b)| (a - b).powi(2))
        .sum::<f32>()
        / 1600.0;
    assert!(error.sqrt() < 0.2, "{error}");
}

#[test]
fn all_dry_is_exactly_dry() {
    let product = Scene::new(|_, _| 0.0, |_, _| 0.0).merge();
    assert!(product.depth_mm.iter().all(|&mm| mm == 0.0) && noted(&product, NoteCode::AllDry));
}

#[test]
fn rain_that_only_gauges_saw_is_kept() {
    for (radar, why) in [
        (0.0, "dry at every gauge"),
        (2.0, "same value at every gauge"),
    ] {
        for textbook in [false, true] {
            let product =
                Scene::new(|_, _| radar, five_to_eight).merge_as(&Settings { textbook, ..ked() });
            assert_eq!(product.report.method.as_str(), "differences");
            assert!(reason(&product).contains(why), "{}", reason(&product));
            assert!(product.depth_mm.iter().all(|mm| (4.9..8.1).contains(mm)));
        }
    }
}

#[test]
fn twins_count_as_their_mean() {
    let mut scene = Scene::rainy();
    let (place, mm) = scene.gauges[7];
    let single = scene.merge();
    scene.gauges[7].1 = mm - 1.0;
    scene.gauges.push((place, mm + 1.0));
    let twins = scene.merge();
    assert!(noted(&twins, NoteCode::SharedPosition) && twins.report.gauges_used == 26);
    assert!(
        single
            .depth_mm
            .iter()
            .zip(&twins.depth_mm)
            .all(|(a, b)| (a - b).abs() < 1e-5)
    );
}

#[test]
fn no_gauges_give_the_radar_and_then_the_learnt_bias() {
    let silent = Scene {
        gauges: Vec::new(),
        ..Scene::rainy()
    }
    .hours_later(1);
    let product = silent.merge();
    assert_eq!(
        (product.report.method.as_str(), &product.depth_mm),
        ("radar", silent.radar.as_ref().unwrap())
    );
    assert!(reason(&product).contains("no usable gauge") && product.sd_mm[0] > 0.0);

    let earlier = Scene::rainy();
    let mut state = State::default();
    earlier
        .merge_with(&ked(), &state)
        .unwrap()
        .hand_on(&mut state);
    let corrected = silent.merge_with(&ked(), &state).unwrap().product;
    assert_eq!(corrected.report.method.as_str(), "bias");
    assert!((corrected.depth_mm[0] / product.depth_mm[0] - 1.5).abs() < 0.1);
}

#[test]
fn one_or_two_gauges_correct_only_their_surroundings() {
    for count in [1, 2] {
        let mut scene = Scene::new(|_, _| 0.0, |_, _| 6.0);
        scene.gauges.truncate(count);
        let product = scene.merge();
        assert!(reason(&product).contains("KED needs 5") && noted(&product, NoteCode::FewGauges));
        assert!(product.depth_mm[cell(3, 3)] > 4.0 && product.depth_mm[cell(39, 39)] < 0.2);
    }
}

#[test]
fn one_wet_gauge_keeps_its_rain_near_it() {
    let mut scene = Scene::new(|_, _| 0.0, |_, _| 0.0);
    scene.gauges[12].1 = 8.0;
    let (row, column) = scene.gauges[12].0;
    let product = scene.merge();
    assert!(product.depth_mm[cell(row.round() as usize, column.round() as usize)] > 4.0);
    assert!(product.depth_mm[cell(0, 0)] < 0.5 && product.report.reason.is_some());
}

#[test]
fn gauges_off_the_grid_are_named() {
    let mut scene = Scene::rainy();
    let inside = scene.merge();
    scene
        .gauges
        .extend([((-5.0, 10.0), 50.0), ((10.0, 400.0), 50.0)]);
    let product = scene.merge();
    assert_eq!(
        (product.report.gauges_rejected, &product.depth_mm),
        (2, &inside.depth_mm)
    );
    assert_eq!(
        product.gauges[25].reason.as_deref(),
        Some("it is outside the grid")
    );
    assert!(
        product.gauges[26]
            .reason
            .as_deref()
            .unwrap()
            .contains("check its lon and lat")
    );
}

#[test]
fn a_hole_in_the_radar_is_filled_only_around_gauges_in_it() {
    let hole = |row: f64, column: f64| row < 9.0 && column < 9.0 || row == 39.0 && column == 39.0;
    let scene = Scene::new(
        |r, c| if hole(r, c) { f64::NAN } else { showers(r, c) },
        showers,
    );
    let product = scene.merge();
    assert!(noted(&product, NoteCode::GapFilled) && product.gauges[0].used);
    assert!((f64::from(product.depth_mm[cell(3, 3)]) - scene.gauges[0].1).abs() < 0.5);
    assert!(product.depth_mm[cell(39, 39)].is_nan());

    let textbook = scene.merge_as(&Settings {
        textbook: true,
        ..ked()
    });
    assert!(textbook.depth_mm[cell(3, 3)].is_nan());
    assert_eq!(
        textbook.gauges[0].reason.as_deref(),
        Some("the radar is missing at its cell")
    );
}

#[test]
fn a_gaussian_model_without_nugget_does_not_oscillate() {
    let mut scene = Scene::rainy();
    scene
        .gauges
        .extend([((20.0, 20.1), 1.0), ((20.0, 20.3), 5.0)]);
    let variogram = Some("gaussian:sill=1,range=60km".parse().unwrap());
    let product = scene.merge_as(&Settings {
        variogram,
        textbook: true,
        ..ked()
    });
    assert!(noted(&product, NoteCode::NuggetRaised) && product.report.summary.max_mm < 7.0);
    assert_eq!(product.report.variogram.unwrap().model.nugget, 0.01);
}

#[test]
fn a_far_peak_is_neither_blown_up_nor_erased() {
    let drizzle = |row: f64, column: f64| {
        if (row, column) == (0.0, 0.0) {
            60.0
        } else {
            0.05 * showers(row, column)
        }
    };
    for gauge_scale in [1.5, 0.005, 0.0] {
        let product = Scene::new(drizzle, |r, c| gauge_scale * showers(r, c)).merge();
        assert_eq!(
            product.report.method.as_str(),
            "differences",
            "{gauge_scale}"
        );
        assert!((55.0..70.0).contains(&product.depth_mm[0]) && product.sd_mm[0] > 10.0);
    }
    let fair = Scene::new(drizzle, |r, c| 0.06 * showers(r, c)).merge();
    assert!(fair.report.method.as_str() == "ked" && noted(&fair, NoteCode::Extrapolated));
}

#[test]
fn without_radar_the_gauges_are_kriged_and_without_both_there_is_no_product() {
    let scene = Scene {
        radar: None,
        ..Scene::new(showers, five_to_eight)
    };
    let product = scene.merge();
    assert_eq!(
        (product.report.method.as_str(), reason(&product)),
        ("ok", "there is no radar scan")
    );
    assert!((product.report.summary.mean_mm - 6.5).abs() < 0.2);
    let nothing = Scene {
        gauges: Vec::new(),
        ..scene
    }
    .merge_with(&ked(), &State::default());
    assert_eq!(
        nothing.err().unwrap().to_string(),
        "there is no radar scan; no usable gauge covers the step"
    );
}
