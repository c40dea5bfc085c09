//! A gridded variable of a NetCDF file: its axes, its projection and its slices.

mod placing;

use bytes::Bytes;
use ndarray::ArrayD;
use netcdf_reader::{NcType, NcVariable};

use super::Placement;
use crate::formats::FormatError;
use crate::formats::cf::{Netcdf, Packing, own_name, text_attribute};
use crate::formats::coding::{Coding, Decoder, Stored};
use crate::formats::hdf5::open_netcdf;
use crate::formats::limits::values_in;
use crate::model::Grid;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    X,
    Y,
    Lon,
    Lat,
    Time,
}

/// Of an axis or a scalar.
pub fn role(variable: &NcVariable) -> Option<Role> {
    role_of_any_shape(variable).filter(|_| variable.ndim() <= 1)
}

fn role_of_any_shape(variable: &NcVariable) -> Option<Role> {
    let [standard, units, axis] = ["standard_name", "units", "axis"].map(|key| {
        text_attribute(variable, key)
            .unwrap_or_default()
            .to_lowercase()
    });
    match (
        standard.as_str(),
        own_name(variable).to_lowercase().as_str(),
    ) {
        ("forecast_reference_time", _) => None,
        _ if units.contains(" since ") => Some(Role::Time),
        ("grid_longitude", _) | (_, "rlon") => Some(Role::X),
        ("grid_latitude", _) | (_, "rlat") => Some(Role::Y),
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
pub fn fields(file: &Netcdf) -> Vec<&NcVariable> {
    let variables = file.variables();
    let named = variables
        .iter()
        .flat_map(|v| ["coordinates", "bounds"].map(|key| text_attribute(v, key)))
        .flatten();
    let named =
        named.collect::<Vec<_>>().join(" ") + " lon lat longitude latitude time_bnds time_bounds";
    let is_field = |v: &&NcVariable| {
        v.ndim() >= 2
            && !named.split_whitespace().any(|name| name == own_name(v))
            && !matches!(role_of_any_shape(v), Some(Role::Lon | Role::Lat))
    };
    variables.iter().filter(is_field).collect()
}

/// Where x, y and time are among a variable's dimensions.
pub struct Layout {
    name: String,
    dimensions: usize,
    x: usize,
    y: usize,
    pub time: Option<usize>,
}

impl Layout {
    pub fn of(file: &Netcdf, variable: &NcVariable) -> Result<Self, FormatError> {
        let name = variable.name.clone();
        let roles: Vec<Option<Role>> = variable
            .dimensions
            .iter()
            .map(|d| file.beside(variable, &d.name).and_then(role))
            .collect();
        let position = |wanted: &[Role]| {
            roles
                .iter()
                .position(|role| role.is_some_and(|role| wanted.contains(&role)))
        };
        let mut axes = position(&[Role::X, Role::Lon]).zip(position(&[Role::Y, Role::Lat]));
        if let (None, Some([_, lat])) = (axes, placing::places_of_cells(file, variable)) {
            let named = |name| variable.dimensions.iter().position(|d| d.name == name);
            let [x, y] = placing::directions(file, lat)?.map(named);
            axes = x.zip(y).filter(|(x, y)| x != y);
        }
        let (x, y) = axes.ok_or_else(|| without_axes(&name))?;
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
        })
    }

    /// The field at one time, row by row. `coding` has the file's gain and offset, or those that stand in for them.
    pub fn read(
        &self,
        file: &Netcdf,
        held: Option<&crate::formats::HeldValues>,
        index: usize,
        coding: Coding,
    ) -> Result<Vec<f32>, FormatError> {
        let index_along = |dimension: usize| match dimension {
            _ if dimension == self.x || dimension == self.y => None,
            _ if Some(dimension) == self.time => Some(index as u64),
            _ => Some(0),
        };
        let slice: Vec<_> = (0..self.dimensions).map(index_along).collect();
        let variable = file.variable(&self.name)?;
        let packing = Packing::of(variable);
        // A code that is known to be dry must not be masked, and a masked cell must not pass for a dry NaN.
        let is_masked = |meant: f64, undetect: f64| packing.is_missing(meant) && meant != undetect;
        // Most rain is stored in single precision, and needs no passes in double.
        if variable.dtype == NcType::Float || held.is_some() {
            let undetect = coding.for_single_precision().undetect;
            let mut stored = match held {
                Some(held) => held.fetch(&self.name, &slice)?,
                None => file.floats(variable, &slice)?,
            };
            match stored.as_slice_memory_order_mut() {
                Some(values) => packing.mask(values, undetect),
                None => return Err("the values are not contiguous".into()),
            }
            return Ok(self.decode(&stored, coding));
        }
        let mut stored = file.numbers(variable, &slice)?;
        stored.mapv_inplace(|value| match packing.meant(value) {
            meant if is_masked(meant, coding.undetect) => f64::INFINITY,
            meant => meant,
        });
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

fn without_axes(variable: &str) -> FormatError {
    format!("variable {variable} has no x and y, or lon and lat, coordinate variables").into()
}

pub fn read_only_field(
    bytes: Bytes,
    placement: Placement<'_>,
) -> Result<(Grid, Vec<f32>), FormatError> {
    let file = open_netcdf(bytes)?;
    let fields = fields(&file);
    let [variable] = fields[..] else {
        let names: Vec<&str> = fields
            .iter()
            .map(|variable| variable.name.as_str())
            .collect();
        return Err(format!("the file must have exactly one field; it has {names:?}").into());
    };
    let layout = Layout::of(&file, variable)?;
    let (grid, _) = layout.grid(&file, placement)?;
    if values_in(&variable.shape()) != grid.cells() {
        return Err(format!(
            "variable {} has several times; it must have one field",
            variable.name
        )
        .into());
    }
    let packing = Packing::of(variable);
    let coding = Coding {
        gain: packing.gain.unwrap_or(1.0),
        offset: packing.offset.unwrap_or(0.0),
        ..Coding::default()
    };
    Ok((grid, layout.read(&file, None, 0, coding)?))
}
