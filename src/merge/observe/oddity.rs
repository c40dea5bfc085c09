//! Patterns in a gauge's readings within one step that rain hardly ever makes.

use super::totals::Part;
use crate::merge::rain::WET_MM;
use crate::model::Span;

/// Rain gives the same few tips twice by chance, but not this often.
pub const STUCK_READINGS: usize = 4;
pub const MIN_STUCK_MM: f64 = 2.5 * WET_MM;

/// A burst of this depth lasts longer than such a reading, so it shows in the one before or after.
const MIN_BURST_MM: f64 = 2.0;
const LONGEST_BLIP: Span = Span::minutes(5);
const MAX_CONTRAST: f64 = 10.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Oddity {
    Repeated { mm: f64, times: usize },
    Isolated { mm: f64 },
}

impl Oddity {
    pub fn of(parts: &[Part]) -> Option<Self> {
        let mm = parts.first()?.depth_mm;
        if parts.len() >= STUCK_READINGS
            && mm > MIN_STUCK_MM
            && parts.iter().all(|part| part.depth_mm == mm)
        {
            return Some(Self::Repeated {
                mm,
                times: parts.len(),
            });
        }
        parts.array_windows().find_map(|[before, own, after]| {
            let least = MIN_BURST_MM.max(MAX_CONTRAST * before.depth_mm.max(after.depth_mm));
            (own.length <= LONGEST_BLIP && own.depth_mm >= least)
                .then_some(Self::Isolated { mm: own.depth_mm })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_rain_cannot_do_is_odd() {
        let of = |minutes: u32, depths: &[f64]| {
            let part = |&depth_mm: &f64| Part {
                length: Span::minutes(minutes),
                depth_mm,
                error_sd_mm: None,
                conditions: Default::default(),
            };
            Oddity::of(&depths.iter().map(part).collect::<Vec<_>>())
        };
        assert_eq!(
            of(15, &[1.0; 4]),
            Some(Oddity::Repeated { mm: 1.0, times: 4 })
        );
        assert_eq!(
            of(5, &[0.2, 0.1, 11.5, 0.0]),
            Some(Oddity::Isolated { mm: 11.5 })
        );
        assert_eq!(of(15, &[0.2; 4]), None, "steady drizzle");
        assert_eq!(
            of(5, &[0.0, 11.5, 3.0, 0.0]),
            None,
            "a cloudburst with a tail"
        );
        assert_eq!(
            of(5, &[0.0, 0.0, 11.5]),
            None,
            "it may go on in the next step"
        );
        assert_eq!(
            of(15, &[0.0, 17.0, 0.2, 0.0]),
            None,
            "a shower fits in a quarter of an hour"
        );
    }
}
