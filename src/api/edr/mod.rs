//! OGC API - Environmental Data Retrieval (OGC 19-086r6). Each domain is a collection.

pub mod data;
mod geometry;
pub mod metadata;
mod query;
mod reading;
