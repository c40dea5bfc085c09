//! Gridded rain in CF NetCDF, classic or NetCDF-4.

use bytes::Bytes;
use netcdf_reader::{NcFile, NcOpenOptions, NcSliceInfo, NcSliceInfoElem, NcVariable};

use super::units::Unit;
use super::{Contents, Format, MOST_READ_BYTES, RadarHints, is_hdf5};
use crate::formats::FormatError;
use crate::formats::cf::{read_projection, read_times, text_attribute};
use crate::model::{Axis, Grid, Period, Projection, ScanHeader};

pub const FORMAT: Format =
    Format { name: "cf-netcdf", recognises: |bytes| bytes.starts_with(b"CDF") || is_hdf5(bytes), open };

#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    X,
    Y,
    Lon,
    Lat,
    Time,
}

fn open(bytes: Bytes, hints: &RadarHints) -> Result<Contents, FormatError> {
    let options = NcOpenOptions {
        // Enough for a chunk that spans many scans of a small grid.
        chunk_cache_bytes: 32 << 20,
        max_chunk_bytes: MOST_READ_BYTES,
        max_read_bytes: MOST_READ_BYTES,
        ..Default::default()
    };
    let file = NcFile::from_owner(bytes, options)?;
    let (variable, unit) = rain_variable(&file, hints)?;
    let roles: Vec<Option<Role>> =
        variable.dimensions.iter().map(|d| file.variable(&d.name).ok().and_then(role)).collect();
    let position = |wanted: &[Role]| roles.iter().position(|role| role.is_some_and(|role| wanted.contains(&role)));
    let (Some(x), Some(y)) = (position(&[Role::X, Role::Lon]), position(&[Role::Y, Role::Lat])) else {
        return Err(format!("variable {} has no x and y, or lon and lat, coordinate variables", variable.name).into());
    };
    let time = position(&[Role::Time]);
    let extra = variable
        .dimensions
        .iter()
        .enumerate()
        .find(|(i, d)| ![Some(x), Some(y), time].contains(&Some(*i)) && d.size != 1);
    if let Some((_, dimension)) = extra {
        return Err(format!(
            "variable {} has {} values along {}; only time, y and x may vary",
            variable.name, dimension.size, dimension.name
        )
        .into());
    }

    let axes = [x, y].map(|position| variable.dimensions[position].name.as_str());
    let grid = grid(&file, variable, axes, roles[x] == Some(Role::Lon))?;
    let periods = periods(&file, variable, time)?;
    let headers = periods.into_iter().map(|period| ScanHeader { period, quantity: unit.quantity() }).collect();
    let name = variable.name.clone();
    let read = move |index: usize| {
        let mut slice = NcSliceInfo::all(roles.len());
        for other in (0..roles.len()).filter(|&position| position != x && position != y) {
            slice.selections[other] = NcSliceInfoElem::Index(if Some(other) == time { index as u64 } else { 0 });
        }
        let stored = file.read_variable_slice_unpacked_masked(&name, &slice)?;
        Ok(match stored.as_slice() {
            Some(in_order) if y < x => in_order.iter().map(|&value| unit.convert(value)).collect(),
            _ => (if y < x { stored.view() } else { stored.t() }).iter().map(|&value| unit.convert(value)).collect(),
        })
    };
    Ok(Contents { grid, headers, read: Box::new(read) })
}

fn rain_variable<'a>(file: &'a NcFile, hints: &RadarHints) -> Result<(&'a NcVariable, Unit), FormatError> {
    let unit = |variable: &NcVariable| Unit::parse(&text_attribute(variable, "units")?, hints.zr.unwrap_or_default());
    let fields: Vec<&NcVariable> = file.variables()?.iter().filter(|variable| variable.ndim() >= 2).collect();
    let describe = |variable: &&NcVariable| {
        format!("{} [{}]", variable.name, text_attribute(variable, "units").unwrap_or("no units".into()))
    };
    let all = fields.iter().map(describe).collect::<Vec<_>>().join(", ");

    let mut candidates: Vec<(&NcVariable, Unit)> =
        fields.iter().filter_map(|&variable| Some((variable, unit(variable)?))).collect();
    match &hints.variable {
        Some(name) => candidates.retain(|(variable, _)| variable.name == *name),
        None => {
            let named_rain = |variable: &NcVariable| {
                let names = ["standard_name", "long_name"].map(|key| text_attribute(variable, key).unwrap_or_default());
                let words = format!("{} {}", variable.name, names.join(" ")).to_lowercase();
                // "terrain" holds "rain".
                ["precip", "rain", "reflectivity"].iter().any(|word| words.replace("terrain", "").contains(word))
                    && !words.contains("error")
            };
            // Metres may be heights and metres a second winds, so those must be named as rain.
            let sure = |unit: Unit| !matches!(unit, Unit::Depth(factor) | Unit::Rate(factor) if factor == 1000.0 || factor == 3.6e6);
            let any_named = candidates.iter().any(|(variable, _)| named_rain(variable));
            candidates.retain(|&(variable, unit)| if any_named { named_rain(variable) } else { sure(unit) });
        }
    }
    match candidates[..] {
        [only] => Ok(only),
        [] => Err(format!("no variable to read has a unit of rain (mm, mm/h, dBZ); the fields are: {all}").into()),
        _ => {
            Err(format!("several variables could be the rain; name one with --radar-variable (radar.variable): {all}")
                .into())
        }
    }
}

fn role(variable: &NcVariable) -> Option<Role> {
    let [standard, units, axis] =
        ["standard_name", "units", "axis"].map(|key| text_attribute(variable, key).unwrap_or_default().to_lowercase());
    match (standard.as_str(), variable.name.to_lowercase().as_str()) {
        _ if variable.ndim() > 1 => None,
        ("forecast_reference_time", _) => None,
        _ if units.contains(" since ") => Some(Role::Time),
        ("longitude", _) | ("", "lon" | "longitude") => Some(Role::Lon),
        ("latitude", _) | ("", "lat" | "latitude") => Some(Role::Lat),
        _ if units.starts_with("degree") && units.ends_with("east") => Some(Role::Lon),
        _ if units.starts_with("degree") && units.ends_with("north") => Some(Role::Lat),
        ("projection_x_coordinate", _) | (_, "x") => Some(Role::X),
        ("projection_y_coordinate", _) | (_, "y") => Some(Role::Y),
        _ if axis == "x" => Some(Role::X),
        _ if axis == "y" => Some(Role::Y),
        _ => None,
    }
}

fn grid(file: &NcFile, variable: &NcVariable, axes: [&str; 2], lon_lat: bool) -> Result<Grid, FormatError> {
    let projection = match read_projection(file, variable)? {
        Some(projection) if !lon_lat || projection.is_geographic() => projection,
        _ if lon_lat => Projection::wgs84()?,
        _ => return Err(format!("variable {} has no grid_mapping, so its projection is unknown", variable.name).into()),
    };
    let axis = |name: &str| -> Result<Axis, FormatError> {
        let to_metres = match text_attribute(file.variable(name)?, "units").unwrap_or_default().to_lowercase().as_str()
        {
            _ if projection.is_geographic() => 1.0,
            "km" | "kilometer" | "kilometers" | "kilometre" | "kilometres" => 1000.0,
            // Kilometres without a unit make cells of a few metres, which the grid refuses.
            "" | "m" | "meter" | "meters" | "metre" | "metres" => 1.0,
            other => return Err(format!("axis {name} is in {other:?}; it must be in m or km").into()),
        };
        let centres: Vec<f64> = file.read_variable_unpacked(name)?.iter().map(|value| value * to_metres).collect();
        Axis::try_from(centres).map_err(|error| format!("{name}: {error}").into())
    };
    Ok(Grid::new(projection.clone(), axis(axes[0])?, axis(axes[1])?)?)
}

fn periods(file: &NcFile, variable: &NcVariable, dimension: Option<usize>) -> Result<Vec<Period>, FormatError> {
    let variables = file.variables()?;
    let single = |candidate: &&NcVariable| {
        role(candidate) == Some(Role::Time) && candidate.shape().iter().all(|&size| size == 1)
    };
    let time = match dimension {
        Some(position) => file.variable(&variable.dimensions[position].name)?,
        None => variables
            .iter()
            .filter(single)
            .min_by_key(|v| !v.name.contains("valid") && v.name != "time")
            .ok_or("the file has no time variable with units like \"seconds since 1970-01-01\"")?,
    };
    let stamps = read_times(file, time, &time.name)?;
    let periods: Vec<Period> = match text_attribute(time, "bounds").filter(|name| file.variable(name).is_ok()) {
        None => stamps.iter().map(|&end| Period { start: end, end }).collect(),
        Some(name) => {
            let bounds = read_times(file, time, &name)?;
            if bounds.len() != 2 * stamps.len() {
                return Err(format!("{name} must hold a start and an end for each time").into());
            }
            bounds.chunks(2).map(|pair| Period { start: pair[0].min(pair[1]), end: pair[0].max(pair[1]) }).collect()
        }
    };
    let is_reference =
        |v: &&NcVariable| text_attribute(v, "standard_name").as_deref() == Some("forecast_reference_time");
    if let Some(reference) = variables.iter().find(is_reference) {
        let issued = read_times(file, reference, &reference.name)?.into_iter().max();
        if periods.iter().any(|period| Some(period.end) > issued) {
            return Err("the file is a forecast: it has times after its forecast_reference_time".into());
        }
    }
    Ok(periods)
}
