//! The nouns of the product: grids, periods, scans, readings and merged fields.

mod grid;
mod product;
mod projection;
mod reading;
mod scan;
mod time;
mod variogram;

pub use grid::{Axis, Grid, GridError, Point};
pub use product::{
    ErrorStatistics, FittedVariogram, GaugeReport, Lag, Method, ModelSource, Note, NoteCode, Product, Report,
    RollingModels, Summary,
};
pub use projection::{LonLat, Projection, ProjectionError};
pub use reading::{Reading, Station};
pub use scan::{Quantity, Scan, ScanHeader};
pub use time::{Period, Span, StepClock, Time, format_time, parse_time, time_from_seconds};
pub use variogram::{Shape, Variogram};

/// Implements serde's traits through `Display` and `FromStr`, so a file and a flag take the same text.
macro_rules! serde_as_text {
    ($name:ty) => {
        impl serde::Serialize for $name {
            fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
                to.collect_str(self)
            }
        }
        impl<'de> serde::Deserialize<'de> for $name {
            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                String::deserialize(from)?.parse().map_err(serde::de::Error::custom)
            }
        }
    };
}
pub(crate) use serde_as_text;
