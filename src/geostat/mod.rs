//! Variograms and kriging. Nothing here knows of rain.

mod covariance;
mod empirical;
mod fit;
mod interpolation;
mod kriging;
#[cfg(test)]
pub mod reference;
mod tiles;

pub use covariance::distance;
pub use empirical::Empirical;
pub use fit::fit_variogram;
pub use kriging::{Drift, Kriging, KrigingError, Observation};
pub use tiles::{Lattice, Surface};
