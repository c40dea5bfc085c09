//! A gridded variable of a NetCDF file: its axes, its projection and its slices.

use bytes::Bytes;
use ndarray::ArrayD;
use netcdf_reader::masked::MaskParams;
use netcdf_reader::unpack::UnpackParams;
use netcdf_reader::{NcFile, NcSliceInfo, NcSliceInfoElem, NcType, NcVariable};

use super::Placement;
use crate::formats::FormatError;
use crate::formats::cf::{read_projection, text_attribute};
use crate::formats::coding::{Coding, Decoder, Stored};
use crate::formats::hdf5::open_netcdf;
use crate::formats::limits::values_in;
use crate::model::{Axis, Grid, Projection};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    X,
    Y,
    Lon,
    Lat,
    Time,
}

pub fn role(variable: &NcVariable) -> Option<Role> {
    let [standard, units, axis] = ["standard_name", "units", "axis"].map(|key| {
        text_attribute(variable, key)
            .unwrap_or_default()
            .to_lowercase()
    });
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

/// The variables that hold data on two dimensions or more, and not coordinates.
pub fn fields(file: &NcFile) -> Result<Vec<&NcVariable>, FormatError> {
    let variables = file.variables()?;
    let named = variables
        .iter()
        .flat_map(|v| ["coordinates", "bounds"].map(|key| text_attribute(v, key)))
        .flatten();
    let named =
        named.collect::<Vec<_>>().join(" ") + " lon lat longitude latitude time_bnds time_bounds";
    let is_field =
        |v: &&NcVariable| v.ndim() >= 2 && !named.split_whitespace().any(|name| name == v.name);
    Ok(variables.iter().filter(is_field).collect())
}

/// Where x, y and time are among a variable's dimensions.
pub struct Layout {
    name: String,
    dimensions: usize,
    x: usize,
    y: usize,
    pub time: Option<usize>,
    lon_lat: bool,
}

impl Layout {
    pub fn of(file: &NcFile, variable: &NcVariable) -> Result<Self, FormatError> {
        let name = variable.name.clone();
        let roles: Vec<Option<Role>> = variable
            .dimensions
            .iter()
            .map(|d| file.variable(&d.name).ok().and_then(role))
            .collect();
        let position = |wanted: &[Role]| {
            roles
                .iter()
                .position(|role| role.is_some_and(|role| wanted.contains(&role)))
        };
        let (Some(x), Some(y)) = (
            position(&[Role::X, Role::Lon]),
            position(&[Role::Y, Role::Lat]),
        ) else {
            return Err(format!(
                "variable {name} has no x and y, or lon and lat, coordinate variables"
            )
            .into());
        };
        let time = position(&[Role::Time]);
        let mut others = variable
            .dimensions
            .iter()
            .enumerate()
            .filter(|(i, _)| ![Some(x), Some(y), time].contains(&Some(*i)));
        if let Some((_, extra)) = others.find(|(_, dimension)| dimension.size != 1) {
            let size = extra.size;
            let along = &extra.name;
            return Err(format!(
                "variable {name} has {size} values along {along}; only time, y and x may vary"
            )
            .into());
        }
        Ok(Self {
            name,
            dimensions: roles.len(),
            x,
            y,
            time,
            lon_lat: roles[x] == Some(Role::Lon),
        })
    }

    pub fn grid(&self, file: &NcFile, placement: Placement<'_>) -> Result<Grid, FormatError> {
        let variable = file.variable(&self.name)?;
        let projection = match read_projection(file, variable) {
            Ok(Some(own)) if self.lon_lat && own.is_geographic() => own,
            Ok(_) if self.lon_lat => Projection::wgs84()?,
            own => placement.projection(own)?,
        };
        let axis = |position: usize| -> Result<Axis, FormatError> {
            let name = &variable.dimensions[position].name;
            let coordinate = file.variable(name)?;
            Axis::check_length(values_in(&coordinate.shape()))?;
            let to_metres = match text_attribute(coordinate, "units")
                .unwrap_or_default()
                .to_lowercase()
                .as_str()
            {
                _ if projection.is_geographic() => 1.0,
                "km" | "kilometer" | "kilometers" | "kilometre" | "kilometres" => 1000.0,
                "m" | "meter" | "meters" | "metre" | "metres" => 1.0,
                // Kilometres taken for metres make cells of a few metres, which the grid refuses.
                "" => placement.metres(&projection),
                other => {
                    return Err(
                        format!("axis {name} is in {other:?}; it must be in m or km").into(),
                    );
                }
            };
            let stated: Vec<f64> = file
                .read_variable_unpacked(name)?
                .iter()
                .map(|value| value * to_metres)
                .collect();
            let axis = Axis::try_from(stated).map_err(|error| format!("{name}: {error}"))?;
            if !placement.at_corners {
                return Ok(axis);
            }
            Ok(axis
                .centres()
                .iter()
                .map(|edge| edge + axis.step().abs() / 2.0)
                .collect::<Vec<_>>()
                .try_into()?)
        };
        placement.grid(projection.clone(), axis(self.x)?, axis(self.y)?)
    }

    /// The field at one time, row by row. `coding` applies after the file's own packing.
    pub fn read(
        &self,
        file: &NcFile,
        index: usize,
        coding: Coding,
    ) -> Result<Vec<f32>, FormatError> {
        let mut slice = NcSliceInfo::all(self.dimensions);
        for other in
            (0..self.dimensions).filter(|&position| position != self.x && position != self.y)
        {
            slice.selections[other] = NcSliceInfoElem::Index(if Some(other) == self.time {
                index as u64
            } else {
                0
            });
        }
        let variable = file.variable(&self.name)?;
        if variable.dtype != NcType::Float || UnpackParams::from_variable(variable).is_some() {
            return Ok(self.decode(
                &file.read_variable_slice_unpacked_masked(&self.name, &slice)?,
                coding,
            ));
        }
        // Most rain is stored in plain single precision, and needs no passes in double.
        let mut stored = file.read_variable_slice::<f32>(&self.name, &slice)?;
        if let Some(MaskParams {
            fill_value,
            missing_values,
            valid_min,
            valid_max,
        }) = MaskParams::from_variable(variable)
        {
            let [least, most] =
                [valid_min, valid_max].map(|limit| limit.unwrap_or(f64::NAN) as f32);
            stored.mapv_inplace(move |value| {
                if (value < least) | (value > most) {
                    f32::NAN
                } else {
                    value
                }
            });
            for code in missing_values
                .into_iter()
                .chain(fill_value)
                .filter(|code| !code.is_nan())
            {
                stored.mapv_inplace(move |value| {
                    if value == code as f32 {
                        f32::NAN
                    } else {
                        value
                    }
                });
            }
        }
        Ok(self.decode(&stored, coding))
    }

    fn decode<T: Stored>(&self, stored: &ArrayD<T>, coding: Coding) -> Vec<f32> {
        let rows = if self.y < self.x {
            stored.view()
        } else {
            stored.t()
        };
        Decoder::new(coding).decode(rows.as_standard_layout().as_slice().unwrap_or_default())
    }
}

pub fn read_only_field(
    bytes: Bytes,
    placement: Placement<'_>,
) -> Result<(Grid, Vec<f32>), FormatError> {
    let file = open_netcdf(bytes)?;
    let fields = fields(&file)?;
    let [variable] = fields[..] else {
        let names: Vec<&str> = fields
            .iter()
            .map(|variable| variable.name.as_str())
            .collect();
        return Err(format!("the file must have exactly one field; it has {names:?}").into());
    };
    let layout = Layout::of(&file, variable)?;
    let grid = layout.grid(&file, placement)?;
    if values_in(&variable.shape()) != grid.cells() {
        return Err(format!(
            "variable {} has several times; it must have one field",
            variable.name
        )
        .into());
    }
    Ok((grid, layout.read(&file, 0, Coding::default())?))
}
