//! Whole nowcasts, from made-up scans and products.

use proptest::prelude::*;

use super::*;
use crate::model::{Feed, FeedFault, Layer, Mark, Marks, Symptom, Time, world_record_mm};

const MEMBERS: usize = 6;

fn noon() -> Time {
    parse_time("2024-06-01T12:00:00Z").unwrap()
}

struct Case {
    grid: Grid,
    settings: Settings,
    scans: Vec<Scan>,
    product: Product,
}

impl Case {
    /// An hour of scans up to noon, from the rain at a row, a column and a time in hours that ends at zero.
    fn new(grid: Grid, step: Span, interval: Span, mm_h: impl Fn(f32, f32, f32) -> f32) -> Self {
        let scan = |number: i64| {
            let age = interval.times(number);
            let hours = interval.in_hours() as f32;
            let depth = |cell: usize| {
                let [row, column] = [cell / grid.width(), cell % grid.width()].map(|at| at as f32);
                hours * mm_h(row, column, -(age.in_hours() as f32) - hours / 2.0)
            };
            Scan {
                header: ScanHeader {
                    period: Period::ending(noon() - age, interval),
                    quantity: Quantity::Depth,
                },
                values: (0..grid.cells()).map(depth).collect(),
            }
        };
        let scans = Vec::from_iter((0..3600 / interval.seconds()).map(scan));
        let period = Period::ending(noon(), step);
        let radar_mm = observe::accumulate(&scans, period, grid.cells(), false).depth_mm;
        let radar_mm = radar_mm.unwrap_or(vec![f32::NAN; grid.cells()]);
        let settings = Settings::default();
        let merged = Scene::rainy().merge_with(&settings, &State::default());
        let mut report = merged.unwrap().product.report;
        (report.start, report.time) = (period.start, period.end);
        let product = Product {
            depth_mm: radar_mm.clone(),
            members: vec![radar_mm.clone(); MEMBERS],
            layers: [(Layer::Radar, radar_mm)].into(),
            ..Product::without_fields(report)
        };
        Self {
            grid,
            settings,
            scans,
            product,
        }
    }

    fn usual(mm_h: impl Fn(f32, f32, f32) -> f32) -> Self {
        Self::new(grid(96), Span::minutes(15), Span::minutes(5), mm_h)
    }

    fn start(&self, lead: Span) -> Result<Nowcast, NoNowcast> {
        let mut scans = RecentScans::default();
        scans.add_step(self.product.report.period(), self.scans.clone());
        let inputs = NowcastInputs {
            grid: &self.grid,
            product: &self.product,
            scans: &scans,
            lead,
        };
        Nowcast::new(&self.settings, inputs)
    }

    fn next_hour(&self) -> Result<Vec<Product>, NoNowcast> {
        let mut nowcast = self.start(Span::hours(1))?;
        Ok(std::iter::from_fn(|| nowcast.next_step(|| false).unwrap()).collect())
    }

    fn refusal(&self) -> Option<NoNowcast> {
        self.start(Span::hours(1)).err()
    }

    /// The product and its members have this many times the radar's rain.
    fn corrected(mut self, factor: impl Fn(usize) -> f32) -> Self {
        for field in self
            .product
            .members
            .iter_mut()
            .chain([&mut self.product.depth_mm])
        {
            field
                .iter_mut()
                .enumerate()
                .for_each(|(cell, mm)| *mm *= factor(cell));
        }
        self
    }
}

/// At noon it is in row 48 and column 36, and it moves 30 columns an hour.
fn shower(row: f32, column: f32, hours: f32) -> f32 {
    let km2 = (row - 48.0).powi(2) + (column - 36.0 - 30.0 * hours).powi(2);
    if km2 < 300.0 {
        20.0 * (-km2 / 50.0).exp()
    } else {
        0.0
    }
}

fn widespread(row: f32, column: f32, hours: f32) -> f32 {
    showers(f64::from(row), f64::from(column - 40.0 * hours)) as f32
}

fn total(field: &[f32]) -> f32 {
    field.iter().filter(|mm| !mm.is_nan()).sum()
}

fn volume(steps: &[Product]) -> f32 {
    steps.iter().map(|step| total(&step.depth_mm)).sum()
}

#[test]
fn a_shower_goes_on_at_its_speed_with_any_step_and_interval() {
    for (step, interval) in [
        (5, 5),
        (15, 5),
        (15, 15),
        (30, 10),
        (60, 5),
        (60, 15),
        (5, 1),
    ] {
        let far_east = |row, column, hours| shower(row, column - 50.0, hours);
        let mut case = Case::new(
            grid(160),
            Span::minutes(step),
            Span::minutes(interval),
            far_east,
        );
        case.product.members = vec![case.product.depth_mm.clone(); 40];
        let steps = case.next_hour().unwrap();
        assert_eq!(steps.len() as u32, 60 / step);
        assert_eq!(steps[0].report.start, noon());
        let last = steps.last().unwrap();
        assert_eq!(last.report.time, noon() + Span::hours(1));
        assert_eq!(Marks::of(&last.report), Marks::from_iter([Mark::Forecast]));

        // Farther west, rain comes in from beyond the grid.
        let sum_of = |step: &Product, weight: fn(f32) -> f32| {
            let columns = (0..).map(|cell| (cell % 160) as f32).zip(&step.depth_mm);
            let terms = columns.filter(|(column, _)| *column > 60.0);
            terms.map(|(column, mm)| weight(column) * mm).sum::<f32>()
        };
        let centre = sum_of(last, |column| column) / sum_of(last, |_| 1.0);
        let expected = 86.0 + 30.0 * (1.0 - step as f32 / 120.0);
        assert!(
            (centre - expected).abs() < 2.0,
            "{centre} for {step} and {interval}"
        );
        let all: f32 = steps.iter().map(|step| sum_of(step, |_| 1.0)).sum();
        let share = all / (20.0 * 50.0 * std::f32::consts::PI);
        assert!(
            (0.85..1.15).contains(&share),
            "{share} for {step} and {interval}"
        );
    }
}

#[test]
fn the_nowcast_starts_from_the_corrected_rain_and_each_member_from_its_own() {
    let plain = Case::usual(widespread).next_hour().unwrap();
    let mut case = Case::usual(widespread).corrected(|cell| if cell / 96 < 48 { 2.0 } else { 0.5 });
    case.product.members[3].iter_mut().for_each(|mm| *mm *= 1.5);
    let corrected = case.next_hour().unwrap();
    for (rows, factor) in [(10..30, 2.0), (66..86, 0.5)] {
        let of = |steps: &[Product], member: usize| {
            total(&steps[0].members[member][96 * rows.start..96 * rows.end])
        };
        for (member, own) in [(2, 1.0), (3, 1.5)] {
            let found = of(&corrected, member) / of(&plain, member);
            assert!((found / (factor * own) - 1.0).abs() < 0.15, "{found}");
        }
    }
}

#[test]
fn rain_that_only_gauges_saw_goes_on() {
    let mut case = Case::usual(|_, _, _| 0.0);
    case.product.depth_mm.fill(1.0);
    case.product
        .members
        .iter_mut()
        .for_each(|member| member.fill(1.0));
    let first = &case.next_hour().unwrap()[0];
    assert!((first.report.summary.mean_mm - 1.0).abs() < 0.15);
}

#[test]
fn an_echo_that_the_merge_took_out_does_not_come_back() {
    let mut case = Case::usual(|row, column, _| {
        if row == 20.0 && column > 30.0 {
            80.0
        } else {
            0.0
        }
    });
    assert!(volume(&case.next_hour().unwrap()) > 1000.0);
    case = case.corrected(|_| 0.0);
    assert_eq!(volume(&case.next_hour().unwrap()), 0.0);
}

#[test]
fn rain_comes_from_beyond_the_grid_and_out_of_a_hole() {
    let is_hole =
        |row: f32, column: f32| (30.0..66.0).contains(&row) && (40.0..70.0).contains(&column);
    let case = Case::usual(|row, column, hours| match is_hole(row, column) {
        true => f32::NAN,
        false => widespread(row, column, hours),
    });
    let step = &case.next_hour().unwrap()[2];
    assert!(step.depth_mm[48 * 96 + 55].is_nan());
    for column in [2, 80] {
        let mm_h = (40..56)
            .map(|row| step.depth_mm[row * 96 + column])
            .sum::<f32>()
            / 4.0;
        assert!((2.0..4.5).contains(&mm_h), "{mm_h} in column {column}");
    }
}

#[test]
fn the_same_seed_gives_the_same_members_on_any_number_of_threads() {
    let mut case = Case::usual(widespread);
    let on = |case: &Case, threads: usize| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
        let steps = pool.unwrap().install(|| case.next_hour().unwrap());
        Vec::from_iter(steps.into_iter().map(|step| step.members))
    };
    let alone = on(&case, 1);
    assert!(alone == on(&case, 2) && alone == on(&case, 7));
    case.settings.ensemble.seed = 1;
    assert!(alone != on(&case, 1));
}

#[test]
fn a_cancelled_nowcast_ends_within_its_step() {
    let mut nowcast = Case::usual(shower).start(Span::hours(1)).unwrap();
    let asked = std::cell::Cell::new(0);
    let is_cancelled = || asked.replace(asked.get() + 1) == 4;
    assert!(nowcast.next_step(is_cancelled).unwrap().is_some());
    assert_eq!(
        nowcast.next_step(is_cancelled).err(),
        Some(NoNowcast::Cancelled)
    );
    assert!(nowcast.next_step(|| false).unwrap().is_none());
}

#[test]
fn without_fresh_and_frequent_scans_there_is_no_nowcast() {
    let hourly = |minutes| Case::new(grid(20), Span::hours(1), Span::minutes(minutes), widespread);
    assert_eq!(hourly(20).refusal(), Some(NoNowcast::SparseScans));
    let without = |scans: std::ops::Range<usize>| {
        let mut case = hourly(5);
        case.scans[scans]
            .iter_mut()
            .for_each(|scan| scan.values.fill(f32::NAN));
        case.refusal()
    };
    assert_eq!(without(0..2), None);
    assert_eq!(without(0..3), Some(NoNowcast::StaleRadar));
    assert_eq!(without(1..3), None);
    assert_eq!(without(1..4), Some(NoNowcast::SparseScans));
}

#[test]
fn a_radar_in_doubt_gives_no_nowcast_and_broken_gauges_give_a_marked_one() {
    let with = |feed, probability| {
        let mut case = Case::usual(shower);
        case.product.report.feed_faults = vec![FeedFault {
            feed,
            name: None,
            symptom: Symptom::Zeros,
            probability,
            text: "zeros".into(),
        }];
        case.next_hour().map(|steps| Marks::of(&steps[0].report))
    };
    for (feed, probability) in [(Feed::Radar, 1.0), (Feed::Radar, 0.7), (Feed::Gauges, 0.7)] {
        assert_eq!(
            with(feed, probability),
            Err(NoNowcast::RadarInDoubt("zeros".into()))
        );
    }
    let both = Marks::from_iter([Mark::FeedLeftOut, Mark::Forecast]);
    assert_eq!(with(Feed::Gauges, 1.0), Ok(both));
}

/// Kinds of rain that break other tools.
fn awkward(kind: u8, strength: f32, row: f32, column: f32, hours: f32) -> f32 {
    let chance = ((row * 12.99 + column * 78.23 + hours * 37.7).sin() * 43_758.5)
        .fract()
        .abs();
    strength
        * match kind {
            0 => 0.0,
            1 => 1.0,
            2 => widespread(row, column, 0.0),
            3 => widespread(row, column, 3.0 * hours),
            4 => f32::from(row == 1.0 && column == 1.0),
            5 => f32::from(hours > -0.13) * chance,
            6 => f32::from(hours < -0.13) * chance,
            _ => chance.powi(8),
        }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 200, failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn nothing_is_negative_impossible_or_missing_without_cause(
        sides in [prop_oneof![2..5_usize, 2..50_usize], prop_oneof![2..5_usize, 2..50_usize]],
        cell_km in prop::sample::select(vec![0.25, 1.0, 1.0, 4.0, 30.0]),
        (step, interval) in prop::sample::select(vec![(15, 5), (15, 15), (60, 10)]),
        kind in 0..8_u8,
        strength in prop::sample::select(vec![0.001, 0.05, 1.0, 30.0, 150.0]),
        hole in (0.0..60.0_f32, 0.0..60.0_f32, 0.0..30.0_f32, -1.0..0.2_f32),
        factor in prop::sample::select(vec![0.0, 0.3, 1.0, 1.0, 20.0]),
    ) {
        let axis = |first, cells| Axis::regular(first, 1000.0 * cell_km, cells).unwrap();
        let grid = Grid::new(grid(2).projection, axis(100_000.0, sides[0]), axis(5_000_000.0, sides[1]));
        let (step, interval) = (Span::minutes(step), Span::minutes(interval));
        let mm_h = |row: f32, column: f32, hours: f32| {
            let is_hole = (row - hole.0).hypot(column - hole.1) < hole.2 && hours > hole.3;
            if is_hole { f32::NAN } else { awkward(kind, strength, row, column, hours) }
        };
        let case = Case::new(grid.unwrap(), step, interval, mm_h).corrected(|_| factor);
        let has_value = |field: &[f32]| field.iter().any(|mm| !mm.is_nan());
        let steps = match case.next_hour() {
            Ok(steps) => steps,
            Err(why) => {
                prop_assert!(!has_value(&case.scans[0].values) || factor == 0.0, "{}", why);
                return Ok(());
            }
        };
        let most_mm = if kind == 0 { 0.0 } else { world_record_mm(step) as f32 };
        for step in &steps {
            for field in step.members.iter().chain([&step.depth_mm, &step.sd_mm]) {
                for (mm, at_start) in field.iter().zip(&case.product.depth_mm) {
                    prop_assert_eq!(mm.is_nan(), at_start.is_nan());
                    prop_assert!(mm.is_nan() || (0.0..=most_mm * 1.000_01).contains(mm), "{}", mm);
                }
            }
        }
    }
}
