//! Gives the scans what the merge has found out: the product's ratio to the radar, and each member's to the product.
//!
//! The product is a sum over its step, and the nowcast must start from the rain at that step's end. So it takes the pattern
//! from the scans and the amount from the product.

use rayon::prelude::*;

use super::image::{Image, level_of};
use super::past::Past;
use super::trajectories::NODE_LEVEL;
use crate::geostat::Plane;
use crate::model::Product;

/// The ratios are of means over about this far. In single cells they would be noise, since the merge also moves the rain.
const RATIO_KM: f32 = 8.0;

/// Where there is less rain than this, a ratio tends to that of the whole grid.
const FAINT_MM_H: f32 = 0.05;

/// The most that the whole radar is raised by, and that a place is raised by beyond that.
const MOST_BIAS: f32 = 10.0;
const MOST_LOCAL_BIAS: f32 = 4.0;

/// An echo is false where, even corrected, it is so many times all that the product has nearby, and more than light rain.
const FALSE_ECHO_RATIO: f32 = 4.0;
const FALSE_ECHO_MM_H: f32 = 1.0;
const NEARBY_CELLS: usize = 3;

pub struct Correction {
    /// The rain that only gauges or further grids saw.
    pub unseen_mm_h: Image,
    /// For each member, at the nodes.
    pub factors: Vec<Image>,
}

/// `radar_mm` is the product's own, before any correction.
pub fn correct(past: &mut Past, plane: &Plane, product: &Product, radar_mm: &[f32]) -> Correction {
    let (width, height) = (plane.width, plane.height);
    let to_mm_h = 1.0 / product.report.period().length().in_hours() as f32;
    let rates = |depths_mm: &[f32]| Image {
        width,
        height,
        values: depths_mm.iter().map(|mm| mm * to_mm_h).collect(),
    };
    let level = level_of(RATIO_KM, past.cell_km());
    let means = |mm_h: &Image| mm_h.map(|mm_h| mm_h.max(0.0)).halved_times(level);
    let whole = |means: &Image| means.doubled_times(level, width, height);

    let merged = rates(&product.depth_mm);
    let mut radar = rates(radar_mm);
    let false_echoes = false_echoes(plane, &merged, &radar);
    for &cell in &false_echoes {
        radar.values[cell] = f32::NAN;
    }
    let [of_merged, of_radar] = merged.in_common(&radar).each_ref().map(means);
    let bias = bias(&of_merged, &of_radar);
    let ratio = of_merged.zip(&of_radar, |merged, radar| {
        ((merged + bias * FAINT_MM_H) / (radar + FAINT_MM_H)).min(bias * MOST_LOCAL_BIAS)
    });
    let factor = whole(&ratio);
    past.frames.par_iter_mut().for_each(|frame| {
        frame.mm_h = frame.mm_h.zip(&factor, |mm_h, factor| mm_h * factor);
        for &cell in &false_echoes {
            frame.mm_h.values[cell] = f32::NAN;
        }
    });

    let explained = of_radar.map(|radar| radar * bias * MOST_LOCAL_BIAS);
    let beyond = whole(&of_merged.zip(&explained, |all, explained| (all - explained).max(0.0)));
    let unseen_mm_h = Image::from_fn(width, height, |row, column| {
        match radar.at(row, column).is_nan() {
            true => merged.at(row, column).max(0.0),
            // A cell that only the newest scan lacks stays unknown.
            false if past.newest().at(row, column).is_nan() => 0.0,
            false => beyond.at(row, column),
        }
    });

    let of_product = means(&merged);
    let member_factor = |member: &Vec<f32>| {
        let ratio = |own: f32, all: f32| ((own + FAINT_MM_H) / (all + FAINT_MM_H)).min(MOST_BIAS);
        let ratios = means(&rates(member)).zip(&of_product, ratio);
        ratios.moved_to_level(level, NODE_LEVEL, [width, height])
    };
    Correction {
        unseen_mm_h,
        factors: product.members.par_iter().map(member_factor).collect(),
    }
}

/// Of images without NaN.
fn bias(merged: &Image, radar: &Image) -> f32 {
    let faint = f64::from(FAINT_MM_H);
    (((merged.sum() + faint) / (radar.sum() + faint)) as f32).min(MOST_BIAS)
}

/// The cells whose echo the merge took for clutter, a spoke or an impossible value.
fn false_echoes(plane: &Plane, merged: &Image, radar: &Image) -> Vec<usize> {
    let [known_merged, known_radar] = merged
        .in_common(radar)
        .map(|own| own.map(|mm_h| mm_h.max(0.0)));
    let bias = bias(&known_merged, &known_radar).max(1.0 / MOST_BIAS);
    let is_false = |&cell: &usize| {
        let limit = (bias * radar.values[cell] - FALSE_ECHO_MM_H) / FALSE_ECHO_RATIO;
        let is_under = |other: usize| merged.values[other].max(0.0) < limit;
        is_under(cell) && plane.around(cell, NEARBY_CELLS).all(is_under)
    };
    (0..plane.cells())
        .into_par_iter()
        .filter(is_false)
        .collect()
}
