//! Radar files, recognised by content.

mod cf_netcdf;
mod odim;
mod units;

use std::panic::{AssertUnwindSafe, catch_unwind};

use bytes::Bytes;

use self::units::ZrRelation;

use super::FormatError;
use crate::model::{Grid, Scan, ScanHeader, Span};

/// The most memory that one read of a file may ask for.
const MOST_READ_BYTES: usize = 1 << 30;

struct Format {
    name: &'static str,
    recognises: fn(&Bytes) -> bool,
    open: fn(Bytes, &RadarHints) -> Result<Contents, FormatError>,
}

/// ODIM comes first, since NetCDF-4 claims every HDF5 file.
const FORMATS: [Format; 2] = [odim::FORMAT, cf_netcdf::FORMAT];

/// What a file may not say about itself.
#[derive(Clone, Debug, Default, clap::Args, serde::Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RadarHints {
    /// The time before its stamp that a scan stands for, where the file does not say
    #[arg(long = "radar-interval", value_name = "LENGTH")]
    pub interval: Option<Span>,
    /// The NetCDF variable or ODIM quantity to read, where a file has several
    #[arg(long = "radar-variable", value_name = "NAME")]
    pub variable: Option<String>,
    /// a,b of Z = a R^b, for reflectivity [default: 200,1.6]
    #[arg(long = "radar-zr", value_name = "A,B")]
    pub zr: Option<ZrRelation>,
}

impl RadarHints {
    /// These hints, with the gaps filled from `other`.
    pub fn or(self, other: Self) -> Self {
        Self {
            interval: self.interval.or(other.interval),
            variable: self.variable.or(other.variable),
            zr: self.zr.or(other.zr),
        }
    }
}

type ReadValues = Box<dyn Fn(usize) -> Result<Vec<f32>, FormatError> + Send + Sync>;

struct Contents {
    grid: Grid,
    headers: Vec<ScanHeader>,
    read: ReadValues,
}

/// An open file. Scans are decoded one at a time, so a long file needs little memory.
pub struct RadarFile {
    pub format: &'static str,
    pub grid: Grid,
    pub headers: Vec<ScanHeader>,
    read: ReadValues,
    flips: (bool, bool),
}

impl RadarFile {
    /// Makes the scans come in the cell order of `grid`, which must be the same grid on the ground.
    pub fn onto(mut self, grid: &Grid) -> Result<Self, FormatError> {
        let other = || format!("its grid ({}) is not the domain's ({grid})", self.grid);
        self.flips = grid.flips_from(&self.grid).ok_or_else(other)?;
        self.grid = grid.clone();
        Ok(self)
    }

    pub fn scan(&self, index: usize) -> Result<Scan, FormatError> {
        let mut values = contain_panic(|| (self.read)(index))?;
        if values.len() != self.grid.cells() {
            return Err(format!("a scan has {} values for a grid of {} cells", values.len(), self.grid.cells()).into());
        }
        self.grid.flip(&mut values, self.flips);
        Ok(Scan { header: self.headers[index], values })
    }
}

pub fn is_radar(bytes: &Bytes) -> bool {
    format_of(bytes).is_some()
}

fn format_of(bytes: &Bytes) -> Option<&'static Format> {
    FORMATS.iter().find(|format| contain_panic(|| Ok((format.recognises)(bytes))).unwrap_or(false))
}

pub fn open_radar(bytes: Bytes, hints: &RadarHints) -> Result<RadarFile, FormatError> {
    let Some(format) = format_of(&bytes) else {
        let names = FORMATS.map(|format| format.name).join(", ");
        return Err(format!("{} bytes that are not a known radar format ({names})", bytes.len()).into());
    };
    let Contents { grid, mut headers, read } = contain_panic(|| (format.open)(bytes, hints))?;
    if headers.is_empty() {
        return Err("the file holds no scan".into());
    }
    units::settle_periods(&mut headers, hints.interval)?;
    Ok(RadarFile { format: format.name, grid, headers, read, flips: (false, false) })
}

/// The decoders are other people's code, fed with outside data.
fn contain_panic<T>(decode: impl FnOnce() -> Result<T, FormatError>) -> Result<T, FormatError> {
    catch_unwind(AssertUnwindSafe(decode)).unwrap_or_else(|_| Err("the file is damaged: its decoder failed".into()))
}

fn is_hdf5(bytes: &[u8]) -> bool {
    // A user block may push the signature to any power of two from 512.
    let offsets = [0].into_iter().chain((9..20).map(|power| 1 << power));
    offsets.into_iter().any(|offset| bytes.get(offset..).is_some_and(|rest| rest.starts_with(b"\x89HDF\r\n\x1a\n")))
}
