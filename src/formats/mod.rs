//! Bytes to the model and back. No I/O.

mod cf;
mod gauges;
mod map_png;
mod radar;
mod text;

pub use cf::{FieldWriter, Origin, field_netcdf, field_pieces};
pub use gauges::{GaugeFile, GaugeRow, RowError, Stations, read_gauges, write_gauge_csv};
pub use map_png::{RAIN_SCALE, map_png};
pub use radar::{RadarFile, RadarHints, is_radar, open_radar};

/// What is wrong with a file, in words for whoever sent it.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct FormatError(String);

impl From<String> for FormatError {
    fn from(message: String) -> Self {
        Self(message)
    }
}

impl From<&str> for FormatError {
    fn from(message: &str) -> Self {
        Self(message.to_owned())
    }
}

macro_rules! format_error_from {
    ($($source:ty => $prefix:literal),* $(,)?) => {$(
        impl From<$source> for FormatError {
            fn from(error: $source) -> Self {
                Self(format!("{}{error}", $prefix))
            }
        }
    )*};
}

format_error_from! {
    crate::model::GridError => "",
    crate::model::ProjectionError => "",
    csv::Error => "",
    hdf5_reader::error::Error => "the HDF5 file is damaged or cut short: ",
    netcdf_reader::Error => "the NetCDF file is damaged or cut short: ",
    netcdf_writer::Error => "cannot encode NetCDF: ",
    png::EncodingError => "cannot encode PNG: ",
    std::io::Error => "",
}
