//! The catchments' rain in the steps of a window, and its totals. Both are kept from one step to the next.

use std::ops::RangeInclusive;
use std::sync::Arc;

use moka::sync::Cache;
use parking_lot::Mutex;
use tokio::task::block_in_place;

use crate::merge::{RainHistory, RainTable, ThresholdSettings, Thresholds, WindowTotals};
use crate::model::{CatchmentRain, Span, Threshold, Time};
use crate::service::Domain;
use crate::steps::{Loss, Timeline};
use crate::store::steps::{self, Which};
use crate::store::{ProductId, Result, catchments, domains, lru, threshold_tables};

/// So that the dashboard can look back a little without pushing the newest steps out.
const SPARE_STEPS: u64 = 32;

/// A step's end and revision, and the domain's `rain_version`.
type TableKey = (Time, u32, i64);

/// Under the newest table of thresholds that this process has read.
#[derive(Default)]
pub struct RainCache(Mutex<Option<Arc<Current>>>);

/// The thresholds that hold, and the rain that is kept for them.
pub struct Current {
    /// Of the stored table.
    pub version: i64,
    pub thresholds: Thresholds,
    tables: Cache<TableKey, Arc<RainTable>>,
    totals: Mutex<WindowTotals>,
}

impl RainCache {
    /// Once its revision is stored.
    pub fn keep(&self, key: TableKey, table: Arc<RainTable>) {
        let current = self.0.lock().clone();
        current.inspect(|current| current.keep(key, table));
    }
}

pub async fn current(domain: &Domain) -> Result<Arc<Current>> {
    let version = threshold_tables::version(&domain.store).await?;
    let kept = domain.rain.0.lock().clone();
    if let Some(kept) = kept.filter(|kept| kept.version == version) {
        return Ok(kept);
    }
    let (version, table) = threshold_tables::table(&domain.store).await?;
    let current = Arc::new(block_in_place(|| Current::new(domain, version, table)));
    *domain.rain.0.lock() = Some(current.clone());
    Ok(current)
}

impl Current {
    fn new(domain: &Domain, version: i64, table: Vec<Threshold>) -> Self {
        let (catchments, step) = (&domain.settings.catchments, domain.clock.length());
        let settings = ThresholdSettings {
            table,
            ..catchments.thresholds.settings.clone()
        };
        let thresholds = Thresholds::new(catchments, step, settings);
        let steps = (thresholds.longest_duration().seconds() / step.seconds()) as u64;
        let totals = WindowTotals::new(catchments, &thresholds, step, domain.members());
        Self {
            version,
            thresholds,
            // A revision in the oldest step of the newest window is part of windows that reach twice as far back.
            tables: lru(2 * steps + SPARE_STEPS),
            totals: Mutex::new(totals),
        }
    }

    pub fn with_totals<T>(
        &self,
        end: Time,
        history: &RainHistory,
        work: impl FnOnce(&WindowTotals) -> T,
    ) -> T {
        block_in_place(|| {
            let mut totals = self.totals.lock();
            totals.move_to(end, history);
            work(&totals)
        })
    }

    fn keep(&self, key: TableKey, table: Arc<RainTable>) {
        self.tables.insert(key, table);
        self.tables.run_pending_tasks();
    }

    /// The ends of the steps in the longest window that ends at `end`.
    pub(super) fn longest_window(&self, domain: &Domain, end: Time) -> RangeInclusive<Time> {
        let longest = self.thresholds.longest_duration();
        end - longest.max(domain.clock.length()) + Span::of_seconds(1)..=end
    }
}

pub fn table_of(domain: &Domain, all: &[CatchmentRain]) -> Arc<RainTable> {
    RainTable::new(&domain.settings.catchments, all, domain.members()).into()
}

/// Adds the newest revision of each of the steps that end in `ends`, unless `history` has the step.
pub(super) async fn read_into(
    history: &mut RainHistory,
    domain: &Domain,
    current: &Current,
    steps: &Timeline,
    ends: RangeInclusive<Time>,
) -> Result<()> {
    let rain_version = domains::versions(&domain.store).await?.rain_version;
    for step in Vec::from_iter(steps.range(ends)) {
        let is_wanted =
            step.state.loss() != Some(Loss::Product) && !history.contains_key(&step.end);
        let Some(published) = step.state.published().filter(|_| is_wanted) else {
            continue;
        };
        let key = (step.end, published.revision, rain_version);
        let table = match current.tables.get(&key) {
            Some(table) => table,
            None => {
                let all = catchments::rain(&domain.store, step.end, published.revision).await?;
                let table = table_of(domain, &all);
                current.keep(key, table.clone());
                table
            }
        };
        history.insert(step.end, table);
    }
    Ok(())
}

/// Fills in the thresholds and return periods of the windows that end with this rain.
pub async fn judge_thresholds(domain: &Domain, end: Time, all: &mut [CatchmentRain]) -> Result<()> {
    let (catchments, current) = (&domain.settings.catchments, current(domain).await?);
    if !current.thresholds.durations().is_empty() {
        let ends = current.longest_window(domain, end);
        let steps = steps::timeline(&domain.store, Which::All, ends.clone()).await?;
        let mut history = RainHistory::from([(end, table_of(domain, all))]);
        read_into(&mut history, domain, &current, &steps, ends).await?;
        let judge = |totals: &WindowTotals| totals.judge_all(catchments, &current.thresholds, all);
        current.with_totals(end, &history, judge);
    }
    Ok(())
}

/// Whether this rain in place of the step's stored one puts a window that ends with it on the other side of a threshold.
pub async fn changes_a_verdict(
    domain: &Domain,
    id: &ProductId,
    new: &[CatchmentRain],
) -> Result<bool> {
    if current(domain).await?.thresholds.is_empty() {
        return Ok(false);
    }
    let old = catchments::rain(&domain.store, id.time, id.revision).await?;
    let mut verdicts = Vec::new();
    for mut all in [old, new.to_vec()] {
        judge_thresholds(domain, id.time, &mut all).await?;
        let judged = all.iter().flat_map(|rain| &rain.thresholds);
        verdicts.push(Vec::from_iter(judged.map(|one| one.is_passed())));
    }
    Ok(verdicts[0] != verdicts[1])
}
