//! Radar and gauge files on disk, served one step at a time.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use bytes::Bytes;
use rayon::prelude::*;

use super::terminal::{warn, warn_each};
use crate::formats::{GaugeFile, RadarFile, RadarHints, Stations, open_radar, read_gauges};
use crate::model::{Grid, Period, Reading, Scan, StepClock, Time, parse_time};
use crate::service::config::DomainConfig;

/// Larger files are mapped, so that a year of scans need not fit in memory.
const MOST_BYTES_TO_COPY: u64 = 64 << 20;

#[derive(clap::Args)]
pub struct InputFiles {
    /// Radar files
    #[arg(long, value_name = "FILE", num_args = 1..)]
    pub radar: Vec<PathBuf>,
    /// Gauge files
    #[arg(long, value_name = "FILE", num_args = 1..)]
    pub gauges: Vec<PathBuf>,
    /// A list of stations with their lon and lat
    #[arg(long, value_name = "FILE")]
    pub stations: Option<PathBuf>,
}

#[derive(clap::Args)]
pub struct StepRange {
    /// The end of the first step [default: the first with radar]
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    from: Option<Time>,
    /// The end of the last step [default: the last with radar]
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    to: Option<Time>,
}

pub fn read_file(path: &Path) -> Result<Bytes> {
    let read = || -> std::io::Result<Bytes> {
        if std::fs::metadata(path)?.len() <= MOST_BYTES_TO_COPY {
            return Ok(std::fs::read(path)?.into());
        }
        // SAFETY: the map is only read. It relies, as any reader must, on the file not changing meanwhile.
        Ok(Bytes::from_owner(unsafe { memmap2::Mmap::map(&std::fs::File::open(path)?) }?))
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}

pub fn read_gauge_file(path: &Path) -> Result<GaugeFile> {
    read_gauges(&read_file(path)?).with_context(|| path.display().to_string())
}

pub struct Step {
    pub period: Period,
    pub scans: Vec<Scan>,
    pub readings: Vec<Reading>,
}

/// A scan's file and its place in it.
type ScanAddress = (usize, usize);

pub struct StepSource {
    pub grid: Grid,
    paths: Vec<PathBuf>,
    hints: RadarHints,
    steps: BTreeMap<Period, (Vec<ScanAddress>, Vec<Reading>)>,
    /// The files that the last step needed.
    open: HashMap<usize, RadarFile>,
}

impl StepSource {
    /// Reads all gauges, and only the times of the scans.
    pub fn open(files: InputFiles, range: &StepRange, domain: &DomainConfig) -> Result<Self> {
        let clock = domain.options.clock().map_err(anyhow::Error::msg)?;
        let mut grid = domain.grid().map_err(anyhow::Error::msg)?;
        let mut scans = BTreeMap::new();
        for (number, path) in files.radar.iter().enumerate() {
            let file = open_radar_file(path, &domain.radar, grid.as_ref())?;
            // As in the service, a later scan of the same period corrects an earlier one.
            scans.extend(
                file.headers
                    .iter()
                    .enumerate()
                    .map(|(index, header)| ((header.period.end, header.period), (number, index))),
            );
            grid.get_or_insert(file.grid);
        }
        let grid = grid.context("give --radar files, or a configuration with a grid")?;

        let mut steps: BTreeMap<Period, (Vec<ScanAddress>, Vec<Reading>)> = BTreeMap::new();
        for ((_, period), address) in scans {
            clock.steps_over(period).for_each(|step| steps.entry(step).or_default().0.push(address));
        }
        let first = range.from.or(steps.first_key_value().map(|(step, _)| step.end));
        let last = range.to.or(steps.last_key_value().map(|(step, _)| step.end));
        let wanted =
            |step: &Period| first.is_none_or(|first| step.end >= first) && last.is_none_or(|last| step.end <= last);
        steps.retain(|step, _| wanted(step));
        add_readings(&mut steps, read_readings(&files)?, clock, wanted);
        ensure!(!steps.is_empty(), "no input lies between --from and --to");
        Ok(Self { grid, paths: files.radar, hints: domain.radar.clone(), steps, open: HashMap::new() })
    }

    pub fn steps_left(&self) -> usize {
        self.steps.len()
    }

    pub fn next_step(&mut self) -> Result<Option<Step>> {
        let Some((period, (addresses, readings))) = self.steps.pop_first() else { return Ok(None) };
        self.open.retain(|number, _| addresses.iter().any(|(needed, _)| needed == number));
        for &(number, _) in &addresses {
            if !self.open.contains_key(&number) {
                self.open.insert(number, open_radar_file(&self.paths[number], &self.hints, Some(&self.grid))?);
            }
        }
        let decode = |&(number, index): &ScanAddress| {
            self.open[&number].scan(index).with_context(|| self.paths[number].display().to_string())
        };
        Ok(Some(Step { period, scans: addresses.par_iter().map(decode).collect::<Result<_>>()?, readings }))
    }
}

fn open_radar_file(path: &Path, hints: &RadarHints, grid: Option<&Grid>) -> Result<RadarFile> {
    let file = open_radar(read_file(path)?, hints);
    match grid {
        Some(grid) => file.and_then(|file| file.onto(grid)),
        None => file,
    }
    .with_context(|| path.display().to_string())
}

/// In the order of their ends; of two readings of one station and period, the later in the files counts.
fn read_readings(files: &InputFiles) -> Result<Vec<Reading>> {
    let (mut stations, mut all) = (Stations::new(), BTreeMap::new());
    for path in files.stations.iter().chain(&files.gauges) {
        let file = read_gauge_file(path)?;
        let rows = file.rows.len() + file.errors.len();
        let (readings, errors) = file.into_readings(&mut stations);
        if let Some(first) = errors.first().filter(|_| errors.len() == rows) {
            bail!("{} {first}", path.display());
        }
        warn_each(path.display(), &errors);
        all.extend(
            readings
                .into_iter()
                .map(|reading| ((reading.period.end, reading.period.start, reading.station.name.clone()), reading)),
        );
    }
    Ok(all.into_values().collect())
}

fn add_readings(
    steps: &mut BTreeMap<Period, (Vec<ScanAddress>, Vec<Reading>)>,
    readings: Vec<Reading>,
    clock: StepClock,
    wanted: impl Fn(&Period) -> bool,
) {
    let mut unused = 0;
    for reading in &readings {
        let added = clock
            .steps_over(reading.period)
            .filter(&wanted)
            .map(|step| steps.entry(step).or_default().1.push(reading.clone()));
        unused += usize::from(added.count() == 0);
    }
    if unused > 0 {
        warn(format_args!(
            "{unused} of {} readings lie outside the steps to merge; --from and --to choose those",
            readings.len()
        ));
    }
}
