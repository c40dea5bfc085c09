//! What methods hand to the next step. Each keeps its part under keys of its own.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::value::{RawValue, to_raw_value};

use super::Declined;
use crate::model::{Note, NoteCode};

/// As the JSON that is stored, so a new field of one needs a default.
pub type Records = BTreeMap<String, Arc<RawValue>>;

#[derive(Clone, Debug, Default)]
pub struct MethodMemory {
    pub records: Records,
    /// Fields on the grid.
    pub maps: BTreeMap<String, Arc<Vec<f32>>>,
}

impl From<Records> for MethodMemory {
    fn from(records: Records) -> Self {
        Self {
            records,
            maps: BTreeMap::new(),
        }
    }
}

impl MethodMemory {
    pub fn of(key: &str, record: &impl Serialize) -> Result<Self, Declined> {
        let json = to_raw_value(record).map_err(|error| Declined(error.to_string()))?;
        Ok(Self {
            records: [(key.to_owned(), json.into())].into(),
            maps: BTreeMap::new(),
        })
    }

    /// The default where nothing has been learnt yet. If it cannot be read, a note for the product says so.
    pub fn recall<T: DeserializeOwned + Default>(&self, key: &str) -> (T, Option<Note>) {
        match self
            .records
            .get(key)
            .map(|json| serde_json::from_str(json.get()))
        {
            None => (T::default(), None),
            Some(Ok(record)) => (record, None),
            Some(Err(error)) => {
                let text =
                    format!("what {key} had learnt cannot be read, so it starts afresh: {error}");
                (T::default(), Some(Note::new(NoteCode::MemoryLost, text)))
            }
        }
    }

    /// What other methods have learnt stays, so a step that falls back costs nothing.
    pub fn updated_by(&self, learnt: &Self) -> Self {
        let mut next = self.clone();
        next.records.extend(learnt.records.clone());
        next.maps.extend(learnt.maps.clone());
        next
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_that_cannot_be_read_starts_afresh_with_a_note() {
        let memory = MethodMemory::of("one", &[1.5, f64::NAN]).unwrap();
        let (record, note) = memory.recall::<Vec<f64>>("one");
        assert!(record.is_empty() && note.unwrap().code == NoteCode::MemoryLost);
        assert_eq!(memory.recall::<Vec<f64>>("another"), (Vec::new(), None));
    }
}
