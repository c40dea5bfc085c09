//! What the radar and a gauge's neighbours say that it should have caught in an hour. All are roots of mm.

use super::constants::HEALTH;
use crate::merge::learning::median;
use crate::model::Span;

/// A gauge's sum so far in the hour, and the radar's there.
#[derive(Clone, Copy)]
pub struct Roots {
    pub gauge: f64,
    pub radar: Option<f64>,
}

#[derive(Clone, Copy)]
pub struct Witnesses {
    /// With what the neighbours have over theirs.
    pub radar: f64,
    pub neighbours: f64,
    /// The radar with what the second lowest of the wet neighbours has over its own. A valley or a coast is dry for several.
    sheltered: f64,
    /// Of a sound gauge about either.
    pub sd: f64,
}

impl Witnesses {
    /// `None` for a gauge with too few neighbours. `span` is that of the sums, and an hour at least.
    pub fn of_all(roots: &[Roots], neighbours: &[Vec<usize>], span: Span) -> Vec<Option<Self>> {
        let of_one = |(own, near): (&Roots, &Vec<usize>)| {
            Self::of(*own, &Vec::from_iter(near.iter().map(|&k| roots[k])), span)
        };
        let mut all = Vec::from_iter(roots.iter().zip(neighbours).map(of_one));
        let scale = scatter(roots, &all);
        for witnesses in all.iter_mut().flatten() {
            witnesses.sd *= scale;
        }
        all
    }

    fn of(own: Roots, near: &[Roots], span: Span) -> Option<Self> {
        const MIN_NEIGHBOURS: usize = 3;
        let neighbours = median(near.iter().map(|other| other.gauge).collect())
            .filter(|_| near.len() >= MIN_NEIGHBOURS)?;
        let offset = |other: &Roots| Some(other.gauge - other.radar?);
        let corrected = |offset: Option<f64>| Some((own.radar? + offset?).max(0.0));
        let radar =
            corrected(median(near.iter().filter_map(offset).collect())).unwrap_or(neighbours);
        // Not the dry ones, or two dead gauges would excuse a third.
        let wet = near.iter().filter(|other| other.gauge > 0.0);
        let mut of_wet = Vec::from_iter(wet.filter_map(offset));
        of_wet.sort_by(f64::total_cmp);
        let mut witnesses = Self {
            radar,
            neighbours,
            sheltered: corrected(of_wet.get(1).copied()).map_or(radar, |root| root.min(radar)),
            sd: HEALTH.dry_sd * span.in_hours().powf(0.25),
        };
        witnesses.sd = (witnesses.sd).hypot(HEALTH.relative_sd * witnesses.expected());
        Some(witnesses)
    }

    pub fn expected(&self) -> f64 {
        self.radar + HEALTH.weight_of_neighbours * (self.neighbours - self.radar)
    }

    pub fn nearer_to(&self, root: f64) -> f64 {
        if (self.radar - root).abs() < (self.neighbours - root).abs() {
            self.radar
        } else {
            self.neighbours
        }
    }

    pub fn likelihood_if_sound(&self, root: f64) -> f64 {
        (self.likelihood(root, 1.0)).max(likelihood(root, self.sheltered, self.sd))
    }

    /// Of a reading, from a gauge that catches this share of the rain. The kinder witness counts, so that
    /// neither a false echo nor a shower's edge condemns a gauge.
    pub fn likelihood(&self, root: f64, catch: f64) -> f64 {
        let scale = catch.sqrt();
        // Where a witness is dry, a zero must be as likely from a sound gauge as from a dead one.
        let sd = self.sd * if root > 0.0 { scale.max(0.25) } else { 1.0 };
        likelihood(root, scale * self.radar, sd).max(likelihood(root, scale * self.neighbours, sd))
    }
}

/// Logistic, for its long tails. A reading of zero stands for anything below a tip.
pub fn likelihood(root: f64, expected: f64, sd: f64) -> f64 {
    const HALF_A_TIP: f64 = 0.25;
    const ROUNDING: f64 = 0.08;
    let width = 0.6 * sd.hypot(ROUNDING);
    let below = |value: f64| 1.0 / (1.0 + ((expected - value) / width).exp());
    if root > 0.0 {
        below(root) * (1.0 - below(root)) / width
    } else {
        below(HALF_A_TIP)
    }
}

/// How far the wet gauges miss, in their standard deviations. Showers scatter more than a front.
fn scatter(roots: &[Roots], witnesses: &[Option<Witnesses>]) -> f64 {
    const PRIOR_GAUGES: usize = 5;
    const SD_OVER_MEDIAN: f64 = 1.48;
    let mut misses = vec![1.0; PRIOR_GAUGES];
    for (own, witnesses) in roots.iter().zip(witnesses) {
        if let Some(all) = witnesses.filter(|all| all.expected() > HEALTH.telling_root) {
            misses.push(SD_OVER_MEDIAN * (own.gauge - all.expected()).abs() / all.sd);
        }
    }
    median(misses).unwrap_or(1.0).max(0.5)
}
