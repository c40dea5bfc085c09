//! Time-varying models from the shortest backward window that gives a stable fit (cecinati-2017 §3.1).

use super::past::{PastStatistics, WINDOW_HOURS};
use super::statistics::{Sample, Statistics};
use crate::geostat::{Empirical, fit_best_variogram};
use crate::merge::rain::WET_MM;
use crate::model::{
    ErrorStatistics, FittedVariogram, ModelSource, Period, RollingModels, Shape, Span, Variogram,
};

const MIN_PAIRS: u64 = 100;

/// "Nugget below sill", with a margin: least squares leaves a trace of sill in pure noise.
const MIN_STRUCTURE: f64 = 0.05;

const INITIAL_NUGGET_SHARE: f64 = 0.2;

/// A gauge does not resolve less.
pub const MIN_VARIANCE_MM2: f64 = WET_MM * WET_MM / 4.0;

/// Fewer wet pairs than this give a bias factor that is mostly noise.
const MIN_BIAS_PAIRS: u64 = 5;

/// The statistics of ever longer stretches that end with one step.
pub struct Pools {
    pub current: Statistics,
    /// The windows with their hours, then the long run.
    backward: Vec<(Option<u32>, Statistics)>,
    step: Span,
    shapes: &'static [Shape],
}

/// The fit to enough pairs, if its nugget is below its sill.
pub fn stable_fit(
    empirical: &Empirical,
    shapes: &[Shape],
    source: ModelSource,
) -> Option<FittedVariogram> {
    let pairs = empirical.pairs();
    let lags = (pairs >= MIN_PAIRS).then(|| empirical.lags())?;
    let model = fit_best_variogram(&lags, shapes)?;
    let is_stable = model.sill > MIN_STRUCTURE * model.variance() && model.variance() > 1e-9;
    is_stable.then_some(FittedVariogram {
        pairs,
        lags,
        ..FittedVariogram::unfitted(model, source)
    })
}

impl Pools {
    pub(super) fn new(
        step: Period,
        current: Statistics,
        past: &PastStatistics,
        shapes: &'static [Shape],
    ) -> Self {
        let window = |hours| (Some(hours), past.window(step.end, &current, hours));
        let mut backward = Vec::from(WINDOW_HOURS.map(window));
        backward.push((None, past.long_run(step.end, &current)));
        Self {
            current,
            backward,
            step: step.length(),
            shapes,
        }
    }

    pub(super) fn models(&self) -> RollingModels {
        let depth_model = |pick: fn(&Statistics) -> &Sample| match self.stable(pick) {
            Some((fitted, _)) => fitted,
            None => self.initial(pick(&self.current), MIN_VARIANCE_MM2),
        };
        RollingModels {
            residual: depth_model(|statistics| &statistics.residual),
            difference: depth_model(|statistics| &statistics.difference),
            rain: depth_model(|statistics| &statistics.rain),
            error_statistics: self.error_statistics(),
        }
    }

    /// The totals of gauges and radar over the shortest stretch with enough wet pairs.
    pub fn wet_totals(&self) -> Option<(f64, f64)> {
        let mut stretches = [&self.current]
            .into_iter()
            .chain(self.backward.iter().map(|(_, pool)| pool));
        let pool = stretches.find(|pool| pool.log_error.moments.count >= MIN_BIAS_PAIRS)?;
        Some((pool.gauge_mm, pool.radar_mm))
    }

    fn error_statistics(&self) -> Option<ErrorStatistics> {
        let (variogram, sample) =
            self.stable(|statistics| &statistics.log_error)
                .or_else(|| {
                    let all = &self.backward.last()?.1.log_error;
                    (all.moments.count >= MIN_BIAS_PAIRS).then(|| (self.initial(all, 1.0), all))
                })?;
        let moments = sample.moments;
        Some(ErrorStatistics {
            mean_db: moments.mean()?,
            sd_db: moments.variance()?.sqrt(),
            samples: moments.count,
            variogram,
        })
    }

    fn stable(&self, pick: fn(&Statistics) -> &Sample) -> Option<(FittedVariogram, &Sample)> {
        self.backward.iter().find_map(|(window_hours, pool)| {
            let source = if window_hours.is_some() {
                ModelSource::Window
            } else {
                ModelSource::LongRun
            };
            let fitted = stable_fit(&pick(pool).variogram, self.shapes, source)?;
            Some((
                FittedVariogram {
                    window_hours: *window_hours,
                    ..fitted
                },
                pick(pool),
            ))
        })
    }

    /// With nothing to fit, the sample gives the variance. The range grows with the root of the
    /// step, from 30 km for an hour, as rain cells sweep out larger areas.
    pub fn initial(&self, sample: &Sample, least_variance: f64) -> FittedVariogram {
        let moments = sample.moments;
        // One or two values show no spread, so their size stands in for it.
        let variance = if moments.count > 2 {
            moments.variance()
        } else {
            moments.mean_square()
        };
        let variance = variance.unwrap_or(0.0).max(least_variance);
        let model = Variogram {
            shape: Shape::Exponential,
            nugget: INITIAL_NUGGET_SHARE * variance,
            sill: (1.0 - INITIAL_NUGGET_SHARE) * variance,
            range_km: 30.0 * self.step.in_hours().sqrt(),
        };
        FittedVariogram::unfitted(model, ModelSource::Initial)
    }
}
