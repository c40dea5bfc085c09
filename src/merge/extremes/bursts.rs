//! A possible cloudburst is a mixture: some members have a bell of rain that reaches the gauge's depth, and the
//! others have none. With a belief p and a bell b, the estimate gains p b, and its variance p (1 - p) b².

use std::collections::BTreeMap;

use super::Extremes;
use super::bell::Bell;
use crate::geostat::{Plane, Surface};
use crate::merge::ensemble::scepticism;
use crate::merge::observe::Observation;
use crate::merge::prepare::Burst;
use crate::model::{Flag, FlagCode, Note, NoteCode, Span};

/// What one burst adds to a cell, if it is true.
#[derive(Clone, Copy, Default)]
struct Share {
    mm: f32,
    belief: f32,
}

pub fn add(
    plane: &Plane,
    step: Span,
    bursts: &[Burst],
    gauges: &[&Observation],
    surface: &mut Surface,
    members: &mut [Vec<f32>],
) -> Extremes {
    let mut shares: BTreeMap<usize, Share> = BTreeMap::new();
    let mut extremes = Extremes::default();
    let mut added = Vec::new();
    for burst in bursts {
        let Some(cell) = burst.place.cell else {
            continue;
        };
        let field_mm = f64::from(surface.mean[cell]);
        let excess_mm = burst.depth_mm - field_mm;
        if !burst.is_set_apart && excess_mm < Burst::min_excess_mm(step) {
            continue;
        }
        let is_witness = |gauge: &&&Observation| {
            gauge.is_trusted() && bursts.iter().all(|burst| burst.station != gauge.name)
        };
        let caught = gauges.iter().filter(is_witness).filter_map(|gauge| {
            let cell = gauge.cell()?;
            Some((
                cell,
                (gauge.depth_mm - f64::from(surface.mean[cell])) / excess_mm,
            ))
        });
        let bell = Bell::new(plane, cell, Burst::radius_km(step), caught);
        // Two gauges under one burst measure the same rain, so their bells do not add up.
        for (cell, height) in bell.cells() {
            let own = Share {
                mm: (height * excess_mm) as f32,
                belief: burst.belief as f32,
            };
            let share = shares.entry(cell).or_default();
            if own.mm * own.belief > share.mm * share.belief {
                *share = own;
            }
        }
        let text = format!(
            "it has {:.1} mm where the radar and the other gauges give {field_mm:.1}, which is {:.0} % likely to be a cloudburst and otherwise a fault",
            burst.depth_mm,
            (100.0 * burst.belief).min(99.0)
        );
        let flag = Flag {
            code: FlagCode::Cloudburst,
            text,
        };
        let reports = burst.reports.iter();
        extremes
            .flags
            .extend(reports.map(|&report| (report, flag.clone())));
        added.push((burst, flag.text));
    }

    for (&cell, &Share { mm, belief }) in &shares {
        surface.mean[cell] += belief * mm;
        surface.sd[cell] = surface.sd[cell].hypot((belief * (1.0 - belief)).sqrt() * mm);
        for (number, member) in members.iter_mut().enumerate() {
            if scepticism(number) < belief {
                member[cell] += mm;
            }
        }
    }
    let expected_mm = |burst: &Burst| burst.belief * burst.depth_mm;
    let gravest = added
        .iter()
        .max_by(|a, b| expected_mm(a.0).total_cmp(&expected_mm(b.0)));
    if let Some((burst, why)) = gravest {
        let others = match added.len() - 1 {
            0 => String::new(),
            count => format!(" and {count} more"),
        };
        let text = format!(
            "a possible extreme that the radar has not seen, at the gauge {:?}{others}: {why}",
            burst.station
        );
        extremes
            .notes
            .push(Note::new(NoteCode::PossibleExtreme, text));
    }
    extremes
}
