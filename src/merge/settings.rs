//! What a user can choose about a merge.

use crate::model::{Method, Variogram};

#[derive(Clone, Debug, Default)]
pub struct Settings {
    pub method: Method,
    /// Run the method as published, and repair nothing that it can work without.
    pub textbook: bool,
    /// Replaces every rolling variogram that kriging would use.
    pub variogram: Option<Variogram>,
}
