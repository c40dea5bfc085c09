//! Variograms, kriging and random fields. Nothing here knows of rain.

mod block;
mod covariance;
mod dense;
mod empirical;
pub mod fft;
mod filter;
mod fit;
mod fusion;
mod grid_variogram;
mod interpolation;
mod kriging;
mod likelihood;
mod optimise;
mod plane;
mod random_field;
#[cfg(test)]
pub mod reference;
mod sums;
mod support;
mod tiles;
mod trend;

pub use covariance::{Points, covariance_at, distance};
pub use dense::DenseFit;
pub use empirical::Empirical;
pub use filter::{remap, sample, smooth, smooth_widely};
pub use fit::fit_best_variogram;
pub use fusion::{BlockKriging, CellObservation};
pub use grid_variogram::GridVariogram;
pub use kriging::{Datum, Kriging, KrigingError};
pub use likelihood::Likelihood;
pub use optimise::minimise;
pub use plane::{Plane, Stretch};
pub use random_field::{FieldGenerator, Noise, Phases, Slow};
pub use sums::{Sums, add_sums};
pub use support::{Support, Supports};
pub use tiles::{CONSTANT, Lattice, Surface, Targets};

/// Compiles `work` for each vector width, and runs it with the widest that this CPU has. It must be inlined.
#[inline]
pub fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(work)
}
