//! Polygons in GeoJSON: RFC 7946, and the older form that names its projection in a `crs` member.

use geojson::{GeoJson, Geometry, GeometryValue, PolygonType, feature::Id};
use serde_json::Value;

use super::{CatchmentHints, Feature, catchments};
use crate::formats::FormatError;
use crate::formats::text::decode_text;
use crate::model::{Catchment, Projection, Ring};

pub fn read_geojson(
    bytes: &[u8],
    hints: CatchmentHints<'_>,
) -> Result<Vec<Catchment>, FormatError> {
    let text = decode_text(bytes)?;
    let parsed: GeoJson = text
        .parse()
        .map_err(|error| format!("not GeoJSON: {error}"))?;
    let (features, members) = match parsed {
        GeoJson::FeatureCollection(collection) => (collection.features, collection.foreign_members),
        GeoJson::Feature(feature) => (vec![feature.clone()], feature.foreign_members),
        GeoJson::Geometry(geometry) => (vec![geometry.clone().into()], geometry.foreign_members),
    };
    let named = members
        .as_ref()
        .and_then(|members| members.get("crs")?.pointer("/properties/name")?.as_str());
    let stated = named.filter(|name| !name.ends_with("CRS84")).map(|name| {
        format!(
            "EPSG:{}",
            name.rsplit([':', '/']).next().unwrap_or_default()
        )
    });
    let projection = Projection::parse(hints.crs.or(stated.as_deref()).unwrap_or("EPSG:4326"))?;

    let text_of = |value: Value| {
        value
            .as_str()
            .map_or_else(|| value.to_string(), str::to_owned)
    };
    let feature = |feature: geojson::Feature| {
        let id = feature.id.map(|id| {
            (
                "id".to_owned(),
                match id {
                    Id::String(text) => text,
                    Id::Number(number) => number.to_string(),
                },
            )
        });
        let properties = feature
            .properties
            .into_iter()
            .flatten()
            .filter(|(_, value)| !value.is_null())
            .map(|(key, value)| (key.to_lowercase(), text_of(value)));
        let rings = rings(&feature.geometry?);
        (!rings.is_empty()).then(|| Feature {
            attributes: id.into_iter().chain(properties).collect(),
            rings,
        })
    };
    catchments(
        features.into_iter().filter_map(feature).collect(),
        &projection,
        hints,
    )
}

fn rings(geometry: &Geometry) -> Vec<Ring> {
    let of_polygon = |polygon: &PolygonType| -> Vec<Ring> {
        let points = |ring: &Vec<geojson::Position>| {
            ring.iter()
                .filter_map(|position| position.as_slice().first_chunk().copied())
                .collect()
        };
        polygon
            .iter()
            .enumerate()
            .map(|(k, ring)| Ring {
                points: points(ring),
                is_hole: k > 0,
            })
            .collect()
    };
    match &geometry.value {
        GeometryValue::Polygon { coordinates } => of_polygon(coordinates),
        GeometryValue::MultiPolygon { coordinates } => {
            coordinates.iter().flat_map(of_polygon).collect()
        }
        GeometryValue::GeometryCollection { geometries } => {
            geometries.iter().flat_map(rings).collect()
        }
        _ => Vec::new(),
    }
}
