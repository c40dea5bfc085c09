//! Merges weather radar with rain gauges in real time.
//!
//! The product's interfaces are its commands, routes and topics. The library offers only [`run`].

mod api;
mod cli;
mod formats;
mod geostat;
mod kafka;
mod merge;
mod model;
mod service;
#[cfg(test)]
mod simulation;
mod store;
mod verify;

pub use cli::run;
