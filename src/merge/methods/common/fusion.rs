//! Block kriging of the gauges, and its Bayesian combination with a gridded estimate (todini-2001).

use super::variograms::Chosen;
use crate::geostat::{BlockKriging, CellObservation, Plane};
use crate::merge::methods::problem::TransformedProblem;
use crate::merge::methods::{Declined, ErrorStructure, Estimate, Uses};
use crate::merge::transform::Transformed;
use crate::model::{Note, NoteCode, Variogram};

pub struct KrigedGauges {
    pub blocks: BlockKriging,
    pub plane: Plane,
    chosen: Chosen,
}

impl KrigedGauges {
    /// Of the gauges on the grid, also those under missing radar.
    pub fn new(problem: &TransformedProblem<'_>, chosen: Chosen) -> Result<Self, Declined> {
        let mut on_grid = Vec::new();
        for (index, gauge) in problem.in_mm.observations.iter().enumerate() {
            let place = gauge.place();
            if place.cell.is_some() {
                on_grid.push(CellObservation {
                    row: place.row,
                    column: place.column,
                    value: problem.value(index).0,
                    error_variance: problem.error_variance(index),
                });
            }
        }
        let plane = Plane::of(problem.in_mm.grid).with(chosen.fitted.anisotropy);
        let blocks = BlockKriging::fit(plane, chosen.fitted.model, on_grid)?;
        Ok(Self {
            chosen: chosen.used_as(blocks.model()),
            blocks,
            plane,
        })
    }

    pub fn fuse(
        self,
        problem: &TransformedProblem<'_>,
        prior: Transformed<&[f32]>,
        prior_error: Variogram,
    ) -> Result<Transformed<Estimate>, Declined> {
        let Chosen { fitted, mut notes } = self.chosen;
        // What is left is the radar's error, as far as the gauges, with their own nugget, have not removed it.
        let nugget = self.blocks.model().nugget;
        let anchor = |index: usize| (index, problem.error_variance(index) + nugget);
        let errors = ErrorStructure {
            anisotropy: fitted.anisotropy,
            anchors: (0..problem.in_mm.observations.len()).map(anchor).collect(),
            ..ErrorStructure::free(prior_error)
        };
        let fused = self.blocks.fuse(prior.0, prior_error);
        let (surface, is_sd_settled) = fused.map_err(|error| Declined(error.to_string()))?;
        if !is_sd_settled {
            let text = "the standard deviation is an upper bound: the data that decide it reach too far to take all";
            notes.push(Note::new(NoteCode::SdBound, text));
        }
        let mut estimate = Estimate::new(surface, Uses::OnGrid);
        estimate.errors = Some(errors);
        estimate.account.variogram = Some(fitted);
        estimate.account.notes = notes;
        Ok(Transformed(estimate))
    }
}
