//! Chooses periods that cover a step without counting any moment twice.

use crate::model::Period;

/// The indices, in time order, of the disjoint periods inside `step` that cover most of it.
/// Among equal covers the finest wins.
pub fn best_cover(periods: &[Period], step: Period) -> Vec<usize> {
    let mut inside: Vec<usize> = (0..periods.len())
        .filter(|&i| step.contains(periods[i]) && !periods[i].is_instant())
        .collect();
    inside.sort_by_key(|&i| (periods[i].end, periods[i].start));
    let before = |k: usize| inside.partition_point(|&i| periods[i].end <= periods[inside[k]].start);

    // best[k] is the (seconds, count) of the best cover from the first k periods.
    let mut best = vec![(0, 0); inside.len() + 1];
    for (k, &i) in inside.iter().enumerate() {
        let (seconds, count) = best[before(k)];
        best[k + 1] = best[k].max((seconds + periods[i].length().seconds(), count + 1));
    }
    let mut chosen = Vec::new();
    let mut k = inside.len();
    while k > 0 {
        if best[k] == best[k - 1] {
            k -= 1;
        } else {
            chosen.push(inside[k - 1]);
            k = before(k - 1);
        }
    }
    chosen.reverse();
    chosen
}
