//! What happens to a service, and when.

use rand::RngExt;
use rand::seq::SliceRandom;

use super::Chance;
use super::ledger::{Ledger, Row};
use super::scene::{GAUGES, LONG_WINDOW_STEPS, STEPS, Scene};

#[derive(Clone, Debug)]
pub enum Happening {
    Scan {
        radar: usize,
        step: usize,
        factor: f64,
    },
    Readings(Vec<Row>),
    WithdrawReading {
        gauge: usize,
        step: usize,
    },
    WithdrawScan {
        radar: usize,
        step: usize,
    },
    /// To where it really is, from the first step on.
    Move {
        gauge: usize,
    },
    Restart,
    /// Compares the products that call themselves settled.
    Inspection,
}

/// In time order, by the simulated clock.
pub type Timeline = Vec<(i64, Happening)>;

/// The input that the ledger ended with, each step's in one piece as soon as it is over.
pub fn orderly(scene: &Scene, ledger: &Ledger) -> Timeline {
    let mut timeline = Timeline::new();
    for step in 0..STEPS {
        let rows = ledger.rows(step);
        let scans = ledger.scans(step).map(|(radar, factor)| Happening::Scan {
            radar,
            step,
            factor,
        });
        let all = scans.chain((!rows.is_empty()).then_some(Happening::Readings(rows)));
        timeline.extend(all.map(|happening| (scene.end_ms(step), happening)));
    }
    timeline
}

struct Disorder<'a> {
    scene: &'a Scene,
    chance: &'a mut Chance,
    timeline: Timeline,
}

/// The first step comes whole and on time, so that the service knows what is usual. Nothing of the last window is
/// lost for good: poor products hold an alarm, and whether one was raised before them depends on the order.
pub fn disorderly(scene: &Scene, chance: &mut Chance) -> Timeline {
    let mut disorder = Disorder {
        scene,
        chance,
        timeline: Timeline::new(),
    };
    let misplaced = disorder
        .chance
        .random_bool(0.3)
        .then(|| disorder.chance.random_range(0..GAUGES));
    let blank = disorder.chance.random_range(1..2 * STEPS);
    for step in 0..STEPS {
        if step == blank && can_be_lost(step) {
            disorder.wrong_stamp(step);
            continue;
        }
        disorder.scans(step);
        disorder.readings(step, misplaced);
    }
    if let Some(gauge) = misplaced {
        let at = disorder.any_time();
        disorder.timeline.push((at, Happening::Move { gauge }));
    }
    disorder.repeats();
    disorder.outage();
    for happening in [
        Happening::Restart,
        Happening::Restart,
        Happening::Inspection,
    ] {
        // Soon after input, a merge is likely to be under way.
        let (after, _) =
            disorder.timeline[disorder.chance.random_range(0..disorder.timeline.len())];
        let at = after.max(scene.end_ms(1)) + disorder.chance.random_range(1..2 * scene.merge_ms);
        disorder.timeline.push((at, happening));
    }
    disorder.timeline.sort_by_key(|(at, _)| *at);
    disorder.timeline
}

fn can_be_lost(step: usize) -> bool {
    (1..STEPS - LONG_WINDOW_STEPS).contains(&step)
}

impl Disorder<'_> {
    fn any_time(&mut self) -> i64 {
        self.chance
            .random_range(self.scene.end_ms(1)..self.scene.end_ms(STEPS + 1))
    }

    fn arrival(&mut self, step: usize) -> i64 {
        let latest_ms = match self.chance.random_range(0..10) {
            _ if step == 0 => 1,
            0 => 5 * self.scene.step.millis(),
            1 => 4 * self.scene.gauge_wait.millis(),
            _ => 20_000,
        };
        self.scene.end_ms(step) + self.chance.random_range(0..latest_ms)
    }

    fn later_than(&mut self, at: i64) -> i64 {
        at + self.chance.random_range(1..3 * self.scene.step.millis())
    }

    fn scans(&mut self, step: usize) {
        for radar in 0..2 {
            let at = self.arrival(step);
            let scan = |factor| Happening::Scan {
                radar,
                step,
                factor,
            };
            let mended = self.later_than(at);
            match self.chance.random_range(0..25) {
                0 | 1 if can_be_lost(step) => {}
                2 if can_be_lost(step) => self.timeline.extend([
                    (at, scan(3.0)),
                    (mended, Happening::WithdrawScan { radar, step }),
                ]),
                3 if step > 0 => self.timeline.extend([(at, scan(0.3)), (mended, scan(1.0))]),
                _ => self.timeline.push((at, scan(1.0))),
            }
        }
    }

    fn readings(&mut self, step: usize, misplaced: Option<usize>) {
        let mut gauges: Vec<usize> = (0..GAUGES).collect();
        gauges.shuffle(self.chance);
        for message in [&gauges[..7], &gauges[7..11], &gauges[11..]] {
            let at = self.arrival(step);
            let row = |&gauge: &usize| Row {
                gauge,
                step,
                depth_mm: self.scene.gauge_mm(gauge, step),
                is_misplaced: misplaced == Some(gauge),
            };
            let mut rows: Vec<Row> = message.iter().map(row).collect();
            let right = rows[0];
            let mended = self.later_than(at);
            match self.chance.random_range(0..25) {
                0 if can_be_lost(step) => continue,
                1 if can_be_lost(step) => {
                    rows[0].depth_mm += 8.0;
                    self.timeline.push((
                        mended,
                        Happening::WithdrawReading {
                            gauge: right.gauge,
                            step,
                        },
                    ));
                }
                wrong @ (2 | 3) if step > 0 => {
                    rows[0].depth_mm += if wrong == 2 { 5.0 } else { 0.05 };
                    self.timeline
                        .push((mended, Happening::Readings(vec![right])));
                }
                _ => {}
            }
            self.timeline.push((at, Happening::Readings(rows)));
        }
    }

    /// A lone reading lands in a step that has nothing else, and is withdrawn.
    fn wrong_stamp(&mut self, step: usize) {
        let at = self.arrival(step);
        let row = Row {
            gauge: 0,
            step,
            depth_mm: 7.0,
            is_misplaced: false,
        };
        let withdrawn = self.later_than(at);
        self.timeline.extend([
            (at, Happening::Readings(vec![row])),
            (withdrawn, Happening::WithdrawReading { gauge: 0, step }),
        ]);
    }

    fn repeats(&mut self) {
        for _ in 0..6 {
            let (at, happening) =
                self.timeline[self.chance.random_range(0..self.timeline.len())].clone();
            if matches!(happening, Happening::Scan { .. } | Happening::Readings(_)) {
                let again = self.later_than(at);
                self.timeline.push((again, happening));
            }
        }
    }

    /// A line is down for some steps, and then brings all that it held, in order.
    fn outage(&mut self) {
        let cut = self.any_time();
        let mended = cut + self.chance.random_range(0..7 * self.scene.step.millis());
        self.timeline.sort_by_key(|(at, _)| *at);
        for (at, _) in self
            .timeline
            .iter_mut()
            .filter(|(at, _)| (cut..mended).contains(at))
        {
            *at = mended;
        }
    }
}
