//! Radar and gauge files on disk, served one step at a time.

use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use bytes::Bytes;
use rayon::prelude::*;

use super::terminal::{warn, warn_each};
use crate::formats::{
    GaugeHints, Moves, NamedFile, RadarFile, RadarHints, Regridder, Series, Stations, open_radars, read_gauges,
};
use crate::model::{Grid, Period, Reading, Scan, ScanHeader, StepClock, Time, parse_time};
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

pub fn read_named(path: &Path) -> Result<NamedFile> {
    Ok(NamedFile { name: path.file_name().unwrap_or_default().to_string_lossy().into_owned(), bytes: read_file(path)? })
}

/// The hints, with the projection from a `.prj` file beside this one.
pub fn hints_beside(path: &Path, hints: &RadarHints) -> RadarHints {
    let crs = hints.crs.clone().or_else(|| std::fs::read_to_string(path.with_extension("prj")).ok());
    RadarHints { crs, ..hints.clone() }
}

pub struct Step {
    pub period: Period,
    pub scans: Vec<Scan>,
    pub readings: Vec<Reading>,
}

/// A scan's file, its radar in that file, and its place among that radar's scans.
type ScanAddress = (usize, usize, usize);

pub struct StepSource {
    pub grid: Grid,
    paths: Vec<PathBuf>,
    hints: RadarHints,
    regridder: Regridder,
    steps: BTreeMap<Period, (Vec<ScanAddress>, Vec<Reading>)>,
    /// The files that the last step needed.
    open: HashMap<usize, Vec<RadarFile>>,
}

impl StepSource {
    /// Reads all gauges, and only the times of the scans.
    pub fn open(files: InputFiles, range: &StepRange, domain: &DomainConfig) -> Result<Self> {
        let clock = domain.options.clock().map_err(anyhow::Error::msg)?;
        let configured = domain.grid().map_err(anyhow::Error::msg)?;
        let mut target = configured.map(|grid| (Regridder::new(grid.clone(), true), grid));
        let (mut scans, mut notes, mut open) = (BTreeMap::new(), Vec::new(), HashMap::new());
        for (number, path) in files.radar.iter().enumerate() {
            let radars = open_radar_file(path, &domain.radar)?;
            let own = &radars.first().context("a radar file holds no scan")?.grid;
            let (regridder, _) = target.get_or_insert_with(|| (Regridder::new(own.clone(), false), own.clone()));
            let radars = regridder.fit_all(radars).with_context(|| path.display().to_string())?;
            for (radar, file) in radars.iter().enumerate() {
                notes.extend(file.notes.iter().map(|note| format!("{}: {note}", path.display())));
                // As in the service, a later scan of the same radar and period corrects an earlier one.
                for (index, ScanHeader { period, .. }) in file.headers.iter().enumerate() {
                    scans.insert((period.end, *period, file.source.clone()), (number, radar, index));
                }
            }
            // The first step most likely needs this one, and an archive is slow to open twice.
            if number == 0 {
                open.insert(number, radars);
            }
        }
        warn_each("radar", &notes);
        let (regridder, grid) = target.context("give --radar files, or a configuration with a grid")?;

        let mut steps: BTreeMap<Period, (Vec<ScanAddress>, Vec<Reading>)> = BTreeMap::new();
        for ((_, period, _), address) in scans {
            clock.steps_over(period).for_each(|step| steps.entry(step).or_default().0.push(address));
        }
        let first = range.from.or(steps.first_key_value().map(|(step, _)| step.end));
        let last = range.to.or(steps.last_key_value().map(|(step, _)| step.end));
        let wanted =
            |step: &Period| first.is_none_or(|first| step.end >= first) && last.is_none_or(|last| step.end <= last);
        steps.retain(|step, _| wanted(step));
        add_readings(&mut steps, read_readings(&files, &domain.gauges, clock, &grid)?, clock, wanted);
        ensure!(!steps.is_empty(), "no input lies between --from and --to");
        Ok(Self { grid, paths: files.radar, hints: domain.radar.clone(), regridder, steps, open })
    }

    pub fn steps_left(&self) -> usize {
        self.steps.len()
    }

    pub fn next_step(&mut self) -> Result<Option<Step>> {
        let Some((period, (addresses, readings))) = self.steps.pop_first() else { return Ok(None) };
        self.open.retain(|number, _| addresses.iter().any(|(needed, ..)| needed == number));
        for &(number, ..) in &addresses {
            if !self.open.contains_key(&number) {
                self.open.insert(number, self.regridder.fit_all(open_radar_file(&self.paths[number], &self.hints)?)?);
            }
        }
        let decode = |&(number, radar, index): &ScanAddress| {
            let file = &self.open[&number][radar];
            Ok((file.source.clone(), file.scan(index).with_context(|| self.paths[number].display().to_string())?))
        };
        let scans = Scan::mosaic(addresses.par_iter().map(decode).collect::<Result<_>>()?, period);
        Ok(Some(Step { period, scans, readings }))
    }
}

fn open_radar_file(path: &Path, hints: &RadarHints) -> Result<Vec<RadarFile>> {
    open_radars(read_named(path)?, &hints_beside(path, hints)).with_context(|| path.display().to_string())
}

/// In the order of their ends; of two readings of one station and period, the later in the files counts.
fn read_readings(files: &InputFiles, layouts: &[GaugeHints], clock: StepClock, grid: &Grid) -> Result<Vec<Reading>> {
    let (mut stations, mut moves, mut readings) = (Stations::new(), Moves::new(), Vec::new());
    let (mut counters, mut tips) = (Vec::new(), Vec::new());
    for path in files.stations.iter().chain(&files.gauges) {
        let mut file = read_gauges(read_named(path)?, layouts).with_context(|| path.display().to_string())?;
        let (rows, series) = (file.rows.len() + file.errors.len(), file.series);
        warn_each(format_args!("{}:", path.display()), &file.notes);
        file.refuse_swapped(grid);
        file.follow_moves(&mut moves);
        let (placed, errors) = file.into_readings(&mut stations);
        if let Some(first) = errors.first().filter(|_| errors.len() == rows) {
            bail!("{} {first}", path.display());
        }
        warn_each(path.display(), &errors);
        match series {
            Series::Periods => readings.extend(placed),
            Series::Counter => counters.extend(placed),
            Series::Tips => tips.extend(placed),
        }
    }
    // A counter runs on from one file to the next.
    let derived =
        [(Series::Counter, counters), (Series::Tips, tips)].map(|(series, samples)| series.readings(samples, clock));
    let keyed = |reading: Reading| ((reading.period.end, reading.period.start, reading.station.name.clone()), reading);
    let all: BTreeMap<_, _> = readings.into_iter().chain(derived.into_iter().flatten()).map(keyed).collect();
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
