//! The radar's bias in each cell (todini-2001 eq. 10), shrunk toward the field's.

use std::sync::Arc;

use super::TODINI;
use crate::merge::learning::Moments;
use crate::merge::methods::MethodMemory;
use crate::merge::rain::WET_MM;

const NAMES: [&str; 3] = ["todini-steps", "todini-radar", "todini-gauges"];

/// Fading sums for each cell: of the steps, the radar and the kriged gauges.
pub struct BiasMaps([Vec<f32>; 3]);

impl BiasMaps {
    pub fn recall(memory: &MethodMemory, cells: usize) -> Self {
        Self(NAMES.map(|name| {
            memory
                .maps
                .get(name)
                .map_or_else(|| vec![0.0; cells], |map| map.to_vec())
        }))
    }

    pub fn store(self, memory: &mut MethodMemory) {
        memory.maps.extend(
            NAMES
                .map(str::to_owned)
                .into_iter()
                .zip(self.0.map(Arc::new)),
        );
    }

    /// Each cell counts by its `weight`.
    pub fn with_step(
        mut self,
        radar: &[f32],
        kriged: &[f64],
        weight: &dyn Fn(usize) -> f32,
    ) -> Self {
        for cell in (0..radar.len()).filter(|&cell| !radar[cell].is_nan()) {
            let values = [1.0, radar[cell], kriged[cell] as f32];
            let weight = weight(cell);
            for (sums, value) in self.0.iter_mut().zip(values) {
                sums[cell] = TODINI.kept as f32 * sums[cell] + weight * value;
            }
        }
        self
    }

    /// What to take off the radar in this step, and the mean weight of a cell's own record.
    ///
    /// As published the bias is a depth. Real rain is often zero and its bias grows with it, so
    /// otherwise it is a share of the radar's value.
    pub fn bias(&self, radar: &[f32], step_variance: f64, as_depth: bool) -> (Vec<f32>, f64) {
        let [steps, radar_sums, gauge_sums] = &self.0;
        let seen = || (0..radar.len()).filter(|&cell| !radar[cell].is_nan());
        let total = |sums: &[f32]| seen().map(|cell| f64::from(sums[cell])).sum::<f64>();
        let mut bias = vec![f32::NAN; radar.len()];
        let mut weights = 0.0;
        if as_depth {
            let own = |cell: usize| f64::from((radar_sums[cell] - gauge_sums[cell]) / steps[cell]);
            let of_field = (total(radar_sums) - total(gauge_sums)) / total(steps);
            let record = total(steps) / seen().count() as f64;
            let noise = |steps: f64| TODINI.steps_a_storm * step_variance / steps;
            // What the cells' means vary by, beyond their sampling noise, is real.
            let real = if record > TODINI.steps_a_storm {
                (Moments::of(seen().map(own)).variance().unwrap_or(0.0) - noise(record)).max(0.0)
            } else {
                0.0
            };
            for cell in seen() {
                let weight = real / (real + noise(f64::from(steps[cell])) + 1e-12);
                bias[cell] = (of_field + weight * (own(cell) - of_field)) as f32;
                weights += weight;
            }
        } else {
            let of_field = (total(gauge_sums) / total(radar_sums).max(WET_MM)) as f32;
            for cell in seen() {
                let factor = (gauge_sums[cell] + TODINI.rain_for_a_cell_mm * of_field)
                    / (radar_sums[cell] + TODINI.rain_for_a_cell_mm);
                bias[cell] = radar[cell] * (1.0 - factor.clamp(1.0 / 3.0, 3.0));
                weights +=
                    f64::from(radar_sums[cell] / (radar_sums[cell] + TODINI.rain_for_a_cell_mm));
            }
        }
        (bias, weights / seen().count() as f64)
    }
}
