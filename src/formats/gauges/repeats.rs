//! Several rows of one file for one station and time.

use super::drafts::tidy;
use super::hints::{GaugeHints, Repeats};
use super::samples::Sampling;
use super::{GaugeFile, GaugeRow, RowError};

fn depth_of(row: &GaugeRow) -> Option<f64> {
    row.reading?.1
}

/// Tips add up. A stray second value corrects the first, but a station that mostly has two is two series.
pub fn settle(file: &mut GaugeFile, hints: &GaugeHints) {
    let rows = &file.rows;
    let key = |k: usize| (&rows[k].station, rows[k].reading.map(|(period, _)| period));
    let mut order: Vec<usize> = (0..rows.len())
        .filter(|&k| rows[k].reading.is_some())
        .collect();
    order.sort_by_key(|&k| key(k));
    let are_tips = |group: &[usize]| rows[group[0]].sampling.as_deref() == Some(&Sampling::Tips);
    let differs = |group: &&[usize]| {
        !are_tips(group)
            && group
                .iter()
                .any(|&k| depth_of(&rows[k]) != depth_of(&rows[group[0]]))
    };
    // In dry weather two series are alike, so all repeats count toward the share.
    let is_mostly_double = |indices: &[usize]| {
        let groups = || indices.chunk_by(|&a, &b| key(a) == key(b));
        let repeated = groups().filter(|group| group.len() > 1).count();
        hints.repeats != Some(Repeats::Last) && repeated >= 2 && 2 * repeated >= groups().count()
    };
    let is_all_double = is_mostly_double(&order);

    let mut is_dropped = vec![false; rows.len()];
    let mut sums = Vec::new();
    let mut corrected = Vec::new();
    for own in order.chunk_by(|&a, &b| rows[a].station == rows[b].station) {
        let is_double = is_all_double || is_mostly_double(own);
        for group in own
            .chunk_by(|&a, &b| key(a) == key(b))
            .filter(|group| group.len() > 1)
        {
            let depths = || group.iter().map(|&k| depth_of(&rows[k]));
            if are_tips(group) {
                sums.push((group[0], depths().sum::<Option<f64>>().map(tidy)));
                group[1..].iter().for_each(|&k| is_dropped[k] = true);
            } else if differs(&group) && !is_double {
                corrected.push(group[group.len() - 1]);
                group[..group.len() - 1]
                    .iter()
                    .for_each(|&k| is_dropped[k] = true);
            } else if differs(&group) {
                let first_mm = depths().flatten().next();
                let is_in_conflict = depths().flatten().any(|mm| Some(mm) != first_mm);
                for &k in group {
                    is_dropped[k] = is_in_conflict || depth_of(&rows[k]).is_none();
                    if is_in_conflict {
                        let advice = "if they are of several sensors or parameters, choose by gauges.only; if the later corrects the earlier, set --gauge-repeats last";
                        let reason = format!(
                            "station {:?} has two values for one time; {advice}",
                            rows[k].station
                        );
                        file.errors.push(RowError::new(rows[k].line, reason));
                    }
                }
            }
        }
    }
    if let Some(&first) = corrected.first().filter(|_| hints.repeats.is_none()) {
        let GaugeRow { station, line, .. } = &rows[first];
        file.notes.push(format!(
            "{} times a station has two values for one time, and the later was taken, as for {station:?} on line {line}",
            corrected.len()
        ));
    }
    for (k, sum) in sums {
        file.rows[k].reading = file.rows[k].reading.map(|(period, _)| (period, sum));
    }
    let mut is_dropped = is_dropped.into_iter();
    file.rows.retain(|_| is_dropped.next() != Some(true));
}
