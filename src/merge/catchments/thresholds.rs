//! Judges thresholds on a catchment's totals. These are summed member by member.

use crate::model::{CatchmentRain, Exceedance, Span, Threshold, Time};

/// One catchment's running totals, from which that of any window is a difference.
pub struct RunningTotals {
    step: Span,
    /// Of the steps that have data, in order.
    ends: Vec<Time>,
    /// Before each of those steps and after the last: the estimate's total, then each member's.
    totals: Vec<Vec<f64>>,
}

impl RunningTotals {
    /// `rain` is in time order. Without members the estimate is the only one.
    pub fn of<'a>(
        rain: impl IntoIterator<Item = (Time, &'a CatchmentRain)>,
        step: Span,
        members: usize,
    ) -> Self {
        let mut ends = Vec::new();
        let mut total = vec![0.0; 1 + members.max(1)];
        let mut totals = vec![total.clone()];
        for (end, rain) in rain {
            let Some(mean_mm) = rain.mean_mm else {
                continue;
            };
            total[0] += f64::from(mean_mm);
            for (member, total) in total[1..].iter_mut().enumerate() {
                *total += f64::from(*rain.members_mm.get(member).unwrap_or(&mean_mm));
            }
            ends.push(end);
            totals.push(total.clone());
        }
        Self { step, ends, totals }
    }

    /// Over the threshold's duration up to `end`.
    pub fn judge(&self, threshold: &Threshold, end: Time) -> Exceedance {
        let start = end - threshold.duration;
        let before = self.ends.partition_point(|&time| time <= start);
        let after = self.ends.partition_point(|&time| time <= end);
        let total_mm =
            |series: usize| (self.totals[after][series] - self.totals[before][series]) as f32;
        let members = self.totals[0].len() - 1;
        let over = (1..=members).filter(|&series| total_mm(series) > threshold.depth_mm);
        let steps = (threshold.duration.seconds() / self.step.seconds()) as usize;
        Exceedance {
            duration: threshold.duration,
            depth_mm: threshold.depth_mm,
            level: threshold.probability,
            probability: over.count() as f32 / members as f32,
            total_mm: total_mm(0),
            missing_steps: steps.saturating_sub(after - before) as u32,
        }
    }
}
