//! A gauge often shows the radar's error only after a short step has been issued. A flood model adds the steps up, so
//! what the issued steps lack of the [merged sums](super::recent) is made up where it still rains.

use std::collections::BTreeMap;

use rayon::prelude::*;

use crate::geostat::Surface;
use crate::merge::methods::{Estimate, Problem};

/// The shortfall is made up so many times as fast as the sums fade, which is in about the life of a shower.
const GAIN: f32 = 2.0;

/// A step keeps at least half its rain, so that no peak is lost, and a drizzle does not become a downpour.
const MIN_FACTOR: f32 = 0.5;
const MAX_FACTOR: f32 = 4.0;

/// How one step enters the fading mean rates.
#[derive(Clone, Copy)]
pub struct Fading {
    pub own_share: f32,
    pub hours: f32,
}

impl Fading {
    /// The mean rate with this depth in it. `before` is NaN where there is none.
    pub fn with(self, mm: f32, before: f32) -> f32 {
        let rate = mm / self.hours;
        if before.is_nan() {
            return rate;
        }
        before + self.own_share * (rate - before)
    }

    /// Returns the mean rate of what has been issued, with this step in it. Rates that are not known are NaN.
    fn make_up(self, mm: &mut f32, sd_mm: &mut f32, issued_before: f32, merged: f32) -> f32 {
        if issued_before.is_nan() && !merged.is_nan() {
            return merged;
        }
        let shortfall = merged - self.with(*mm, issued_before);
        if *mm > 0.0 && !shortfall.is_nan() {
            // The step's own share is its own merge's business, so the longer the step, the less is made up.
            let added_mm = GAIN * (1.0 - self.own_share) * shortfall * self.hours;
            let factor = (1.0 + added_mm / *mm).clamp(MIN_FACTOR, MAX_FACTOR);
            *mm *= factor;
            *sd_mm *= factor.sqrt();
        }
        self.with(*mm, issued_before)
    }

    /// Returns the issued mean rate in each cell.
    pub fn make_up_cells(
        self,
        surface: &mut Surface,
        issued: Option<&[f32]>,
        of_sums: Option<&Estimate>,
    ) -> Vec<f32> {
        let cells = (&mut surface.mean, &mut surface.sd).into_par_iter();
        let of_cell = |(cell, (mm, sd_mm))| {
            let before = issued.map_or(f32::NAN, |map| map[cell]);
            let merged = of_sums.map_or(f32::NAN, |sums| sums.surface.mean[cell]);
            self.make_up(mm, sd_mm, before, merged)
        };
        cells.enumerate().map(of_cell).collect()
    }

    /// The same for the estimates at withheld gauges, so that their scores are those of the field. By station.
    pub fn make_up_withheld(
        self,
        problem: &Problem<'_>,
        estimate: &mut Estimate,
        issued: &BTreeMap<String, f32>,
        of_sums: Option<&Estimate>,
    ) -> BTreeMap<String, f32> {
        let mut rates = BTreeMap::new();
        for (index, own) in &mut estimate.gauges.withheld {
            let name = &problem.observations[*index].name;
            let before = issued.get(name).copied().unwrap_or(f32::NAN);
            let merged = of_sums.and_then(|sums| sums.gauges.withheld.get(index));
            let merged = merged.map_or(f32::NAN, |merged| merged.estimate);
            let rate = self.make_up(&mut own.estimate, &mut own.sd, before, merged);
            rates.insert(name.clone(), rate);
        }
        rates
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TEN_MINUTES: Fading = Fading {
        own_share: 0.2,
        hours: 1.0 / 6.0,
    };

    fn issued_mm(mut mm: f32, issued_before: f32, merged: f32) -> f32 {
        TEN_MINUTES.make_up(&mut mm, &mut 1.0, issued_before, merged);
        mm
    }

    #[test]
    fn a_shortfall_is_made_up_once() {
        // The steps' own merges and the sums agree on 6 mm/h, but 1 mm/h too little was issued before.
        let mut issued = 5.0;
        let mut added_mm = Vec::new();
        for _ in 0..24 {
            let mut mm = 1.0;
            issued = TEN_MINUTES.make_up(&mut mm, &mut 1.0, issued, 6.0);
            added_mm.push(mm - 1.0);
        }
        assert!((added_mm[0] - 2.0 * 0.8 * 0.8 / 6.0).abs() < 1e-5);
        assert!(added_mm.iter().all(|mm| *mm > -1e-5) && added_mm[23] < 1e-5);
        // Of the 4/6 mm that the sums' memory held, a part has faded meanwhile.
        assert!((0.4..4.0 / 6.0).contains(&added_mm.iter().sum::<f32>()));
    }

    #[test]
    fn dry_cells_stay_dry_and_wet_ones_keep_within_the_limits() {
        assert_eq!(issued_mm(0.0, 0.0, 50.0), 0.0);
        assert_eq!(issued_mm(0.01, 0.0, 50.0), 0.04);
        assert_eq!(issued_mm(2.0, 50.0, 0.0), 1.0);
    }

    #[test]
    fn nothing_is_made_up_without_a_past_or_without_sums() {
        assert_eq!(issued_mm(1.0, f32::NAN, 50.0), 1.0);
        assert_eq!(issued_mm(1.0, 0.0, f32::NAN), 1.0);
        assert!(issued_mm(f32::NAN, 1.0, 2.0).is_nan());
    }
}
