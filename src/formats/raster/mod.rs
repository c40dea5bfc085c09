//! Plain rasters: numbers on a grid, which need not be rain and need not have a time.

mod curvilinear;
pub mod esri;
pub mod geotiff;
mod geotiff_keys;
mod geotiff_metadata;
pub mod netcdf;

use bytes::Bytes;

use super::FormatError;
use super::archive::unpack;
use super::coding::Coding;
use super::hdf5::is_netcdf;
use super::limits::contain_panic;
use super::text::decode_text;
use crate::model::{Axis, Grid, GridError, Projection, Time};

/// What a file may not say about where its cells are.
#[derive(Clone, Copy, Default)]
pub struct Placement<'a> {
    pub crs: Option<&'a str>,
    /// Metres in one unit of the axes.
    pub axis_metres: Option<f64>,
    /// The axes give each cell's lower left corner.
    pub at_corners: bool,
    /// The file is radar, so its messages can name the radar settings.
    pub is_radar: bool,
    /// The number or name of the band to read.
    pub band: Option<&'a str>,
}

impl Placement<'_> {
    /// The file's own projection, else the one given.
    pub fn projection(
        &self,
        own: Result<Option<Projection>, FormatError>,
    ) -> Result<Projection, FormatError> {
        let setting = if self.is_radar {
            "set --radar-crs (radar.crs)"
        } else {
            "give its crs"
        };
        match (own, self.crs) {
            (Ok(Some(own)), _) => Ok(own),
            (_, Some(crs)) => Ok(Projection::parse(crs)?),
            (Ok(None), None) => {
                Err(format!("the projection is unknown: the file names none; {setting}").into())
            }
            (Err(error), None) => Err(format!("{error}; {setting}").into()),
        }
    }

    /// Metres in one unit of axes that state none; 1 for degrees.
    pub fn metres(&self, projection: &Projection) -> f64 {
        if projection.is_geographic() {
            1.0
        } else {
            self.axis_metres
                .unwrap_or(projection.metres_in_stated_unit())
        }
    }

    pub fn grid(&self, projection: Projection, x: Axis, y: Axis) -> Result<Grid, FormatError> {
        Grid::new(projection, x, y).map_err(|error| match error {
            GridError::OffTheEarth(_) if self.is_radar => format!(
                "{error}, and set --radar-axis-unit (radar.axis_unit) or --radar-crs (radar.crs)"
            )
            .into(),
            other => other.into(),
        })
    }
}

/// What a raster says about its numbers.
#[derive(Clone, Debug, Default)]
pub struct Metadata {
    pub gain: Option<f64>,
    pub offset: Option<f64>,
    pub missing: Option<f64>,
    pub undetect: Option<f64>,
    pub unit: Option<String>,
    pub time: Option<Time>,
    /// What had to be assumed.
    pub notes: Vec<String>,
}

impl Metadata {
    pub fn coding(&self) -> Coding {
        Coding {
            gain: self.gain.unwrap_or(1.0),
            offset: self.offset.unwrap_or(0.0),
            missing: [self.missing.unwrap_or(f64::NAN); 2],
            ..Coding::default()
        }
    }
}

type ReadValues = Box<dyn Fn(Coding) -> Result<Vec<f32>, FormatError> + Send + Sync>;

pub struct Raster {
    pub grid: Grid,
    pub metadata: Metadata,
    pub read: ReadValues,
}

/// Reads a GeoTIFF, an ESRI ASCII grid or a NetCDF file with one field. NaN is missing.
/// `crs` is used where the file names no projection.
pub fn open_raster(
    bytes: impl Into<Bytes>,
    crs: Option<&str>,
) -> Result<(Grid, Vec<f32>), FormatError> {
    let files = unpack(bytes.into().into())?;
    let prj = files
        .iter()
        .find(|file| file.name.ends_with(".prj"))
        .map(|file| decode_text(&file.bytes))
        .transpose()?;
    let placement = Placement {
        crs: prj.as_deref().or(crs),
        ..Placement::default()
    };
    let is_raster =
        |bytes: &Bytes| geotiff::recognises(bytes) || is_netcdf(bytes) || esri::recognises(bytes);
    let rasters: Vec<Bytes> = files
        .iter()
        .map(|file| file.bytes.clone())
        .filter(is_raster)
        .collect();
    let [bytes] = &rasters[..] else {
        return Err("the content is not one GeoTIFF, ESRI ASCII grid or NetCDF file".into());
    };
    contain_panic(|| {
        if is_netcdf(bytes) {
            return netcdf::read_only_field(bytes.clone(), placement);
        }
        let open = if geotiff::recognises(bytes) {
            geotiff::open
        } else {
            esri::open_ascii
        };
        let Raster {
            grid,
            metadata,
            read,
        } = open(bytes.clone(), placement)?;
        Ok((grid, read(metadata.coding())?))
    })
}

/// Reads an ESRI float grid from its `.hdr` and `.flt` files. NaN is missing.
pub fn open_flt(
    header: &[u8],
    data: &[u8],
    crs: Option<&str>,
) -> Result<(Grid, Vec<f32>), FormatError> {
    esri::read_flt(
        header,
        data,
        Placement {
            crs,
            ..Placement::default()
        },
    )
}
