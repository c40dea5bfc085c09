//! Carries a product's members on into the future. docs/nowcasts.md has the model.
//!
//! ```text
//! scans ─ correction ─ motion ─ inflow ─ scales, growth ─ outlook, at each lead ─ members ─ steps
//!          └ the product                                                           └ its members
//! ```

mod cascade;
mod correction;
mod growth;
mod image;
mod inflow;
mod marginal;
mod members;
mod motion;
mod noise;
mod outlook;
mod past;
mod refusal;
mod scales;
mod scans;
mod steps;
#[cfg(test)]
mod tests;
mod trajectories;

pub use refusal::{NoNowcast, check_nowcast};
pub use scans::RecentScans;
pub use steps::{Nowcast, NowcastInputs};
