//! Stores before format 10 know an alarm by its depth. Its episodes take its key by severity when they are next judged.

use super::judgement::Episodes;
use crate::merge::Thresholds;
use crate::model::{Catchment, alarm_key_by_depth, is_alarm_key_by_depth};
use crate::store::AlarmChanges;

/// Returns what stores the new keys.
pub fn rename(episodes: &mut Episodes, shapes: &[Catchment], of: &Thresholds) -> AlarmChanges {
    let mut changes = AlarmChanges::default();
    if !episodes.keys().any(|key| is_alarm_key_by_depth(key)) {
        return changes;
    }
    for (index, shape) in shapes.iter().enumerate() {
        for own in of.of(index) {
            let former =
                alarm_key_by_depth(&shape.name, own.duration, own.depth_mm, own.probability);
            if former == own.key {
                continue;
            }
            for mut episode in episodes.remove(&former).unwrap_or_default() {
                if let Some(standing) = &mut episode.standing {
                    standing.exceedance.severity = Some(own.severity.clone());
                }
                changes.removed.push((former.clone(), episode.first_passed));
                let known = episodes.entry(own.key.clone()).or_default();
                if known
                    .iter()
                    .all(|one| one.first_passed != episode.first_passed)
                {
                    changes.saved.push((own.key.clone(), episode.clone()));
                    known.push(episode);
                }
            }
        }
    }
    changes
}

/// Adds the renaming to the changes that were judged after it.
pub fn add_to(changes: &mut AlarmChanges, mut renaming: AlarmChanges) {
    let judged = changes.episode_ids();
    (renaming.saved)
        .retain(|(key, episode)| !judged.contains(&(key.as_str(), episode.first_passed)));
    changes.removed.extend(renaming.removed);
    changes.saved.extend(renaming.saved);
}
