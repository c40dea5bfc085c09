//! The summed scans of the newest steps. Most revisions are for late gauges, and need not decode the scans and
//! follow the rain again.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::merge::SummedScans;
use crate::model::{Period, RadarPresence};
use crate::store::StoredScan;

/// For one domain. A sum has up to two fields, so these cells take 32 MB.
const MAX_STEPS: usize = 12;
const MAX_CELLS: usize = 4_000_000;

#[derive(Default)]
pub struct KeptSums(Mutex<BTreeMap<Period, KeptSum>>);

#[derive(Clone)]
pub(super) struct KeptSum {
    /// Those that it was made from. A blob's key holds the digest of its content.
    pub scans: Vec<StoredScan>,
    pub radars: Vec<RadarPresence>,
    pub summed: SummedScans,
}

impl KeptSums {
    fn lock(&self) -> MutexGuard<'_, BTreeMap<Period, KeptSum>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn find(&self, step: Period, scans: &[StoredScan]) -> Option<KeptSum> {
        let kept = self.lock();
        kept.get(&step).filter(|sum| sum.scans == scans).cloned()
    }

    /// `sum` is called only if there is room for a grid of so many cells.
    pub(super) fn keep(&self, step: Period, cells: usize, sum: impl FnOnce() -> KeptSum) {
        let room = MAX_STEPS.min(MAX_CELLS / cells);
        if room == 0 {
            return;
        }
        let mut kept = self.lock();
        kept.insert(step, sum());
        while kept.len() > room {
            kept.pop_first();
        }
    }
}
