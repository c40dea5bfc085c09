//! JSON that is put together from parts.

use serde::Serialize;
use serde_json::Value;

/// The value as it would be written. `json!` widens an `f32` first, so 11.7 would become 11.699999809265137.
pub fn json_as_written(value: &impl Serialize) -> serde_json::Result<Value> {
    serde_json::from_slice(&serde_json::to_vec(value)?)
}
