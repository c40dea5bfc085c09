//! What several methods share.

pub mod bias_filter;
pub mod checks;
pub mod covariates;
pub mod differences;
pub mod factors;
pub mod fusion;
pub mod kriging;
mod radar_variogram;
pub mod scaling;
pub mod variograms;
