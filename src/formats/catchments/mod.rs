//! Catchment outlines in, and their rain out.

mod geojson;
mod series;
mod shapefile;

use std::collections::{BTreeMap, BTreeSet};

pub use self::geojson::read_geojson;
pub use self::series::{SeriesWriter, spreadsheet_text};
pub use self::shapefile::{Shapefile, read_shapefile};
use crate::formats::FormatError;
use crate::model::{Catchment, Projection, Ring};

/// The attributes that name a catchment, if the user names none: the first that tells all apart.
const USUAL_NAMES: [&str; 5] = ["name", "id", "code", "catchment", "fid"];

/// What a catchment file may not say about itself.
#[derive(Clone, Copy, Debug, Default)]
pub struct CatchmentHints<'a> {
    pub crs: Option<&'a str>,
    /// The attribute that names each catchment. Features with one name are one catchment.
    pub name: Option<&'a str>,
}

struct Feature {
    /// By lower-case name.
    attributes: BTreeMap<String, String>,
    rings: Vec<Ring>,
}

fn catchments(
    features: Vec<Feature>,
    projection: &Projection,
    hints: CatchmentHints<'_>,
) -> Result<Vec<Catchment>, FormatError> {
    let first = features.first().ok_or("the file holds no polygon")?;
    let all_of = |key: &str| {
        features
            .iter()
            .map(|feature| {
                feature
                    .attributes
                    .get(key)
                    .filter(|name| !name.is_empty())
                    .cloned()
            })
            .collect::<Option<Vec<String>>>()
    };
    let names = match hints.name {
        Some(key) => {
            let known = first
                .attributes
                .keys()
                .map(String::as_str)
                .collect::<Vec<_>>()
                .join(", ");
            all_of(&key.to_lowercase()).ok_or_else(|| {
                format!("not every feature has a value for {key}; the attributes are: {known}")
            })?
        }
        None => {
            let distinct =
                |names: &Vec<String>| names.iter().collect::<BTreeSet<_>>().len() == names.len();
            USUAL_NAMES
                .into_iter()
                .filter_map(all_of)
                .find(distinct)
                .unwrap_or_else(|| {
                    (1..=features.len())
                        .map(|number| number.to_string())
                        .collect()
                })
        }
    };
    let mut catchments = Vec::<Catchment>::new();
    let mut places = BTreeMap::new();
    for (name, feature) in names.into_iter().zip(features) {
        let name: String = name
            .chars()
            .map(|c| if c.is_control() { ' ' } else { c })
            .take(200)
            .collect();
        let is_real = |&[x, y]: &[f64; 2]| {
            projection.unproject(x, y).is_some()
                && (!projection.is_geographic() || x.abs() <= 360.0 && y.abs() <= 90.0)
        };
        if let Some([x, y]) = feature
            .rings
            .iter()
            .flat_map(|ring| &ring.points)
            .find(|point| !is_real(point))
        {
            return Err(format!("catchment {name:?} has the point ({x}, {y}), which is not in {projection:?}; set --catchment-crs (catchment_crs)").into());
        }
        let place = *places.entry(name.clone()).or_insert(catchments.len());
        if place == catchments.len() {
            catchments.push(Catchment {
                name,
                projection: projection.clone(),
                rings: Vec::new(),
            });
        }
        catchments[place].rings.extend(
            feature
                .rings
                .into_iter()
                .filter(|ring| ring.points.len() >= 3),
        );
    }
    Ok(catchments)
}
