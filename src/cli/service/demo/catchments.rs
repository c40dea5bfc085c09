//! Made-up catchments: polygons that share their corners, bent by one random field so that their borders agree.

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use serde_json::{Value, json};

use super::storm::Waves;
use crate::model::Grid;

/// As column and row of the grid.
const CORNERS: [[f64; 2]; 17] = [
    [96.0, 112.0],
    [126.0, 126.0],
    [146.0, 104.0],
    [128.0, 84.0],
    [102.0, 86.0],
    [174.0, 112.0],
    [184.0, 82.0],
    [160.0, 62.0],
    [134.0, 58.0],
    [108.0, 46.0],
    [84.0, 64.0],
    [166.0, 34.0],
    [132.0, 22.0],
    [74.0, 30.0],
    [48.0, 48.0],
    [56.0, 76.0],
    [92.0, 22.0],
];

const CATCHMENTS: [(&str, &[usize]); 5] = [
    ("Upper Alder", &[0, 1, 2, 3, 4]),
    ("Birch Water", &[2, 5, 6, 7, 8, 3]),
    ("Lower Alder", &[4, 3, 8, 9, 10]),
    ("Hazel Brook", &[8, 7, 11, 12, 9]),
    ("Willow Beck", &[10, 9, 16, 13, 14, 15]),
];

const POINTS_A_SIDE: usize = 30;
const BEND_KM: f64 = 1.6;

pub fn geojson(grid: &Grid) -> Value {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(2);
    let [east, north] = [(); 2].map(|()| Waves::new(&mut rng, 30, 7.0, 60.0));
    let feature = |(name, corners): (&str, &[usize])| {
        let point = |k: usize| {
            let [from, to] =
                [0, 1].map(|next| CORNERS[corners[(k / POINTS_A_SIDE + next) % corners.len()]]);
            let along = (k % POINTS_A_SIDE) as f64 / POINTS_A_SIDE as f64;
            let [x, y] = [0, 1].map(|axis| from[axis] + (to[axis] - from[axis]) * along);
            let place = grid.place_at(
                y + BEND_KM * north.at(x, y, 0.0),
                x + BEND_KM * east.at(x, y, 0.0),
            )?;
            Some([place.lon, place.lat])
        };
        let ring: Vec<[f64; 2]> = (0..=corners.len() * POINTS_A_SIDE)
            .filter_map(point)
            .collect();
        json!({"type": "Feature", "properties": {"name": name}, "geometry": {"type": "Polygon", "coordinates": [ring]}})
    };
    json!({"type": "FeatureCollection", "features": CATCHMENTS.map(feature)})
}
