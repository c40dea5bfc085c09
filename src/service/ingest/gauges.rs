//! Decodes and stores gauge messages.

use std::collections::BTreeSet;
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::unused::Unused;
use super::{DECODER_FAILED, MAX_LISTED_ROWS, Receipt, check_not_ahead, decode, message_id};
use crate::formats::{
    GaugeFile, GaugeHints, Measurements, NamedFile, RowError, Stations, is_radar, read_gauges,
};
use crate::model::{Grid, Time};
use crate::service::{Domain, Service};
use crate::store::{OnConflict, StoreError};

impl Service {
    /// Loggers send one reading a message, so many messages share one transaction.
    pub(super) async fn ingest_gauges(
        &self,
        domain: &Domain,
        messages: Vec<NamedFile>,
    ) -> Result<Vec<Result<Receipt, String>>, StoreError> {
        let mut outcomes: Vec<Result<Receipt, String>> =
            vec![Err(DECODER_FAILED.into()); messages.len()];
        let now = self.store.now();
        let layouts = domain.gauges.clone();
        let known_grid = domain.grid(&self.store).await?;
        let grid = known_grid.clone();
        let names_count = layouts.iter().any(|layout| layout.files.is_some());
        let read = move |message| {
            let id = message_id(&message, names_count);
            // A panic must not take the other messages with it.
            let file = catch_unwind(AssertUnwindSafe(|| {
                decode_gauges(message, &layouts, grid.as_deref(), now)
            }));
            (id, file.unwrap_or_else(|_| Err(DECODER_FAILED.into())))
        };
        let decoded = decode(move || messages.into_iter().map(read).collect::<Vec<_>>()).await;
        let mut ids = Vec::new();
        let mut files = Vec::new();
        for (index, (id, file)) in decoded.unwrap_or_default().into_iter().enumerate() {
            match file {
                Ok(file) => {
                    ids.push(id);
                    files.push((index, file));
                }
                Err(reason) => outcomes[index] = Err(reason),
            }
        }
        if files.is_empty() {
            return Ok(outcomes);
        }

        let mut writer = self.store.write_inputs(&domain.name, domain.clock).await?;
        let rows = files.iter().flat_map(|(_, file)| &file.rows);
        let obstacles = writer
            .reading_obstacles(rows.filter_map(|row| Some(row.reading?.0)).collect())
            .await?;
        let names: BTreeSet<&str> = files
            .iter()
            .flat_map(|(_, file)| &file.rows)
            .map(|row| row.station.as_str())
            .collect();
        let names: Vec<&str> = names.into_iter().collect();
        let known = writer.stations(&names).await?;
        let known_moves = writer.moves(&names).await?;
        let (mut stations, mut moves, mut new, mut repeated) =
            (known.clone(), known_moves.clone(), Vec::new(), Vec::new());
        for ((index, mut file), on_conflict) in files.into_iter().zip(writer.admit(&ids).await?) {
            let rows = file.rows.len() + file.errors.len();
            let notes = file.notes.drain(..).take(MAX_LISTED_ROWS).collect();
            match on_conflict {
                OnConflict::Correct => file.follow_moves(&mut moves),
                OnConflict::Keep => file.follow_moves(&mut moves.clone()),
            }
            let (readings, errors) = place_readings(file, &mut stations, on_conflict);
            let unused = Unused::among(readings.iter(), domain, known_grid.as_deref(), &obstacles);
            writer.put_samples(&readings, on_conflict).await?;
            match on_conflict {
                OnConflict::Correct => new.extend(readings.depths),
                OnConflict::Keep => repeated.extend(readings.depths),
            }
            let receipt = unused.noted_in(Receipt {
                notes,
                ..Receipt::new(rows - errors.len(), errors, on_conflict)
            });
            outcomes[index] = if receipt.accepted == 0 && receipt.rejected > 0 {
                Err(receipt.complaint())
            } else {
                Ok(receipt)
            };
        }
        writer.put_moves(&known_moves, &moves).await?;
        writer.put_stations(&known, &stations).await?;
        writer.put_readings(&new, true, OnConflict::Correct).await?;
        writer
            .put_readings(&repeated, true, OnConflict::Keep)
            .await?;
        writer.commit().await?;
        Ok(outcomes)
    }
}

fn decode_gauges(
    message: NamedFile,
    layouts: &[GaugeHints],
    grid: Option<&Grid>,
    now: Time,
) -> Result<GaugeFile, String> {
    let mut file = read_gauges(message.clone(), layouts).map_err(|error| {
        if is_radar(&message.bytes) {
            "this is a radar file, sent as gauges".into()
        } else {
            error.to_string()
        }
    })?;
    grid.into_iter().for_each(|grid| file.refuse_swapped(grid));
    file.rows.retain(|row| {
        let refusal = row
            .reading
            .and_then(|(period, _)| check_not_ahead(period, now).err());
        file.errors.extend(refusal.iter().map(|reason| RowError {
            line: row.line,
            reason: reason.clone(),
        }));
        refusal.is_none()
    });
    Ok(file)
}

/// A repeat must not move a station back to where it was.
fn place_readings(
    file: GaugeFile,
    stations: &mut Stations,
    on_conflict: OnConflict,
) -> (Measurements, Vec<RowError>) {
    if on_conflict == OnConflict::Correct {
        return file.placed(stations);
    }
    let mut own: Stations = file
        .rows
        .iter()
        .filter_map(|row| Some((row.station.clone(), *stations.get(&row.station)?)))
        .collect();
    file.placed(&mut own)
}
