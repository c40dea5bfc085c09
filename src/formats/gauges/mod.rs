//! Gauge readings and station lists, recognised by content.
//!
//! ```text
//! bytes ─ syntax ─ raw rows, with all that the file states ─ layout ─ normalise ─ readings, or typed errors
//! ```
//!
//! A bad row is reported and the rest are kept. A file whose meaning is open is refused, with the layout to add.

mod advice;
mod cause;
mod columns;
mod error;
mod fields;
mod file;
mod layout;
mod normalise;
mod placing;
mod proposal;
mod raw;
mod read;
mod samples;
mod sites;
mod spelling;
mod syntax;
#[cfg(test)]
mod tests;
mod write;

pub use advice::Subject;
pub use cause::Cause;
pub use error::{ReadError, RowError};
pub use file::{GaugeFile, GaugeRow};
pub use layout::{BadLayout, Code, GaugeLayout};
pub(super) use layout::{Columns, Kind};
pub use placing::{Moves, Stations};
pub use proposal::Proposal;
pub use read::{count_rows, read_gauges, read_rows};
pub use samples::{Measurements, Sampling};
pub use sites::Sites;
pub(super) use spelling::{
    DateOrder, Zone, may_be_thousands, parse_length, parse_number, unit_of_time, words,
};
pub(super) use syntax::{
    Row, SEPARATORS, is_rule, is_station_netcdf, lines_of, sheets, split, values_in_link_netcdf,
    values_in_station_netcdf,
};
pub use write::write_gauge_csv;
