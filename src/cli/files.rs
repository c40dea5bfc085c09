//! Radar and gauge files on disk, served one step at a time.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};

use rayon::prelude::*;

use super::input::{Input, Version, hints_beside, read_named};
use super::readings::Readings;
use super::terminal::{warn, warn_each};
use crate::config::DomainConfig;
use crate::formats::{
    GaugeHints, Measurements, Moves, RadarFile, RadarHints, Regridder, Stations, open_radars,
    read_gauges,
};
use crate::heap::release_freed_memory;
use crate::merge::{LONGEST_SHARED, RainNear, SlowReadings, StepInputs};
use crate::model::{
    Grid, Period, RadarPresence, Reading, Scan, ScanHeader, Stage, StepClock, Time, parse_time,
};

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
    pub from: Option<Time>,
    /// The end of the last step [default: the last with radar]
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    pub to: Option<Time>,
}

pub struct Step {
    pub period: Period,
    scans: Vec<Scan>,
    radars: Vec<RadarPresence>,
    readings: Vec<Reading>,
    timing: Vec<Arc<RainNear>>,
}

/// Only a service has an operator to exclude stations.
static NOBODY: BTreeMap<String, String> = BTreeMap::new();

impl Step {
    pub fn inputs<'a>(&'a self, grid: &'a Grid) -> StepInputs<'a> {
        StepInputs {
            period: self.period,
            grid,
            scans: &self.scans,
            radars: &self.radars,
            readings: &self.readings,
            timing: &self.timing,
            excluded: &NOBODY,
        }
    }
}

/// A scan's file, its radar in that file, and its place among that radar's scans.
type ScanAddress = (usize, usize, usize);

/// The indices of each step's readings.
type Steps = BTreeMap<Period, Vec<u32>>;

pub struct StepSource {
    pub grid: Grid,
    clock: StepClock,
    paths: Vec<PathBuf>,
    /// Of each file when its times were read. The addresses in `scans` hold for no other.
    versions: Vec<Option<Version>>,
    hints: RadarHints,
    regridder: Regridder,
    /// Those that are still to be served.
    steps: Steps,
    /// Of every step, since a slow reading may reach into any.
    scans: BTreeMap<Period, Vec<ScanAddress>>,
    /// `None` where no method shares slow readings out.
    timing: Option<BTreeMap<Period, Arc<RainNear>>>,
    readings: Readings,
    /// The files that the last step needed.
    open: HashMap<usize, (Vec<RadarFile>, Input)>,
    notes_shown: HashSet<&'static str>,
}

impl StepSource {
    /// Reads all gauges, and only the times of the scans.
    pub fn open(files: InputFiles, range: &StepRange, domain: &DomainConfig) -> Result<Self> {
        let clock = domain.options.clock().map_err(anyhow::Error::msg)?;
        let configured = domain.grid().map_err(anyhow::Error::msg)?;
        let mut target = configured.map(|grid| (Regridder::new(grid.clone(), true), grid));
        let mut scans = BTreeMap::new();
        let mut notes = Vec::new();
        let mut open = HashMap::new();
        let mut versions = Vec::new();
        for (number, path) in files.radar.iter().enumerate() {
            let (file, input) = Input::open(path)?;
            let radars = input.vouch_for(open_radars(file, &hints_beside(path, &domain.radar)))?;
            versions.push(input.version);
            let own = &radars.first().context("a radar file holds no scan")?.grid;
            let (regridder, _) =
                target.get_or_insert_with(|| (Regridder::new(own.clone(), false), own.clone()));
            let radars = regridder
                .fit_all(radars)
                .with_context(|| path.display().to_string())?;
            for (radar, file) in radars.iter().enumerate() {
                notes.extend(
                    file.notes
                        .iter()
                        .map(|note| format!("{}: {note}", path.display())),
                );
                // As in the service, a later scan of the same radar and period corrects an earlier one.
                for (index, ScanHeader { period, .. }) in file.headers.iter().enumerate() {
                    scans.insert(
                        (period.end, *period, file.source.clone()),
                        (number, radar, index),
                    );
                }
            }
            // The first step most likely needs this one, and an archive is slow to open twice.
            if number == 0 {
                open.insert(number, (radars, input));
            }
        }
        warn_each("radar", &notes);
        let (regridder, grid) =
            target.context("give --radar files, or a configuration with a grid")?;

        let mut of_steps: BTreeMap<Period, Vec<ScanAddress>> = BTreeMap::new();
        for ((_, period, _), address) in scans {
            clock
                .steps_over(period)
                .for_each(|step| of_steps.entry(step).or_default().push(address));
        }
        let mut steps: Steps = of_steps.keys().map(|step| (*step, Vec::new())).collect();
        let first = range
            .from
            .or(steps.first_key_value().map(|(step, _)| step.end));
        let last = range
            .to
            .or(steps.last_key_value().map(|(step, _)| step.end));
        let wanted = |step: &Period| {
            first.is_none_or(|first| step.end >= first) && last.is_none_or(|last| step.end <= last)
        };
        steps.retain(|step, _| wanted(step));
        let readings = read_readings(&files, &domain.gauges, clock, &grid)?;
        add_readings(&mut steps, &readings, clock, wanted);
        release_freed_memory();
        ensure!(!steps.is_empty(), "no input lies between --from and --to");
        Ok(Self {
            grid,
            clock,
            paths: files.radar,
            versions,
            hints: domain.radar.clone(),
            regridder,
            steps,
            scans: of_steps,
            timing: domain
                .options
                .has_stage(Stage::CarryOver)
                .then(BTreeMap::new),
            readings,
            open,
            notes_shown: HashSet::new(),
        })
    }

    pub fn steps_left(&self) -> usize {
        self.steps.len()
    }

    pub fn next_step(&mut self) -> Result<Option<Step>> {
        let Some((period, indices)) = self.steps.pop_first() else {
            return Ok(None);
        };
        let readings: Vec<Reading> = indices
            .into_iter()
            .map(|index| self.readings.get(index as usize))
            .collect();
        let timing = self.timing_for(&readings, period)?;
        let (scans, radars) = self.scans_of(period)?;
        Ok(Some(Step {
            period,
            scans,
            radars,
            readings,
            timing,
        }))
    }

    /// Reads ahead, and keeps what it found for the steps that follow.
    fn timing_for(&mut self, readings: &[Reading], step: Period) -> Result<Vec<Arc<RainNear>>> {
        let Some(slow) = SlowReadings::among(readings, step) else {
            return Ok(Vec::new());
        };
        let Some(mut known) = self.timing.take() else {
            return Ok(Vec::new());
        };
        known.retain(|period, _| period.end + LONGEST_SHARED > step.start);
        let mut timing = Vec::new();
        for period in self.clock.steps_over(slow.span) {
            let near = match known.get(&period).filter(|near| near.serves(&slow)) {
                Some(near) => near.clone(),
                None => {
                    let (scans, _) = self.scans_of(period)?;
                    Arc::new(RainNear::of(&slow, &self.grid, period, &scans))
                }
            };
            known.insert(period, near.clone());
            timing.push(near);
        }
        self.timing = Some(known);
        Ok(timing)
    }

    fn scans_of(&mut self, period: Period) -> Result<(Vec<Scan>, Vec<RadarPresence>)> {
        let addresses = self.scans.get(&period).cloned().unwrap_or_default();
        self.open
            .retain(|number, _| addresses.iter().any(|(needed, ..)| needed == number));
        for &(number, ..) in &addresses {
            if !self.open.contains_key(&number) {
                let path = &self.paths[number];
                let (file, input) = Input::open(path)?;
                input.check_version(self.versions[number])?;
                let radars =
                    input.vouch_for(open_radars(file, &hints_beside(path, &self.hints)))?;
                self.open
                    .insert(number, (self.regridder.fit_all(radars)?, input));
            }
        }
        let decode = |&(number, radar, index): &ScanAddress| {
            let (radars, input) = &self.open[&number];
            input.vouch_for(radars[radar].scan(index))
        };
        let decoded: Vec<_> = addresses.par_iter().map(decode).collect::<Result<_>>()?;
        let (scans, notes): (Vec<_>, Vec<_>) = decoded.into_iter().unzip();
        for note in notes.into_iter().flatten() {
            if self.notes_shown.insert(note) {
                warn(format_args!("radar: {note}"));
            }
        }
        let radars = RadarPresence::of(&scans);
        let scans = Scan::mosaic(scans, period, &self.grid);
        self.open.values().for_each(|(_, input)| input.release());
        Ok((scans, radars))
    }
}

fn read_readings(
    files: &InputFiles,
    layouts: &[GaugeHints],
    clock: StepClock,
    grid: &Grid,
) -> Result<Readings> {
    let mut stations = Stations::new();
    let mut moves = Moves::new();
    let mut readings = Readings::default();
    let mut samples = Measurements::default();
    for path in files.stations.iter().chain(&files.gauges) {
        let mut file =
            read_gauges(read_named(path)?, layouts).with_context(|| path.display().to_string())?;
        let rows = file.rows.len() + file.errors.len();
        warn_each(format_args!("{}:", path.display()), &file.notes);
        file.refuse_swapped(grid);
        file.follow_moves(&mut moves);
        let (placed, errors) = file.placed(&mut stations);
        if let Some(first) = errors.first().filter(|_| errors.len() == rows) {
            bail!("{} {first}", path.display());
        }
        warn_each(path.display(), &errors);
        readings.add(samples.take_samples_of(placed));
    }
    readings.add(samples.into_readings(clock));
    readings.settle();
    Ok(readings)
}

fn add_readings(
    steps: &mut Steps,
    readings: &Readings,
    clock: StepClock,
    wanted: impl Fn(&Period) -> bool,
) {
    let mut unused = 0;
    for (index, period) in (0..).zip(readings.periods()) {
        let added = clock
            .steps_over(period)
            .filter(&wanted)
            .map(|step| steps.entry(step).or_default().push(index));
        unused += usize::from(added.count() == 0);
    }
    if unused > 0 {
        warn(format_args!(
            "{unused} of {} readings lie outside the steps to merge; --from and --to choose those",
            readings.periods().len()
        ));
    }
}
